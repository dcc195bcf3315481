"""Motion in space, with attitude on SO(3). With an IMU this is strapdown navigation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kf_estimation.filters._dense import (
    add_product,
    add_scaled,
    array,
    copy,
    put,
)
from kf_estimation.filters._space import Array
from kf_estimation.geometry import rotation
from kf_estimation.geometry.rotation import Rows, Vector, add, apply, cross, inner, times, vector
from kf_estimation.models import state
from kf_estimation.models.motion.base import NO_COMMAND, Drive, Motion, faded
from kf_estimation.models.state import Layout, Mean, attitude


@dataclass(slots=True)
class _Terms:
    """What a step's derivative needs of it."""

    turn_rad: Vector
    middle: Rows  # the attitude midway
    back: Rows  # half of the turn, undone
    travel_m: Vector  # in base_link
    step_m: Vector  # in the world


class SpatialMotion(Motion):
    """Integrates with the attitude at the middle of each step."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self._middle_velocity = np.zeros((3, layout.size))
        self._middle_velocity[:, 6:9] = np.eye(3)
        entries = self._flat((6, 7, 8), (3, 4, *range(6, 15))) + self._flat((3, 4, 5), (9, 10, 11))
        entries += self._flat((0, 1, 2), (3, 4, 5, 9, 10, 11))
        entries += [axis * (layout.size + 1) for axis in (12, 13, 14)]
        entries += [
            (start + 3 + axis) * layout.size + 9 + axis
            for start in layout.odometers
            for axis in range(3)
        ]
        self._entries = np.array(entries)

    def move(self, mean: Mean, dt_s: float, drive: Drive) -> tuple[list[float], object]:
        """Advance the kinematic entries in place, and return the integral of the twist."""
        inertial, command = drive.inertial, drive.command
        velocity, rate = state.velocity(mean), state.turn_rate(mean)
        pushed = force = state.acceleration(mean)
        if command is not NO_COMMAND:
            mean[9:12] = add(rate, vector(command, 3), dt_s)
            rate, pushed = add(rate, vector(command, 3), 0.5 * dt_s), add(force, vector(command))
        half_s = 0.5 * dt_s
        turn, half = times(dt_s, rate), rotation.exp(times(half_s, rate))
        middle = rotation.multiply(attitude(mean), half)
        rows, back = rotation.matrix(middle), rotation.matrix(rotation.conjugate(half))
        # Under an accelerometer the body turns, while the velocity is fixed in the world.
        midway = add(apply(back, velocity), add(force, rows[2], -drive.gravity_mps2), dt_s)
        coasted = add(velocity, pushed, dt_s)
        mean[6], mean[7], mean[8] = _either(inertial, apply(back, midway), coasted)
        mean[12], mean[13], mean[14] = _either(inertial, force, times(faded(0.0, dt_s), force))
        travel = times(half_s, add(velocity, state.velocity(mean)))
        step = apply(rows, add(travel, cross(turn, cross(turn, travel)), 1.0 / 24.0))
        mean[0], mean[1], mean[2] = add(state.position(mean), step)
        mean[3], mean[4], mean[5], mean[-1] = rotation.multiply(middle, half)
        integrals = [travel[0], travel[1], travel[2], turn[0], turn[1], turn[2]]
        return integrals, _Terms(turn, rows, back, travel, step)

    def fill_jacobian(
        self, jacobian: Array, mean: Mean, dt_s: float, drive: Drive, terms: object
    ) -> None:
        """Write the derivative of `move`, leaving out terms of the third order in `dt_s`."""
        assert isinstance(terms, _Terms)
        velocity_rows = [
            _inertial_row(axis, mean, dt_s, drive, terms) if inertial else _coasting_row(axis, dt_s)
            for axis, inertial in enumerate(drive.inertial)
        ]
        kept = [faded(inertial, dt_s) for inertial in drive.inertial]
        a, b, c = terms.middle[0]
        d, e, f = terms.middle[1]
        g, h, i = terms.middle[2]
        half_s = 0.5 * dt_s
        x, y, z = times(half_s, terms.travel_m)
        dx, dy, dz = terms.step_m
        values = [
            *velocity_rows[0], *velocity_rows[1], *velocity_rows[2],
            # Attitude by turn rate.
            dt_s * a, dt_s * b, dt_s * c,
            dt_s * d, dt_s * e, dt_s * f,
            dt_s * g, dt_s * h, dt_s * i,
            # Position by attitude and by turn rate, both of which swing the step.
            0.0, dz, -dy, y * c - z * b, z * a - x * c, x * b - y * a,
            -dz, 0.0, dx, y * f - z * e, z * d - x * f, x * e - y * d,
            dy, -dx, 0.0, y * i - z * h, z * g - x * i, x * h - y * g,
            *kept, *[dt_s] * (3 * len(self.layout.odometers)),
        ]  # fmt: skip
        put(jacobian, self._entries, values)
        travel = add_scaled(copy(self._middle_velocity), 1.0, jacobian[6:9])
        add_product(jacobian[:3], half_s, array([a, b, c, d, e, f, g, h, i]).reshape(3, 3), travel)
        for start in self.layout.odometers:
            add_scaled(jacobian[start : start + 3], half_s, travel)


def _either(inertial: Vector, sensed: Vector, otherwise: Vector) -> Vector:
    return (
        sensed[0] if inertial[0] else otherwise[0],
        sensed[1] if inertial[1] else otherwise[1],
        sensed[2] if inertial[2] else otherwise[2],
    )


def _coasting_row(axis: int, dt_s: float) -> list[float]:
    row = [0.0] * 11
    row[2 + axis], row[8 + axis] = 1.0, dt_s
    return row


def _inertial_row(axis: int, mean: Mean, dt_s: float, drive: Drive, terms: _Terms) -> list[float]:
    """Return the new velocity's derivative by tilt, velocity, turn rate and specific force."""
    east, north, up = terms.middle
    first, second, third = terms.back
    unit = (float(axis == 0), float(axis == 1), float(axis == 2))
    back = first if axis == 0 else second if axis == 1 else third
    velocity, turn, weight = state.velocity(mean), terms.turn_rad, drive.gravity_mps2 * dt_s
    swung = cross(unit, add(add(velocity, state.acceleration(mean), 0.5 * dt_s), up, -weight))
    # With the turn's own second-order term, without which fast turns leak into speed.
    bent = add(times(inner(turn, velocity), unit), velocity, inner(turn, unit))
    p, q, r = times(dt_s, add(add(swung, bent, 0.5), turn, -inner(velocity, unit)))
    x, y, z = back
    a, b, c = add(add(times(x, first), second, y), third, z)
    by_tilt = [-weight * inner(back, north), weight * inner(back, east)]
    return [*by_tilt, a, b, c, p, q, r, dt_s * x, dt_s * y, dt_s * z]
