"""Telling apart two robots or nodes that publish odometry on one topic."""

from __future__ import annotations

import math
from dataclasses import dataclass

from kf_estimation.localization import priors
from kf_estimation.localization.records import Cause
from kf_estimation.localization.refusal import Refusal
from kf_estimation.localization.screening import thresholds
from kf_estimation.localization.screening.defects import Defect, Remedy
from kf_estimation.localization.screening.stream import Stream
from kf_estimation.messages.types import Pose

_TWO = "two publishers share its topic: its poses alternate between two tracks"
_ADVICE = "give each robot and node a topic of its own; `ros2 topic info -v` lists them"


@dataclass(slots=True)
class _Track:
    """Poses that follow on from each other."""

    pose: Pose
    heard_s: float
    before: Pose
    earlier: Pose
    travelled_m: float = 0.0

    def reach_m(self) -> float:
        """Return how far its next pose may be: by its last step, or the last two if nearer."""
        step_m = min(_apart_m(self.before, self.pose), _apart_m(self.earlier, self.pose))
        return priors.MISSED_M + thresholds.TRACK_FACTOR * step_m


class Publishers:
    """A pose that returns to where an earlier one left off belongs to another track."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._own: _Track | None = None
        self._other: _Track | None = None
        self._returns = 0  # from one track to the other
        self._last_was_own = True

    def see(self, pose: Pose, time_s: float) -> None:
        """Raise Refusal for a pose of the publisher that is not followed."""
        own, other = self._own, self._other
        if (
            own is not None
            and other is None
            and 0.0 <= time_s - own.heard_s < thresholds.TRACK_LIFE_S
        ):
            step_m = math.dist(own.pose.position_m, pose.position_m)
            if step_m > priors.MISSED_M and step_m > own.reach_m():
                self._other, self._last_was_own = _Track(pose, time_s, pose, pose), False
                own.travelled_m = 0.0  # which may have been to and fro between the two
            elif step_m < 1e9:
                own.earlier, own.before, own.pose, own.heard_s = own.before, own.pose, pose, time_s
            return
        if own is None or not 0.0 <= time_s - own.heard_s < thresholds.TRACK_LIFE_S:
            self._end(other or _Track(pose, time_s, pose, pose))
            return
        if other is None or not 0.0 <= time_s - other.heard_s < thresholds.TRACK_LIFE_S:
            self._end(own)
            self.see(pose, time_s)
            return
        from_own_m = _apart_m(own.pose, pose)
        from_other_m = _apart_m(other.pose, pose)
        is_own = not from_other_m < from_own_m
        near_m, far_m = min(from_own_m, from_other_m), max(from_own_m, from_other_m)
        if near_m < math.inf:
            _extend(own if is_own else other, pose, time_s, near_m)
        if self._returns < thresholds.TRACK_RETURNS:
            clear = far_m > priors.MISSED_M + thresholds.TRACK_FACTOR * near_m
            self._returns = (self._returns + (is_own != self._last_was_own)) * clear
            self._last_was_own = is_own
            if self._returns < thresholds.TRACK_RETURNS:
                return
            self._stream.panel.defects.note(
                Defect(self._stream.name, "publishers", Remedy.NONE, _TWO, _ADVICE)
            )
        # A parked twin is the usual stranger, so the one that drives is followed.
        if other.travelled_m > thresholds.TRACK_FACTOR * own.travelled_m + priors.MISSED_M:
            self._own, self._other, is_own = other, own, not is_own
        if not is_own:
            raise Refusal(Cause.SCREENED, _TWO)

    def _end(self, left: _Track) -> None:
        self._own, self._other, self._returns = left, None, 0
        self._stream.panel.defects.end(self._stream.name, "publishers")


def _apart_m(pose: Pose, other: Pose) -> float:
    apart_m = math.dist(pose.position_m, other.position_m)
    return apart_m if apart_m < 1e9 else math.inf


def _extend(track: _Track, pose: Pose, time_s: float, step_m: float) -> None:
    kept = math.exp((track.heard_s - time_s) / thresholds.TRACK_LIFE_S)
    track.earlier, track.before, track.pose, track.heard_s = track.before, track.pose, pose, time_s
    track.travelled_m = kept * track.travelled_m + step_m
