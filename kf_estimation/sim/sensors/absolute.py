"""Simulated sensors of place: ranges, a SLAM pose and GNSS."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from kf_estimation.messages.types import Fix, Message, Pose, Range
from kf_estimation.sim import faults
from kf_estimation.sim.motion import Array
from kf_estimation.sim.sensors.base import (
    BLOCK,
    Readings,
    Sensor,
    Vector,
    Wander,
    World,
    diagonal,
)

_WGS84_RADIUS_M = 6_378_137.0
_WGS84_ECCENTRICITY2 = 6.69437999014e-3


@dataclass(frozen=True, kw_only=True)
class Ranging(Sensor):
    """A tag that ranges to each anchor in turn, `rate_hz` ranges a second in all."""

    name = "range0"
    message_type = "sensor_msgs/msg/Range"

    topic: str = "ranges"
    frame: str = "tag_link"
    rate_hz: float = 20.0
    sigma_m: float = 0.08  # white
    correlated_sigma_m: float = 0.04  # first-order Gauss-Markov, one process per anchor
    correlation_time_s: float = 3.0
    scale: float = 1.0
    offset_m: float = 0.0
    max_range_m: float = 1000.0

    def messages(self, world: World, seed: int) -> Iterator[tuple[float, Message]]:
        """Yield one range at a time."""
        readings = Readings(self, world, seed)
        names = list(world.anchors)
        anchors_m = np.array(list(world.anchors.values()))
        step = len(names) / self.rate_hz / self.correlation_time_s
        wander = Wander(readings.noise, len(names), step)
        for block, (time_s, stamps) in enumerate(readings.blocks()):
            lanes = [(block * BLOCK + row) % len(names) for row in range(BLOCK)]
            position, rotation = world.motion.pose(time_s)
            tag_m = position + rotation @ np.array(self.mount[:3])
            stated = readings.displace(time_s, tag_m)
            ranges = self.scale * np.linalg.norm(anchors_m[lanes] - tag_m, axis=1) + self.offset_m
            ranges += readings.noise.normal(0.0, self.sigma_m, BLOCK)
            ranges += self.correlated_sigma_m * wander.step(lanes)

            heard = np.array(names)[lanes]
            for long in readings.faults(faults.LongAnchor):
                ranges += long.extra_m * (long.active(time_s) & (heard == long.anchor))
            for blocked in readings.faults(faults.BlockedAnchor):
                detour_m = blocked.extra_m * readings.luck.uniform(1.0, 2.0, BLOCK)
                ranges += detour_m * (blocked.active(time_s) & (heard == blocked.anchor))
            readings.spoil(time_s, ranges[:, None], 0, lanes)
            readings.glitch(time_s, ranges)
            rows = zip(time_s.tolist(), stamps, lanes, ranges.tolist(), stated, strict=True)
            for now_s, stamp_ns, lane, range_m, variance in rows:
                limits_m = 0.0, self.max_range_m
                yield now_s, Range(stamp_ns, names[lane], range_m, *limits_m, variance or 0.0)

    def parameters(self) -> dict[str, object]:
        """The message has no room for the noise, so a parameter states its white part."""
        values = super().parameters()
        sigma_m = self.stated_noise * self.sigma_m
        if sigma_m:
            values[f"{self.name}_sigma"] = sigma_m
        return values


@dataclass(frozen=True, kw_only=True)
class Slam(Sensor):
    """The pose of base_link in the map, as a scan matcher or a visual SLAM system gives it."""

    name = "pose0"
    message_type = "geometry_msgs/msg/PoseWithCovarianceStamped"

    topic: str = "pose"
    frame: str = "base_link"
    rate_hz: float = 5.0
    sigma_m: float = 0.05
    sigma_rad: float = 0.02
    world_frame: str = "map"
    correlated_share: float = 0.0  # of the variance, which is first-order Gauss-Markov
    correlation_time_s: float = 5.0

    def messages(self, world: World, seed: int) -> Iterator[tuple[float, Message]]:
        """Yield poses of the mount, with errors along and about the map's axes."""
        readings = Readings(self, world, seed)
        sigmas = np.repeat([self.sigma_m, self.sigma_rad], 3)
        usual_m2, angle_variance = ((sigmas[2:4] * self.stated_noise) ** 2).tolist()
        wander = Wander(readings.noise, 6, 1 / self.rate_hz / self.correlation_time_s)
        for time_s, stamps in readings.blocks():
            true = world.motion.kinematics(time_s, self.mount)
            error = sigmas * wander.with_white(self.correlated_share)
            position_m = true.position_m + error[:, :3]
            readings.spoil(time_s, position_m, 0)
            readings.glitch(time_s, position_m[:, 0])
            stated = readings.displace(time_s, position_m)
            for offset in readings.faults(faults.Offset):
                error[offset.active(time_s), 5] += offset.turn_rad
            turned = Rotation.from_rotvec(error[:, 3:]) * Rotation.from_matrix(true.rotation)
            poses = np.hstack([position_m, turned.as_quat()]).tolist()
            rows = zip(time_s.tolist(), stamps, poses, stated, strict=True)
            for now_s, stamp_ns, pose, variance in rows:
                variance_m2 = usual_m2 if variance is None else variance
                covariance = diagonal(*(variance_m2,) * 3, *(angle_variance,) * 3)
                yield now_s, Pose(stamp_ns, self.world_frame, pose[:3], pose[3:], covariance)


