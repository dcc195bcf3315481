"""The update path: the one way in which a measurement corrects a filter state."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from kf_estimation import kernel
from kf_estimation.filters import _update
from kf_estimation.filters._policy import OutlierPolicy
from kf_estimation.filters._space import Array
from kf_estimation.geometry import rotation
from kf_estimation.geometry.rotation import ZERO, Vector, add
from kf_estimation.localization.dynamics import Dynamics
from kf_estimation.localization.measurement import Measurement
from kf_estimation.localization.records import Cause, Outcome
from kf_estimation.localization.state.hypothesis import Hypothesis
from kf_estimation.models import state
from kf_estimation.models.measurement.base import MeasurementModel
from kf_estimation.models.state import ATTITUDE, VELOCITY, YAW, Mean

# Noise inflated beyond this factor is reported as down-weighted.
_DOWN_WEIGHTED = 2.0
_SLIGHT_TURN_RAD = 2e-3  # over which a lever swings linearly


@dataclass(slots=True)
class Linearised:
    """A measurement against one state."""

    residual: list[float]
    matrix: Array
    noise: Array


@dataclass(slots=True)
class UpdateResult:
    """The fate of a measurement. The fields are those of a Record, from `outcome` on."""

    outcome: Outcome
    cause: Cause = Cause.NONE
    reason: str = ""
    nis: float = 0.0
    dof: int = 0
    log_likelihood: float = 0.0
    anchor: str = ""
    residual: float = 0.0
    sigma: float = 0.0
    stated_sigma: float = 0.0


USED = UpdateResult(Outcome.FUSED)
_SEVERITY = {Outcome.DROPPED: 0, Outcome.FUSED: 1, Outcome.DOWN_WEIGHTED: 2, Outcome.REJECTED: 3}


def linearise(
    hypothesis: Hypothesis, dynamics: Dynamics, measurement: Measurement, noise: Array
) -> Linearised:
    """Return the residual and its matrix, by the EKF's tangent or the UKF's fit."""
    model = measurement.model
    assert isinstance(model, MeasurementModel)  # a plug-in's function has been wrapped by now
    expected, matrix, scatter = dynamics.observe(model, hypothesis.mean, hypothesis.covariance)
    residual = [value - expected[row] for row, value in enumerate(measurement.values)]
    return Linearised(residual, matrix, noise if scatter is None else noise + scatter)


def update(
    hypothesis: Hypothesis,
    linearised: Linearised,
    policy: OutlierPolicy,
    what: str,
    consider: list[int],
    in_world: bool = False,
    blind: bool = True,
    scale: int | None = None,
    lever_m: Vector = ZERO,
) -> tuple[UpdateResult, Array]:
    """Gate, weigh and fuse a residual. Return its fate, and the innovation covariance.

    A measurement that is `blind` to the `consider` states is weighed as if they were known. Its
    residual would otherwise move the pose through them, although it cannot tell their errors.
    `lever_m` is the point of the robot that a position is of.
    """
    residual, matrix, noise = linearised.residual, linearised.matrix, linearised.noise
    gaussian = hypothesis.gaussian
    instrument = kernel.blind(gaussian.covariance, matrix, consider) if blind and consider else None
    updated = _update.update(
        gaussian.covariance, matrix, noise, residual, policy, consider, instrument
    )
    predicted, nis, _, gain, covariance, inflation = updated
    variance = predicted.item(0)
    if not (nis < math.inf and variance > 0.0):
        raise np.linalg.LinAlgError("the residual is too large to weigh")
    result = UpdateResult(
        Outcome.DOWN_WEIGHTED if inflation > _DOWN_WEIGHTED else Outcome.FUSED, Cause.NONE, "",
        nis, len(residual), _update.robust_log_likelihood(updated, policy.tail_dof), "",
        residual[0], math.sqrt(variance), math.sqrt(abs(noise.item(0))),
    )  # fmt: skip
    if inflation == math.inf:
        result.outcome, result.cause = Outcome.REJECTED, Cause.GATE
        result.reason = (
            f"{what} is {math.sqrt(nis):.1f} sigmas from the estimate, "
            f"and the gate is {math.sqrt(policy.gate_nis):.1f}"
        )
        return result, predicted
    coasts = not hypothesis.coverage.has_velocity
    mean = kernel.correct(gaussian.mean, covariance, gain, residual, in_world, scale, coasts)
    if hypothesis.alignment.map_shifts and not in_world:
        covariance = _with_points(covariance, gain @ residual, hypothesis.alignment.map_shifts)
    if in_world and any(lever_m):
        mean, covariance = _about_point(gaussian.mean, mean, covariance, lever_m)
    gaussian.correct(mean, covariance)
    gaussian.correct_signatures(gain, matrix)
    return result, predicted


def _about_point(
    before: Mean, after: Mean, covariance: Array, lever_m: Vector
) -> tuple[Mean, Array]:
    """Let a correction have turned the robot about the point that was measured.

    Otherwise the lever, which has swung, would seem to show the heading to the next position.
    """
    turn = rotation.multiply(state.attitude(after), rotation.conjugate(state.attitude(before)))
    turn_rad = rotation.log(turn)
    if rotation.length(turn_rad) < _SLIGHT_TURN_RAD:
        return after, covariance
    old_m, new_m = (rotation.rotate(state.attitude(each), lever_m) for each in (before, after))
    bend_m = add(add(old_m, rotation.cross(turn_rad, old_m)), new_m, -1.0)
    carry, back = np.eye(len(covariance)), np.array(rotation.matrix(turn)).T
    carry[:3, ATTITUDE:VELOCITY] = (back - np.eye(3)) @ np.cross(np.eye(3), new_m).T
    mean = [*add(state.position(after), bend_m), *after[3:]]
    return mean, kernel.propagate(covariance, carry, np.zeros_like(covariance))


def _with_points(covariance: Array, step: Array, points: frozenset[int]) -> Array:
    """Carry some level points of the world as a correction in base_link carries the position."""
    carry = np.eye(len(step))
    for index in points:
        carry[index : index + 2, YAW] = -step[index + 1], step[index]
    return kernel.propagate(covariance, carry, np.zeros_like(covariance))


def combined(first: UpdateResult | None, second: UpdateResult) -> UpdateResult:
    """Return one result for two parts of a message. A rejected part is never hidden."""
    if first is None:
        return second
    worse = second if _SEVERITY[second.outcome] > _SEVERITY[first.outcome] else first
    blamed = next((part for part in (worse, first, second) if part.reason), worse)
    shown = first if first.dof else second
    return UpdateResult(
        worse.outcome,
        blamed.cause,
        blamed.reason,
        first.nis + second.nis,
        first.dof + second.dof,
        first.log_likelihood + second.log_likelihood,
        shown.anchor,
        shown.residual,
        shown.sigma,
        shown.stated_sigma,
    )
