"""Measurements of known places beyond a plain range: a sighting, and a difference of ranges."""

from __future__ import annotations

import math
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from kf_estimation.filters._space import Array
from kf_estimation.geometry import rotation
from kf_estimation.geometry.rotation import (
    ZERO,
    Components,
    Quaternion,
    Vector,
    add,
    conjugate,
    cross,
    multiply,
    rotate,
)
from kf_estimation.models.measurement.base import NonlinearModel
from kf_estimation.models.measurement.located import Point
from kf_estimation.models.state import TIME_OFFSET, Mean, attitude, position

# What a sighting may hold. Its orientation is a turn about the world's three axes.
RANGE, BEARING, ELEVATION, TURN = 0, 1, 2, 3
_TINY_M2 = 1e-12


@dataclass(slots=True)
class DifferenceModel(NonlinearModel):
    """The distance to `anchor_m` less the distance to `reference_m`."""

    anchor_m: Vector
    reference_m: Vector
    tag: Point

    def predict(self, mean: Mean, lib: ModuleType = math) -> Components:
        """Return the difference expected in one state, or in a batch."""
        tag_m = add(position(mean), self.tag.offset(mean))
        x, y, z = add(tag_m, self.anchor_m, -1.0)
        u, v, w = add(tag_m, self.reference_m, -1.0)
        return (lib.sqrt(x * x + y * y + z * z) - lib.sqrt(u * u + v * v + w * w),)

    def linearise(self, mean: Mean) -> tuple[Components, Array]:
        """Return the expected difference and its Jacobian."""
        offset_m = self.tag.offset(mean)
        tag_m = add(position(mean), offset_m)
        own, other = add(tag_m, self.anchor_m, -1.0), add(tag_m, self.reference_m, -1.0)
        own_m, other_m = max(math.hypot(*own), 1e-9), max(math.hypot(*other), 1e-9)
        matrix = np.zeros((1, len(mean) - 1))
        way = add(add(ZERO, own, 1.0 / own_m), other, -1.0 / other_m)
        self.tag.fill_gradient(matrix, 0, mean, offset_m, way)
        return (own_m - other_m,), matrix


@dataclass(slots=True)
class SightingModel(NonlinearModel):
    """A landmark in polar coordinates about the line along which it was seen.

    The measured angles are therefore zero: none wraps, and no direction is singular.
    range = (1 + reach scale - bend depth) distance + offset.
    """

    anchor_m: Vector
    eye: Point
    sight: Quaternion  # in base_link: a frame whose x axis is that line
    rate_radps: Vector  # over which the time offset reaches
    rows: tuple[int, ...]
    calibration: tuple[int, int, int, int]  # the indices of scale, offset, depth and bearing offset
    reach: float = 1.0  # the share of the range that the sensor measured
    bend: float = 0.0  # the share of the distance that a depth along the sensor's axis lacks
    level: bool = False  # the landmark's height is left out
    facing: Quaternion = rotation.IDENTITY  # base_link in the world, by the landmark's orientation

    def _attitude(self, mean: Mean, lib: ModuleType) -> Quaternion:
        earlier = rotation.exp(add(ZERO, self.rate_radps, -mean[TIME_OFFSET]), lib)
        return multiply(attitude(mean), earlier)

    def _seen(self, mean: Mean, own: Quaternion) -> Vector:
        x, y, z = add(self.anchor_m, add(position(mean), self.eye.offset(mean)), -1.0)
        return rotate(conjugate(multiply(own, self.sight)), (x, y, 0.0 * z if self.level else z))

    def _factor(self, mean: Mean) -> float:
        scale, _, depth, _ = self.calibration
        return 1.0 + self.reach * mean[scale] - self.bend * mean[depth]

    def predict(self, mean: Mean, lib: ModuleType = math) -> Components:
        """Return the values expected in one state, or in a batch."""
        arctangent = math.atan2 if lib is math else lib.arctan2
        own = self._attitude(mean, lib)
        x, y, z = self._seen(mean, own)
        values = [
            self._factor(mean) * lib.sqrt(x * x + y * y + z * z) + mean[self.calibration[1]],
            arctangent(y, x) + mean[self.calibration[3]],
            arctangent(z, lib.sqrt(x * x + y * y)),
        ]
        if self.rows[-1] >= TURN:
            values += rotation.log(multiply(own, conjugate(self.facing)), lib)
        return [values[row] for row in self.rows]

    def linearise(self, mean: Mean) -> tuple[Components, Array]:
        """Return the expected values and their Jacobian."""
        own, offset_m = self._attitude(mean, math), self.eye.offset(mean)
        x, y, z = seen_m = self._seen(mean, own)
        flat_m2 = x * x + y * y + _TINY_M2
        whole_m2 = flat_m2 + z * z
        distance_m, lift = math.sqrt(whole_m2), 1.0 / (whole_m2 * math.sqrt(flat_m2))
        gradients = (
            add(ZERO, seen_m, self._factor(mean) / distance_m),
            (-y / flat_m2, x / flat_m2, 0.0),
            (-x * z * lift, -y * z * lift, flat_m2 * lift),
        )
        to_world, rate_radps = multiply(own, self.sight), rotate(own, self.rate_radps)
        apart_m = rotate(to_world, seen_m)
        matrix = np.zeros((TURN + 3, len(mean) - 1))
        for row, gradient in enumerate(gradients):
            east, north, up = way = rotate(to_world, gradient)
            self.eye.fill_gradient(
                matrix, row, mean, offset_m, (-east, -north, 0.0 if self.level else -up)
            )
            a, b, c = by_turn = cross(way, apart_m)
            matrix[row, 3:6] += by_turn
            matrix[row, TIME_OFFSET] -= a * rate_radps[0] + b * rate_radps[1] + c * rate_radps[2]
        scale, offset, depth, bearing_offset = self.calibration
        matrix[RANGE, scale], matrix[RANGE, depth] = (
            self.reach * distance_m,
            -self.bend * distance_m,
        )
        matrix[RANGE, offset] = matrix[BEARING, bearing_offset] = 1.0
        for axis in range(3):
            matrix[TURN + axis, 3 + axis], matrix[TURN + axis, TIME_OFFSET] = 1.0, -rate_radps[axis]
        return self.predict(mean), matrix[list(self.rows)]
