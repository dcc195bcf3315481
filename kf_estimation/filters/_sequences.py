"""Filter, smooth and forecast over whole sequences."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from kf_estimation.filters._checks import as_count
from kf_estimation.filters._filter import Filter, Gaussian, check_inputs, computed_gaussian, only
from kf_estimation.filters._functions import Inputs
from kf_estimation.filters._innovation import Innovation
from kf_estimation.filters._space import Array


@dataclass(frozen=True, eq=False)
class Track:
    """Estimates of a state of size n at T steps."""

    means: Array
    """(T, n)."""
    covariances: Array
    """(T, n, n)."""
    nis: Array
    """Each measurement's normalised innovation squared, (T,); NaN where it has no residual."""
    log_likelihood: float
    """Natural logarithm of the density of all the measurements under the model."""
    probabilities: Array | None
    """The `probabilities` of a grid filter or a bank at each step, (T, ...); otherwise None."""


class Step(NamedTuple):
    """Snapshots of a filter before and after one update."""

    predicted: Filter
    filtered: Filter
    innovation: Innovation


def run_filter(start: Filter, measurements: Iterable[Any], **inputs: Any) -> Track:
    """Predict, then update, for each of T measurements, on a copy of the filter `start`.

    A measurement is as for `Filter.update`: None or NaN where missing. Each keyword (`u`, `dt`,
    `R`, ...) is one number for all steps, or has one entry for each step.
    """
    return _track((s.filtered, s.innovation) for s in steps_of(start, measurements, inputs))


def forecast(start: Filter, steps: int, **inputs: Any) -> Track:
    """Predict 1 to `steps` steps ahead, on a copy of `start`. Keywords are as in `run_filter`."""
    return run_filter(start, [None] * as_count("steps", steps, 1), **inputs)


def smooth(
    start: Filter, measurements: Iterable[Any], *, lag: int | None = None, **inputs: Any
) -> Track:
    """Like `run_filter`, but each estimate also uses the `lag` measurements after it, or all.

    This is the Rauch-Tung-Striebel smoother, linear, extended or unscented as `start` is, or the
    forward-backward algorithm for a `GridFilter`.
    """
    _check_smoothable(start)
    reach = None if lag is None else as_count("lag", lag, 0)
    steps = list(steps_of(start, measurements, inputs))
    early = 0 if reach is None else max(len(steps) - reach - 1, 0)
    smoothed = [_backward(steps[i : i + len(steps) - early])[0] for i in range(early)]
    smoothed += _backward(steps[early:])
    return _track(zip(smoothed, (step.innovation for step in steps), strict=True))


class FixedLagSmoother:
    """`smooth` with a `lag`, for measurements that arrive one at a time. It copies `start`."""

    def __init__(self, start: Filter, lag: int) -> None:
        _check_smoothable(start)
        self._latest = start.copy()
        self._window: deque[Step] = deque(maxlen=as_count("lag", lag, 0) + 1)

    def step(self, z: Any, **inputs: Any) -> Gaussian | None:
        """Predict and update. Return the estimate for `lag` steps ago, once there is one."""
        step = _step(self._latest, z, inputs)
        self._latest = step.filtered
        self._window.append(step)
        if len(self._window) != self._window.maxlen:
            return None
        oldest = _backward(list(self._window))[0]
        return computed_gaussian(oldest.mean, oldest.covariance)


def steps_of(start: Filter, measurements: Iterable[Any], inputs: Inputs) -> Iterator[Step]:
    """Yield the step of each measurement. An error says at which one it arose."""
    if not isinstance(start, Filter):
        raise ValueError(f"start is a {type(start).__name__}; expected a filter")
    readings = list(measurements)
    if not readings:
        raise ValueError("measurements is empty; expected at least one")
    latest = start
    for index, (z, given) in enumerate(zip(readings, per_step(inputs, len(readings)), strict=True)):
        try:
            step = _step(latest, z, given)
        except ValueError as error:
            error.args = (f"at step {index}: {error}",)
            raise
        latest = step.filtered
        yield step


def per_step(inputs: Inputs, count: int) -> Iterator[Inputs]:
    """Return the keywords of each of `count` steps."""
    varying = {}
    for key, value in inputs.items():
        if value is not None and not np.isscalar(value) and getattr(value, "shape", None) != ():
            varying[key] = list(value)
            if len(varying[key]) != count:
                raise ValueError(
                    f"{key} has length {len(varying[key])}; expected one number, "
                    f"or an entry for each of the {count} steps"
                )
    return ({**inputs, **{key: row[i] for key, row in varying.items()}} for i in range(count))


def _step(previous: Filter, z: Any, inputs: Inputs) -> Step:
    check_inputs("the step", inputs, previous._predict_inputs | previous._update_inputs)
    predicted = previous.copy()
    predicted.predict(**only(inputs, previous._predict_inputs))
    predicted._keep_prediction()
    filtered = predicted.copy()
    return Step(predicted, filtered, filtered.update(z, **only(inputs, previous._update_inputs)))


def _backward(steps: Sequence[Step]) -> list[Filter]:
    smoothed = [steps[-1].filtered]
    for step, following in zip(steps[-2::-1], steps[:0:-1], strict=True):
        smoothed.append(step.filtered._smoothed(following.predicted, smoothed[-1]))
    return smoothed[::-1]


def _check_smoothable(start: Filter) -> None:
    if getattr(type(start), "_smoothed", Filter._smoothed) is Filter._smoothed:
        raise ValueError(
            f"start is a {type(start).__name__}, which has no smoother; "
            "expected a Kalman filter of any kind, or a GridFilter"
        )


def _track(estimates: Iterable[tuple[Filter, Innovation]]) -> Track:
    means, covariances, nis, probabilities = [], [], [], []
    log_likelihood = 0.0
    for estimate, innovation in estimates:
        means.append(estimate.mean)
        covariances.append(estimate.covariance)
        nis.append(innovation.nis if innovation.residual.size else np.nan)
        probabilities.append(getattr(estimate, "probabilities", None))
        log_likelihood += innovation.log_likelihood
    stacked = None if probabilities[0] is None else np.array(probabilities)
    return Track(np.array(means), np.array(covariances), np.array(nis), log_likelihood, stacked)
