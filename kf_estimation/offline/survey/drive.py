"""The robot's path by all its other sensors, which the survey bends to fit the beacons."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from kf_estimation.errors import InputError
from kf_estimation.localization.settings import Settings
from kf_estimation.messages.types import Transform
from kf_estimation.offline.least_squares import Array
from kf_estimation.offline.replay.driver import Driver
from kf_estimation.offline.replay.feed import Input

_ROW_RATE_HZ = 10.0
# A key pose needs the first of these to have passed, and any of the others.
_LEAST_S, _MOST_S, _STEP_M, _STEP_RAD = 1.0, 10.0, 0.3, 0.3
_KNOWN_HEADING_RAD = 0.3
_TIED_SLACK = 4.0  # neighbouring key poses share their error, so each counts this much less


class Drive(NamedTuple):
    """The estimate without the beacons, in rows, some of which are key poses."""

    origin_ns: int
    time_s: Array
    position_m: Array  # (n, 3)
    attitude: Rotation
    keys: Array  # rows
    tied_sigmas_m: Array | None  # by key pose, if some source places the robot in the world
    found_s: float | None = None  # from when the heading was known

    def at(self, time_s: Array) -> tuple[Array, Rotation]:
        """Return the pose at some times."""
        time_s = np.clip(time_s, self.time_s[0], self.time_s[-1])
        position_m = [np.interp(time_s, self.time_s, axis) for axis in self.position_m.T]
        return np.transpose(position_m), Slerp(self.time_s, self.attitude)(time_s)

    def twist(self, time_s: Array) -> Array:
        """Return the velocity and turn rate in base_link, (n, 6)."""
        step_s = 1.0 / _ROW_RATE_HZ
        (before_m, before), (after_m, after) = self.at(time_s - step_s), self.at(time_s + step_s)
        moved_m = self.at(time_s)[1].inv().apply(after_m - before_m)
        return np.asarray(np.hstack((moved_m, (before.inv() * after).as_rotvec())) / (2.0 * step_s))

    @property
    def yaw_rad(self) -> Array:
        """The heading of each row, unwrapped."""
        matrix = self.attitude.as_matrix()
        return np.asarray(np.unwrap(np.arctan2(matrix[:, 1, 0], matrix[:, 0, 0])))


def follow(settings: Settings, transforms: Iterable[Transform], inputs: Iterable[Input]) -> Drive:
    """Run the estimator on the sources of `settings`. Raises InputError if it gives no path."""
    tied = any(0 in source.fixed_axes and source.sees_position for source in settings.sources)
    if not (tied or any(source.wheeled for source in settings.sources)):
        raise InputError(
            "a survey needs the robot's own motion, from odom0, twist0, pose0 or gnss0: "
            "an IMU alone drifts too fast"
        )
    driver = Driver(replace(settings, frequency=_ROW_RATE_HZ, publish_odom_tf=False), False)
    times_ns: list[int] = []
    rows, headed = [], []

    def keep(time_ns: int) -> None:
        if times_ns and time_ns <= times_ns[-1]:
            raise InputError("time jumps back in this bag: take one stretch with --duration")
        if found := driver.estimator.pose(time_ns):
            times_ns.append(time_ns)
            rows.append((*found[0], found[1].item(0, 0) + found[1].item(1, 1)))
            headed.append(found[1].item(5, 5) < _KNOWN_HEADING_RAD**2)

    driver.run(transforms, inputs, keep)
    if len(rows) < 3:
        raise InputError("the motion sensors give no path: see what `kf_estimation check` says")
    table, time_s = np.array(rows), (np.array(times_ns) - times_ns[0]) * 1e-9
    drive = Drive(times_ns[0], time_s, table[:, :3], Rotation.from_quat(table[:, 3:7]), table, None)
    keys = _key_rows(drive)
    sigmas_m = _TIED_SLACK * np.sqrt(0.5 * table[keys, 7]) + 1e-3 if tied else None
    found_s = float(time_s[headed.index(True)]) if any(headed) else None
    return drive._replace(keys=keys, tied_sigmas_m=sigmas_m, found_s=found_s)


def _key_rows(drive: Drive) -> Array:
    steps_m = np.linalg.norm(np.diff(drive.position_m, axis=0), axis=1)
    progress = np.cumsum(steps_m / _STEP_M + np.abs(np.diff(drive.yaw_rad)) / _STEP_RAD)
    keys, last_s, last = [0], 0.0, 0.0
    for row, (now_s, now) in enumerate(zip(drive.time_s[1:-1], progress, strict=False), 1):
        if now_s - last_s >= (_LEAST_S if now - last >= 1.0 else _MOST_S):
            keys.append(row)
            last_s, last = now_s, now
    return np.array([*keys, len(drive.time_s) - 1])
