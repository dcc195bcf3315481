"""Seeded draws."""

from __future__ import annotations

import math
from typing import TypeVar

import numpy as np

from kf_estimation.sim.sensors import Vector

_T = TypeVar("_T")


class Dice:
    """The few distributions that the draw uses."""

    def __init__(self, seed: int, purpose: str = "fleet") -> None:
        self._random = np.random.default_rng([seed, *purpose.encode()])

    def between(self, low: float, high: float) -> float:
        return float(self._random.uniform(low, high))

    def scale(self, low: float, high: float) -> float:
        """Log-uniform."""
        return math.exp(self.between(math.log(low), math.log(high)))

    def normal(self, sigma: float) -> float:
        return float(self._random.normal(0.0, sigma))

    def one_of(self, *choices: _T) -> _T:
        return choices[int(self._random.integers(len(choices)))]

    def chance(self, share: float) -> bool:
        return self.between(0.0, 1.0) < share

    def angle(self) -> float:
        return self.between(-math.pi, math.pi)

    def vector(self, sigma: float) -> Vector:
        return self.normal(sigma), self.normal(sigma), self.normal(sigma)

    def shift(self, length_m: float) -> Vector:
        angle_rad = self.angle()
        return length_m * math.cos(angle_rad), length_m * math.sin(angle_rad), 0.0

    def stated_noise(self) -> float:
        """Honest twice as often as too small, too large or not stated."""
        return self.one_of(1.0, 1.0, self.scale(0.15, 0.5), self.scale(2.0, 8.0), 0.0)
