"""Readings as arrays, each kind with what it should read, given the motion of its sensor."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from kf_estimation.geometry import rotation
from kf_estimation.geometry.rigid import Rigid
from kf_estimation.geometry.rotation import conjugate, multiply, rotate
from kf_estimation.localization.settings import SourceSettings
from kf_estimation.offline.calibration.spline import Frame
from kf_estimation.offline.least_squares import Array

MAP = ("map_x", "map_y", "map_z", "map_yaw")  # unknowns of poses in a map of their own


@dataclass
class Unit:
    """A sensor on the robot. A tag whose driver has a topic for each anchor is several sources."""

    sources: list[SourceSettings]
    given: Rigid  # its mount, by the parameters or TF
    axes: tuple[int, ...]  # of the mount, 0 to 5, that its readings can tell
    latency_s: float  # from its stamps, with their given offset, to their receipt
    seed: Rigid = field(default_factory=Rigid)
    usable: bool = True  # the estimator can apply a mount to its messages
    faced: bool = True  # the seed could tell which way it faces


class Slow(NamedTuple):
    """A first-order Gauss-Markov error of each value, which is linear between its nodes."""

    sigmas: Array  # (m,)
    time_s: float
    node_s: float


@dataclass(kw_only=True)
class Series(ABC):
    """Readings of one kind from one unit, in order of time."""

    order: ClassVar[int] = 0  # the highest derivative of the path that it reads
    timed: ClassVar[bool] = True  # what holds at any time says nothing of a delay

    unit: str  # whose stamps it bears; empty for what is only assumed
    time_s: Array
    values: Array  # (m, n)
    sigmas: Array  # (m, n), to begin with
    least: float = 0.003  # the share of those to which the fit may lower them
    own: dict[str, tuple[float, float]] = field(default_factory=dict)  # unknowns: prior and sigma
    slow: Slow | None = None
    lanes: Array | None = None  # (n,): the anchors, which each have a slow error of their own
    mounted_with: str = ""  # another unit, whose mount it shares

    @abstractmethod
    def expected(self, frame: Frame, own: dict[str, float]) -> Sequence[Any]:
        """Return what it should read, row by row."""


@dataclass(kw_only=True)
class Twists(Series):
    """Some axes of a twist. Its gains, of the reading over the truth, are held as logarithms."""

    order = 1

    axes: tuple[int, ...]
    rolling: Array  # 0 where it reads exact rest, and so has no bias
    bend: Array | float = 1.0  # how much more a steering's offset turns a car that steers already
    crab_rad: float = 0.0
    wheels: bool = False
    sized: bool = False  # the wheels' radius acts on every axis, as it does for joints

    def expected(self, frame: Frame, own: dict[str, float]) -> Sequence[Any]:
        """Return the twist with the errors that the estimator models."""
        (forward, left, up), (roll, pitch, yaw) = frame.velocity_mps, frame.rate_radps
        yaw = yaw + own["veer"] * self.bend * forward + own["yaw_rate_bias"] * self.rolling
        gain = np.exp(own["speed"])
        sideways = gain if self.sized or not self.wheels else 1.0
        twist = (
            gain * (forward + own["speed_bias"] * self.rolling),
            sideways * np.exp(own["sideways"]) * (left - self.crab_rad * forward),
            sideways * up,
            *(roll, pitch, np.exp(own["turn"] + own["speed"] * self.sized) * yaw),
        )
        return [twist[axis] for axis in self.axes]

    def row(self, axis: int) -> Array:
        """Return one axis of the readings, or zeros if it has none."""
        return self.values[self.axes.index(axis)] if axis in self.axes else 0.0 * self.time_s


@dataclass(kw_only=True)
class Rolling(Series):
    """The speeds that wheels hardly have: sideways, and through their floor."""

    order, timed = 1, False

    axes: tuple[int, ...]
    crab_rad: float

    def expected(self, frame: Frame, own: dict[str, float]) -> Sequence[Any]:
        """Return those speeds."""
        forward, left, up = frame.velocity_mps
        return [(forward, left - self.crab_rad * forward, up)[axis] for axis in self.axes]


@dataclass(kw_only=True)
class Inertial(Series):
    """Some axes of an IMU."""

    upright: Array = field(default_factory=lambda: np.eye(3))  # from its own axes to the values

    @property
    def whole(self) -> bool:
        """Whether it has all three."""
        return len(self.values) == 3

    def turn(self, orientation: Any) -> None:
        """Hold the readings along base_link's axes, whose noises differ more than its own."""
        if self.whole:
            self.upright = np.array(rotation.matrix(orientation))
            self.values = self.upright @ self.values

    def _read(self, vector: Any, own: dict[str, float]) -> Any:
        return self.upright @ np.array(vector) + [[own[axis]] for axis in "xyz"[: len(self.values)]]


