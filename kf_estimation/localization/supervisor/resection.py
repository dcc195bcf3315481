"""The pose from the last measurement of each beacon, by their own models, with no first guess.

It serves distances, differences, bearings and any mixture of them.
It is Gauss-Newton with Cauchy weights from many starts at once. Dead reckoning joins the
measurements, which were made at different times, so what is solved for is one rigid motion of all.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kf_estimation.filters._space import Array
from kf_estimation.geometry import rotation
from kf_estimation.geometry.rotation import Quaternion, Vector, add
from kf_estimation.localization import priors
from kf_estimation.localization.state.alignment import Heading
from kf_estimation.localization.state.hypothesis import Hypothesis
from kf_estimation.localization.state.sources import Channel, Sighting
from kf_estimation.models import state
from kf_estimation.models.measurement.base import NonlinearModel
from kf_estimation.models.state import ATTITUDE, KINEMATIC_SIZE, RATE, VELOCITY, YAW, Mean
from kf_estimation.native.twins import interpreted_copy

_ITERATIONS, _PLAIN_ITERATIONS, _NUDGE = 14, 5, 1e-5
_LEARNED = (slice(KINEMATIC_SIZE, None),) * 2


class Resection(NamedTuple):
    """The pose that explains the measurements best."""

    position_m: Vector
    turn: Quaternion  # from the present attitude
    axes: tuple[int, ...]
    covariance: Array  # on those axes
    agreeing: int  # channels
    spare: int  # the values of those, beyond what the axes need
    misfit: float  # their chi-square, with each channel counted as one value
    ambiguous: bool  # a distant pose explains them as well
    vague: bool  # they leave some direction open
    remote: bool  # it rests on differences, and lies beyond the anchors, where those say little


def free_axes(hypothesis: Hypothesis, channels: Sequence[Channel]) -> tuple[int, ...]:
    """Return the axes that some channels speak of, but for a tilt that gravity has given."""
    axes = {axis for c in channels if c.sighting for axis in c.sighting.measurement.axes}
    return tuple(sorted(axes - {3, 4} if hypothesis.alignment.levelled else axes))


def resect(hypothesis: Hypothesis, channels: Sequence[Channel], axes: Sequence[int]) -> Resection:
    """Solve for some axes of the pose. Of equal solutions, the one nearest a guess is taken."""
    heard = [(c.sighting, c) for c in channels if c.sighting]
    mean = np.array(hypothesis.mean)
    values = np.concatenate(
        [e.measurement.values - e.matrix[:, e.biases] @ mean[e.biases] for e, _ in heard]
    )
    own = np.concatenate(
        [
            each.measurement.noise.diagonal() * [n.variance for n in c.noise[: len(c.sigmas)]]
            for each, c in heard
        ]
    )
    beacons_m = np.array([each.beacon_m for each, _ in heard])
    centre_m = beacons_m.mean(axis=0)
    reach_m = max(float(np.linalg.norm(beacons_m - centre_m, axis=1).max()), priors.LEAST_SITE_M)
    if distances_m := [e.measurement.values[0] for e, _ in heard if e.measurement.is_distance]:
        reach_m = max(reach_m, float(np.median(distances_m)))
    positions_m, turns = _starts(hypothesis, centre_m, reach_m, axes)
    guess_m, scales = positions_m[:, 0].copy(), np.where(np.array(axes) < ATTITUDE, reach_m, 1.0)
    nudges = np.zeros((6, 1, len(axes) + 1))
    nudges[axes, 0, range(1, len(axes) + 1)] = _NUDGE
    variances = own
    for iteration in range(_ITERATIONS):
        nudged = rotation.multiply(rotation.exp(tuple(nudges[3:]), np), tuple(turns[:, :, None]))
        points = np.concatenate((positions_m[:, :, None] + nudges[:3], nudged)).reshape(7, -1)
        expected = _expected(hypothesis, [each for each, _ in heard], points)
        expected = expected.reshape(len(values), -1, len(axes) + 1).transpose(1, 0, 2)
        errors = (values - expected[:, :, 0]) / np.sqrt(variances)
        slopes = (expected[:, :, 1:] - expected[:, :, :1]) / (_NUDGE * np.sqrt(variances)[:, None])
        # Plain least squares first: robust weights would hold on to the nearest few beacons.
        weights = 1.0 / (1.0 + errors**2 / 4.0 * (iteration >= _PLAIN_ITERATIONS))
        information = np.einsum("sa,sai,saj->sij", weights, slopes, slopes) + np.diag(scales**-2)
        pull = np.einsum("sa,sai->si", weights * errors, slopes)
        steps = np.linalg.solve(information, pull[:, :, None])[:, :, 0]
        whole = np.zeros((6, len(steps)))
        whole[list(axes)] = steps.T / np.maximum(np.linalg.norm(steps / scales, axis=1), 1.0)
        positions_m = positions_m + whole[:3]
        turns = np.array(rotation.multiply(rotation.exp(tuple(whole[3:]), np), tuple(turns)))
        costs = 2.5 * np.log1p(errors**2 / 4.0).sum(axis=1)
        if iteration == _PLAIN_ITERATIONS:
            best = int(costs.argmin())
            pose = (positions_m[:, best].tolist(), turns[:, best].tolist())
            variances = own + np.concatenate(
                [_doubts(hypothesis, c, *pose, axes) for _, c in heard]
            )

    good = np.flatnonzero(costs < costs.min() + priors.TIED_COST)
    best = good[np.argmin(np.linalg.norm(positions_m[:, good].T - guess_m, axis=1))]
    if 2 in axes and not (0 in hypothesis.alignment.placed or hypothesis.alignment.side):
        gain = np.linalg.solve(information[best], slopes[best].T * weights[best])[axes.index(2)]
        rows = np.vstack([each.matrix for each, _ in heard])[:, KINEMATIC_SIZE:]
        common = (gain / np.sqrt(variances)) @ rows  # what the calibration does to the height
        variance_m2 = gain @ gain + common @ hypothesis.covariance[_LEARNED] @ common
        highest_m = positions_m[2, best] + priors.FLOOR_SIGMAS * math.sqrt(variance_m2)
        if highest_m < -priors.LOW_ANCHORS_M / 4 < beacons_m[:, 2].min():  # surely under the floor
            best = good[positions_m[2, good].argmax()]
    back = rotation.conjugate(turns[:, best].tolist())
    turned = rotation.log(rotation.multiply(tuple(turns[:, good]), back), np)
    apart = np.vstack((positions_m[:, good] - positions_m[:, best, None], turned))[list(axes)].T
    distinct = (
        np.einsum("si,ij,sj->s", apart, information[best], apart) > priors.AGREEMENT_SIGMAS**2
    )
    ends = np.cumsum([len(each.measurement.values) for each, _ in heard])[:-1]
    close = [
        part
        for part in np.split(errors[best], ends)
        if np.abs(part).max() < priors.AGREEMENT_SIGMAS
    ]
    covariance = np.linalg.inv(information[best])
    x, y, z, w = turns[:, best].tolist()
    accustomed_m = (
        1.5 * math.dist(hypothesis.mean[:3], centre_m) * (0 in hypothesis.alignment.placed)
    )
    return Resection(
        rotation.vector(positions_m[:, best].tolist()),
        rotation.normalised((x, y, z, w)),
        tuple(axes),
        covariance,
        len(close),
        sum(map(len, close)) - len(axes),
        sum(float(np.mean(part**2)) for part in close),
        bool(distinct.any()),
        bool((np.sqrt(covariance.diagonal()) > priors.VAGUE_SHARE * scales).any()),
        any(each.measurement.reference for each, _ in heard)
        and math.dist(positions_m[:, best], centre_m) > max(reach_m, accustomed_m),
    )


def reset_pose(hypothesis: Hypothesis, found: Resection) -> float:
    """Put the robot at a solution, and return how far that was."""
    here, size, axes = hypothesis.mean, len(hypothesis.covariance), list(found.axes)
    hypothesis.sources.put_channels(
        {
            key: replace(
                c, sighting=replace(old, mean=_moved(old.mean, here, found.position_m, found.turn))
            )
            if (old := c.sighting)
            else c
            for key, c in hypothesis.sources.channels.items()
        }
    )
    transition, noise = np.eye(size), np.zeros((size, size))
    transition[ATTITUDE:VELOCITY, ATTITUDE:VELOCITY] = rotation.matrix(found.turn)
    # Widened, because the calibration's share of the error is common to every beacon.
    transition[axes], noise[np.ix_(axes, axes)] = 0.0, 4.0 * found.covariance
    hypothesis.gaussian.transform(
        _moved(here, here, found.position_m, found.turn), transition, noise
    )
    hypothesis.alignment.place(range(6) if YAW in axes else axes)
    if YAW in axes:
        hypothesis.alignment.rest_heading(Heading.KNOWN)
        hypothesis.alignment.unalign()
    return math.dist(here[:3], found.position_m)


def _starts(
    hypothesis: Hypothesis, centre_m: Array, reach_m: float, axes: Sequence[int]
) -> tuple[Array, Array]:
    """Return positions (3, n) and turns (4, n), the guess first."""
    here_m = np.array(hypothesis.mean[:3])
    free = np.array([axis in axes for axis in range(3)])
    guess_m = here_m
    if 0 not in hypothesis.alignment.placed:  # below anchors that hang, and above the others
        side = hypothesis.alignment.side or math.copysign(1.0, priors.LOW_ANCHORS_M - centre_m[2])
        guess_m = centre_m + np.array((0.0, 0.0, side))
    ways = np.vstack((np.eye(3)[free], -np.eye(3)[free]))
    points_m = np.where(free, np.vstack((guess_m, centre_m + 0.7 * reach_m * ways)), here_m)
    turns = [rotation.about_z(0.25 * math.tau * k) for k in range(4 if YAW in axes else 1)]
    return np.tile(points_m.T, len(turns)), np.repeat(turns, len(points_m), axis=0).T


def _moved(then: Mean, here: Mean, position_m: Vector, turn: Quaternion) -> Mean:
    """Return an earlier state, with today's calibration, once `here` is moved and turned."""
    mean = [*then[:KINEMATIC_SIZE], *here[KINEMATIC_SIZE:]]
    mean[:3] = add(
        position_m, rotation.rotate(turn, add(state.position(then), state.position(here), -1.0))
    )
    mean[3], mean[4], mean[5], mean[-1] = rotation.multiply(turn, state.attitude(then))
    return mean


