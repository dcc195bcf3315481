"""From dead reckoning to a first map, one short stretch of the drive after another.

Dead reckoning soon drifts too far to start from. So each stretch is fitted to the places found so
far, and all is refitted whenever the drive has grown by half, which keeps the time linear.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from kf_estimation.offline.least_squares import Array
from kf_estimation.offline.survey import noise, seeding
from kf_estimation.offline.survey.graph import Graph, turned

_STRETCH_RAD = 0.12  # the heading's expected drift in one stretch
_GROWTH = 1.5
_LEAST_READINGS = 5


def grow(graph: Graph, unknowns: Callable[[int], Array], pose_axes: list[int]) -> dict[int, str]:
    """Fit the path and the places. Return why each place that is left out could not be found.

    `unknowns` gives all that is free before a key pose.
    """
    tried, done, refitted = np.zeros(len(graph.active)), 1, 0
    for stop in _stretches(graph):
        _reckon(graph, done, stop)
        first = max(2 * done - stop - 1, 0)  # with as much again of what came before
        if graph.active.any():
            graph.solve(graph.poses[first + 1 : stop, pose_axes].ravel(), first, stop, 4)
        counts = _counts(graph, stop)
        due = ~graph.active & (counts >= np.maximum(_GROWTH * tried, _LEAST_READINGS))
        tried[due] = counts[due]
        _place(graph, np.flatnonzero(due), stop)
        if graph.active.any() and stop >= _GROWTH * refitted:
            graph.solve(unknowns(stop), 0, stop, 6)
            noise.fit_beacons(graph, stop)
            refitted = stop
        done = stop
    for _ in range(2):  # an early guess may have been a mirror image
        doubts = _place(graph, np.arange(len(graph.active)), graph.keys)
        if graph.active.any():
            graph.solve(unknowns(graph.keys), 0, graph.keys, 10)
            noise.fit_beacons(graph, graph.keys)
    return doubts


def _stretches(graph: Graph) -> Iterator[int]:
    drift = np.floor(np.cumsum(graph.turn_variances) / _STRETCH_RAD**2)
    yield from (stop for stop in (np.flatnonzero(np.diff(drift)) + 2).tolist() if stop < graph.keys)
    yield graph.keys


def _counts(graph: Graph, stop: int) -> Array:
    heard = [batch.places[: np.searchsorted(batch.key, stop - 1)] for batch in graph.batches]
    return np.bincount(np.concatenate(heard, axis=None), minlength=len(graph.active))


def _reckon(graph: Graph, done: int, stop: int) -> None:
    """Join the next key poses to the last that was fitted."""
    last = graph.x[graph.poses[done - 1]]
    steps_m = graph.key_m[done:stop] - graph.key_m[done - 1]
    graph.x[graph.poses[done:stop, :3]] = last[:3] + turned(steps_m, last[3])
    graph.x[graph.poses[done:stop, 3]] = last[3]


def _place(graph: Graph, places: Array, stop: int) -> dict[int, str]:
    """Seed some places, and let those count that are beyond doubt."""
    alone = [place for place in places if not seeding.own_rows(graph, place, stop)]
    if len(alone) > 2 and any(batch.places.shape[1] > 1 for batch in graph.batches):
        seeding.seed_together(graph, np.array(alone), stop)
    doubts = {}
    for place in places.tolist():
        found = seeding.seed(graph, place, stop)
        if found is None or found.doubt:
            doubts[place] = found.doubt if found else "none of its readings could be used"
        else:
            graph.x[graph.places[place]], graph.active[place] = found.position_m, True
    graph.active[list(doubts)] = False
    return doubts
