"""Lay dead reckoning over a sensor's own track, a short window at a time, to find that sensor.

Each window has a pose of its own, which is solved in closed form, so nothing needs a first guess
and drift does not add up. What they share is fitted by Gauss-Newton. Points are complex numbers.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kf_estimation.offline.least_squares import Array, weight

# The shared unknowns: the sensor's x and y, what is added to its stamps, the logarithms of the
# true speed and turn rate over those that are read, and the bias of the turn rate.
_SIGMAS = np.array([5.0, 5.0, 0.3, 0.3, 0.5, 0.02])
_TURN_GAINS = (1.0, 0.7, 0.5, 1.4)  # to start from, for skid steering
_WINDOW_S = (8.0, 60.0)
_WINDOW_SIGMAS = 15.0  # of travel, which shows its direction
_LEAST_POINTS, _LONGEST_STEP_S = 4, 2.0
_ITERATIONS, _NUDGE = 8, 1e-5


class Reckoning(NamedTuple):
    """The motion of a point of the robot, along base_link's axes, at rising times."""

    time_s: Array
    velocity_mps: Array  # forward + i left
    turn_radps: Array

    def path(self, shared: Array) -> tuple[Array, Array]:
        """Return the positions and headings that it adds up to."""
        steps_s = np.minimum(np.diff(self.time_s), _LONGEST_STEP_S)

        def summed(rates: Array) -> Array:
            return np.append(0.0, np.cumsum(0.5 * (rates[1:] + rates[:-1]) * steps_s))

        yaw_rad = summed(np.exp(shared[4]) * self.turn_radps - shared[5])
        return summed(np.exp(shared[3] + 1j * yaw_rad) * self.velocity_mps), yaw_rad


class Overlay(NamedTuple):
    """The fit."""

    shared: Array
    lever_covariance: Array  # (2, 2), by the scatter among the windows
    middles_s: Array  # of the windows
    turns: Array  # from the dead reckoning to the track, in each, as long as they are sure
    misfit_m: float  # the distance between the two that a quarter of the points exceed

    @property
    def lever_m(self) -> Array:
        """The sensor's x and y from the point that is reckoned."""
        return self.shared[:2]


def overlay(
    reckoning: Reckoning,
    time_s: Array,
    place_m: Array,
    shortest_s: float = _WINDOW_S[0],
    skids: bool = True,
    lever_m: tuple[float, float] = (0.0, 0.0),
) -> Overlay | None:
    """Fit a track at rising times. None if the two have too little in common.

    Unless it `skids`, the scale of its turns is taken as it is, and their bias as small. The fit
    starts from `lever_m`.
    """
    inside = (time_s > reckoning.time_s[0]) & (time_s < reckoning.time_s[-1])
    time_s, place_m = time_s[inside], place_m[inside]
    if len(time_s) < 2 * _LEAST_POINTS:
        return None
    scatter_m = 0.5 * np.median(np.abs(np.diff(place_m, 2)))
    speed_mps = np.quantile(np.abs(reckoning.velocity_mps), 0.75) + 1e-9
    span_s = max(_WINDOW_SIGMAS * scatter_m / speed_mps, 8.0 * np.median(np.diff(time_s)))
    window = ((time_s - time_s[0]) // np.clip(span_s, shortest_s, _WINDOW_S[1])).astype(np.intp)
    full = np.bincount(window)[window] >= _LEAST_POINTS
    if not full.any():
        return None
    window = np.unique(window[full], return_inverse=True)[1]
    return _Windows(reckoning, time_s[full], place_m[full], window).fit(skids, lever_m)


class _Windows:
    def __init__(self, reckoning: Reckoning, time_s: Array, place_m: Array, window: Array) -> None:
        self._reckoning, self._time_s, self._window = reckoning, time_s, window
        self._starts = np.flatnonzero(np.diff(window, prepend=-1))
        pieces = np.split(place_m, self._starts[1:])
        middles_m = np.array([np.median(each.real) + 1j * np.median(each.imag) for each in pieces])
        self._place_m = place_m - middles_m[window]
        # A wild fix is far from the middle of its window.
        self._weights = weight(
            np.abs(self._place_m) / (np.quantile(np.abs(self._place_m), 0.8) + 0.1)
        )

    def _sums(self, values: Array) -> Array:
        return np.asarray(np.add.reduceat(values, self._starts))

    def _misses(self, shared: Array) -> tuple[Array, Array]:
        reckoning, weights = self._reckoning, self._weights
        path_m, yaw_rad = (
            np.interp(self._time_s + shared[2], reckoning.time_s, each)
            for each in reckoning.path(shared)
        )
        ours_m, theirs_m = (
            each - (self._sums(weights * each) / self._sums(weights))[self._window]
            for each in (path_m + np.exp(1j * yaw_rad) * complex(*shared[:2]), self._place_m)
        )
        turns = self._sums(weights * ours_m.conj() * theirs_m)
        return theirs_m - np.exp(1j * np.angle(turns))[self._window] * ours_m, turns

    def fit(self, skids: bool, lever_m: tuple[float, float]) -> Overlay:
        gains = _TURN_GAINS[: 1 + 3 * skids]
        starts = [np.array([*lever_m, 0.0, 0.0, np.log(gain), 0.0]) for gain in gains]
        shared = min(starts, key=lambda each: np.abs(self._misses(each)[0]) @ self._weights)
        prior = np.diag(_SIGMAS**-2.0)
        if not skids:  # or a steady turn would pass for a bias
            prior[4, 4], prior[5, 5] = 1e12, len(self._time_s) * prior[5, 5]
        for _ in range(_ITERATIONS):
            size_m = np.abs(self._misses(shared)[0])
            sigma_m = np.median(size_m) + 1e-3
            self._weights = weight(size_m / sigma_m)
            misses, turns = self._misses(shared)
            nudged = np.array([self._misses(shared + each)[0] for each in _NUDGE * np.eye(6)])
            slopes = (misses - nudged).T / _NUDGE
            weighed = slopes.conj() * (self._weights / sigma_m**2)[:, None]
            normals = self._sums((weighed[:, :, None] * slopes[:, None, :]).real)
            pulls = self._sums((weighed * misses[:, None]).real)
            normal, pull = normals.sum(axis=0) + prior, pulls.sum(axis=0) - prior @ shared
            shared = shared + np.linalg.solve(normal, pull)
        # The jackknife: one window may hold a slip, or a receiver's jump.
        without = np.linalg.solve(normal - normals, (pull - pulls)[..., None])[:, :2, 0]
        without -= without.mean(axis=0)
        covariance = without.T @ without + np.linalg.inv(normal)[:2, :2]
        middles_s = self._sums(self._time_s) / np.bincount(self._window)
        return Overlay(
            shared, covariance, middles_s, turns, float(np.quantile(np.abs(misses), 0.75))
        )
