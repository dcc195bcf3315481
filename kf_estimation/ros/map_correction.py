"""map -> odom, for when another node publishes odom -> base_link."""

from __future__ import annotations

from collections import deque

from kf_estimation.geometry.rigid import Rigid
from kf_estimation.localization.frames import TransformTree

# How far the odom transform may lag the estimate.
_PATIENCE_NS = 2_000_000_000


class MapCorrection:
    """Pairs each estimate with the odom transform of the same instant, once that has come.

    Pairing it with the latest transform instead would make map -> odom jitter in turns.
    """

    def __init__(self, frames: TransformTree, odom_frame: str, base_frame: str) -> None:
        self.missing = ""
        self._frames = frames
        self._edge = (odom_frame, base_frame)
        self._waiting: deque[tuple[int, Rigid]] = deque()
        self._correction: Rigid | None = None

    def clear(self) -> None:
        """Forget the estimates so far."""
        self._waiting.clear()

    def update(self, time_ns: int, pose: Rigid) -> Rigid | None:
        """Take the pose in map at a steady time, and return the newest known map -> odom."""
        waiting = self._waiting
        if waiting and time_ns < waiting[-1][0]:
            waiting.clear()
        waiting.append((time_ns, pose))
        latest_ns = self._frames.latest_ns(*self._edge)
        covered = None
        while waiting and (latest_ns is None or waiting[0][0] <= latest_ns):
            covered = waiting.popleft()
        if covered:
            odom = self._frames.lookup(*self._edge, covered[0])
            self.missing = "" if odom else " -> ".join(self._edge)
            if odom:
                self._correction = covered[1].compose(odom.inverse())
        elif time_ns - waiting[0][0] > _PATIENCE_NS:
            waiting.popleft()
            self.missing = "a recent " + " -> ".join(self._edge)
        return None if self.missing else self._correction
