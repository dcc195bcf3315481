"""Bridging a gap in an odometry's messages by its poses before and after."""

from __future__ import annotations

import numpy as np

from kf_estimation.geometry import rotation
from kf_estimation.geometry.rigid import Rigid
from kf_estimation.geometry.rotation import add, times
from kf_estimation.localization import priors
from kf_estimation.localization.measurement import MotionDetails
from kf_estimation.localization.state.hypothesis import Hypothesis
from kf_estimation.localization.update import Linearised
from kf_estimation.models import state
from kf_estimation.models.state import RATE, VELOCITY, YAW, Layout


def was_watched(hypothesis: Hypothesis, details: MotionDetails) -> bool:
    """Return whether positions saw a long gap through. Its way was no one arc, so they prevail."""
    now_ns, check = hypothesis.time_ns, hypothesis.alignment.checks.get(0)
    opened_ns = hypothesis.motion.opened_ns.get(details.odometer or 0, now_ns)
    if check is None or now_ns - opened_ns < priors.LONGEST_ARC_NS:
        return False
    return now_ns - check.time_ns < priors.LONGEST_ARC_NS


def was_reckoned(hypothesis: Hypothesis, start: int) -> bool:
    """Return whether no position has come since an odometer was opened."""
    check = hypothesis.alignment.checks.get(0)
    return check is None or check.time_ns <= hypothesis.motion.opened_ns[start]


def along_own_path(
    hypothesis: Hypothesis, layout: Layout, start: int, linearised: Linearised
) -> Linearised:
    """Compare the way over a gap, which is told as one arc, with the arc between our own poses.

    The odometer has followed each bend that a gyro felt, and so has counted another way.
    """
    change, axes = _own_change(hypothesis, start), np.array(layout.twist_axes)
    turn_rad, counted = rotation.log(change.orientation), slice(start, start + len(axes))
    arc = np.array([*rotation.arc(change.position_m, turn_rad), *turn_rad])[axes - VELOCITY]
    bend, slopes = arc - hypothesis.mean[counted], linearised.matrix[:, counted]
    guessed = priors.GUESSED_BEND_SHARE * slopes @ (bend * (axes < RATE))
    residual = linearised.residual - slopes @ bend
    return Linearised(residual.tolist(), linearised.matrix, linearised.noise + np.diag(guessed**2))


def retrace(
    hypothesis: Hypothesis, layout: Layout, details: MotionDetails, start: int, told: Rigid
) -> None:
    """Put the robot where the source's change of pose leads. No linear update follows a turn.

    Its position no longer rests on the gap's guesses, so a later velocity must not correct it.
    """
    mean, own = hypothesis.mean.copy(), _own_change(hypothesis, start)
    way_m = times(1.0 - mean[details.speed_scale] if details.speed_scale else 1.0, told.position_m)
    opened, covariance = hypothesis.motion.opened_at[start]
    doubt_rad2 = covariance.item(YAW, YAW) + priors.WHEEL_DRIFT_SHARE**2
    if details.wheels:  # which know of no slope, and may have misjudged the turn
        half_rad = 0.5 * rotation.turn_about_z(own.orientation, told.orientation)
        way_m = (*rotation.rotate(rotation.about_z(half_rad), way_m)[:2], own.position_m[2])
        doubt_rad2 += half_rad**2
    end_m = add(state.position(opened), rotation.rotate(state.attitude(opened), way_m))
    level = layout.planar or details.wheels or 2 in hypothesis.alignment.checks
    axes = range(2 if level else 3)
    mean[: len(axes)] = end_m[: len(axes)]
    more_m2 = doubt_rad2 * rotation.inner(way_m, way_m)
    hypothesis.gaussian.forget({axis: covariance.item(axis, axis) + more_m2 for axis in axes}, mean)


def _own_change(hypothesis: Hypothesis, start: int) -> Rigid:
    """Return the estimated pose in the one at which an odometer was opened."""
    means = hypothesis.motion.opened_at[start][0], hypothesis.mean
    then, now = (Rigid(state.position(mean), state.attitude(mean)) for mean in means)
    return then.inverse().compose(now)
