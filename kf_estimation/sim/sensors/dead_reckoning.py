"""Simulated sensors of motion: wheels and an IMU."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from kf_estimation.messages.types import Imu, Message, Odometry, Pose, Twist
from kf_estimation.sim import faults
from kf_estimation.sim.motion import Array, about
from kf_estimation.sim.sensors.base import (
    BLOCK,
    UNMEASURED_VARIANCE,
    Readings,
    Sensor,
    Vector,
    World,
    diagonal,
)

GRAVITY_MPS2 = 9.80665
_NODES = 8  # of the quadrature that gives a mean twist
_AT_REST = 1e-6  # m/s and rad/s: above the rounding in the true rates


def roll_on(pose: Vector, forward_m: float, left_m: float, turn_rad: float) -> Vector:
    """Move x, y, yaw along an arc."""
    x, y, yaw = pose
    half = 0.5 * turn_rad
    chord = math.sin(half) / half if half else 1.0
    cos, sin = chord * math.cos(yaw + half), chord * math.sin(yaw + half)
    return x + cos * forward_m - sin * left_m, y + sin * forward_m + cos * left_m, yaw + turn_rad


@dataclass(frozen=True, kw_only=True)
class Wheels(Sensor):
    """Odometry. The twist is the mean over the interval that ends at the stamp."""

    name = "odom0"
    message_type = "nav_msgs/msg/Odometry"

    topic: str = "odom"
    frame: str = "base_link"
    rate_hz: float = 50.0
    distance_noise: float = 0.02  # m per sqrt(m) travelled
    turn_noise: float = 0.02  # rad per sqrt(rad) turned
    veer_noise: float = 0.01  # rad per sqrt(m) travelled
    speed_sigma_mps: float = 0.005  # in each message, even at rest, and sideways too
    yaw_rate_sigma_radps: float = 0.005
    speed_scale: float = 1.0  # reading = scale * truth + bias, here and in every sensor
    yaw_rate_scale: float = 1.0
    yaw_rate_bias_radps: float = 0.0
    crab_angle_rad: float = 0.0  # the wheels point this far left of the frame's x axis
    zero_at_rest: bool = False  # as encoders are: no noise or bias while they do not turn
    unmeasured: tuple[int, ...] = ()  # 1 for vy and 2 for vz, where the driver just writes 0
    stated_pose_variances: tuple[float, float] | None = None  # constants, of x and y and of yaw
    # Of every speed and of the yaw rate, for a driver that states constants.
    stated_variances: tuple[float, float] | None = None

    def messages(self, world: World, seed: int) -> Iterator[tuple[float, Message]]:
        """Yield twists, and the planar pose that they add up to from the origin of odom."""
        readings = Readings(self, world, seed)
        step_s = 1.0 / self.rate_hz
        pose = (0.0, 0.0, 0.0)
        pose_variance_m2 = yaw_variance = 0.0
        restarts = readings.faults(faults.DriverRestart)
        for time_s, stamps in readings.blocks():
            twists, variances = self._twists(world, readings, time_s)
            sent = twists.copy()
            readings.spoil(time_s, sent, 3)
            readings.glitch(time_s, sent[:, 0])
            if self.stated_variances is not None:
                variances[:, :3], variances[:, 3] = self.stated_variances
            stated = (variances * self.stated_noise**2).tolist()
            unmeasured = UNMEASURED_VARIANCE if self.stated_noise else 0.0
            rows = zip(time_s.tolist(), stamps, twists.tolist(), sent.tolist(), stated, strict=True)
            for now_s, stamp_ns, (forward, left, _, turn), twist, variance in rows:
                if any(0.0 <= now_s - down.start_s < down.duration_s for down in restarts):
                    pose, pose_variance_m2, yaw_variance = (0.0, 0.0, 0.0), 0.0, 0.0
                    continue
                if now_s != self.first_s:  # at which it is switched on
                    pose = roll_on(pose, forward * step_s, left * step_s, turn * step_s)
                x, y, yaw = pose
                pose_variance_m2 += variance[0] * step_s**2
                yaw_variance += variance[3] * step_s**2
                if self.stated_pose_variances is not None:
                    pose_variance_m2, yaw_variance = self.stated_pose_variances
                pose_covariance = diagonal(
                    *(pose_variance_m2,) * 2, *(unmeasured,) * 3, yaw_variance
                )
                twist_covariance = diagonal(*variance[:3], unmeasured, unmeasured, variance[3])
                orientation = (0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))
                message = Odometry(
                    stamp_ns,
                    Pose(stamp_ns, "odom", (x, y, 0.0), orientation, pose_covariance),
                    Twist(stamp_ns, self.frame, twist[:3], (0.0, 0.0, twist[3]), twist_covariance),
                )
                yield now_s, message

    def _twists(self, world: World, readings: Readings, time_s: Array) -> tuple[Array, Array]:
        """Measured vx, vy, vz and yaw rate, and their variances."""
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        inside_s = time_s + (nodes[:, None] - 1) / (2 * self.rate_hz)
        true = world.motion.over_the_floor().kinematics(inside_s.ravel(), self.mount)
        linear_mps = true.linear_mps @ about(2, self.crab_angle_rad)
        rates = np.column_stack([linear_mps, true.angular_radps[:, 2]]).reshape(_NODES, -1, 4)
        twists = np.tensordot(weights / 2, rates, 1)
        for carry in readings.faults(faults.Carried):
            twists[carry.active(time_s - 0.5 / self.rate_hz)] = 0.0
        for slip in readings.faults(faults.WheelSlip):
            twists[slip.active(time_s)] += (slip.speed_mps, 0.0, 0.0, slip.yaw_rate_radps)

        speed, turn = np.abs(twists[:, 0]), np.abs(twists[:, 3])
        variances = np.full_like(twists, self.speed_sigma_mps**2)
        variances[:, 0] += self.distance_noise**2 * speed * self.rate_hz
        variances[:, 3] = self.yaw_rate_sigma_radps**2 + self.rate_hz * (
            self.turn_noise**2 * turn + self.veer_noise**2 * speed
        )
        at_rest = np.abs(twists).max(axis=1) < _AT_REST
        twists *= (self.speed_scale, 1.0, 1.0, self.yaw_rate_scale)
        twists[:, 3] += self.yaw_rate_bias_radps
        twists += np.sqrt(variances) * readings.noise.normal(size=twists.shape)
        twists[at_rest & self.zero_at_rest] = 0.0
        twists[:, list(self.unmeasured)] = 0.0
        return twists, variances


@dataclass(frozen=True, kw_only=True)
class Inertial(Sensor):
    """An IMU by REP-145: level and at rest it reads +g on z. Biases are in its own frame."""

    name = "imu0"
    message_type = "sensor_msgs/msg/Imu"

    topic: str = "imu/data"
    frame: str = "imu_link"
    rate_hz: float = 200.0
    gyro_sigma_radps: float = 0.01
    acceleration_sigma_mps2: float = 0.1
    orientation_sigma_rad: float | None = None  # None: it gives no orientation
    gyro_scale: float = 1.0
    gyro_bias_radps: Vector = (0.0, 0.0, 0.0)
    acceleration_bias_mps2: Vector = (0.0, 0.0, 0.0)

    def messages(self, world: World, seed: int) -> Iterator[tuple[float, Message]]:
        """Yield samples of turn rate and specific force at the mount."""
        readings = Readings(self, world, seed)
        sigmas = np.repeat([self.gyro_sigma_radps, self.acceleration_sigma_mps2], 3)
        gyro_covariance = self._covariance(self.gyro_sigma_radps)
        force_covariance = self._covariance(self.acceleration_sigma_mps2)
        orientations = [(0.0, 0.0, 0.0, 1.0)] * BLOCK
        covariance: tuple[float, ...] = (-1.0, *(0.0,) * 8)
        for time_s, stamps in readings.blocks():
            true = world.motion.kinematics(time_s, self.mount)
            force = true.acceleration_mps2 + GRAVITY_MPS2 * true.rotation[:, 2]
            values = np.hstack([self.gyro_scale * true.angular_radps, force])
            values += (*self.gyro_bias_radps, *self.acceleration_bias_mps2)
            values += sigmas * readings.noise.normal(size=values.shape)
            readings.spoil(time_s, values, 2)
            readings.glitch(time_s, values[:, 2])
            if self.orientation_sigma_rad is not None:
                error = readings.noise.normal(0.0, self.orientation_sigma_rad, (BLOCK, 3))
                measured = Rotation.from_rotvec(error) * Rotation.from_matrix(true.rotation)
                orientations = measured.as_quat().tolist()
                covariance = self._covariance(self.orientation_sigma_rad)
            rows = zip(time_s.tolist(), stamps, orientations, values.tolist(), strict=True)
            for now_s, stamp_ns, orientation, row in rows:
                gyro, accelerometer = (row[:3], gyro_covariance), (row[3:], force_covariance)
                yield (
                    now_s,
                    Imu(stamp_ns, self.frame, orientation, covariance, *gyro, *accelerometer),
                )

    def _covariance(self, sigma: float) -> tuple[float, ...]:
        return tuple(diagonal(*((sigma * self.stated_noise) ** 2,) * 3))
