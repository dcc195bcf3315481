"""Fitting the noise of the beacons and of the odometry, on which every uncertainty rests."""

from __future__ import annotations

import numpy as np

from kf_estimation.offline.least_squares import Array
from kf_estimation.offline.survey.graph import Graph

_SIGMAS_PER_MEDIAN = 1.4826
_LEAST_READINGS, _MOST_LAGS = 30, 100
_SCATTERS = (0.2, 30.0)  # against the stated noise
_FACTORS = (0.12, 17.0)  # on the odometry's noise
# The path takes up a part of every slow error, which the residuals therefore do not show.
_HIDDEN = 1.5


def fit_beacons(graph: Graph, stop: int) -> None:
    """Take each source's scatter from its residuals, and count how long they stay alike."""
    for batch in graph.batches:
        rows = graph.rows(batch, 0, stop)
        if len(rows) < _LEAST_READINGS:
            continue
        rows = rows[np.argsort(batch.places[rows, 0], kind="stable")]
        errors = graph.beacon_terms(batch, rows, False).errors.reshape(-1, len(rows))
        sizes = _SIGMAS_PER_MEDIAN * np.median(np.abs(errors), axis=1) + 1e-9
        batch.scatter = np.clip(batch.scatter * sizes, *_SCATTERS)
        clipped = np.clip(errors / sizes[:, None], -3.0, 3.0)
        batch.redundancy = _HIDDEN * np.array([_correlation_time(each) for each in clipped])


def _correlation_time(errors: Array) -> float:
    """Return the integrated autocorrelation time in readings, up to the first negative lag."""
    total, power = 1.0, errors.dot(errors) + 1e-12
    for lag in range(1, min(_MOST_LAGS, len(errors) // 4)):
        correlation = errors[lag:].dot(errors[:-lag]) / power
        if correlation <= 0.0:
            break
        total += 2.0 * correlation
    return float(total)


def fit_odometry(graph: Graph, free: Array) -> None:
    """Double or halve its noise while the marginal likelihood rises, by Laplace's method."""

    def misfit() -> float:
        cost = graph.solve(free, 0, graph.keys, 2)
        factors, _ = graph.normal(free, 0, graph.keys)
        axes = np.isin(graph.poses[-1, :3], free).sum()
        spread = 2.0 * (graph.keys - 1) * np.log(graph.odometry_noise).dot((axes, 1.0))
        return float(cost + np.log(np.abs(factors.U.diagonal())).sum() + spread)

    best = misfit()
    for which in (1, 0):
        for factor in (0.5, 2.0):
            start = graph.odometry_noise[which]
            while _FACTORS[0] < graph.odometry_noise[which] * factor < _FACTORS[1]:
                before = graph.x.copy()
                graph.odometry_noise[which] *= factor
                if (trial := misfit()) > best - 2.0:
                    graph.odometry_noise[which] /= factor
                    graph.x = before
                    break
                best = trial
            if graph.odometry_noise[which] != start:
                break
