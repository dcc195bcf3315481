"""Compare the estimate with one source's own account, in position, heading and tilt.

An account in the world frame is compared as it stands. One in a frame of its own drifts, so only
its change over a window is compared, with an allowance that grows with the motion. The allowances
are wide: they cover any sound sensor, and catch what no calibration explains.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kf_estimation.diagnostics.scatter import MEDIAN_SIGMAS
from kf_estimation.geometry import rotation
from kf_estimation.localization.priors import UNFILLED
from kf_estimation.offline.files.spool import Table
from kf_estimation.offline.report.tracks import Track

Array: TypeAlias = NDArray[np.float64]

POSITION, HEADING, TILT = AXES = ("position", "heading", "tilt")
_WINDOWS_S = (5.0, 20.0)  # for a sudden fault, and for a slow one
_LEAST_READINGS = 8
_SIGMAS = 4.0
_TIMING_S = 0.25  # by which a driver's stamps or its smoothing may be off
_LEAST_M, _LEAST_RAD = 0.15, 0.15
_DISTANCE_SHARE = 0.3  # a wheel's radius may be this wrong
_TURN_SHARE = 0.1
_WHEEL_TURN_SCALES = (0.75, 2.2)  # a wrong track, or skid steering
_YAW_DRIFT_RADPS, _YAW_DRIFT_RAD_PER_ROOT_M = 0.01, 0.03
_JUMP_RATIO = 3.0  # of a step to those around it, where a frame was reset
_FLOOR_SLOPE_RAD = 0.35  # which two_d_mode ignores
_HARDEST_MANOEUVRE_RAD = 0.3  # by which seconds of acceleration can tilt the force
_GRAVITY_MPS2 = 9.81
_COURSE_SIGMAS = 8.0  # a chord this long has a direction


class Comparison(NamedTuple):
    """How far an account lay from the estimate over time, in m or rad, and how far it may."""

    axis: str
    what: str  # of the source, in a word: pose, fixes, height, course, orientation or gravity
    start_ns: NDArray[np.int64]
    end_ns: NDArray[np.int64]
    apart: Array
    allowed: Array
    drifts: bool = False


class Context(NamedTuple):
    """What the comparisons need to know of the set-up."""

    planar: bool
    aided: frozenset[str]  # the axes that an absolute source corrects, by as much as their sigma
    body_speed: bool  # the velocity along the body's axes is measured, so it ties heading to course
    skids: bool  # the source may be wheels


def compare(track: Track, states: Table, context: Context) -> Iterator[Comparison]:
    """Yield what a track can check. `states` holds the estimate for each of its readings."""
    readings = track.readings
    known = np.isfinite(readings["position_m"][:, :2]).all(axis=1)
    oriented = np.isfinite(readings["orientation"]).all(axis=1)
    if any(axis < (2 if context.planar else 3) for axis in track.placed_axes):
        if known.sum() >= _LEAST_READINGS:
            pair = _Pair(track, states, known, context)
            yield pair.placed_position()
            if context.body_speed and track.placed_axes[:2] == (0, 1):
                yield pair.course()
    elif all(
        _is_filled(readings[name][known & oriented]) for name in ("position_m", "orientation")
    ):
        yield from _Pair(track, states, known & oriented, context).drifting_position()
    if _is_filled(readings["orientation"][oriented]):
        pair = _Pair(track, states, oriented, context)
        yield from [pair.placed_heading()] if 5 in track.placed_axes else pair.drifting_heading()
        tilted = _is_filled(readings["orientation"][oriented, :2])
        if tilted and (track.inertial or 3 in track.placed_axes):
            yield pair.tilt()
    felt = np.linalg.norm(readings["force_mps2"], axis=1)
    weighed = np.isfinite(felt)
    if weighed.sum() >= _LEAST_READINGS and 0.5 < np.median(felt[weighed]) / _GRAVITY_MPS2 < 1.5:
        yield _Pair(track, states, weighed, context).gravity()


class _Pair:
    """Some of a track's readings beside the estimate of that sensor's pose."""

    def __init__(
        self, track: Track, states: Table, chosen: NDArray[np.bool_], context: Context
    ) -> None:
        self._track, self._context = track, context
        self._readings, self._states = readings, states = track.readings[chosen], states[chosen]
        self._time_ns = readings["time_ns"]
        self._time_s = (self._time_ns - self._time_ns[0]) * 1e-9
        self._body = _matrices(states["orientation"])
        self._ours = self._body @ np.array(rotation.matrix(track.mount.orientation))
        self._theirs = _matrices(readings["orientation"])
        self._position_m = states["position_m"] + self._body @ np.array(track.mount.position_m)
        self._velocity_mps = _turned(self._body, states["linear_mps"])
        speed_mps = np.linalg.norm(self._velocity_mps, axis=1)
        self._travel_m = self._integral(speed_mps)
        slack_s = _TIMING_S + (states["time_ns"] - self._time_ns) * 1e-9
        self._slack_m = slack_s * speed_mps
        self._slack_rad = slack_s * np.linalg.norm(states["angular_radps"], axis=1)
        self._axes = 2 if context.planar else 3
        self._variance_m2 = np.abs(np.diagonal(states["position_covariance"], 0, 1, 2))
        self._yaw_variance = np.abs(states["yaw_variance"])

    def placed_position(self) -> Comparison:
        """Compare with fixes, or with poses in a map."""
        axes = [axis for axis in self._track.placed_axes if axis < self._axes]
        apart_m = np.nan_to_num(self._position_m - self._readings["position_m"])[:, axes]
        apart_m /= np.array([1.0, 1.0, 2.0])[axes]  # a height is half as good
        theirs_m2 = np.maximum(self._readings["position_variance_m2"], _scatter(apart_m) ** 2)
        sigma_m = np.sqrt(theirs_m2 + self._variance_m2[:, axes].max(axis=1, initial=0.0))
        what = "pose" if np.isfinite(self._theirs).any() else "fixes"
        what = "height" if axes == [2] else what
        allowed_m = _LEAST_M + self._slack_m + _SIGMAS * sigma_m
        return self._as_it_stands(POSITION, what, np.linalg.norm(apart_m, axis=1), allowed_m)

    def course(self) -> Comparison:
        """Compare the direction of travel with where the heading and the velocity lead."""
        lever_m = self._position_m - self._states["position_m"]
        theirs_m = (self._readings["position_m"] - lever_m)[:, :2]
        sigma_m = _scatter(theirs_m - self._states["position_m"][:, :2])
        sigmas_m = np.maximum(sigma_m, np.sqrt(self._readings["position_variance_m2"]))
        summed_m = self._integral(self._velocity_mps[:, :2])
        # Each chord is just long enough for its direction to stand out from the fixes' errors.
        length_m = np.maximum(1.0, _COURSE_SIGMAS * sigmas_m)
        ends = np.searchsorted(self._travel_m, self._travel_m + length_m)
        starts = np.flatnonzero(ends < len(ends))
        ends = ends[starts]
        ours, theirs = ((each[ends] - each[starts]) @ (1, 1j) for each in (summed_m, theirs_m))
        straight = np.minimum(np.abs(ours), np.abs(theirs)) > 0.7 * length_m[starts]
        silences = _summed(self._silent().astype(float))  # the velocity is not sampled in them
        straight &= silences[starts] == silences[ends]
        starts, ends, ours, theirs = (each[straight] for each in (starts, ends, ours, theirs))
        errors_m2 = sigmas_m[starts] ** 2 + sigmas_m[ends] ** 2
        variance = errors_m2 / np.abs(theirs) ** 2 + self._yaw_variance[starts]
        allowed_rad = _LEAST_RAD + self._slack_rad[starts] + 3.0 * np.sqrt(variance)
        apart_rad = np.abs(np.angle(ours * theirs.conj()))
        times = self._time_ns[starts], self._time_ns[ends]
        return Comparison(HEADING, "course", *times, apart_rad, allowed_rad)

    def drifting_position(self) -> Iterator[Comparison]:
        """Compare its steps, laid along the estimate's heading so that only distance counts."""
        steps_m = np.diff(self._readings["position_m"], axis=0)
        frames = self._ours @ self._theirs.transpose(0, 2, 1)
        theirs_m = _turned((frames[:-1] + frames[1:]) / 2, np.nan_to_num(steps_m))
        misses_m = np.diff(self._position_m, axis=0) - theirs_m
        # A pose on the flat says nothing of a slope or a lift.
        climbs = _is_filled(self._readings["position_m"][:, 2:]) and not self._context.planar
        misses_m = misses_m[:, : 2 + climbs]
        misses_m[self._jumps(np.linalg.norm(theirs_m, axis=1), _LEAST_M)] = 0.0
        summed_m = _summed(misses_m)
        aided = POSITION in self._context.aided
        variance_m2 = _scatter(summed_m) ** 2 + aided * self._variance_m2[:, : 2 + climbs].max(1)
        for starts, ends in self._windows():
            allowed_m = (
                _LEAST_M
                + np.maximum(self._slack_m[starts], self._slack_m[ends])
                + _DISTANCE_SHARE * (self._travel_m[ends] - self._travel_m[starts])
                + _SIGMAS * np.sqrt(variance_m2[starts] + variance_m2[ends])
            )
            apart_m = np.linalg.norm(summed_m[ends] - summed_m[starts], axis=1)
            times = self._time_ns[starts], self._time_ns[ends]
            yield Comparison(POSITION, "pose", *times, apart_m, allowed_m, drifts=True)

    def placed_heading(self) -> Comparison:
        """Compare with the yaw of poses in a map."""
        between = self._ours @ self._theirs.transpose(0, 2, 1)
        apart_rad = np.arctan2(between[:, 1, 0], between[:, 0, 0])
        scatter_rad = _scatter(np.unwrap(apart_rad)[:, None])
        variance = np.maximum(self._readings["yaw_variance"], scatter_rad**2) + self._yaw_variance
        allowed_rad = _LEAST_RAD + self._slack_rad + _SIGMAS * np.sqrt(variance)
        return self._as_it_stands(HEADING, "pose", np.abs(apart_rad), allowed_rad)

    def drifting_heading(self) -> Iterator[Comparison]:
        """Compare its turns about the vertical. They are taken in the body, which any frame has."""
        ours, theirs = (
            _turned(self._ours[:-1], _turns_rad(each))[:, 2] for each in (self._ours, self._theirs)
        )
        usable = ~self._jumps(np.abs(theirs), _LEAST_RAD)
        ours, theirs = ours * usable, theirs * usable
        if self._context.skids:
            theirs /= np.clip(self._turn_scale(ours, theirs), *_WHEEL_TURN_SCALES)
        summed_rad = _summed(np.angle(np.exp(1j * (ours - theirs))))
        turned_rad = _summed(np.abs(ours))
        aided = HEADING in self._context.aided
        variance = _scatter(summed_rad[:, None]) ** 2 + aided * self._yaw_variance
        for starts, ends in self._windows():
            allowed_rad = (
                _LEAST_RAD
                + np.maximum(self._slack_rad[starts], self._slack_rad[ends])
                + _TURN_SHARE * (turned_rad[ends] - turned_rad[starts])
                + _YAW_DRIFT_RADPS * (self._time_s[ends] - self._time_s[starts])
                + _YAW_DRIFT_RAD_PER_ROOT_M * np.sqrt(self._travel_m[ends] - self._travel_m[starts])
                + _SIGMAS * np.sqrt(variance[starts] + variance[ends])
            )
            apart_rad = np.abs(summed_rad[ends] - summed_rad[starts])
            what = "orientation" if self._track.inertial else "pose"
            times = self._time_ns[starts], self._time_ns[ends]
            yield Comparison(HEADING, what, *times, apart_rad, allowed_rad, drifts=True)

    def tilt(self) -> Comparison:
        """Compare which way is up, as the sensor sees it."""
        ours, theirs = self._ours[:, 2], self._theirs[:, 2]
        allowed_rad = self._least_tilt_rad + self._slack_rad + _SIGMAS * _scatter(ours - theirs)
        what = "orientation" if self._track.inertial else "pose"
        return self._as_it_stands(TILT, what, _angles_rad(ours, theirs), allowed_rad)

    def gravity(self) -> Comparison:
        """Over some seconds the force in the world points up, but for the change of velocity."""
        forces_mps2 = _turned(self._ours, self._readings["force_mps2"])
        summed = _summed(np.clip(forces_mps2, -3 * _GRAVITY_MPS2, 3 * _GRAVITY_MPS2))
        starts, ends = next(self._windows())
        apart_rad = _angles_rad(summed[ends] - summed[starts], np.array([0.0, 0.0, 1.0]))
        change_mps = np.linalg.norm(self._velocity_mps[ends] - self._velocity_mps[starts], axis=1)
        manoeuvre_rad = change_mps / (self._time_s[ends] - self._time_s[starts]) / _GRAVITY_MPS2
        allowed_rad = (
            self._least_tilt_rad
            + np.minimum(manoeuvre_rad, _HARDEST_MANOEUVRE_RAD)
            + _SIGMAS * _scatter(forces_mps2) / _GRAVITY_MPS2 / np.sqrt(ends - starts)
        )
        times = self._time_ns[starts], self._time_ns[ends]
        return Comparison(TILT, "gravity", *times, apart_rad, allowed_rad)

    @property
    def _least_tilt_rad(self) -> float:
        return _LEAST_RAD + _FLOOR_SLOPE_RAD * self._context.planar

    def _as_it_stands(self, axis: str, what: str, apart: Array, allowed: Array) -> Comparison:
        return Comparison(axis, what, self._time_ns, self._time_ns, apart, allowed)

    def _windows(self) -> Iterator[tuple[NDArray[np.intp], NDArray[np.intp]]]:
        """Yield the first and last readings of all the windows of each length."""
        for window_s in _WINDOWS_S:
            ends = np.searchsorted(self._time_s, self._time_s + min(window_s, self._time_s[-1] / 2))
            starts = np.flatnonzero(ends < len(ends))
            yield starts, ends[starts]

    def _turn_scale(self, ours: Array, theirs: Array) -> float:
        """Return the least-squares ratio of its turns to the estimate's, over the short windows."""
        starts, ends = next(self._windows())
        x, y = (each[ends] - each[starts] for each in map(_summed, (ours, theirs)))
        steady = np.maximum(self._yaw_variance[starts], self._yaw_variance[ends]) < 1.0
        steady |= HEADING not in self._context.aided  # else a search for the heading is no turn
        return float((x @ (y * steady) + _LEAST_RAD**2) / (x @ (x * steady) + _LEAST_RAD**2))

    def _jumps(self, sizes: Array, least: float) -> NDArray[np.bool_]:
        """Find the steps that dwarf their neighbours. Across a silence, only one back to zero.

        Any other may be real.
        """
        around = np.lib.stride_tricks.sliding_window_view(np.pad(sizes, 2, "reflect"), 5)
        large = sizes > _JUMP_RATIO * np.median(around, axis=1) + least
        places_m = np.nan_to_num(self._readings["position_m"])
        yaws_rad = np.arctan2(self._theirs[:, 1, 0], self._theirs[:, 0, 0])
        from_zero = np.hypot(np.linalg.norm(places_m, axis=1), yaws_rad)
        restarts = 2.0 * from_zero[1:] < from_zero[:-1]
        return np.asarray(large & (restarts | ~self._silent()))

    def _silent(self) -> NDArray[np.bool_]:
        steps_s = np.diff(self._time_s)
        return np.asarray(steps_s > _JUMP_RATIO * np.median(steps_s))

    def _integral(self, rates: Array) -> Array:
        return _summed(((rates[:-1] + rates[1:]).T / 2 * np.diff(self._time_s)).T)


