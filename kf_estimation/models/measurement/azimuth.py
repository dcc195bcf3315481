"""The direction in plan of a line on the robot, such as that between two antennas."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from kf_estimation.filters._space import Array
from kf_estimation.geometry.rotation import Components, Vector, rotate
from kf_estimation.models.measurement.base import MeasurementModel
from kf_estimation.models.state import ATTITUDE, TIME_OFFSET, VELOCITY, Mean, attitude


@dataclass(frozen=True)
class AzimuthModel(MeasurementModel):
    """angle = azimuth(R line) + offset - (delay + τ) rate, anticlockwise from the world's x."""

    line: Vector  # in base_link
    near_rad: float  # of the angles that differ by whole turns, the one nearest to this is given
    offset: int
    delay: int | None = None  # None on the motion sensors' clock
    rate_radps: float = 0.0  # about the vertical, taken as known

    def linearise(self, mean: Mean) -> tuple[Components, Array]:
        """Return the expected angle and its Jacobian."""
        x, y, z = rotate(attitude(mean), self.line)
        angle_rad, level = math.atan2(y, x) + mean[self.offset], max(x * x + y * y, 1e-9)
        matrix = np.zeros((1, len(mean) - 1))
        matrix[0, ATTITUDE:VELOCITY] = -z * x / level, -z * y / level, 1.0
        matrix[0, self.offset] = 1.0
        if self.delay is not None:
            angle_rad -= (mean[self.delay] + mean[TIME_OFFSET]) * self.rate_radps
            matrix[0, [self.delay, TIME_OFFSET]] = -self.rate_radps
        return [self.near_rad + math.remainder(angle_rad - self.near_rad, math.tau)], matrix
