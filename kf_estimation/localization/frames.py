"""A small transform tree, fed from /tf_static and /tf both live and in replay."""

from __future__ import annotations

import bisect
import math

from kf_estimation.geometry import rotation
from kf_estimation.geometry.rigid import Rigid
from kf_estimation.messages.cdr import decode_transforms
from kf_estimation.messages.types import Transform

WORLD_AXES = "<world>"  # the frame that screening gives a twist which is along the world's axes
MAX_FRAMES = 2_000
MAX_SAMPLES = 20_000
_KEPT_NS = 20_000_000_000
_MOST_UNREAD = 64


class _Link:
    """One frame's pose in its parent over time."""

    def __init__(self, parent: str, static: bool) -> None:
        self.parent = parent
        self.static = static
        self.stamps_ns: list[int] = []
        self.poses: list[Rigid] = []

    def add(self, stamp_ns: int, pose: Rigid) -> None:
        # A stamp far from the rest starts a new history, so a stray one lasts for one message.
        if self.static or (self.stamps_ns and abs(stamp_ns - self.stamps_ns[-1]) > _KEPT_NS):
            self.stamps_ns, self.poses = [], []
        index = bisect.bisect_right(self.stamps_ns, stamp_ns)
        self.stamps_ns.insert(index, stamp_ns)
        self.poses.insert(index, pose)
        if len(self.poses) > MAX_SAMPLES or stamp_ns - self.stamps_ns[0] > _KEPT_NS:
            old = max(len(self.poses) // 4, 1)
            del self.stamps_ns[:old], self.poses[:old]

    def at(self, time_ns: int | None) -> Rigid:
        if time_ns is None or time_ns >= self.stamps_ns[-1]:
            return self.poses[-1]
        index = bisect.bisect_right(self.stamps_ns, time_ns)
        if index == 0:
            return self.poses[0]
        before_ns, after_ns = self.stamps_ns[index - 1 : index + 1]
        share = (time_ns - before_ns) / (after_ns - before_ns)
        return self.poses[index - 1].towards(self.poses[index], share)


class TransformTree:
    """Frames and their parents. A leading slash in a name is ignored, as in tf2."""

    def __init__(self) -> None:
        self._links: dict[str, _Link] = {}
        self._static_answers: dict[tuple[str, str], Rigid] = {}
        self._unread: list[bytes] = []

    def receive(self, payload: bytes, static: bool) -> None:
        """Take a TFMessage. Few lookups need those of /tf, which cost far less read in a batch."""
        if static:
            self.catch_up()
            self._read(payload, True)
        else:
            self._unread.append(payload)
            if len(self._unread) >= _MOST_UNREAD:
                self.catch_up()

    def catch_up(self) -> None:
        """Read what was received. Every lookup does, except one with a known static answer."""
        for payload in self._unread:
            self._read(payload, False)
        self._unread.clear()

    def _read(self, payload: bytes, static: bool) -> None:
        try:
            transforms = decode_transforms(payload)
        except ValueError:
            return
        for transform in transforms:
            self.add(transform, static)

    def add(self, transform: Transform, static: bool) -> bool:
        """Store a transform. Return False, and change nothing, if it is malformed."""
        parent, child = transform.frame.lstrip("/"), transform.child_frame.lstrip("/")
        x, y, z = transform.position_m
        sound = math.hypot(x, y, z) < 1e9 and 0.5 < math.hypot(*transform.orientation) < 2.0
        if not (sound and parent and child) or child == parent:
            return False
        link = self._links.get(child)
        if link is None or link.parent != parent or link.static != static:
            full = link is None and len(self._links) >= MAX_FRAMES
            if full or child in self._ancestors(parent):
                return False
            link = self._links[child] = _Link(parent, static)
            self._static_answers.clear()
        elif static:
            self._static_answers.clear()
        link.add(
            transform.stamp_ns,
            Rigid((x, y, z), rotation.normalised(rotation.quaternion(transform.orientation))),
        )
        return True

    def forget_moving(self) -> None:
        """Keep the static transforms alone, for when time starts again."""
        self.catch_up()
        self._links = {child: link for child, link in self._links.items() if link.static}

    def lookup(self, target: str, source: str, time_ns: int | None = None) -> Rigid | None:
        """Return the pose of `source` in `target`: interpolated, or the nearest beyond the ends."""
        pose = self._static_answers.get((target, source))
        if pose is not None:
            return pose
        path = self._path(target, source)
        if path is None:
            return None
        pose = Rigid()
        for link in path[0]:
            pose = pose.compose(link.at(time_ns).inverse())
        for link in reversed(path[1]):
            pose = pose.compose(link.at(time_ns))
        static = all(link.static for link in path[0] + path[1])
        if static and len(self._static_answers) < MAX_FRAMES:
            self._static_answers[target, source] = pose
        return pose

    def latest_ns(self, target: str, source: str) -> int | None:
        """Return the newest time that every moving link between two frames covers."""
        up, down = self._path(target, source) or ([], [])
        return min((link.stamps_ns[-1] for link in up + down if not link.static), default=None)

    def parent_of(self, frame: str) -> str:
        """Return the frame in which this one was last given, or nothing."""
        link = self._links.get(frame.lstrip("/"))
        return link.parent if link else ""

    def _ancestors(self, frame: str) -> list[str]:
        line = [frame]
        while line[-1] in self._links:
            line.append(self._links[line[-1]].parent)
        return line

    def _path(self, target: str, source: str) -> tuple[list[_Link], list[_Link]] | None:
        """Return the links from each frame up to their common ancestor."""
        self.catch_up()
        up, down = self._ancestors(target.lstrip("/")), self._ancestors(source.lstrip("/"))
        if up[-1] != down[-1]:
            return None
        while up and down and up[-1] == down[-1]:
            del up[-1], down[-1]
        return [self._links[frame] for frame in up], [self._links[frame] for frame in down]
