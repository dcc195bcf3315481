"""Simulated sensors that refer to the Earth, but give no position."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kf_estimation.messages.types import Heading, MagneticField, Message, Pressure, Twist
from kf_estimation.sim.sensors.base import BLOCK, Readings, Sensor, Vector, World, diagonal
from kf_estimation.sim.sensors.dead_reckoning import GRAVITY_MPS2

_SEA_KGPM3 = 1025.0
_AIR_JPKGK = 287.05  # the gas constant


@dataclass(frozen=True, kw_only=True)
class Doppler(Sensor):
    """A receiver's velocity: that of its antenna, along east, north and up."""

    name = "velocity0"
    message_type = "geometry_msgs/msg/TwistWithCovarianceStamped"

    topic: str = "fix_velocity"
    frame: str = "gnss_link"
    rate_hz: float = 5.0
    sigma_mps: float = 0.05

    def messages(self, world: World, seed: int) -> Iterator[tuple[float, Message]]:
        """Yield twists with no turn rate."""
        readings = Readings(self, world, seed)
        covariance = diagonal(*((self.sigma_mps * self.stated_noise) ** 2,) * 3, -1.0, 0.0, 0.0)
        for time_s, stamps in readings.blocks():
            true = world.motion.kinematics(time_s, self.mount)
            values_mps = np.einsum("nij,nj->ni", true.rotation, true.linear_mps)
            values_mps += readings.noise.normal(0.0, self.sigma_mps, (BLOCK, 3))
            readings.spoil(time_s, values_mps, 0)
            for now_s, stamp_ns, row in zip(
                time_s.tolist(), stamps, values_mps.tolist(), strict=True
            ):
                yield now_s, Twist(stamp_ns, self.frame, row, covariance=covariance)


@dataclass(frozen=True, kw_only=True)
class Baseline(Sensor):
    """Two antennas on the x axis of the mount. It gives that line's yaw, from east."""

    name = "heading0"
    message_type = "sensor_msgs/msg/Imu"

    topic: str = "navheading"
    frame: str = "baseline_link"
    rate_hz: float = 5.0
    sigma_rad: float = 0.005

    def messages(self, world: World, seed: int) -> Iterator[tuple[float, Message]]:
        """Yield headings."""
        readings = Readings(self, world, seed)
        variance = (self.sigma_rad * self.stated_noise) ** 2
        for time_s, stamps in readings.blocks():
            line = world.motion.kinematics(time_s, self.mount).rotation[:, :, 0]
            angles_rad = np.arctan2(line[:, 1], line[:, 0])
            angles_rad += readings.noise.normal(0.0, self.sigma_rad, BLOCK)
            readings.spoil(time_s, angles_rad[:, None], 0)
            for now_s, stamp_ns, angle_rad in zip(
                time_s.tolist(), stamps, angles_rad.tolist(), strict=True
            ):
                yield now_s, Heading(stamp_ns, self.frame, angle_rad, variance)


@dataclass(frozen=True, kw_only=True)
class Gauge(Sensor):
    """A barometer in air of one temperature, or a depth gauge in a sea whose surface is z = 0."""

    name = "pressure0"
    message_type = "sensor_msgs/msg/FluidPressure"

    topic: str = "pressure"
    frame: str = "pressure_link"
    rate_hz: float = 10.0
    sigma_pa: float = 3.0
    surface_pa: float = 96_000.0  # at z = 0
    weather_paps: float = 0.0
    temperature_k: float = 288.0
    submerged: bool = False

    def messages(self, world: World, seed: int) -> Iterator[tuple[float, Message]]:
        """Yield absolute pressures."""
        readings = Readings(self, world, seed)
        variance = (self.sigma_pa * self.stated_noise) ** 2
        for time_s, stamps in readings.blocks():
            z_m = world.motion.kinematics(time_s, self.mount).position_m[:, 2]
            values_pa = self.surface_pa + self.weather_paps * time_s
            if self.submerged:
                values_pa -= _SEA_KGPM3 * GRAVITY_MPS2 * z_m
            else:
                values_pa *= np.exp(-GRAVITY_MPS2 * z_m / (_AIR_JPKGK * self.temperature_k))
            values_pa += readings.noise.normal(0.0, self.sigma_pa, BLOCK)
            readings.spoil(time_s, values_pa[:, None], 0)
            for now_s, stamp_ns, value_pa in zip(
                time_s.tolist(), stamps, values_pa.tolist(), strict=True
            ):
                yield now_s, Pressure(stamp_ns, self.frame, value_pa, variance)

    def parameters(self) -> dict[str, object]:
        """The message does not say what it is in."""
        return super().parameters() | (
            {f"{self.name}_medium": "sea_water"} if self.submerged else {}
        )


@dataclass(frozen=True, kw_only=True)
class Magnetometer(Sensor):
    """A raw one, with the robot's own iron. A magnet may add to the field for a while."""

    name = "mag0"
    message_type = "sensor_msgs/msg/MagneticField"

    topic: str = "imu/mag"
    frame: str = "mag_link"
    rate_hz: float = 10.0
    sigma_t: float = 3e-7
    field_t: Vector = (0.0, 21e-6, -43e-6)  # east, north and up
    hard_iron_t: Vector = (0.0, 0.0, 0.0)
    gains: Vector = (1.0, 1.0, 1.0)
    magnet_t: Vector = (0.0, 0.0, 0.0)  # along the world's axes, at its strongest
    magnet_s: tuple[float, float] = (0.0, 0.0)  # from and until; it takes a second to come and go

    def messages(self, world: World, seed: int) -> Iterator[tuple[float, Message]]:
        """Yield fields along the mount's axes."""
        readings = Readings(self, world, seed)
        covariance = diagonal(*((self.sigma_t * self.stated_noise) ** 2,) * 3)
        for time_s, stamps in readings.blocks():
            near = np.clip(
                np.minimum(time_s - self.magnet_s[0], self.magnet_s[1] - time_s), 0.0, 1.0
            )
            outside_t = self.field_t + np.outer(near, self.magnet_t)
            to_world = world.motion.kinematics(time_s, self.mount).rotation
            values_t = self.gains * np.einsum("nji,nj->ni", to_world, outside_t) + self.hard_iron_t
            values_t += readings.noise.normal(0.0, self.sigma_t, (BLOCK, 3))
            readings.spoil(time_s, values_t, 0)
            for now_s, stamp_ns, row in zip(
                time_s.tolist(), stamps, values_t.tolist(), strict=True
            ):
                yield now_s, MagneticField(stamp_ns, self.frame, row, covariance)
