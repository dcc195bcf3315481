"""Putting the robot where its sources say: at the start, and when the estimate proves wrong.

A source of poses says where that is. Among beacons it takes a resection.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from kf_estimation.filters._space import Array
from kf_estimation.geometry import rotation
from kf_estimation.geometry.spread import spanned_dimensions
from kf_estimation.localization import priors
from kf_estimation.localization.records import Cause, Outcome
from kf_estimation.localization.state.hypothesis import Hypothesis
from kf_estimation.localization.state.sources import Channel
from kf_estimation.localization.supervisor import resection
from kf_estimation.localization.supervisor.resection import Resection
from kf_estimation.localization.update import USED, Linearised, UpdateResult
from kf_estimation.models import state
from kf_estimation.models.state import YAW, Layout

_UNKNOWN = 1e4  # times the variance of the measurement that is about to be fused
_WIDEST_ANGLE_VARIANCE = 4.0
_WAITING = UpdateResult(
    Outcome.DROPPED, Cause.STARTING, "too few anchors heard to find the position"
)
_MIRRORED = (
    "the anchors heard lie in one plane, or nearly so, and the start may be the mirror image of "
    "the true one. Set initial_pose or tag_side, or add an anchor away from the rest"
)


def to_axes(matrix: Array, axes: Sequence[int]) -> Array:
    """Return the map from a measurement's values to the steps on `axes` that would cause them."""
    return np.asarray(np.linalg.pinv(matrix[:, list(axes)]), np.float64)


def reset_axes(
    hypothesis: Hypothesis, linearised: Linearised, axes: Sequence[int], which: Collection[int]
) -> None:
    """Move some of a measurement's `axes` onto it, and know nothing else of them."""
    inverse = to_axes(linearised.matrix, axes)
    noises = inverse.dot(linearised.noise).dot(inverse.T).diagonal().tolist()
    step, variances = [0.0] * len(hypothesis.covariance), {}
    for axis, miss, noise in zip(
        axes, inverse.dot(linearised.residual).tolist(), noises, strict=True
    ):
        if axis in which:
            step[axis] = miss
            variances[axis] = (
                _UNKNOWN * max(noise, 1e-2) if axis // 3 != 1 else _WIDEST_ANGLE_VARIANCE
            )
    hypothesis.gaussian.forget(variances, state.plus(hypothesis.mean, step))


def fresh_beacons(hypothesis: Hypothesis, within_ns: int = priors.FRESH_BEACON_NS) -> list[Channel]:
    """Return the channels of the beacons that have lately been heard."""
    since_ns = hypothesis.time_ns - within_ns
    return [c for c in hypothesis.sources.channels.values() if c.sighting and c.time_ns >= since_ns]


def start(hypothesis: Hypothesis, source: str, cycled: bool) -> UpdateResult:
    """Find the first pose among beacons, once all in reach have been heard: they have `cycled`."""
    alignment = hypothesis.alignment
    waited = hypothesis.time_ns - alignment.born_ns > priors.BEACON_WAIT_NS
    waiting = _WAITING if waited else USED
    tried = alignment.born_ns < hypothesis.branched_ns > hypothesis.time_ns - priors.RETRY_NS
    if tried or not cycled:
        return waiting
    heard = fresh_beacons(hypothesis)
    ranged = all(c.sighting and c.sighting.measurement.is_distance for c in heard)
    if hypothesis.coverage.has_velocity and not ranged:
        # A camera may see one landmark at a time, and wheels tell how they lie to each other.
        heard = fresh_beacons(hypothesis, priors.REMEMBERED_BEACON_NS)
    known = alignment.placed if alignment.heading_known else alignment.placed - {YAW}
    axes = [axis for axis in resection.free_axes(hypothesis, heard) if axis not in known] or [YAW]
    if sum(len(channel.sigmas) for channel in heard) < len(axes):
        return waiting
    hypothesis.note_branching()
    found = resection.resect(hypothesis, heard, axes)
    # Each distance bounds the position, so even a vague solution of them will converge.
    if not ((waited or found.spare >= 0) if ranged else _is_sound(found, len(heard), waited)):
        return USED if ranged else waiting
    resection.reset_pose(hypothesis, found)
    x, y, z = hypothesis.mean[:3]
    text = f"started at ({x:.2f}, {y:.2f}, {z:.2f}) from {len(heard)} "
    hypothesis.tell("started", text + ("anchors" if ranged else "beacons"), source)
    beacons_m = np.array([c.sighting.beacon_m for c in heard if c.sighting])
    collinear = spanned_dimensions(beacons_m[:, : 2 + (2 in axes)]) < 2  # which is said elsewhere
    if found.ambiguous and not (alignment.side or (ranged and collinear)):
        hypothesis.tell("layout", _MIRRORED, source, warning=True)
    return USED