def _expected(hypothesis: Hypothesis, heard: Sequence[Sighting], points: Array) -> Array:
    """Return every value (rows) at every pose (columns)."""
    rows: list[float] = []
    for each in heard:
        model = each.measurement.model
        assert isinstance(model, NonlinearModel)
        batch = _moved(each.mean, hypothesis.mean, tuple(points[:3]), tuple(points[3:]))
        rows += interpreted_copy(model).predict(batch, np)
    return np.array(rows)


def _doubts(
    hypothesis: Hypothesis,
    channel: Channel,
    position_m: Vector,
    turn: Quaternion,
    axes: Sequence[int],
) -> Array:
    """Return the variances that a channel's values owe to the other states and to their age."""
    heard, here = channel.sighting, hypothesis.mean
    assert heard is not None and isinstance(heard.measurement.model, NonlinearModel)
    matrix = heard.measurement.model.linearise(_moved(heard.mean, here, position_m, turn))[1]
    age_s = (hypothesis.time_ns - channel.time_ns) * 1e-9
    drift_m = priors.WHEEL_DRIFT_SHARE * math.dist(heard.mean[:3], here[:3])
    if not hypothesis.coverage.has_velocity:
        drift_m = (math.hypot(*here[VELOCITY:RATE]) + 0.5) * age_s
    drifts = [drift_m**2] * 3 + [priors.TURN_DRIFT**2 * age_s] * 3
    aged = np.square(matrix[:, :VELOCITY]).dot(drifts)
    matrix[:, list(axes)] = 0.0
    matrix[:, heard.biases] = heard.matrix[:, heard.biases]
    return np.asarray(aged + (matrix.dot(hypothesis.covariance) * matrix).sum(axis=1))
