"""What the planar and the spatial motion model share: their inputs, and the sources' states."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from kf_estimation.filters._space import Array
from kf_estimation.models.rotation import Components
from kf_estimation.models.state import Layout, Mean

# An acceleration that no sensor measures is expected to fade over this time.
ACCELERATION_TIME_S = 1.0
NO_COMMAND = (0.0,) * 6


class Drive(NamedTuple):
    """What moves the robot during a step."""

    inertial: tuple[float, ...] = (0.0, 0.0, 0.0)
    """1 on each axis whose acceleration state is an accelerometer's specific force. On the
    others it is the derivative of the body velocity."""
    gravity_mps2: float = 0.0
    """The gravity that the inertial axes contain."""
    command: tuple[float, ...] = NO_COMMAND
    """Known linear and angular acceleration."""


class Motion(ABC):
    """A step at constant turn rate and acceleration."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._size = layout.size
        self._identity = np.eye(layout.size)
        self._twist_size = len(layout.twist_axes)

    @abstractmethod
    def move(self, mean: Mean, dt_s: float, drive: Drive, lib: Any) -> Components:
        """Advance the kinematic entries in place, and return the integral of the twist."""

    @abstractmethod
    def fill_jacobian(self, jacobian: Array, mean: Mean, dt_s: float, drive: Drive) -> None:
        """Write how `move` and the odometers depend on the kinematic entries."""

    def step(
        self, mean: Components, dt_s: float, drive: Drive, zeroed: Collection[int], lib: Any = math
    ) -> Mean:
        """Return the state `dt_s` later. The odometers in `zeroed` start again from nothing."""
        moved = list(mean)
        travel = self.move(moved, dt_s, drive, lib)
        for start in self.layout.odometers:
            stop = start + self._twist_size
            if start in zeroed:
                moved[start:stop] = travel
            else:
                moved[start:stop] = [a + b for a, b in zip(moved[start:stop], travel, strict=True)]
        for start, stop, _, time_constant_s in self.layout.fading:
            kept = math.exp(-dt_s / time_constant_s)
            moved[start:stop] = [kept * error for error in moved[start:stop]]
        return moved

    def jacobian(self, mean: Mean, dt_s: float, drive: Drive, zeroed: Collection[int]) -> Array:
        """Return the derivative of `step`."""
        jacobian = self._identity.copy()
        self.fill_jacobian(jacobian, mean, dt_s, drive)
        diagonal = jacobian.ravel()[:: self._size + 1]
        for start in zeroed:
            diagonal[start : start + self._twist_size] = 0.0
        for start, stop, _, time_constant_s in self.layout.fading:
            diagonal[start:stop] = math.exp(-dt_s / time_constant_s)
        return jacobian

    def half_noise(self, intensity: Array, dt_s: float) -> Array:
        """Return N, for a step that takes P to F (P + N) F' + N.

        This trapezoid rule ties each pose error to the twist error that caused it, so a measured
        twist corrects the pose by exactly what the prediction missed.
        """
        noise = intensity * (0.5 * dt_s)
        diagonal = noise.ravel()[:: self._size + 1]
        for start, stop, sigma, time_constant_s in self.layout.fading:
            diagonal[start:stop] = sigma * sigma * math.tanh(dt_s / time_constant_s)
        return noise

    def _flat(self, rows: Collection[int], columns: Collection[int]) -> list[int]:
        return [row * self._size + column for row in rows for column in columns]


def faded(inertial: float, dt_s: float) -> float:
    """Return the share of an acceleration that is left after a step."""
    return 1.0 if inertial else math.exp(-dt_s / ACCELERATION_TIME_S)