def _is_sound(found: Resection, heard: int, waited: bool) -> bool:
    if found.vague or (found.ambiguous and YAW in found.axes):
        return False
    checked = found.spare > 0 and (waited or not found.remote) and 3 * found.agreeing >= 2 * heard
    return checked or (found.agreeing == heard and (waited or heard == 1))


def elsewhere(
    hypothesis: Hypothesis, layout: Layout, fresh: Sequence[Channel]
) -> tuple[Hypothesis, Resection] | None:
    """Return a branch, and another pose for it that fits the beacons better, if there is one."""
    faults = sum(channel.fault is not None for channel in fresh)
    axes = resection.free_axes(hypothesis, fresh)
    if sum(len(each.sigmas) for each in fresh) <= len(axes):
        return None
    ranged = all(c.sighting and c.sighting.measurement.is_distance for c in fresh)
    # A move upsets most differences and bearings, but may leave a ring of distances as they were.
    if not ranged and 2 * faults < len(fresh):
        return None
    moved = hypothesis.branch(0.0)
    tries = [hypothesis]
    if ranged:
        _reopen_calibration(moved, layout, fresh)
        tries.insert(0, moved.copy())
        tries[0].gaussian.become(moved.mean, hypothesis.covariance)
    for each in tries:
        found = resection.resect(each, fresh, axes)
        # With values to spare, one beacon may be blocked at the same time.
        enough = max(len(fresh) - (found.spare > 1), len(fresh) - faults + 1, 2)
        fits = found.agreeing >= enough and found.misfit < 2.0 * found.agreeing
        if (
            fits
            and _is_apart(hypothesis, found)
            and not (found.remote or (found.vague and not ranged))
        ):
            return moved, found
    return None


def _is_apart(hypothesis: Hypothesis, found: Resection) -> bool:
    """A solution that the estimate agrees with shows noisy beacons, and no move."""
    shift_m = np.subtract(found.position_m, hypothesis.mean[:3])
    step = np.array([*shift_m, *rotation.log(found.turn)])[list(found.axes)]
    return bool(step @ np.linalg.solve(found.covariance, step) > priors.AGREEMENT_SIGMAS**2)


def _reopen_calibration(
    hypothesis: Hypothesis, layout: Layout, channels: Sequence[Channel]
) -> None:
    """Doubt the calibration of some beacons, which may have soaked up an error of position."""
    matrices = [channel.sighting.matrix for channel in channels if channel.sighting]
    touched = np.flatnonzero(np.abs(matrices).sum(axis=(0, 1))).tolist()
    mean, variances = hypothesis.mean.copy(), {}
    for index in (index for index in touched if index > state.TIME_OFFSET):
        prior = hypothesis.gaussian.steady_variances[index]
        variances[index] = min(
            prior, priors.REOPENED_FACTOR * hypothesis.covariance.item(index, index)
        )
        if variances[index] == prior:
            mean[index] = layout.initial[index]
    hypothesis.gaussian.forget(variances, mean)
