"""What the planar and the spatial motion model share: their inputs, and the sources' states."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kf_estimation.filters._dense import Places, copy, put, scaled
from kf_estimation.filters._space import Array
from kf_estimation.geometry.rotation import ZERO, Vector
from kf_estimation.models import state
from kf_estimation.models.state import ACCELERATION, Layout, Mean

# An acceleration that no sensor measures is expected to fade over this time.
ACCELERATION_TIME_S = 1.0
NO_COMMAND = (0.0,) * 6


class Drive(NamedTuple):
    """What moves the robot during a step."""

    inertial: Vector = ZERO
    """1 on each axis whose acceleration state is an accelerometer's specific force. On the
    others it is the derivative of the body velocity."""
    gravity_mps2: float = 0.0
    """The gravity that the inertial axes contain."""
    command: tuple[float, ...] = NO_COMMAND
    """Known linear and angular acceleration."""

    def with_accelerometer(self, axes: Collection[int], gravity_mps2: float) -> Drive:
        """Return the drive once an accelerometer follows these axes of the state too."""
        x, y, z = self.inertial
        if x and y and z:
            return self
        x, y, z = [float(flag or ACCELERATION + a in axes) for a, flag in enumerate((x, y, z))]
        if (x, y, z) == self.inertial:
            return self
        return Drive((x, y, z), self.gravity_mps2 if any(self.inertial) else gravity_mps2)


@dataclass(slots=True)
class Interval:
    """One step of the prediction."""

    dt_s: float
    drive: Drive
    zeroed: Collection[int]  # odometers that start again from nothing
    kept: list[float]  # the share that is left of each Gauss-Markov error


class Motion(ABC):
    """A step at constant turn rate and acceleration."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._size = layout.size
        self._identity = np.eye(layout.size)
        self._twist_size = len(layout.twist_axes)
        self._fading = [i for run in layout.gauss_markov for i in range(run.start, run.stop)]
        self._fades: Places = np.array(self._fading, np.intp) * (layout.size + 1)
        twist = np.arange(self._twist_size)
        self._odometers = {start: (start + twist) * (layout.size + 1) for start in layout.odometers}

    @abstractmethod
    def move(self, mean: Mean, dt_s: float, drive: Drive) -> tuple[list[float], object]:
        """Advance the kinematic entries in place.

        Returns the integral of the twist, and intermediate terms for `fill_jacobian`.
        """

    @abstractmethod
    def fill_jacobian(
        self, jacobian: Array, mean: Mean, dt_s: float, drive: Drive, terms: object
    ) -> None:
        """Write how `move` and the odometers depend on the kinematic entries."""

    def interval(
        self, mean: Mean, dt_s: float, drive: Drive, zeroed: Collection[int], range_m: float = 0.0
    ) -> Interval:
        """Describe a step that starts at `mean`, about `range_m` from the anchors."""
        distance_m, kept = state.speed(mean) * dt_s, []
        for run in self.layout.gauss_markov:
            length_m = run.length_m * max(range_m / run.far_m, 1.0)
            share = math.exp(-dt_s / run.time_constant_s - distance_m / length_m)
            kept += [share] * (run.stop - run.start)
        return Interval(dt_s, drive, zeroed, kept)

    def step(self, mean: Mean, interval: Interval) -> Mean:
        """Return the state at the end of the interval."""
        return self._step(mean, interval)[0]

    def _step(self, mean: Mean, interval: Interval) -> tuple[Mean, object]:
        moved = list(mean)
        travel, terms = self.move(moved, interval.dt_s, interval.drive)
        for start in self.layout.odometers:
            anew = start in interval.zeroed
            for offset, part in enumerate(travel):
                moved[start + offset] = part if anew else moved[start + offset] + part
        for row, index in enumerate(self._fading):
            moved[index] = interval.kept[row] * moved[index]
        return moved, terms

    def linearise(self, mean: Mean, interval: Interval) -> tuple[Mean, Array]:
        """Return what `step` does, and its derivative."""
        moved, terms = self._step(mean, interval)
        jacobian = copy(self._identity)
        self.fill_jacobian(jacobian, mean, interval.dt_s, interval.drive, terms)
        for start in interval.zeroed:
            put(jacobian, self._odometers[start], [0.0] * self._twist_size)
        if self._fading:
            put(jacobian, self._fades, interval.kept)
        return moved, jacobian

    def noise(self, intensity: Array, steady_variances: list[float], interval: Interval) -> Array:
        """Return N, for a step that takes P to F (P + N) F' + N + (F N + N F') / 2.

        That is the integral of white noise over a step in which F grows linearly. It ties each
        pose error to the twist error that caused it, so a measured twist corrects the pose too.
        """
        noise = scaled(intensity, interval.dt_s / 3.0)
        if self._fading:
            variances = [
                steady_variances[self._fading[row]] * (1.0 - k * k) / (1.0 + k + k * k)
                for row, k in enumerate(interval.kept)
            ]
            put(noise, self._fades, variances)
        return noise

    def _flat(self, rows: Collection[int], columns: Collection[int]) -> list[int]:
        return [row * self._size + column for row in rows for column in columns]


def faded(inertial: float, dt_s: float) -> float:
    """Return the share of an acceleration that is left after a step."""
    return 1.0 if inertial else math.exp(-dt_s / ACCELERATION_TIME_S)
