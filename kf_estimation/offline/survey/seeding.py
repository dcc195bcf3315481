"""A first guess at a place, from many starts, with the path held as it is."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kf_estimation.offline.least_squares import Array, loss, weight
from kf_estimation.offline.survey.graph import NUDGE, Graph, predicted
from kf_estimation.offline.survey.readings import Batch

_MOST_READINGS, _DIRECTIONS, _ITERATIONS = 80, 6, 14
_DECISIVE = 20.0  # of chi-square, between a place and its best rival
# A path is straight if its spread across is under this share of its spread along, plus the noise.
_STRAIGHT, _NOISE_SIGMAS = 0.05, 1.5
_VAGUE = 0.25  # of the distance to the place
_JOINT_STARTS = 8


class Seed(NamedTuple):
    """The best place, and why it cannot be trusted, if so."""

    position_m: Array
    doubt: str


def own_rows(graph: Graph, place: int, stop: int) -> list[tuple[Batch, Array]]:
    """Return the readings of a place before a key pose, whose other place, if any, is active."""
    found = []
    for batch in graph.batches:
        places = batch.places[: np.searchsorted(batch.key, stop - 1)]
        own = places == place
        rows = np.flatnonzero(own.any(axis=1) & (own | graph.active[places]).all(axis=1))
        found += [(batch, rows)] if len(rows) else []
    return found


def seed(graph: Graph, place: int, stop: int) -> Seed | None:
    """Return where a place is by the readings before a key pose, if there are any."""
    own = own_rows(graph, place, stop)
    if not own:
        return None
    batch, rows = max(own, key=lambda each: len(each[1]) * len(each[0].scatter))
    rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_READINGS)).astype(int)]
    path_m = np.transpose(graph.sensed(batch, rows)[:3])
    centre_m, present_m = path_m.mean(axis=0), graph.x[graph.places[place]]
    spreads_m = np.sqrt(np.abs(np.linalg.eigvalsh(np.cov(path_m[:, :2].T, bias=True))))
    reach_m = max(float(np.median(np.abs(batch.values[rows, 0]))), 2.0 * spreads_m[1], 2.0)
    angles = np.arange(_DIRECTIONS) * 2.0 * np.pi / _DIRECTIONS + 0.3
    points_m = np.tile(present_m, (_DIRECTIONS + 1, 1))
    points_m[1:, :2] = centre_m[:2] + reach_m * np.column_stack((np.cos(angles), np.sin(angles)))
    if not graph.active[place]:
        points_m[0, :2] = centre_m[:2] + 0.1 * reach_m
    free = 3 if len(batch.scatter) > 2 else 2  # only an elevation tells the height at once
    costs, information = _descend(graph, batch, rows, place, points_m, (free, reach_m))

    best = int(costs.argmin())
    apart_m = (points_m - points_m[best])[:, :free]
    distinct = np.einsum("si,ij,sj->s", apart_m, information[best], apart_m) > _DECISIVE
    sigma_m = float(np.sqrt(np.linalg.inv(information[best])[:2, :2].trace()))
    noise_m = float(np.median(batch.sigmas[rows, 0])) * batch.scatter[0]
    doubt = ""
    if not batch.aimed and spreads_m[0] < _STRAIGHT * spreads_m[1] + _NOISE_SIGMAS * noise_m:
        doubt = "it was heard only along a straight line, so its mirror image fits as well"
    elif (distinct & (costs < costs[best] + _DECISIVE)).any():
        doubt = "a second place, such as its mirror image, fits as well"
    elif sigma_m > _VAGUE * np.linalg.norm(points_m[best] - centre_m) + 0.2:
        doubt = "it was heard from too few directions"
    return Seed(points_m[best], doubt)


def _descend(
    graph: Graph, batch: Batch, rows: Array, place: int, points_m: Array, scope: tuple[int, float]
) -> tuple[Array, Array]:
    """Move each of `points_m` to its nearest minimum. Return their costs and information."""
    (free, reach_m), starts, tiled = scope, len(points_m), np.tile(rows, len(points_m))
    model, mean, places = batch.model_at(tiled), graph.sensed(batch, tiled), batch.places[tiled]
    where_m, sigmas = graph.x[graph.places[places]], (batch.sigmas[tiled] * batch.scatter).T

    def errors_at(points_m: Array) -> Array:
        where_m[places == place] = np.repeat(points_m, len(rows), axis=0)
        errors = (batch.values[tiled].T - predicted(model, mean, where_m)) / sigmas
        return np.concatenate(errors.reshape(len(errors), starts, -1), axis=1)

    for iteration in range(_ITERATIONS):
        errors = errors_at(points_m)
        nudged = [errors_at(points_m + NUDGE * way) for way in np.eye(3)[:free]]
        slopes = (errors - np.array(nudged)) / NUDGE
        # Far from the answer every reading is an outlier, so the loss narrows as it comes near.
        weights = weight(errors / np.maximum(np.median(np.abs(errors), axis=1), 1.0)[:, None])
        information = np.einsum("sa,isa,jsa->sij", weights, slopes, slopes)
        information += np.eye(free) / reach_m**2
        pull = np.einsum("sa,isa->si", weights * errors, slopes)
        steps_m = np.linalg.solve(information, pull[:, :, None])[:, :, 0]
        longest_m = reach_m * 0.85**iteration
        points_m[:, :free] += steps_m / np.maximum(
            np.linalg.norm(steps_m, axis=1, keepdims=True) / longest_m, 1.0
        )
    return loss(errors_at(points_m)).sum(axis=1), information


def seed_together(graph: Graph, places: Array, stop: int) -> None:
    """Guess at places that are only heard in pairs, by the best of several random layouts."""
    path_m, free = graph.x[graph.poses[:stop, :2]], graph.places[places, :2].ravel()
    pairs = [batch for batch in graph.batches if batch.places.shape[1] > 1]
    reach_m = max(np.percentile(np.abs(batch.values), 90) for batch in pairs) + path_m.std()
    random, results = np.random.default_rng(0), []
    graph.active[places] = True
    for _ in range(_JOINT_STARTS):
        layout_m = path_m.mean(axis=0) + 0.5 * reach_m * random.normal(size=(len(places), 2))
        graph.x[free] = graph.prior[free] = layout_m.ravel()
        graph.weights[free] = reach_m**-2.0
        results.append((graph.solve(free, 0, stop, 25), graph.x[free]))
    graph.x[free] = min(results, key=lambda result: result[0])[1]
    graph.weights[free] = 0.0