@dataclass(kw_only=True)
class Rates(Inertial):
    """A gyro."""

    order = 1

    def expected(self, frame: Frame, own: dict[str, float]) -> Sequence[Any]:
        """Return the turn rate, with a scale and a bias."""
        return list(self._read(rotation.times(np.exp(own["scale"]), frame.rate_radps), own))


@dataclass(kw_only=True)
class Forces(Inertial):
    """An accelerometer."""

    order = 2

    gravity_mps2: float

    def expected(self, frame: Frame, own: dict[str, float]) -> Sequence[Any]:
        """Return the specific force, with a bias."""
        up = rotation.matrix(frame.orientation)[2]
        return list(self._read(rotation.add(frame.acceleration_mps2, up, self.gravity_mps2), own))


def _in_map(frame: Frame, own: dict[str, float]) -> Rigid:
    x, y, z, yaw_rad = (own.get(name, 0.0) for name in MAP)
    return Rigid((x, y, z), rotation.about_z(yaw_rad)).compose(Rigid(*frame[:2]))


@dataclass(kw_only=True)
class Positions(Series):
    """Coordinates in the world: x and y, and perhaps z."""

    def expected(self, frame: Frame, own: dict[str, float]) -> Sequence[Any]:
        """Return the sensor's."""
        return list(_in_map(frame, own).position_m[: len(self.values)])


@dataclass(kw_only=True)
class Orientations(Series):
    """Orientations in the world. The values are zero: they are the turns from `measured`."""

    measured: Array  # (4, n)

    def expected(self, frame: Frame, own: dict[str, float]) -> Sequence[Any]:
        """Return the turn about the vertical, or about all three axes."""
        turn = multiply(_in_map(frame, own).orientation, conjugate(tuple(self.measured)))
        return rotation.log(turn, np)[-len(self.values) :]


@dataclass(kw_only=True)
class Headings(Series):
    """The direction of the sensor's x axis. The values are zero, as for orientations."""

    measured_rad: Array

    def expected(self, frame: Frame, own: dict[str, float]) -> Sequence[Any]:
        """Return the turn from what was measured."""
        x, y, _ = rotate(frame.orientation, (1.0, 0.0, 0.0))
        return [np.angle((x + 1j * y) * np.exp(-1j * self.measured_rad))]


@dataclass(kw_only=True)
class Velocities(Series):
    """Level velocities along the world's axes."""

    order = 1

    def expected(self, frame: Frame, own: dict[str, float]) -> Sequence[Any]:
        """Return the sensor's."""
        return rotate(frame.orientation, frame.velocity_mps)[:2]


@dataclass(kw_only=True)
class Sightings(Series):
    """Ranges, their differences or landmarks, by the model that their sensor gave."""

    model: Any  # whose fields are arrays, and whose robot is the sensor itself
    mean: list[Any]
    indices: dict[str, int]  # of `own` in the mean

    def expected(self, frame: Frame, own: dict[str, float]) -> Sequence[Any]:
        """Return what the model predicts."""
        mean = self.mean.copy()
        mean[:3], (*mean[3:6], mean[-1]) = frame.position_m, frame.orientation
        for name, index in self.indices.items():
            mean[index] = own[name]
        return list(self.model.predict(mean, np))


@dataclass(kw_only=True)
class Level(Series):
    """Wheels are level on average. Nothing else tells their roll from that of every mount."""

    timed = False

    def expected(self, frame: Frame, own: dict[str, float]) -> Sequence[Any]:
        """Return the vertical's x and y in base_link, less the slope that the route has in all."""
        x, y, _ = rotation.matrix(frame.orientation)[2]
        return x - own["climb"], y - own["bank"]


@dataclass(kw_only=True)
class Spins(Series):
    """Wheels that turn on the spot turn about their own z axis, whatever the slope."""

    order, timed = 1, False

    def expected(self, frame: Frame, own: dict[str, float]) -> Sequence[Any]:
        """Return the rates of roll and pitch."""
        return list(frame.rate_radps[:2])
