"""The filter that the sample's robot ran before: a textbook EKF of wheels and fixes."""

from __future__ import annotations

import numpy as np

from kf_estimation.filters import ExtendedKalmanFilter, Gaussian, Model
from kf_estimation.filters._space import Array
from kf_estimation.geometry import rotation
from kf_estimation.geometry.geodesy import east_north_up
from kf_estimation.messages.types import Fix, Floats, Message, Odometry, Pose

_POSE_AXES = np.ix_((0, 1, 5), (0, 1, 5))
_PROCESS_NOISE = np.diag([0.05, 0.05, 0.06])  # per second, as robot_localization ships it


def _drive(x: Array, u: Array, dt: float) -> Array:
    (speed_mps, turn_radps), yaw_rad = u, x[..., 2]
    rates = speed_mps * np.cos(yaw_rad), speed_mps * np.sin(yaw_rad), turn_radps + 0.0 * yaw_rad
    return np.asarray(x + dt * np.stack(rates, axis=-1))


class OldFilter:
    """Its state is x, y and yaw. It learns no calibration."""

    def __init__(self, start_ns: int, pose: Floats, datum: Floats) -> None:
        model = Model(_drive, lambda x: x[..., :2], lambda dt: dt * _PROCESS_NOISE, np.eye(2))
        self._ekf = ExtendedKalmanFilter(model, Gaussian([*pose[:2], pose[5]], 0.1 * np.eye(3)))
        self._last_ns, self._datum = start_ns, datum

    def __call__(self, message: Message) -> Odometry | None:
        """Take a message, and answer each of the wheels' with a pose."""
        ekf = self._ekf
        if isinstance(message, Fix):
            noise = np.reshape(message.covariance, (3, 3))[:2, :2]
            ekf.update(east_north_up(message[3:6], self._datum)[:2], R=noise)
        if not isinstance(message, Odometry):
            return None
        twist, dt_s = message.twist, (message.stamp_ns - self._last_ns) * 1e-9
        ekf.predict([twist.linear_mps[0], twist.angular_radps[2]], dt=dt_s)
        self._last_ns, (x, y, yaw_rad) = message.stamp_ns, ekf.mean.tolist()
        covariance = np.zeros((6, 6))
        covariance[_POSE_AXES] = ekf.covariance
        pose = (x, y, 0.0), rotation.about_z(yaw_rad), covariance.ravel().tolist()
        return Odometry(message.stamp_ns, Pose(message.stamp_ns, "map", *pose), twist)
