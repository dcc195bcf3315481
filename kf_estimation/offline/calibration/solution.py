"""Solve the graph while fitting its noise, and say how well each constant is known."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from kf_estimation.diagnostics.scatter import MEDIAN_SIGMAS
from kf_estimation.offline.calibration.graph import Graph
from kf_estimation.offline.least_squares import Array, Weighed

ROUNDS = 14
_LEAST_ROUNDS, _SETTLED_SIGMAS, _SETTLED_FACTOR = 5, 0.1, 1.15
_SLACK = 0.002  # of the cost, since the slopes by the delays are smoothed
_PROBES = 6
_GAUSSIAN_MEAN = 0.786  # of a unit normal's square under the Student-t weights
_MOST_CHANGE = 3.0
_BLOCKS, _BLOCK_S = 12, (3.0, 20.0)
_SPURIOUS_MARGIN = 3.0


def solve(graph: Graph, progress: Callable[[], object]) -> Array:
    """Return the standard deviation of each unknown that is a constant, and 0 for the rest."""
    random, free = np.random.default_rng(0), graph.free
    # The first path is rough, and readings that it misses must not be taken for outliers.
    for group, terms in zip(graph.groups, graph.terms(0, graph.keys, False), strict=True):
        if group.sensed:
            sizes = np.median(np.abs(terms.errors.reshape(len(group.factors), -1)), axis=1)
            group.factors *= np.maximum(sizes / MEDIAN_SIGMAS, 1.0)
    first = np.searchsorted(free, graph.first_constant)
    for done in range(ROUNDS):
        blocks = graph.weighed(free, graph.terms(0, graph.keys, True))
        factors, pull = graph.factorised(free, blocks)
        step, before = factors.solve(pull), graph.x[free]
        graph.descend(free, 0, graph.keys, step, (1.0 + _SLACK) * graph.cost(free, 0, graph.keys))
        change = _fit_noise(graph, blocks, factors, random) if done else np.inf
        graph.review_ground()
        progress()
        if done + 1 >= _LEAST_ROUNDS and change < _SETTLED_FACTOR:
            sigmas = np.sqrt(_by_constants(factors, first)[first:].diagonal())
            if (np.abs(graph.x[free] - before)[first:] < _SETTLED_SIGMAS * sigmas).all():
                break
    del blocks, factors
    sigmas = np.zeros(len(graph.x))
    sigmas[free[first:]] = _sigmas(graph, int(first), random)
    return sigmas


def _by_constants(factors: Any, first: Any) -> Array:
    """Return the covariance of all the unknowns with the constants."""
    size = factors.shape[0]
    return np.asarray(factors.solve(np.eye(size, size - first, -first)))


def _fit_noise(graph: Graph, blocks: Sequence[Weighed], factors: Any, random: Any) -> float:
    """Estimate variance components: each row's squares over its share of the redundancy.

    That share is one less its leverage, which random probes measure. Return the largest change.
    """
    probes = [random.choice([-1.0, 1.0], (len(errors), _PROBES)) for _, errors in blocks]
    pairs = list(zip((jacobian for jacobian, _ in blocks), probes, strict=True))
    moved = factors.solve(sum(jacobian.T @ probe for jacobian, probe in pairs))
    after, largest = graph.terms(0, graph.keys, False), 1.0
    for group, terms, (jacobian, probe) in zip(graph.groups[:-1], after, pairs, strict=False):
        shape = len(group.factors), -1
        spare = (1.0 - (probe * (jacobian @ moved)).mean(axis=1)).reshape(shape).sum(axis=1)
        squares = (terms.weights * terms.errors**2).reshape(shape).sum(axis=1) / _GAUSSIAN_MEAN
        # One imagined residual of the present size steadies a row that has none to spare.
        change = np.sqrt((squares + 1.0) / (np.maximum(spare, 0.0) + 1.0))
        change = np.clip(change, 1.0 / _MOST_CHANGE, _MOST_CHANGE)
        before, group.factors = group.factors, np.maximum(group.factors * change, group.least)
        if group.sensed:
            largest = max(largest, np.exp(np.abs(np.log(group.factors / before)).max()))
    return largest


def _sigmas(graph: Graph, first: int, random: Any) -> Array:
    """Return the larger of what the model and what the scatter over time say."""
    free, terms = graph.free, graph.terms(0, graph.keys, True)
    blocks, errors = graph.weighed(free, terms), [each.errors for each in terms]
    del terms
    factors = graph.factorised(free, blocks)[0]
    columns = _by_constants(factors, first)
    scatter = _scatter(graph, blocks, columns)
    pairs = zip(graph.groups, blocks, strict=True)
    noise = sum(J.T @ random.normal(size=len(e)) for group, (J, e) in pairs if group.sensed)
    shake = factors.solve(noise)[:first]
    del blocks, factors

    # Noise makes the fitted path of a straight drive wiggle, which passes for manoeuvres. As in
    # SIMEX, adding that much noise again shows how much of the information is spurious.
    found = graph.x.copy()
    graph.x[free[:first]] += shake
    shaken = zip(graph.terms(0, graph.keys, True), errors, strict=True)
    blocks = graph.weighed(free, [each._replace(errors=same) for each, same in shaken])
    graph.x = found
    more = _by_constants(graph.factorised(free, blocks)[0], first)[first:]
    covariance = _without_spurious(columns[first:], more, graph.weights[free[first:]])
    return np.sqrt(np.maximum(covariance.diagonal(), scatter))


def _scatter(graph: Graph, blocks: Sequence[Weighed], columns: Array) -> Array:
    """Return the sandwich estimate of the variances, from each stretch's pull on the constants."""
    time_s = graph.knots.time_s
    block_s = np.clip(np.ptp(time_s) / _BLOCKS, *_BLOCK_S)
    pulls = np.zeros((int(np.ptp(time_s) / block_s) + 1, columns.shape[1]))
    for group, (jacobian, errors) in zip(graph.groups, blocks, strict=True):
        stretch = np.clip((group.time_s - time_s[0]) // block_s, 0, len(pulls) - 1).astype(np.intp)
        np.add.at(pulls, np.tile(stretch, len(group.factors)), jacobian @ columns * errors[:, None])
    return np.asarray((pulls**2).sum(axis=0))


def _without_spurious(covariance: Array, shaken: Array, prior: Array) -> Array:
    # In coordinates where the covariance is the identity.
    root = np.linalg.cholesky(0.5 * (covariance + covariance.T))
    given, identity = root.T * prior @ root, np.eye(len(prior))
    spurious = _positive(root.T @ np.linalg.solve(shaken, root) - identity)
    information = _positive(identity - given - _SPURIOUS_MARGIN * spurious) + given
    return np.asarray(root @ np.linalg.solve(information, root.T))


def _positive(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(0.5 * (matrix + matrix.T))
    return np.asarray(vectors * np.maximum(values, 0.0) @ vectors.T)
