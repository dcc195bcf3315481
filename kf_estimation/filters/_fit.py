"""Maximum-likelihood noise levels."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from kf_estimation.filters._checks import as_covariance
from kf_estimation.filters._functions import Term
from kf_estimation.filters._kalman import GaussianFilter
from kf_estimation.filters._model import Model
from kf_estimation.filters._sequences import per_step, steps_of
from kf_estimation.filters._space import Array

_LOG_LIMIT = math.log(1e16)
_LOG_RATIOS = math.log(10.0) * np.linspace(-12.0, 12.0, 17)
_WORST = 1e12


class NoiseFit(NamedTuple):
    """The outcome of `fit_noise`."""

    model: Model
    """The model with the fitted `Q` and `R`."""
    log_likelihood: float
    """The log-likelihood of the measurements under it."""


def fit_noise(
    start: GaussianFilter, measurements: Iterable[Any], *, per_axis: bool = False, **inputs: Any
) -> NoiseFit:
    """Scale the model's Q and R to maximise the log-likelihood that `run_filter` reports.

    `start` is a Kalman filter of any kind. Each matrix gets one factor, or with `per_axis` one
    for each variance; correlations and zeros stay. A Q or R given as a keyword is held fixed.
    """
    from scipy.optimize import minimize

    if not isinstance(start, GaussianFilter):
        raise ValueError(f"start is a {type(start).__name__}; expected a Kalman filter of any kind")
    readings = list(measurements)
    counted = sum(step.innovation.residual.size for step in steps_of(start, readings, inputs))
    if not counted:
        raise ValueError("measurements are all missing; expected some to fit the noise to")
    first = next(per_step(inputs, len(readings)))
    terms = start._model._motion.noise, start._model._sensor.noise
    sizes = [len(term.at(first)) if per_axis else 1 for term in terms]

    def model_at(logs: Array) -> Model:
        parts = logs[: sizes[0]], logs[sizes[0] :]
        return start._model._with_noise(
            *(
                term.value if term.name in inputs else _scaled(term, part)
                for term, part in zip(terms, parts, strict=True)
            )
        )

    def scores(logs: Array) -> tuple[float, float]:
        """Return the negative log-likelihood and the NIS, for each measured value."""
        trial = start.copy()
        trial._model = model_at(logs)
        try:
            each = [step.innovation for step in steps_of(trial, readings, inputs)]
        except ValueError:  # a wild trial can drive a nonlinear model out of its domain
            return _WORST, 1.0
        return -sum(i.log_likelihood for i in each) / counted, sum(i.nis for i in each) / counted

    def cost(logs: Array) -> float:
        return scores(logs)[0]

    def descend(logs: Array) -> Any:
        bounds = [(centre - _LOG_LIMIT, centre + _LOG_LIMIT) for centre in logs]
        return minimize(cost, logs, method="L-BFGS-B", bounds=bounds, options={"eps": 1e-6})

    # The likelihood is flat where one noise swamps the other, so a local search must start at
    # the right order of Q to R. Each order is tried at the common scale that makes the NIS right.
    logs = np.zeros(sum(sizes))
    process = np.arange(len(logs)) < sizes[0]
    tried = [(cost(logs), logs)]
    for ratio in _LOG_RATIOS:
        logs = np.where(process, ratio, -ratio) / 2.0
        for _ in range(3):
            value, nis = scores(logs)
            tried.append((value, logs))
            if 0.7 < nis < 1.4:
                break
            logs = logs + math.log(max(nis, 1e-30))
    best = descend(min(tried, key=lambda pair: pair[0])[1])
    if per_axis:  # where a single axis may have settled on a flat of its own
        moves = [ratio * axis for axis in np.eye(len(logs)) for ratio in _LOG_RATIOS[::2]]
        best = descend(min([best.x, *(best.x + move for move in moves)], key=cost))
    return NoiseFit(model_at(best.x), -float(best.fun) * counted)


def _scaled(term: Term, logs: Array) -> Any:
    factors = np.exp(0.5 * np.add.outer(logs, logs))
    if not callable(term.value):
        return term.value * factors

    @functools.wraps(term.value)
    def scaled(*arguments: Any, **keywords: Any) -> Array:
        return as_covariance(term.name, term.value(*arguments, **keywords)) * factors

    return scaled
