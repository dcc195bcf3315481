"""A simulated robot: seeded, streaming, free of ROS, with exact truth at any time."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from kf_estimation.messages.types import Message, Odometry, Transform
from kf_estimation.sim.beacons import Camera, Tdoa
from kf_estimation.sim.faults import Carried, Fault, Gap
from kf_estimation.sim.motion import Array, Kind, Motion
from kf_estimation.sim.sensors import (
    Gnss,
    Inertial,
    Ranging,
    Sensor,
    Slam,
    Vector,
    Wheels,
    World,
    roll_on,
)

# Two heights, so that ranges tell height as well as position.
ANCHORS: Mapping[str, Vector] = {
    "a0": (-7.0, -5.0, 0.3),
    "a1": (7.0, -5.0, 3.5),
    "a2": (7.0, 5.0, 0.3),
    "a3": (-7.0, 5.0, 3.5),
    "a4": (0.0, -5.0, 3.5),
    "a5": (0.0, 5.0, 3.5),
}

# Tags on the four walls, each with its z axis into the room: x, y, z, roll, pitch, yaw.
LANDMARKS: Mapping[str, tuple[float, ...]] = {
    str(index): (x, y, 0.5 + 0.5 * (index % 3), math.pi / 2, 0.0, quarters * math.pi / 2)
    for index, (x, y, quarters) in enumerate(
        [(-3, 5, 0), (3, 5, 0), (7, 2, -1), (7, -2, -1), (3, -5, 2), (-3, -5, 2),
         (-7, -2, 1), (-7, 2, 1)]
    )
}  # fmt: skip


class Truth(NamedTuple):
    """base_link at n times."""

    position_m: Array  # (n, 3), in the world
    orientation: Array  # (n, 4): x, y, z, w
    yaw_rad: Array  # (n,)
    linear_mps: Array  # (n, 3), in base_link, like those that follow
    angular_radps: Array
    acceleration_mps2: Array  # without gravity


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A robot, its sensors and what goes wrong. Set a sensor to None to leave it out.

    The seed changes the noise, not the path. Wheels are left out of what flies or is held.
    """

    duration_s: float = 60.0  # may be infinite
    motion: Kind = "planar"
    size_m: float = 4.0  # the path spans twice this in x, and this in y
    speed_mps: float = 0.8  # typical; the peak is 1.4 times this
    path_yaw_rad: float = 0.0  # turns the whole path about the origin
    start_ns: int = 1_700_000_000 * 10**9
    anchors: Mapping[str, Vector] = field(default_factory=lambda: dict(ANCHORS))
    wheels: Wheels | None = field(default_factory=Wheels)
    imu: Inertial | None = field(default_factory=Inertial)
    ranging: Ranging | None = field(default_factory=Ranging)
    gnss: Gnss | None = None
    slam: Slam | None = None
    tdoa: Tdoa | None = None
    camera: Camera | None = None
    landmarks: Mapping[str, tuple[float, ...]] = field(default_factory=lambda: dict(LANDMARKS))
    faults: tuple[Fault, ...] = ()

    @property
    def sensors(self) -> dict[str, Sensor]:
        """The sensors that are fitted, by source name."""
        wheels = self.wheels if self.motion in ("planar", "rough") else None
        fitted = (wheels, self.imu, self.ranging, self.gnss, self.slam, self.tdoa, self.camera)
        return {sensor.name: sensor for sensor in fitted if sensor is not None}

    @property
    def world(self) -> World:
        """What the sensors observe."""
        carries = tuple(fault for fault in self.faults if isinstance(fault, Carried))
        motion = Motion(self.motion, self.size_m, self.speed_mps, carries, self.path_yaw_rad)
        return World(
            motion, self.anchors, self.faults, self.start_ns, self.landmarks, self.duration_s
        )

    def truth(self, times_ns: Sequence[int]) -> Truth:
        """The true state at each time. Ask for many at once: a call costs more than a row."""
        time_s = (np.asarray(times_ns, dtype=np.int64) - self.start_ns).astype(np.float64) * 1e-9
        position, rotation, *rates = self.world.motion.kinematics(time_s)
        yaw_rad = np.arctan2(rotation[:, 1, 0], rotation[:, 0, 0])
        return Truth(position, Rotation.from_matrix(rotation).as_quat(), yaw_rad, *rates)

    def initial_pose(self) -> list[float]:
        """The true x, y, z, roll, pitch and yaw at the start."""
        position, rotation = self.world.motion.pose(np.zeros(1))
        return [*position[0].tolist(), *Rotation.from_matrix(rotation[0]).as_euler("xyz").tolist()]

    def parameters(self) -> dict[str, object]:
        """What the robot's owner would know, as flat parameters: no calibration error or fault."""
        absolute = (self.ranging, self.gnss, self.slam, self.tdoa, self.camera)
        values: dict[str, object] = {
            "two_d_mode": self.motion == "planar",
            "world_frame": "map" if any(absolute) else "odom",
            "initial_pose": self.initial_pose(),
        }
        for sensor in self.sensors.values():
            values.update(sensor.parameters())
        for name, place in self.landmarks.items() if self.camera else ():
            values[f"landmarks.{name}"] = [float(value) for value in place]
        if self.ranging or self.tdoa:
            for name, position_m in self.anchors.items():
                values[f"anchors.{name}"] = [float(value) for value in position_m]
        return values

    def static_transforms(self) -> list[Transform]:
        """The sensors' mounts, as /tf_static would give them."""
        return [each.transform(self.start_ns) for each in self.sensors.values() if each.mounted]


def simulate(scenario: Scenario, seed: int = 0) -> Iterator[tuple[str, Message, int]]:
    """Yield source name, message and time of receipt, in order of receipt."""
    streams = [_deliveries(scenario, sensor, seed) for sensor in scenario.sensors.values()]
    return iter(heapq.merge(*streams, key=itemgetter(2)))


def _deliveries(
    scenario: Scenario, sensor: Sensor, seed: int
) -> Iterator[tuple[str, Message, int]]:
    gaps = [gap for gap in scenario.faults if isinstance(gap, Gap) and gap.source == sensor.name]
    for time_s, message in sensor.messages(scenario.world, seed):
        if time_s > scenario.duration_s:
            return
        if gaps and any(
            0.0 <= time_s - gap.start_s < gap.duration_s
            and gap.anchor in ("", getattr(message, "anchor", ""))
            for gap in gaps
        ):
            continue
        yield sensor.name, message, scenario.start_ns + round((time_s + sensor.delay_s) * 1e9)


def dead_reckoning(scenario: Scenario, seed: int = 0) -> tuple[list[int], Array]:
    """The baseline: stamps, and x, y, yaw (n, 3) from the true start and the wheels alone."""
    x_m, y_m, _, _, _, yaw_rad = scenario.initial_pose()
    stamps_ns, poses = [], []
    for _, message, _ in _deliveries(scenario, scenario.sensors[Wheels.name], seed):
        assert isinstance(message, Odometry)
        forward_m, left_m, _ = message.pose.position_m
        x, y, yaw = roll_on((x_m, y_m, yaw_rad), forward_m, left_m, 0.0)
        stamps_ns.append(message.stamp_ns)
        poses.append((x, y, yaw + 2 * math.atan2(*message.pose.orientation[2:])))
    return stamps_ns, np.array(poses)