def _is_filled(values: Array) -> bool:
    """Whether readings are many enough, and ever change."""
    return len(values) >= _LEAST_READINGS and bool((np.ptp(values, axis=0) > UNFILLED).any())


def _scatter(series: Array) -> float:
    """Return the white noise of the noisiest column. Second differences cancel a steady drift."""
    changes = np.median(np.abs(np.diff(series, 2, axis=0)), axis=0)
    return float(changes.max(initial=0.0)) / (MEDIAN_SIGMAS * 6**0.5)


def _summed(steps: Array) -> Array:
    return np.concatenate([np.zeros_like(steps[:1]), np.cumsum(steps, axis=0)])


def _matrices(quaternions: Array) -> Array:
    return np.array(rotation.matrix(tuple(quaternions.T))).transpose(2, 0, 1)


def _turned(matrices: Array, vectors: Array) -> Array:
    return np.asarray(np.einsum("nij,nj->ni", matrices, vectors))


def _turns_rad(matrices: Array) -> Array:
    """Return the rotation vector from each attitude to the next, in the body."""
    steps = matrices[:-1].transpose(0, 2, 1) @ matrices[1:]
    sines = (steps - steps.transpose(0, 2, 1))[:, [2, 0, 1], [1, 2, 0]] / 2
    size = np.linalg.norm(sines, axis=1)
    angles_rad = np.arctan2(size, (np.trace(steps, 0, 1, 2) - 1) / 2)
    return np.asarray(sines * (angles_rad / np.maximum(size, 1e-12))[:, None])


def _angles_rad(first: Array, second: Array) -> Any:
    across = np.linalg.norm(np.cross(first, second), axis=1)
    return np.arctan2(across, np.sum(first * second, axis=1))
