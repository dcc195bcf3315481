"""The robot's path as uniform cubic B-splines of x, y, z, roll, pitch and yaw."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from kf_estimation.geometry import rotation
from kf_estimation.geometry.rotation import add, conjugate, cross, multiply, rotate
from kf_estimation.offline.least_squares import Array

KNOT_S = 0.2  # unless the motion sensors are slower
MARGIN_S = 1.0  # of path beyond the readings, for the delays to reach into
_BASIS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6.0
_DERIVATIVE = np.diag([1.0, 2.0, 3.0], 1)  # of a cubic's coefficients
_STEP_S = 1e-3


class Knots(NamedTuple):
    """When the control points lie."""

    start_s: float
    step_s: float
    size: int

    @classmethod
    def spanning(cls, start_s: float, end_s: float, step_s: float) -> Knots:
        """Return enough for this time."""
        size = math.ceil((end_s - start_s + 2.0 * MARGIN_S) / step_s) + 3
        return cls(start_s - MARGIN_S, step_s, size)

    @property
    def time_s(self) -> Array:
        """The time at which each control point counts most."""
        return self.start_s + self.step_s * (np.arange(self.size) - 1.0)

    def basis(self, time_s: Array, order: int) -> tuple[Array, Array]:
        """Return each time's control points (4, n), and their weights (order + 1, 4, n).

        Those give the value, and its derivatives up to `order`.
        """
        along = np.clip((time_s - self.start_s) / self.step_s, 0.0, self.size - 3.0 - 1e-9)
        first = along.astype(np.intp)
        powers = np.vander(along - first, 4, increasing=True).T
        derivative = _DERIVATIVE / self.step_s
        matrices = [np.linalg.matrix_power(derivative, k) @ _BASIS for k in range(order + 1)]
        return first + np.arange(4)[:, None], np.array([each.T @ powers for each in matrices])


class Frame(NamedTuple):
    """A sensor's motion at n times. Each vector is a tuple of arrays."""

    position_m: Any  # in the world
    orientation: Any
    velocity_mps: Any = None  # in its own axes, like those that follow
    rate_radps: Any = None
    acceleration_mps2: Any = None


def frame_of(path: Array, lever_m: Any, turn: Any) -> Frame:
    """Return the motion of a mount, given the splines and their derivatives (order + 1, 6, n)."""
    body = _attitude(path[0, 3:])
    position_m, orientation = add(tuple(path[0, :3]), rotate(body, lever_m)), multiply(body, turn)
    if len(path) == 1:
        return Frame(position_m, orientation)
    rate_radps, into_body, back = _rate(path[0, 3:], path[1, 3:]), conjugate(body), conjugate(turn)
    swing_mps = cross(rate_radps, lever_m)
    vectors = [add(rotate(into_body, tuple(path[1, :3])), swing_mps), rate_radps]
    if len(path) > 2:
        ahead = _rate(*(path[:2, 3:] + _STEP_S * path[1:, 3:]))
        spin_up = rotation.times(1.0 / _STEP_S, add(ahead, rate_radps, -1.0))
        around_mps2 = add(cross(spin_up, lever_m), cross(rate_radps, swing_mps))
        vectors.append(add(rotate(into_body, tuple(path[2, :3])), around_mps2))
    return Frame(position_m, orientation, *(rotate(back, each) for each in vectors))


def _attitude(angles_rad: Array) -> Any:
    (sr, sp, sy), (cr, cp, cy) = np.sin(0.5 * angles_rad), np.cos(0.5 * angles_rad)
    return multiply((0.0, 0.0, sy, cy), (sr * cp, cr * sp, -sr * sp, cr * cp))


def _rate(angles_rad: Array, rates_radps: Array) -> Any:
    (sr, sp), (cr, cp) = np.sin(angles_rad[:2]), np.cos(angles_rad[:2])
    roll, pitch, yaw = rates_radps
    return roll - yaw * sp, pitch * cr + yaw * cp * sr, yaw * cp * cr - pitch * sr
