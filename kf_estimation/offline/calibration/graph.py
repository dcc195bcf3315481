"""The least-squares problem: the path's control points, mounts, delays and the sensors' errors."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from kf_estimation.geometry import rotation
from kf_estimation.offline.calibration.ground import ground, mean_slope_rad
from kf_estimation.offline.calibration.rig import Rig
from kf_estimation.offline.calibration.series import Rates, Series
from kf_estimation.offline.calibration.spline import MARGIN_S, Knots, frame_of
from kf_estimation.offline.least_squares import Array, Problem, Terms, terms_of

DELAY = 6  # of a unit's unknowns, after its place and its turn about base_link's axes
# Priors, which are wide so that an uncertainty is the data's.
_UNIT_SIGMAS = np.array([5.0, 5.0, 1.0, 1.0, 1.0, 2.0, 0.5])
_PATH_SIGMA = 300.0  # holds a path that nothing places
# In m/s² and rad/s². It only bridges gaps: a prior that smoothed the path would also shrink it.
_MANOEUVRE = 10.0
_LEAST_SLOW = 0.1  # the path takes up a part of every slow error, which then does not show
_NUDGE = 1e-5


@dataclass
class Group:
    """Residuals (m, n) whose rows each have a factor on their noise."""

    time_s: Array
    factors: Array  # (m,)
    sensed: bool  # they are readings, and no prior
    least: float = 1.0  # of those factors


@dataclass
class _Part:
    """A series, and where its unknowns lie."""

    series: Series
    kept: Array  # the readings within the path's time
    own: dict[str, int]
    readings: Group
    nodes: Array | None = None  # (m, k): of the slow error
    before: Array | None = None  # each reading's earlier node
    share: Array | None = None  # of the way to the next
    kept_shares: Array | None = None  # of each node's error that is its predecessor's
    drifts: Group | None = None


class Graph(Problem):
    """The calibration's unknowns, and their residuals. It is always solved whole."""

    def __init__(self, rig: Rig, knots: Knots, controls: Array) -> None:
        self.rig, self.knots, self.keys = rig, knots, knots.size
        self._priors: list[tuple[Array, Array]] = []
        self._axes = [0, 1, 5] if rig.planar else list(range(6))
        sigmas = _PATH_SIGMA * np.isin(range(6), self._axes)
        self.controls = self._add(controls.T, sigmas).T
        self._parts = [self._part(each) for each in (*rig.series, *ground(rig))]
        self.first_constant = sum(len(values) for values, _ in self._priors)
        self.units: dict[str, Array] = {}
        self.own: dict[str, dict[str, int]] = {}  # of each unit's first series
        for name, unit in rig.units.items():
            free = np.isin(range(7), unit.axes + (DELAY,) * (name != rig.reference))
            given = [*unit.given.position_m, 0.0, 0.0, 0.0, 0.0]
            self.units[name] = self._add(np.array(given), _UNIT_SIGMAS * free)
        alike: dict[object, dict[str, int]] = {}
        for part in self._parts:
            each, key = part.series, (part.series.unit, *part.series.own)
            if key not in alike:
                values, widths = np.reshape(list(each.own.values()), (-1, 2)).T
                alike[key] = dict(zip(each.own, self._add(values, widths).tolist(), strict=True))
            part.own = alike[key]
            self.own.setdefault(each.unit, part.own)
        self.prior, sigmas = map(np.concatenate, zip(*self._priors, strict=True))
        self.x, self.free = self.prior.copy(), np.flatnonzero(sigmas)
        self.weights = np.where(sigmas, sigmas, np.inf) ** -2.0
        for name, unit in rig.units.items():
            self.x[self.units[name][:3]] = unit.seed.position_m
        self._smoothness = Group(knots.time_s[1:-1], np.ones(len(self._axes)), False)
        # The knots keep to an IMU's clock. Sliding over them, its noise would pass for a delay.
        clock = next((each.unit for each in rig.of(Rates)), rig.reference)
        self._clock = self.units[clock][DELAY]

    def _add(self, values: Array, sigmas: Any) -> Array:
        start = sum(len(each) for each, _ in self._priors)
        self._priors.append((values.ravel(), np.broadcast_to(sigmas, values.shape).ravel()))
        return start + np.arange(values.size).reshape(values.shape)

    def _part(self, series: Series) -> _Part:
        span_s = self.knots.time_s[[1, -2]] + (MARGIN_S, -MARGIN_S)
        kept = (series.time_s >= span_s[0]) & (series.time_s <= span_s[1])
        rows = len(series.values)
        readings = Group(series.time_s[kept], np.ones(rows), bool(series.unit), series.least)
        part = _Part(series, kept, {}, readings)
        if (slow := series.slow) is not None and kept.any():
            step, part.share = np.divmod((series.time_s[kept] - span_s[0]) / slow.node_s, 1.0)
            stride = step.max() + 2.0
            places = step + stride * (0 if series.lanes is None else series.lanes[kept])
            used = np.unique([places, places + 1.0])
            part.before, (lane, step) = np.searchsorted(used, places), np.divmod(used, stride)
            apart_s = np.abs(np.diff(step, prepend=0.0)) * slow.node_s
            part.kept_shares = np.exp(-apart_s / slow.time_s) * (np.diff(lane, prepend=-1.0) == 0)
            part.nodes = self._add(np.zeros((len(used), rows)), np.inf).T
            part.drifts = Group(span_s[0] + step * slow.node_s, np.ones(rows), False, _LEAST_SLOW)
        return part

    @property
    def groups(self) -> list[Group]:
        """Those of `terms`, in its order. The last is the path's smoothness, which is fixed."""
        pairs = ((part.readings, part.drifts) for part in self._parts if part.kept.any())
        return [*(each for pair in pairs for each in pair if each is not None), self._smoothness]

    def review_ground(self) -> None:
        """Doubt that the route is level on average, by as much as the path has come to tilt."""
        if slopes := list(self.own.get("", {}).values()):
            self.weights[slopes] = mean_slope_rad(self.x[self.controls[3:5]]) ** -2.0

    def terms(self, first: int, stop: int, slopes: bool) -> list[Terms]:
        """Return the residuals of every series, of their slow errors, and of the path's bends."""
        found = []
        for part in self._parts:
            if part.kept.any():
                found.append(self._readings(part, slopes))
                found += self._drifts(part)
        points = self.controls[self._axes]
        parts = [(points[:, :-2], 1.0), (points[:, 1:-1], -2.0), (points[:, 2:], 1.0)]
        sigma = np.array(_MANOEUVRE * self.knots.step_s**2)
        return [*found, terms_of(-np.diff(self.x[points], 2), sigma, parts)]

    def _drifts(self, part: _Part) -> Iterator[Terms]:
        nodes, shares, slow = part.nodes, part.kept_shares, part.series.slow
        if nodes is not None and shares is not None and slow is not None and part.drifts:
            earlier = np.roll(nodes, 1, axis=1)
            sigmas = np.outer(slow.sigmas * part.drifts.factors, np.sqrt(1.0 - shares**2))
            parts = [(nodes, 1.0), (earlier, -shares)]
            yield terms_of(shares * self.x[earlier] - self.x[nodes], sigmas, parts)

    def _path(self, series: Series, later_s: float = 0.0) -> tuple[Array, Array, Array]:
        delay_s = 0.0
        if series.timed:
            delay_s = self.x[self.units[series.unit][DELAY]] - self.x[self._clock]
        points, weights = self.knots.basis(series.time_s + delay_s + later_s, series.order)
        return np.einsum("djn,ajn->dan", weights, self.x[self.controls[:, points]]), points, weights

    def mount(self, unit: str) -> tuple[Any, Any]:
        """Return a unit's place and orientation."""
        if not unit:
            return rotation.ZERO, rotation.IDENTITY
        values = self.x[self.units[unit]].tolist()
        turn = rotation.exp(rotation.vector(values, 3))
        return rotation.vector(values), rotation.multiply(
            turn, self.rig.units[unit].seed.orientation
        )

    def _readings(self, part: _Part, slopes: bool) -> Terms:
        series, kept, mounted = part.series, part.kept, part.series.mounted_with or part.series.unit

        def predicted(path: Array) -> Array:
            own = {name: float(self.x[index]) for name, index in part.own.items()}
            return np.array(series.expected(frame_of(path, *self.mount(mounted)), own))[:, kept]

        path, points, weights = self._path(series)
        expected = predicted(path)
        misses, parts = series.values[:, kept] - expected, list[tuple[Any, Any]]()
        if part.nodes is not None and part.before is not None and part.share is not None:
            parts = [(part.nodes[:, part.before], 1.0 - part.share)]
            parts += [(part.nodes[:, part.before + 1], part.share)]
            misses -= sum(self.x[nodes] * share for nodes, share in parts)
        sigmas = series.sigmas[:, kept] * part.readings.factors[:, None]
        if not slopes:
            return Terms((misses / sigmas).ravel(), misses, misses)

        for axis in self._axes:
            by_points = np.zeros((4, *expected.shape))
            # A sensor of motion does not feel where it is, nor a velocity an acceleration.
            for order in range(series.order * (axis < 3), series.order + 1):
                nudged = path.copy()
                nudged[order, axis] += _NUDGE
                by_points += (predicted(nudged) - expected) / _NUDGE * weights[order][:, None, kept]
            if by_points.any():
                parts += zip(self.controls[axis, points[:, kept]], by_points, strict=True)
        if series.timed and (delay := self.units[series.unit][DELAY]) != self._clock:
            # Over two knots: the path has taken up this sensor's noise, whose slope is no signal.
            step_s = self.knots.step_s
            after, before = (predicted(self._path(series, s)[0]) for s in (step_s, -step_s))
            rates = (after - before) / (2.0 * step_s)
            parts += [(delay, rates), (self._clock, -rates)]
        constants = [*part.own.values(), *(self.units[mounted][:DELAY] if mounted else ())]
        for index in (each for each in constants if self.weights[each]):
            value = self.x[index]
            self.x[index] += _NUDGE
            parts.append((index, (predicted(path) - expected) / _NUDGE))
            self.x[index] = value
        return terms_of(misses, sigmas, parts)
