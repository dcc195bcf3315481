"""Motion in space, with attitude on SO(3). With an IMU this is strapdown navigation."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from kf_estimation.filters._space import Array
from kf_estimation.models import rotation
from kf_estimation.models.motion import NO_COMMAND, Drive, Motion, faded
from kf_estimation.models.rotation import Components, add, cross
from kf_estimation.models.state import Layout, Mean, attitude, set_attitude


class SpatialMotion(Motion):
    """Integrates with the attitude at the middle of each step."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self._middle_velocity = np.zeros((3, layout.size))
        self._middle_velocity[:, 6:9] = np.eye(3)
        entries = self._flat((6, 7, 8), range(3, 15)) + self._flat((3, 4, 5), (9, 10, 11))
        entries += self._flat((0, 1, 2), (0, 1, 2, 3, 4, 5, 9, 10, 11))
        entries += [axis * (layout.size + 1) for axis in (12, 13, 14)]
        entries += [
            (start + 3 + axis) * layout.size + 9 + axis
            for start in layout.odometers
            for axis in range(3)
        ]
        self._entries = np.array(entries)

    @staticmethod
    def _terms(mean: Mean, dt_s: float, drive: Drive, lib: Any) -> tuple[Any, ...]:
        """Return the turn, its half as a quaternion, the middle attitude, and the change of v."""
        rate, velocity, force = mean[9:12], mean[6:9], mean[12:15]
        pushed = force
        if drive.command is not NO_COMMAND:
            rate = list(add(rate, drive.command[3:], 0.5 * dt_s))
            pushed = list(add(force, drive.command))
        turn = (rate[0] * dt_s, rate[1] * dt_s, rate[2] * dt_s)
        half = rotation.exp((0.5 * turn[0], 0.5 * turn[1], 0.5 * turn[2]), lib)
        middle = rotation.multiply(attitude(mean), half)
        rows = rotation.matrix(middle)
        inertial = velocity
        if any(drive.inertial):
            # The body turns under a velocity that is fixed in the world. rows[2] is its "up".
            back = rotation.conjugate(half)
            acceleration = add(force, rows[2], -drive.gravity_mps2)
            midway = add(rotation.rotate(back, velocity), acceleration, dt_s)
            inertial = list(rotation.rotate(back, midway))
        change = [
            inertial[axis] - velocity[axis] if drive.inertial[axis] else pushed[axis] * dt_s
            for axis in range(3)
        ]
        return turn, half, middle, rows, change

    def move(self, mean: Mean, dt_s: float, drive: Drive, lib: Any) -> Components:
        """Advance the kinematic entries in place, and return the integral of the twist."""
        turn, half, middle, rows, change = self._terms(mean, dt_s, drive, lib)
        travel = [(mean[6 + axis] + 0.5 * change[axis]) * dt_s for axis in range(3)]
        x, y, z = add(travel, cross(turn, cross(turn, travel)), 1.0 / 24.0)  # the arc's chord
        for axis, row in enumerate(rows):
            mean[axis] = mean[axis] + row[0] * x + row[1] * y + row[2] * z
            mean[6 + axis] = mean[6 + axis] + change[axis]
            if drive.command[3 + axis]:
                mean[9 + axis] = mean[9 + axis] + drive.command[3 + axis] * dt_s
            if not drive.inertial[axis]:
                mean[12 + axis] = mean[12 + axis] * faded(0.0, dt_s)
        set_attitude(mean, rotation.multiply(middle, half))
        return (*travel, *turn)

    def fill_jacobian(self, jacobian: Array, mean: Mean, dt_s: float, drive: Drive) -> None:
        """Write the derivative of `move`, leaving out terms of the third order in `dt_s`."""
        turn, half, _, rows, change = self._terms(mean, dt_s, drive, math)
        east, north, up = rows
        velocity = mean[6:9]
        half_s = 0.5 * dt_s
        values: list[float] = []
        if any(drive.inertial):
            back = rotation.conjugate(half)
            half_rows = rotation.matrix(back)
            full_rows = rotation.matrix(rotation.multiply(back, back))
            weight = drive.gravity_mps2 * dt_s
            swung = add(add(velocity, mean[12:15], half_s), up, -weight)
        for axis, unit in enumerate(_UNITS):
            if drive.inertial[axis]:
                a, b, c = half_rows[axis]
                by_rate = cross(unit, swung)
                # The turn's own second-order term, without which fast turns leak into speed.
                bend = add(cross(cross(unit, turn), velocity), cross(unit, cross(turn, velocity)))
                by_rate = add(by_rate, bend, -0.5)
                values += (
                    -weight * (a * north[0] + b * north[1] + c * north[2]),
                    weight * (a * east[0] + b * east[1] + c * east[2]),
                    0.0,
                    *full_rows[axis],
                    dt_s * by_rate[0], dt_s * by_rate[1], dt_s * by_rate[2],
                    dt_s * a, dt_s * b, dt_s * c,
                )  # fmt: skip
            else:
                values += (0.0, 0.0, 0.0, *unit, 0.0, 0.0, 0.0)
                values += (dt_s * unit[0], dt_s * unit[1], dt_s * unit[2])
        values += [dt_s * entry for row in rows for entry in row]
        x, y, z = add(rotation.ZERO, add(velocity, change, 0.5), dt_s)
        step_m = [row[0] * x + row[1] * y + row[2] * z for row in rows]
        for unit, row in zip(_UNITS, rows, strict=True):
            values += (
                *unit,
                *cross(step_m, unit),
                *cross((half_s * x, half_s * y, half_s * z), row),
            )
        values += [faded(flag, dt_s) for flag in drive.inertial]
        values += [dt_s] * (3 * len(self.layout.odometers))
        jacobian.put(self._entries, values)
        travel = jacobian[6:9] + self._middle_velocity
        travel *= half_s
        jacobian[:3] += np.array(rows).dot(travel)
        for start in self.layout.odometers:
            jacobian[start : start + 3] += travel


_UNITS = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
