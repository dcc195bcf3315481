"""What all simulated sensors share: a clock, noise, and the faults that any can have."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, TypeAlias, TypeVar

import numpy as np
from scipy.spatial.transform import Rotation

from kf_estimation.messages.types import Message, Transform
from kf_estimation.sim import faults
from kf_estimation.sim.motion import Array, Trajectory

Vector: TypeAlias = tuple[float, float, float]
_F = TypeVar("_F", bound=faults.Fault)
UNMEASURED_VARIANCE = 1e6
BLOCK = 256  # messages computed at once


class World(NamedTuple):
    """What a sensor observes."""

    motion: Trajectory
    anchors: Mapping[str, Vector]
    faults: tuple[faults.Fault, ...]
    start_ns: int
    landmarks: Mapping[str, tuple[float, ...]] = {}
    duration_s: float = math.inf


@dataclass(frozen=True, kw_only=True)
class Sensor:
    """What all sensors share."""

    name: ClassVar[str]
    message_type: ClassVar[str]

    topic: str
    frame: str
    rate_hz: float
    mount: tuple[float, ...] = (0.0,) * 6  # x, y, z, roll, pitch, yaw in base_link
    first_s: float | None = None  # the time of the first reading; by default, one period
    stamp_error_s: float = 0.0  # the stamp minus the true time of the reading
    delay_s: float = 0.0  # receipt minus the true time of the reading
    stated_noise: float = 1.0  # the stated sigma over the true one; 0 states none

    def messages(self, world: World, seed: int) -> Iterator[tuple[float, Message]]:
        """Yield the true time and the message of each reading, without end."""
        raise NotImplementedError

    @property
    def mounted(self) -> bool:
        """Whether it has a frame of its own."""
        return self.frame != "base_link"

    def transform(self, stamp_ns: int) -> Transform:
        """Its mount, as /tf_static would give it."""
        orientation = Rotation.from_euler("xyz", self.mount[3:]).as_quat().tolist()
        return Transform(stamp_ns, "base_link", self.frame, self.mount[:3], orientation)

    def parameters(self) -> dict[str, object]:
        """What the robot's owner would write about this sensor."""
        values: dict[str, object] = {self.name: self.topic}
        if any(self.mount):
            values[f"{self.name}_mount"] = [float(value) for value in self.mount]
        return values


class Readings:
    """One sensor's clock and noise, and the faults that any kind of sensor can have."""

    def __init__(self, sensor: Sensor, world: World, seed: int) -> None:
        self._sensor, self._world = sensor, world
        # Faults draw from their own stream, so a run has the same noise with and without them.
        self.noise = np.random.default_rng([seed, 0, *sensor.name.encode()])
        self.luck = np.random.default_rng([seed, 1, *sensor.name.encode()])
        self._previous: dict[int, Array] = {}
        self._absurd = self.faults(faults.Absurd)  # those still to come

    def blocks(self) -> Iterator[tuple[Array, list[int]]]:
        """Yield true times and their stamps."""
        first_s = self._sensor.first_s
        first = 1 if first_s is None else 0
        while True:
            time_s = np.arange(first, first + BLOCK) / self._sensor.rate_hz + (first_s or 0.0)
            since_ns = np.rint((time_s + self._sensor.stamp_error_s) * 1e9).astype(np.int64)
            yield time_s, (self._world.start_ns + since_ns).tolist()
            first += BLOCK

    def faults(self, kind: type[_F]) -> list[_F]:
        """The faults of one kind that concern this sensor."""
        name = self._sensor.name
        return [
            fault
            for fault in self._world.faults
            if isinstance(fault, kind) and getattr(fault, "source", name) == name
        ]

    def spoil(
        self, time_s: Array, values: Array, column: int, lanes: list[int] | None = None
    ) -> None:
        """Put outliers, repeats and NaN into `values` (n, m). Repeats keep to a lane (anchor)."""
        for outliers in self.faults(faults.Outliers):
            hit = outliers.active(time_s) & (self.luck.random(BLOCK) < outliers.share)
            error = self.luck.uniform(0.5, 1.5, BLOCK) * self.luck.choice([-1, 1], BLOCK)
            values[:, column] += hit * error * outliers.size
        for stale in self.faults(faults.StaleRepeats):
            hit = stale.active(time_s) & (self.luck.random(BLOCK) < stale.share)
            for row, lane in enumerate(lanes or [0] * BLOCK):
                if hit[row] and lane in self._previous:
                    values[row] = self._previous[lane]
                self._previous[lane] = values[row].copy()
        for broken in self.faults(faults.NotANumber):
            hit = broken.active(time_s) & (self.luck.random(BLOCK) < broken.share)
            values[hit, column] = math.nan

    def glitch(self, time_s: Array, values: Array) -> None:
        """Put each absurd reading into `values` (n,), once."""
        for absurd in list(self._absurd):
            if len(due := np.flatnonzero(absurd.active(time_s))):
                values[due[0]] += absurd.size
                self._absurd.remove(absurd)

    def displace(self, time_s: Array, position_m: Array) -> list[float | None]:
        """Add the offsets to `position_m` (n, 3). Return the variances that they state instead."""
        variances: list[float | None] = [None] * BLOCK
        for offset in self.faults(faults.Offset):
            position_m[offset.active(time_s)] += offset.shift_m
            if offset.stated_sigma_m is not None:
                for row in np.flatnonzero(offset.active(time_s)):
                    variances[row] = offset.stated_sigma_m**2
        return variances


class Wander:
    """Independent Gauss-Markov processes of unit variance. `step` is in correlation times."""

    def __init__(self, noise: np.random.Generator, count: int, step: float) -> None:
        self._noise, self._kept = noise, math.exp(-step)
        self._values = noise.normal(size=count).tolist()

    def step(self, lanes: list[int]) -> Array:
        """Advance each process named, in turn, and return the values that they took."""
        taken = self._noise.normal(0.0, math.sqrt(1 - self._kept**2), len(lanes)).tolist()
        for row, lane in enumerate(lanes):
            taken[row] = self._values[lane] = self._kept * self._values[lane] + taken[row]
        return np.array(taken)

    def with_white(self, share: float) -> Array:
        """A block of errors of unit variance, of which `share` is the processes', one a column."""
        count = len(self._values)
        white = self._noise.normal(0.0, math.sqrt(1 - share), (BLOCK, count))
        return white + math.sqrt(share) * self.step([*range(count)] * BLOCK).reshape(-1, count)


def diagonal(*variances: float) -> list[float]:
    """Return a covariance, row by row."""
    matrix = [0.0] * len(variances) ** 2
    matrix[:: len(variances) + 1] = variances
    return matrix
