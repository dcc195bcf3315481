"""The update path: the one way in which a measurement corrects a filter state."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from kf_estimation.filters import _update
from kf_estimation.filters._dense import add_product, array, copy, dot, entry, solve
from kf_estimation.filters._policy import OutlierPolicy
from kf_estimation.filters._space import Array
from kf_estimation.filters._steps import selection
from kf_estimation.localization.dynamics import Dynamics
from kf_estimation.localization.measurement import Measurement
from kf_estimation.localization.records import Cause, Outcome
from kf_estimation.localization.state.hypothesis import Hypothesis
from kf_estimation.models import invariant
from kf_estimation.models.measurement.base import MeasurementModel

# Noise inflated beyond this factor is reported as down-weighted.
_DOWN_WEIGHTED = 2.0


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
) -> tuple[UpdateResult, Array]:
    """Gate, weigh and fuse a residual. Return its fate, and the innovation covariance.

    A measurement that is `blind` to the `consider` states is weighed as if they were known. Its
    residual would otherwise move the pose through them, although it cannot tell their errors.
    """
    residual, matrix, noise = array(linearised.residual), linearised.matrix, linearised.noise
    instrument = _blind(hypothesis.covariance, matrix, consider) if blind and consider else None
    innovation, covariance, inflation = _update.update(
        hypothesis.covariance, matrix, noise, residual, policy, consider, instrument
    )
    nis, predicted, gain = innovation.nis, innovation.covariance, innovation.gain
    variance = entry(predicted, 0, 0)
    if not (nis < math.inf and variance > 0.0):
        raise np.linalg.LinAlgError("the residual is too large to weigh")
    result = UpdateResult(
        Outcome.DOWN_WEIGHTED if inflation > _DOWN_WEIGHTED else Outcome.FUSED,
        nis=nis,
        dof=len(linearised.residual),
        log_likelihood=_update.robust_log_likelihood(innovation, policy.tail_dof),
        residual=linearised.residual[0],
        sigma=math.sqrt(variance),
        stated_sigma=math.sqrt(abs(entry(noise, 0, 0))),
    )
    if inflation == math.inf:
        result.outcome, result.cause = Outcome.REJECTED, Cause.GATE
        result.reason = (
            f"{what} is {math.sqrt(nis):.1f} sigmas from the estimate, "
            f"and the gate is {math.sqrt(policy.gate_nis):.1f}"
        )
        return result, predicted
    step: list[float] = dot(residual, gain.T).tolist()
    if not abs(sum(step, 0.0)) < math.inf:
        raise np.linalg.LinAlgError("the correction is not finite")
    coasts = not hypothesis.coverage.has_velocity
    mean, covariance = invariant.corrected(
        hypothesis.mean, covariance, step, in_world, scale, coasts
    )
    if hypothesis.alignment.map_shifts and not in_world:
        covariance = invariant.with_points(covariance, step, hypothesis.alignment.map_shifts)
    hypothesis.gaussian.correct(mean, covariance)
    hypothesis.gaussian.correct_signatures(gain, matrix)
    return result, predicted


def _blind(covariance: Array, matrix: Array, states: list[int]) -> Array:
    """Return the observation matrix less what it owes to some states, by their regression."""
    chosen = selection(len(covariance), *states)
    columns = dot(chosen, covariance).T
    _, owed, failed = solve(dot(chosen, columns), dot(matrix, columns).T)
    if failed:
        raise np.linalg.LinAlgError("the calibration's covariance is not positive definite")
    return add_product(copy(matrix), -1.0, owed.T, chosen)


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
