"""Faults in what a message says of its own noise. The readings stay as they were."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from kf_estimation.messages.types import Odometry
from kf_estimation.sim.fleet.quirks.base import (
    Case,
    Quirk,
    Source,
    Stream,
    pose_of,
    with_pose,
)
from kf_estimation.sim.sensors import VisualOdometry
from kf_estimation.sim.sensors.base import diagonal

_WINDOW = 10  # poses, in Isaac ROS Visual SLAM
_PARKED = 0.03  # m/s and rad/s: above the noise of any wheels at rest


def _restated(item: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(item, Odometry):
        return Odometry(item.stamp_ns, _restated(item.pose, change), _restated(item.twist, change))
    return item._replace(covariance=change(item.covariance))


def _each(change: Callable[[Any], Any]) -> Callable[[Stream, Case], Stream]:
    return lambda stream, case: case.changed(stream, lambda item: _restated(item, change))


def _constants(*variances: float) -> Callable[[Stream, Case], Stream]:
    return _each(lambda _: diagonal(*variances))


def _with_pose_covariances(stream: Stream, case: Case, covariances: list[list[float]]) -> Stream:
    pairs = zip(stream, covariances, strict=True)
    return case.taken(stream, [(at_s, with_pose(item, covariance=c)) for (at_s, item), c in pairs])


def _swapped(stream: Stream, case: Case) -> Stream:
    """FAST-LIO puts rotation before position, and fills the matrix after it has published."""
    stated = np.reshape([pose_of(item).covariance for _, item in stream], (-1, 6, 6))
    swapped = np.roll(stated, 3, axis=(1, 2)).reshape(-1, 36).tolist()
    return _with_pose_covariances(stream, case, [[0.0] * 36, *swapped[:-1]])


def _of_one_step(stream: Stream, case: Case) -> Stream:
    """It describes the last registration, and does not grow as the pose drifts."""
    sensor = case.source.fitted.sensor
    assert isinstance(sensor, VisualOdometry)
    step_m = case.source.robot.course.speed_mps * case.source.period_s
    position_m2 = sensor.sigma_m**2 + sensor.distance_noise**2 * step_m
    angle_variance = sensor.sigma_rad**2 + sensor.veer_noise**2 * step_m
    stated = diagonal(*[position_m2] * 3, *[angle_variance] * 3)
    return _with_pose_covariances(stream, case, [stated] * len(stream))


def _scatter(stream: Stream, case: Case) -> Stream:
    """That of the last few poses, which tells the speed and not the error."""
    poses = [pose_of(item) for _, item in stream]
    angles_rad = Rotation.from_quat([pose.orientation for pose in poses]).as_euler("xyz")
    values = np.hstack([[pose.position_m for pose in poses], np.unwrap(angles_rad, axis=0)])
    covariances = [
        np.cov(values[end - _WINDOW : end].T) if end >= _WINDOW else np.eye(6)
        for end in range(1, len(values) + 1)
    ]
    return _with_pose_covariances(stream, case, [each.ravel().tolist() for each in covariances])


def _confidence_code(stream: Stream, case: Case) -> Stream:
    """A T265 states only a confidence, from 0 to 3."""
    linear, angular = 0.01 * 10.0 ** (3 - case.size), 0.01 * 10.0 ** (1 - case.size)
    return _constants(*[linear] * 3, *[angular] * 3)(stream, case)


def _switches_at_rest(stream: Stream, case: Case) -> Stream:
    """Many kit robots claim to be exact while parked, and to know no yaw while they move."""

    def stated(item: Any) -> Any:
        parked = max(map(abs, (*item.twist.linear_mps, *item.twist.angular_radps))) < _PARKED
        x, yaw = (1e-9, 1e-9) if parked else (1e-3, 1e3)
        return _restated(item, lambda _: diagonal(x, 1e-3, 1e6, 1e6, 1e6, yaw))

    return case.changed(stream, stated)


def _stated(source: Source) -> bool:
    return source.states_noise and (source.pose or source.twist or source.fix)


def _sees(source: Source) -> bool:
    return source.is_a("visual")


QUIRKS = {
    # The steering controllers of ros2_control.
    "covariance_steering_defaults": Quirk(
        _constants(0.0, 7.0, 14.0, 21.0, 28.0, 35.0), lambda s: s.is_a("wheels")
    ),
    # Its mecanum controller and KISS-ICP state 0.1, and many a pose that drifts states 0.001.
    "covariance_constant": Quirk(
        lambda stream, case: _constants(*[case.size] * 6)(stream, case),
        lambda s: s.is_a("wheels", "visual"),
        size=lambda d, s: d.one_of(0.1, 1e-3) if s.odometry_pose else 0.1,
    ),
    "covariance_left_zero": Quirk(_each(lambda stated: [0.0] * len(stated)), _stated),
    "covariance_is_a_sigma": Quirk(_each(lambda stated: np.sqrt(stated).tolist()), _stated),
    "covariance_minus_one": Quirk(
        _each(lambda stated: [-1.0, *stated[1:]]), lambda s: s.is_a("wheels", "visual", "dvl")
    ),
    "covariance_blocks_swapped": Quirk(
        _swapped, lambda s: s.is_a("visual", "slam") and s.states_noise
    ),
    "covariance_of_one_step": Quirk(_of_one_step, _sees),
    "covariance_is_the_scatter": Quirk(_scatter, _sees),
    "covariance_is_a_code": Quirk(
        _confidence_code, _sees, size=lambda d, _: d.one_of(0, 1, 2, 3), unit="of 3"
    ),
    "covariance_switches_at_rest": Quirk(_switches_at_rest, lambda s: s.is_a("wheels")),
}
