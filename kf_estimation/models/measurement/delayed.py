"""A velocity in the world that is older than its stamp, to first order in the delay."""

from __future__ import annotations

import math
from collections.abc import Mapping
from types import ModuleType

import numpy as np

from kf_estimation.filters._space import Array
from kf_estimation.geometry.rotation import Components, Vector
from kf_estimation.models.measurement.base import NonlinearModel
from kf_estimation.models.measurement.located import WorldVelocityModel
from kf_estimation.models.state import TIME_OFFSET, Mean


class DelayedVelocityModel(NonlinearModel):
    """velocity = R (v + cross(ω, l)) - (delay + τ) a + c, with a known acceleration a."""

    def __init__(
        self,
        lever_m: Vector,
        axes: tuple[int, ...],
        delay: int,
        acceleration_mps2: Vector,
        slow: Mapping[int, float],
    ) -> None:
        """`slow` has each axis's state of c, and the velocity that one unit of it stands for."""
        self._slow, self._units_mps = list(slow), np.array(list(slow.values()))
        self._present, self._delay = WorldVelocityModel(lever_m, axes), delay
        self._slopes = np.take(acceleration_mps2, axes)

    def predict(self, mean: Mean, lib: ModuleType = math) -> Components:
        """Return the velocities expected in one state."""
        return self._earlier(self._present.predict(mean), mean)

    def linearise(self, mean: Mean) -> tuple[Components, Array]:
        """Return the expected velocities and their Jacobian."""
        present_mps, matrix = self._present.linearise(mean)
        matrix[:, self._delay] = matrix[:, TIME_OFFSET] = -self._slopes
        matrix[range(len(self._slow)), self._slow] = self._units_mps
        return self._earlier(present_mps, mean), matrix

    def _earlier(self, present_mps: Components, mean: Mean) -> list[float]:
        age_s = mean[self._delay] + mean[TIME_OFFSET]
        slow_mps = self._units_mps * [mean[index] for index in self._slow]
        earlier_mps: list[float] = (slow_mps + present_mps - age_s * self._slopes).tolist()
        return earlier_mps
