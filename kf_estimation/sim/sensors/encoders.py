"""Simulated wheel and steering joints."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kf_estimation.messages.types import Joints, Message
from kf_estimation.sim.motion import Array
from kf_estimation.sim.sensors.base import BLOCK, Readings, Sensor, World

_WHEELS = ("front_left", "front_right", "rear_left", "rear_right")
_SIDES, _FRONTS = np.array([1.0, -1.0, 1.0, -1.0]), np.array([1.0, 1.0, 0.0, 0.0])


@dataclass(frozen=True, kw_only=True)
class Encoders(Sensor):
    """Four wheels, and on a car the steering. The sizes are those in the owner's file."""

    name = "joints0"
    message_type = "sensor_msgs/msg/JointState"

    topic: str = "joint_states"
    frame: str = "base_link"
    rate_hz: float = 20.0
    drive: str = "differential"
    wheel_radius_m: float = 0.1
    track_m: float = 0.5
    wheelbase_m: float = 0.6
    radius_scales: tuple[float, float] = (1.0, 1.0)  # the true ones over that, left and right
    track_scale: float = 1.0
    steering_offset_rad: float = 0.0
    ticks: int = 4096  # in a turn
    sigma_radps: float = 0.02

    def messages(self, world: World, seed: int) -> Iterator[tuple[float, Message]]:
        """Yield positions and velocities."""
        readings, tick_rad = Readings(self, world, seed), math.tau / self.ticks
        names = (*_WHEELS, "steering") if self.drive == "ackermann" else _WHEELS
        turned_rad = np.zeros((1, len(_WHEELS)))
        for time_s, stamps in readings.blocks():
            # The rate in the middle of each interval gives its step.
            steps_rad = self._rates(world, time_s - 0.5 / self.rate_hz)[0] / self.rate_hz
            turned_rad = turned_rad[-1] + np.cumsum(steps_rad, axis=0)
            positions = np.round(turned_rad / tick_rad) * tick_rad
            rates, steering_rad = self._rates(world, time_s)
            rates += readings.noise.normal(0.0, self.sigma_radps, rates.shape) * (
                np.abs(rates) > 1e-3
            )
            positions = np.column_stack([positions, steering_rad])[:, : len(names)]
            rates = np.column_stack([rates, np.zeros(BLOCK)])[:, : len(names)]
            rows = zip(time_s.tolist(), stamps, positions.tolist(), rates.tolist(), strict=True)
            for now_s, stamp_ns, position, rate in rows:
                yield now_s, Joints(stamp_ns, names, position, rate)

    def _rates(self, world: World, time_s: Array) -> tuple[Array, Array]:
        """Return each wheel's rate by the velocity of its own hub, and the steering's angle."""
        true = world.motion.over_the_floor().kinematics(time_s, self.mount)
        forward, left, turn = *true.linear_mps.T[:2, :, None], true.angular_radps[:, 2:]
        x_m = self.wheelbase_m * (_FRONTS - 0.5 * (self.drive != "ackermann"))
        along = forward - turn * 0.5 * self.track_m * self.track_scale * _SIDES
        across = left + turn * x_m
        if self.drive == "mecanum":
            along -= across * _SIDES * np.sign(x_m)
        elif self.drive == "ackermann":
            along = np.sign(along) * np.hypot(along, across)
        curvature = np.divide(turn, forward, out=0.0 * turn, where=np.abs(forward) > 1e-3)
        steering_rad = np.arctan(self.wheelbase_m * curvature[:, 0]) + self.steering_offset_rad
        return along / (self.wheel_radius_m * np.tile(self.radius_scales, 2)), steering_rad

    def parameters(self) -> dict[str, object]:
        """The joints' names and the sizes."""
        keys: dict[str, object] = {
            "drive": self.drive,
            "left": list(_WHEELS[::2]),
            "right": list(_WHEELS[1::2]),
            "wheel_radius": self.wheel_radius_m,
            "track": self.track_m,
            "wheelbase": self.wheelbase_m,
        }
        keys |= {"steering": ["steering"]} if self.drive == "ackermann" else {}
        return super().parameters() | {f"{self.name}_{key}": value for key, value in keys.items()}
