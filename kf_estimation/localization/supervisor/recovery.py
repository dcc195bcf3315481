"""Resetting axes of the pose: at the start, and when the estimate is found to be wrong."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from kf_estimation.filters._space import Array
from kf_estimation.geometry.multilateration import Solution, multilaterate
from kf_estimation.geometry.rotation import add
from kf_estimation.localization.state.hypothesis import Hypothesis
from kf_estimation.localization.state.sources import Channel
from kf_estimation.localization.update import Linearised
from kf_estimation.models import state
from kf_estimation.models.measurement.located import position_of
from kf_estimation.models.state import KINEMATIC_SIZE, RATE, VELOCITY, Layout

_FRESH_NS = 3_000_000_000
_UNKNOWN = 1e4  # times the variance of the measurement that is about to be fused
_WIDEST_ANGLE_VARIANCE = 4.0
# Anchors lower than this stand on the floor, and the tag is above them.
_LOW_ANCHORS_M, _FLOOR_SIGMAS = 1.0, 1.0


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


def reset_position(hypothesis: Hypothesis, solution: Solution) -> float:
    """Put the measured point of the robot at a solution, and return how far that was."""
    count, size = len(solution.covariance), len(hypothesis.covariance)
    here_m = position_of(hypothesis.mean, hypothesis.alignment.lever_m)
    shift_m = add(solution.position_m.tolist(), here_m, -1.0)[:count]
    transition, noise = np.eye(size), np.zeros((size, size))
    # Widened, because the calibration's share of the error is common to every distance.
    transition[:count, :count], noise[:count, :count] = 0.0, 4.0 * solution.covariance
    step = [*shift_m, *[0.0] * (size - count)]
    hypothesis.gaussian.transform(state.plus(hypothesis.mean, step), transition, noise)
    hypothesis.alignment.place(range(count))
    return math.hypot(*shift_m)


def reopen_calibration(
    hypothesis: Hypothesis, layout: Layout, channels: Sequence[Channel]
) -> list[Channel]:
    """Doubt the calibration of some beacons, which may have soaked up an error of position.

    Returns their channels, with the distances that the new calibration gives.
    """
    matrices = [channel.distance.matrix for channel in channels if channel.distance]
    touched = np.flatnonzero(np.abs(matrices).sum(axis=(0, 1))).tolist()
    mean, variances = hypothesis.mean.copy(), {}
    for index in (index for index in touched if index > state.TIME_OFFSET):
        prior = hypothesis.gaussian.steady_variances[index]
        variances[index] = min(prior, 25.0 * hypothesis.covariance.item(index, index))
        if variances[index] == prior:
            mean[index] = layout.initial[index]
    lost = np.subtract(hypothesis.mean, mean)[:-1]
    hypothesis.gaussian.forget(variances, mean)
    return [
        replace(channel, distance=replace(old, distance_m=old.distance_m + old.matrix[0].dot(lost)))
        for channel in channels
        if (old := channel.distance)
    ]


def fresh_beacons(hypothesis: Hypothesis, within_ns: int = _FRESH_NS) -> list[Channel]:
    """Return the channels of the beacons that have lately been heard."""
    since_ns = hypothesis.time_ns - within_ns
    return [c for c in hypothesis.sources.channels.values() if c.distance and c.time_ns >= since_ns]


def locate(hypothesis: Hypothesis, channels: Sequence[Channel], free: int) -> Solution:
    """Multilaterate the first `free` coordinates from the beacons' last distances."""
    distances = [channel.distance for channel in channels if channel.distance]
    beacons_m = np.array([distance.beacon_m for distance in distances])
    rows = np.vstack([distance.matrix for distance in distances])
    rows[:, :KINEMATIC_SIZE] = 0.0
    variances_m2 = (rows.dot(hypothesis.covariance) * rows).sum(axis=1)
    variances_m2 += [distance.variance_m2 for distance in distances]
    ages_s = np.array([(hypothesis.time_ns - channel.time_ns) * 1e-9 for channel in channels])
    variances_m2 += 0.5 * (math.hypot(*hypothesis.mean[VELOCITY:RATE]) * ages_s) ** 2
    guess_m = np.array(position_of(hypothesis.mean, hypothesis.alignment.lever_m))
    if free == 3 and 0 not in hypothesis.alignment.placed:
        height_m = beacons_m[:, 2].mean()
        guess_m[2] = height_m + (
            hypothesis.alignment.side or (1.0 if height_m < _LOW_ANCHORS_M else -1.0)
        )
    distances_m = np.array([distance.distance_m for distance in distances])
    solution = multilaterate(beacons_m, distances_m, np.sqrt(variances_m2), guess_m, free)
    if free < 3 or 0 in hypothesis.alignment.placed or hypothesis.alignment.side:
        return solution
    highest_m = solution.position_m[2] + _FLOOR_SIGMAS * math.sqrt(solution.covariance[2, 2])
    if highest_m < -_LOW_ANCHORS_M / 4 < beacons_m[:, 2].min():  # it is surely under the floor
        guess_m[2] = beacons_m[:, 2].max() + 1.0
        solution = multilaterate(beacons_m, distances_m, np.sqrt(variances_m2), guess_m, free)
    return solution