@dataclass(frozen=True, kw_only=True)
class Gnss(Sensor):
    """A satellite receiver. The world is east-north-up about `datum`."""

    name = "gnss0"
    message_type = "sensor_msgs/msg/NavSatFix"

    topic: str = "fix"
    frame: str = "gnss_link"
    rate_hz: float = 5.0
    sigma_m: Vector = (0.5, 0.5, 1.0)
    correlated_share: float = 0.0  # of the variance, which is first-order Gauss-Markov
    correlation_time_s: float = 30.0
    datum: Vector = (47.4, 8.5, 450.0)  # latitude and longitude in degrees, altitude in metres

    def messages(self, world: World, seed: int) -> Iterator[tuple[float, Message]]:
        """Yield fixes of the antenna."""
        readings = Readings(self, world, seed)
        covariance = tuple(diagonal(*((sigma * self.stated_noise) ** 2 for sigma in self.sigma_m)))
        covariance_type = 2 if self.stated_noise else 0
        wander = Wander(readings.noise, 3, 1 / self.rate_hz / self.correlation_time_s)
        for time_s, stamps in readings.blocks():
            position, rotation = world.motion.pose(time_s)
            antenna_m = position + rotation @ np.array(self.mount[:3])
            antenna_m += wander.with_white(self.correlated_share) * self.sigma_m
            readings.spoil(time_s, antenna_m, 0)
            readings.glitch(time_s, antenna_m[:, 0])
            stated = readings.displace(time_s, antenna_m)
            places = self.geodetic(antenna_m).tolist()
            rows = zip(time_s.tolist(), stamps, places, stated, strict=True)
            for now_s, stamp_ns, (latitude, longitude, altitude), variance in rows:
                noise = covariance, covariance_type
                if variance is not None:
                    noise = tuple(diagonal(variance, variance, variance)), 2
                yield now_s, Fix(stamp_ns, self.frame, 0, latitude, longitude, altitude, *noise)

    def parameters(self) -> dict[str, object]:
        """Adds the datum, which ties the fixes to the frame of truth."""
        return {
            **super().parameters(),
            "datum": [float(value) for value in self.datum],
            f"{self.name}_correlated_share": self.correlated_share,
        }

    def geodetic(self, local_m: Array) -> Array:
        """Return latitude, longitude and altitude (n, 3) of places in the world."""

        def normal_radius_m(latitude: Array) -> Any:
            return _WGS84_RADIUS_M / np.sqrt(1 - _WGS84_ECCENTRICITY2 * np.sin(latitude) ** 2)

        # Earth-centred coordinates, turned so that the datum's meridian lies along the first axis.
        east, north, up = local_m.T
        latitude = np.radians(np.full(len(local_m), self.datum[0]))
        radius_m = normal_radius_m(latitude)
        height_m = self.datum[2] + up
        outward = (radius_m + height_m) * np.cos(latitude) - north * np.sin(latitude)
        polar = (radius_m * (1 - _WGS84_ECCENTRICITY2) + height_m) * np.sin(latitude)
        polar += north * np.cos(latitude)
        axial = np.hypot(outward, east)
        for _ in range(5):
            lift_m = _WGS84_ECCENTRICITY2 * normal_radius_m(latitude) * np.sin(latitude)
            latitude = np.arctan2(polar + lift_m, axial)
        altitude_m = np.hypot(axial, polar + lift_m) - normal_radius_m(latitude)
        longitude_deg = (self.datum[1] + np.degrees(np.arctan2(east, outward)) + 180) % 360 - 180
        return np.column_stack([np.degrees(latitude), longitude_deg, altitude_m])


@dataclass(frozen=True, kw_only=True)
class SecondGnss(Gnss):
    """A second receiver, with errors of its own."""

    name = "gnss1"

    topic: str = "fix2"
    frame: str = "gnss2_link"


@dataclass(frozen=True, kw_only=True)
class Depth(Sensor):
    """A pressure gauge's depth, as a pose that holds only z."""

    name = "pose1"
    message_type = "geometry_msgs/msg/PoseWithCovarianceStamped"

    topic: str = "depth"
    frame: str = "base_link"
    rate_hz: float = 5.0
    sigma_m: float = 0.03
    world_frame: str = "map"

    def messages(self, world: World, seed: int) -> Iterator[tuple[float, Message]]:
        """Yield the height of base_link."""
        readings = Readings(self, world, seed)
        covariance = diagonal(0.0, 0.0, (self.sigma_m * self.stated_noise) ** 2, 0.0, 0.0, 0.0)
        for time_s, stamps in readings.blocks():
            z_m = world.motion.pose(time_s)[0][:, 2] + readings.noise.normal(0, self.sigma_m, BLOCK)
            readings.spoil(time_s, z_m[:, None], 0)
            readings.glitch(time_s, z_m)
            for now_s, stamp_ns, z in zip(time_s.tolist(), stamps, z_m.tolist(), strict=True):
                pose = (0.0, 0.0, z), (0.0, 0.0, 0.0, 1.0)
                yield now_s, Pose(stamp_ns, self.world_frame, *pose, covariance)
