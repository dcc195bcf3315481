"""The least-squares problem: key poses, places and calibration, tied by odometry and beacons.

A key pose is a position, and a turn about the vertical from the drive's own attitude.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from kf_estimation.geometry import rotation
from kf_estimation.models.state import TIME_OFFSET
from kf_estimation.offline.least_squares import Array, Problem, Terms, terms_of
from kf_estimation.offline.survey.drive import Drive
from kf_estimation.offline.survey.readings import Batch, Readings

NUDGE = 1e-6
# Odometry's noise before it is fitted: m and rad per sqrt(m), rad per sqrt(rad), and per sqrt(s).
_DISTANCE_NOISE, _VEER_NOISE, _TURN_NOISE, _IDLE_NOISE = 0.03, 0.015, 0.03, 0.002
# Priors on its scale, crab angle, turn scale, veer in rad/m and yaw rate bias in rad/s.
WHEEL_SCALE_SIGMA = 0.02
_ODOMETRY_SIGMAS = (WHEEL_SCALE_SIGMA, 0.01, 0.05, 0.02, 0.005)
_TIME_OFFSET_SIGMA_S = 0.1
# Radios err in scale by far more than wheels do, so the wheels are the yardstick.
_WIDENED_SCALE = 5.0


class Graph(Problem):
    """The survey's unknowns, and their residuals."""

    def __init__(self, drive: Drive, readings: Readings) -> None:
        self.batches, self.keys, count = readings.batches, len(drive.keys), len(readings.places)
        self.key_m, layout = drive.position_m[drive.keys], readings.layout
        sizes = (4 * self.keys, 3 * count, count, len(_ODOMETRY_SIGMAS), layout.size)
        poses, places, self.biases, self.odometry, self.calibration = np.split(
            np.arange(sum(sizes)), np.cumsum(sizes)[:-1]
        )
        self.poses, self.places = poses.reshape(-1, 4), places.reshape(-1, 3)
        self.x, self.weights = np.zeros(sum(sizes)), np.zeros(sum(sizes))
        self.x[self.poses[:, :3]], self.x[self.calibration] = self.key_m, layout.initial
        self.prior = self.x.copy()
        self.active = np.zeros(count, bool)  # the places whose readings count
        self.odometry_noise = np.ones(2)  # factors on position and heading

        sigmas = np.array(layout.sigmas)
        sigmas[TIME_OFFSET] = _TIME_OFFSET_SIGMA_S
        for sensor in {batch.sensor for batch in self.batches}:
            for index in sensor.calibration.get("scale", ()):
                sigmas[index] = _WIDENED_SCALE * layout.sigmas[index]
        self.learned = np.flatnonzero(sigmas)
        self.weights[self.calibration[self.learned]] = sigmas[self.learned] ** -2.0
        self.weights[self.odometry] = np.power(_ODOMETRY_SIGMAS, -2.0)
        for batch in self.batches:
            if ratio := batch.sensor.errors.constant_ratio:
                self.weights[self.biases[batch.places]] = (ratio * np.median(batch.sigmas)) ** -2.0

        self._steps_m = np.diff(self.key_m, axis=0)
        length_m, turns_rad = np.linalg.norm(self._steps_m, axis=1), np.diff(drive.yaw_rad)
        turned_rad = np.add.reduceat(np.abs(turns_rad), drive.keys[:-1])
        span_s = np.diff(drive.time_s[drive.keys])
        moving_s = span_s * (length_m + turned_rad > 0.01 * span_s)
        self._veers = np.column_stack((np.diff(drive.yaw_rad[drive.keys]), length_m, moving_s))
        idle = _IDLE_NOISE**2 * span_s
        self.turn_variances = _VEER_NOISE**2 * length_m + _TURN_NOISE**2 * turned_rad + idle
        self._step_variances = _DISTANCE_NOISE**2 * (length_m + 0.1 * turned_rad) + idle

    def sensed(self, batch: Batch, rows: Array) -> list[Any]:
        """Return the robot's state at some readings: the drive, bent to the key poses."""
        key, share = batch.key[rows], batch.share[rows, None]
        ends = []
        for end in (key, key + 1):
            pose, step_m = self.x[self.poses[end]], batch.position_m[rows] - self.key_m[end]
            pose[:, :3] += turned(step_m, pose[:, 3]) * (1.0 + self.x[self.odometry[0]])
            ends.append(pose)
        x, y, z, turn_rad = ((1.0 - share) * ends[0] + share * ends[1]).T
        turn = (0.0, 0.0, np.sin(0.5 * turn_rad), np.cos(0.5 * turn_rad))
        mean: list[Any] = [*self.x[self.calibration].tolist(), 1.0]
        mean[:3] = x, y, z
        mean[3], mean[4], mean[5], mean[-1] = rotation.multiply(turn, tuple(batch.attitude[rows].T))
        return mean

    def rows(self, batch: Batch, first: int, stop: int) -> Array:
        """Return the readings of active places between two key poses."""
        rows = np.arange(*np.searchsorted(batch.key, (first, stop - 1)))
        return np.asarray(rows[self.active[batch.places[rows]].all(axis=1)])

    def beacon_terms(self, batch: Batch, rows: Array, slopes: bool = True) -> Terms:
        """Return the readings' residuals, one value after another."""
        model, mean, places = batch.model_at(rows), self.sensed(batch, rows), batch.places[rows]
        where_m = self.x[self.places[places]]
        expected = predicted(model, mean, where_m)
        sigmas, signs = (batch.sigmas[rows] * batch.scatter).T, (1.0, -1.0)[: places.shape[1]]
        misses = batch.values[rows].T - expected
        misses[0] -= self.x[self.biases[places]].dot(signs)
        worth = np.repeat(1.0 / batch.redundancy, len(rows))
        if not slopes:
            return Terms((misses / sigmas).ravel(), misses, misses, worth)

        def slope(mean: list[Any], where_m: Array) -> Array:
            return np.asarray((predicted(model, mean, where_m) - expected) / NUDGE)

        found, by_pose = [], [np.zeros_like(expected) for _ in range(4)]
        for end, sign in enumerate(signs):
            found.append((self.biases[places[:, end]], sign * np.eye(len(expected))[:, :1]))
            for axis in range(3):
                nudged_m = where_m.copy()
                nudged_m[:, end, axis] += NUDGE
                found.append((self.places[places[:, end], axis], slope(mean, nudged_m)))
                by_pose[axis] -= found[-1][1]  # moving the robot is moving every place back
        nudged = mean.copy()
        nudged[3], nudged[4], nudged[5], nudged[-1] = rotation.multiply(
            rotation.about_z(NUDGE), (*mean[3:6], mean[-1])
        )
        by_pose[3] = slope(nudged, where_m)
        for end, part in ((0, 1.0 - batch.share[rows]), (1, batch.share[rows])):
            key = batch.key[rows] + end
            x, y, _ = turned(batch.position_m[rows] - self.key_m[key], self.x[self.poses[key, 3]]).T
            swung = [*by_pose[:3], by_pose[3] + x * by_pose[1] - y * by_pose[0]]
            found += [(self.poses[key, axis], part * swung[axis]) for axis in range(4)]
        own = [index for span in batch.sensor.calibration.values() for index in span]
        for index in set(self.learned).intersection((TIME_OFFSET, *own)):
            nudged = mean.copy()
            nudged[index] += NUDGE
            found.append((self.calibration[index], slope(nudged, where_m)))
        return terms_of(misses, sigmas, found)._replace(worth=worth)

    def _odometry_terms(self, first: int, stop: int) -> list[Terms]:
        steps, calibration = slice(first, stop - 1), self.x[self.odometry]
        before, after = self.poses[first : stop - 1].T, self.poses[first + 1 : stop].T
        moved = self.x[after] - self.x[before]
        turn_rad = 0.5 * (self.x[before[3]] + self.x[after[3]]) + calibration[1]
        step_m = turned(self._steps_m[steps], turn_rad).T
        swing_m = (1.0 + calibration[0]) * np.array((step_m[1], -step_m[0], 0.0 * turn_rad))
        position = terms_of(
            (1.0 + calibration[0]) * step_m - moved[:3],
            self.odometry_noise[0] * np.sqrt(self._step_variances[steps]),
            [
                *((after[:3], 1.0), (before[:3], -1.0), (self.odometry[0], -step_m)),
                *((after[3], 0.5 * swing_m), (before[3], 0.5 * swing_m)),
                (self.odometry[1], swing_m),
            ],
        )
        veers = self._veers[steps].T
        heading = terms_of(
            calibration[2:].dot(veers) - moved[3],
            self.odometry_noise[1] * np.sqrt(self.turn_variances[steps]),
            [(after[3], 1.0), (before[3], -1.0), *zip(self.odometry[2:], -veers, strict=True)],
        )
        return [position, heading]

    def terms(self, first: int, stop: int, slopes: bool) -> list[Terms]:
        """Return the residuals of the beacons and of the odometry."""
        chosen = [(batch, self.rows(batch, first, stop)) for batch in self.batches]
        beacons = [self.beacon_terms(batch, rows, slopes) for batch, rows in chosen if len(rows)]
        return beacons + self._odometry_terms(first, stop)


def predicted(model: Any, mean: Sequence[Any], where_m: Array) -> Array:
    """Return a stacked model's values (m, n), with its places at `where_m` (n, 1 or 2, 3)."""
    model.anchor_m = list(where_m[:, 0].T)
    if where_m.shape[1] > 1:
        model.reference_m = list(where_m[:, 1].T)
    return np.array(model.predict(mean, np))


def turned(points_m: Array, turn_rad: Array | float) -> Array:
    """Return points (n, 3) turned about the vertical."""
    (x, y, z), cos, sin = points_m.T, np.cos(turn_rad), np.sin(turn_rad)
    return np.column_stack((cos * x - sin * y, sin * x + cos * y, z))
