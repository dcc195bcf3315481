"""Visual and lidar odometry as its drivers send it: only the change of its pose can be relied on.

Its twist may be empty or late, and its covariances are seldom those of its pose.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from kf_estimation.geometry.rigid import Rigid
from kf_estimation.localization import priors
from kf_estimation.localization.measurement import Measurement, State
from kf_estimation.localization.records import Cause
from kf_estimation.localization.refusal import Refusal
from kf_estimation.localization.sensors.base import Context, SelfScreening
from kf_estimation.localization.sensors.pose_part import PoseMemory, PosePart, PoseReading
from kf_estimation.localization.sensors.pose_settings import PositionSettings
from kf_estimation.localization.sensors.twist_part import TwistPart
from kf_estimation.localization.validation import VAGUE_MOTION
from kf_estimation.messages.trackers import LOOKING_AHEAD
from kf_estimation.messages.types import Message, Odometry, Pose, Twist

_LOST_SPEED_VARIANCE = 10.0  # a T265's code for no confidence
_MOVING = 0.05  # m/s or rad/s, from which no pose stops dead
_POSE_AXES = (0, 1, 2, 3, 4, 5)


def as_tracker(settings: PositionSettings, **keys: Any) -> PositionSettings:
    """Return the keys that fuse the change of the whole pose."""
    mask = tuple(axis in _POSE_AXES for axis in range(15))
    return replace(settings, config=mask, differential=True, wheels=False, **keys)


class TrackerSensor(SelfScreening[PositionSettings, PoseReading, PoseMemory]):
    """Stands in for an odometry source that proves to be a tracker. It adds no states."""

    def __init__(self, settings: PositionSettings, context: Context, lent: TwistPart) -> None:
        super().__init__(settings, context)
        self.part = PosePart(self, None, changes=lent)
        self._last: Pose | None = None  # that was new
        self._moved = False, False  # in its last two steps, since jitter can hide one
        self._frame = ""  # of its poses

    def mended(self, message: Message) -> Odometry:
        """Return the pose alone, unless tracking is lost."""
        assert isinstance(message, Odometry)
        stamp_ns, pose, twist = message.stamp_ns, message.pose, message.twist
        vague = pose.covariance[0] >= VAGUE_MOTION
        vague = vague or _LOST_SPEED_VARIANCE <= twist.covariance[0] < VAGUE_MOTION
        if vague or not any(pose.orientation):
            raise Refusal(Cause.NO_DATA, "it has lost track")
        self._frame = pose.frame.lstrip("/")
        if self.context.settings.screening:
            self._refuse_if_held(pose, stamp_ns)
        return Odometry(stamp_ns, Pose(stamp_ns, *pose[1:4]), Twist(stamp_ns, twist.frame))

    def _refuse_if_held(self, pose: Pose, stamp_ns: int) -> None:
        """A ZED that is lost repeats its last pose. Some hold theirs at rest too."""
        last, values = self._last, (*pose.position_m, *pose.orientation)
        before = (*last.position_m, *last.orientation) if last else values
        if last is None or values != before:
            span_s = abs(stamp_ns - last.stamp_ns) * 1e-9 if last else 0.0
            step = max(math.dist(values[:3], before[:3]), 2.0 * math.dist(values[3:], before[3:]))
            self._last = pose._replace(stamp_ns=stamp_ns)
            self._moved = self._moved[1], step > _MOVING * min(span_s, priors.REPUBLISHED_S)
        elif not any(self._moved):
            return
        self.refuse_repeat((sum(values, 0.0), *values), stamp_ns)

    def mount(self, frame: str, stamp_ns: int) -> Rigid:
        """Return its pose in base_link, or else assume one."""
        frames = self.context.frames
        try:
            mount = super().mount(frame, stamp_ns)
            # A way through the transform that it publishes itself would hold its own drift.
            moves = frames.latest_ns(self._base_id, frame) is not None
            if self._mount or not (moves and frames.parent_of(frame) == self._frame):
                return mount
        except Refusal:
            pass
        optical = "optical" in frame.lower()
        text = (
            f"assuming that '{frame[:80]}' is at {self._base_id}{', looking ahead' * optical}: "
            f"publish its mount on /tf_static, or set {self.name}_mount"
        )
        self.warn_once(stamp_ns, "assumed_mount", text)
        return Rigid.from_euler((0.0, 0.0, 0.0, *LOOKING_AHEAD)) if optical else Rigid()

    def read(self, message: Message) -> PoseReading:
        """Check the pose of the child frame."""
        assert isinstance(message, Odometry)
        mount = self.mount(message.twist.frame, message.stamp_ns)
        return self.part.read(message.pose, mount, _POSE_AXES, message.twist.covariance)

    def measure(
        self, reading: PoseReading, state: State, memory: PoseMemory | None
    ) -> tuple[Sequence[Measurement | Refusal], PoseMemory | None]:
        """Return the pose's change."""
        return self.part.measure(reading, state, memory)
