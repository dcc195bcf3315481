"""Bridging a gap in an odometry's messages by its poses before and after."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kf_estimation.geometry import rotation
from kf_estimation.geometry.rigid import Rigid
from kf_estimation.geometry.rotation import add, times
from kf_estimation.localization import priors
from kf_estimation.localization.measurement import MotionDetails
from kf_estimation.localization.records import Outcome
from kf_estimation.localization.state.hypothesis import Hypothesis
from kf_estimation.localization.update import USED, Linearised, UpdateResult
from kf_estimation.models import state
from kf_estimation.models.state import RATE, VELOCITY, YAW, Layout


def was_watched(hypothesis: Hypothesis, details: MotionDetails) -> bool:
    """Return whether positions saw a long gap through. Its way was no one arc, so they prevail."""
    now_ns, check = hypothesis.time_ns, hypothesis.alignment.checks.get(0)
    opened_ns = hypothesis.motion.opened_ns.get(details.odometer or 0, now_ns)
    if check is None or now_ns - opened_ns < priors.LONGEST_ARC_NS:
        return False
    return now_ns - check.time_ns < priors.LONGEST_ARC_NS


def _was_reckoned(hypothesis: Hypothesis, start: int) -> bool:
    """Return whether nothing has set or corrected the position since an odometer was opened."""
    motion, check = hypothesis.motion, hypothesis.alignment.checks.get(0)
    return start in motion.opened_at and (check is None or check.time_ns <= motion.opened_ns[start])


class Cover(NamedTuple):
    """What the other sources have told of the motion, before one comes back."""

    speed: bool
    turn: bool

    @staticmethod
    def of(hypothesis: Hypothesis) -> Cover:
        """Return it for the hypothesis's time."""
        motion, now_ns = hypothesis.motion, hypothesis.time_ns
        check = hypothesis.alignment.checks.get(YAW)
        turn = motion.holds_turn(now_ns) or RATE + 2 in motion.coverage.sampled
        turn = turn or (check is not None and now_ns - check.time_ns < priors.LONGEST_ARC_NS)
        return Cover(bool(motion.live_scales(now_ns)), turn)

    def lacks_turn(self, details: MotionDetails) -> bool:
        """Return whether a tracker that comes back is the only one to know the turn."""
        return RATE + 2 in details.follows and not (self.turn or details.wheels)

    def lacks_way(self, details: MotionDetails) -> bool:
        """Return whether a source that comes back is the only one to know the way."""
        return not self.speed or self.lacks_turn(details)


def along_own_path(
    hypothesis: Hypothesis, layout: Layout, details: MotionDetails, linearised: Linearised
) -> Linearised:
    """Compare the way over a gap, which is told as one arc, with the arc between our own poses.

    The odometer has followed each bend that a gyro felt, and so has counted another way.
    """
    if not _was_reckoned(hypothesis, start := details.odometer or 0):
        return linearised
    change, axes = _own_change(hypothesis, start), np.array(layout.twist_axes)
    turn_rad, counted = rotation.log(change.orientation), slice(start, start + len(axes))
    arc = np.array([*rotation.arc(change.position_m, turn_rad), *turn_rad])[axes - VELOCITY]
    bend, slopes = arc - hypothesis.mean[counted], linearised.matrix[:, counted]
    guessed = priors.GUESSED_BEND_SHARE * slopes @ (bend * (axes < RATE))
    residual = linearised.residual - slopes @ bend
    return Linearised(residual.tolist(), linearised.matrix, linearised.noise + np.diag(guessed**2))


def bridge(
    hypothesis: Hypothesis,
    layout: Layout,
    details: MotionDetails,
    cover: Cover,
    result: UpdateResult,
) -> UpdateResult:
    """Follow a source that alone knows the way, after its update with this result."""
    told, turns, start = details.change, cover.lacks_turn(details), details.odometer or 0
    if told is None or not (cover.lacks_way(details) and _was_reckoned(hypothesis, start)):
        return result
    if result.outcome is Outcome.REJECTED:
        # After a turn that nothing followed, only the distance is a fair test.
        driven_m = abs(hypothesis.mean[start]) * (1.0 + priors.WHEEL_DRIFT_SHARE)
        if not (turns and cover.speed and rotation.length(told.position_m) < driven_m):
            return result
        result = USED
    _retrace(hypothesis, layout, details, told, turns)
    return result


def _retrace(
    hypothesis: Hypothesis, layout: Layout, details: MotionDetails, told: Rigid, turns: bool
) -> None:
    """Put the robot where the source's change of pose leads. No linear update follows a turn.

    Its position no longer rests on the gap's guesses, so a later velocity must not correct it.
    """
    start = details.odometer or 0
    mean, own = hypothesis.mean.copy(), _own_change(hypothesis, start)
    missed_rad = rotation.turn_about_z(own.orientation, told.orientation)
    way_m = times(1.0 - mean[details.speed_scale] if details.speed_scale else 1.0, told.position_m)
    opened, covariance = hypothesis.motion.opened_at[start]
    doubt_rad2 = covariance.item(YAW, YAW) + priors.WHEEL_DRIFT_SHARE**2
    if details.wheels:  # which know of no slope, and may have misjudged the turn
        half_rad = 0.5 * missed_rad
        way_m = (*rotation.rotate(rotation.about_z(half_rad), way_m)[:2], own.position_m[2])
        doubt_rad2 += half_rad**2
    end_m = add(state.position(opened), rotation.rotate(state.attitude(opened), way_m))
    level = layout.planar or details.wheels or 2 in hypothesis.alignment.checks
    axes = range(2 if level else 3)
    mean[: len(axes)] = end_m[: len(axes)]
    more_m2 = doubt_rad2 * rotation.inner(way_m, way_m)
    variances = {axis: covariance.item(axis, axis) + more_m2 for axis in axes}
    if turns:
        back = rotation.about_z(-missed_rad)
        state.set_attitude(mean, rotation.multiply(back, state.attitude(mean)))
        variances[YAW] = doubt_rad2
    hypothesis.gaussian.forget(variances, mean)


def _own_change(hypothesis: Hypothesis, start: int) -> Rigid:
    """Return the estimated pose in the one at which an odometer was opened."""
    means = hypothesis.motion.opened_at[start][0], hypothesis.mean
    then, now = (Rigid(state.position(mean), state.attitude(mean)) for mean in means)
    return then.inverse().compose(now)
