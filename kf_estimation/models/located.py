"""Measurements of where a point on the robot is: its range to an anchor, or its position."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from kf_estimation.filters._space import Array
from kf_estimation.models.rotation import ZERO, Components, Vector, add, conjugate, cross, rotate
from kf_estimation.models.state import TIME_OFFSET, Mean, attitude


class Model(Protocol):
    """A measurement that is not linear in the state."""

    def predict(self, mean: Components, lib: Any) -> Components:
        """Return the values expected in one state, or in a batch."""

    def linearise(self, mean: Mean) -> tuple[Components, Array]:
        """Return the expected values and their Jacobian."""


def _arm(mean: Components, lever_m: Vector) -> tuple[Vector, Components]:
    """Return the point's offset from the state's position, and its velocity in base_link."""
    velocity = mean[6:9] if lever_m == ZERO else add(mean[6:9], cross(mean[9:12], lever_m))
    return rotate(attitude(mean), add(lever_m, velocity, -mean[TIME_OFFSET])), velocity


def point(mean: Components, lever_m: Vector) -> Vector:
    """Return where the point at `lever_m` in base_link is, on the clock of the absolute sources."""
    return add(mean, _arm(mean, lever_m)[0])


def _gradient(
    mean: Mean, lever_m: Vector, arm: tuple[Vector, Components], direction: Vector
) -> list[float]:
    """Return the derivative of the point's coordinate along `direction`."""
    offset_m, (vx, vy, vz) = arm
    x, y, z = rotate(conjugate(attitude(mean)), direction)
    lead_s = -mean[TIME_OFFSET]
    by_velocity = (lead_s * x, lead_s * y, lead_s * z)
    row = [*direction, *cross(offset_m, direction), *by_velocity, *cross(lever_m, by_velocity)]
    row += (0.0, 0.0, 0.0, -(x * vx + y * vy + z * vz))
    return row + [0.0] * (len(mean) - 1 - len(row))


class RangeModel(NamedTuple):
    """range = (1 + scale) distance + offset + the anchor's own errors."""

    anchor_m: Components
    lever_m: Vector
    scale_index: int
    added_indices: tuple[int, ...]

    def predict(self, mean: Components, lib: Any) -> Components:
        """Return the range expected in one state, or in a batch."""
        x, y, z = add(point(mean, self.lever_m), self.anchor_m, -1.0)
        return (self._reading(mean, lib.sqrt(x * x + y * y + z * z)),)

    def linearise(self, mean: Mean) -> tuple[Components, Array]:
        """Return the expected range and its Jacobian."""
        arm = _arm(mean, self.lever_m)
        x, y, z = add(add(mean, arm[0]), self.anchor_m, -1.0)
        distance_m = math.hypot(x, y, z)
        slope = (1.0 + mean[self.scale_index]) / max(distance_m, 1e-9)
        row = _gradient(mean, self.lever_m, arm, (slope * x, slope * y, slope * z))
        row[self.scale_index] = distance_m
        for index in self.added_indices:
            row[index] = 1.0
        return (self._reading(mean, distance_m),), np.array((row,))

    def _reading(self, mean: Components, distance_m: Any) -> Any:
        reading_m = (1.0 + mean[self.scale_index]) * distance_m
        for index in self.added_indices:
            reading_m = reading_m + mean[index]
        return reading_m


class PositionModel(NamedTuple):
    """The first `count` world coordinates of an antenna, plus errors that fade slowly."""

    lever_m: Vector
    count: int
    error_index: int
    error_sigmas_m: Components  # the error states are in units of these

    def predict(self, mean: Components, lib: Any) -> Components:
        """Return the coordinates expected in one state, or in a batch."""
        position_m = point(mean, self.lever_m)
        return [
            position_m[axis] + self.error_sigmas_m[axis] * mean[self.error_index + axis]
            for axis in range(self.count)
        ]

    def linearise(self, mean: Mean) -> tuple[Components, Array]:
        """Return the expected coordinates and their Jacobian."""
        arm = _arm(mean, self.lever_m)
        rows = []
        for axis in range(self.count):
            direction = (float(axis == 0), float(axis == 1), float(axis == 2))
            rows.append(_gradient(mean, self.lever_m, arm, direction))
            rows[axis][self.error_index + axis] = self.error_sigmas_m[axis]
        return self.predict(mean, math), np.array(rows)
