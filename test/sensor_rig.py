"""A vehicle with chosen sensors, and the estimator's errors over one run of it."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from kf_estimation.localization import Cause, Estimator
from kf_estimation.sim import sensors
from kf_estimation.sim.fleet.robot import START_NS, Fitted, Robot
from kf_estimation.sim.vehicles import Course

both = pytest.mark.parametrize("unscented", [False, True], ids=["ekf", "ukf"])
IN_MAP = {"world_frame": "map", "publish_odom_tf": True}
WHEELS = sensors.Wheels(rate_hz=10, zero_at_rest=True, distance_noise=0.005, turn_noise=0.005)
GYRO = Fitted("imu", sensors.Inertial(rate_hz=10, gyro_sigma_radps=0.003), "vyaw")
IMU = Fitted("imu", sensors.Inertial(rate_hz=20), "vroll vpitch vyaw ax ay az")
RTK = sensors.Gnss(sigma_m=(0.02, 0.02, 0.04), mount=(0.3, 0.1, 0.5, 0.0, 0.0, 0.0))
COARSE = sensors.Gnss(rate_hz=2, sigma_m=(1.5, 1.5, 3.0), correlated_share=0.8)


def vehicle(kind, *fitted, duration_s=15.0, yaw_rad=2.0, keys=(), planar=True, **course):
    """It stands for 2 s unless told otherwise, and does not stop again."""
    usual = {"start": (0.0, 0.0, 0.0, yaw_rad), "stops_s": 1e3, "lobes": 1, "size_m": 5.0}
    parts = tuple(each if isinstance(each, Fitted) else Fitted("", each) for each in fitted)
    path = Course(vehicle=kind, **usual | course)
    return Robot(0, path, parts, {"two_d_mode": planar, **dict(keys)}, duration_s=duration_s)


def seconds(message):
    return (message.stamp_ns - START_NS) * 1e-9


class Run:
    """An edit, named by its source, changes or drops each message. A key of None is left out."""

    def __init__(self, robot, unscented=False, keys=(), **edits):
        self.events, self.records = [], []
        self.estimator = estimator = Estimator(
            {k: v for k, v in (robot.parameters | dict(keys)).items() if v is not None},
            unscented=unscented,
            on_event=self.events.append,
            on_record=self.records.append,
        )
        for transform in robot.static_transforms():
            estimator.add_static_transform(transform)
        for source, message, _ in robot.inputs():
            if (sent := edits.get(source, lambda same: same)(message)) is not None:
                estimator.add(source, sent)
        rows = []
        for time_s in np.arange(0.5, robot.duration_s, 0.25):
            time_ns = START_NS + round(time_s * 1e9)
            if (estimate := estimator.estimate(time_ns)) is not None:
                rows.append((time_s, estimate, estimator.status(time_ns)))
        assert not [each.reason for each in self.records if each.cause is Cause.NUMERICAL]
        times_s, self.estimates, self.statuses = zip(*rows, strict=True)
        self.t = np.array(times_s)
        true = robot.truth(self.t)
        self.position_m = np.array([each.position_m for each in self.estimates])
        self.offset_m = self.position_m - true[:, 1:4]
        self.error_m = np.hypot(*self.offset_m[:, :2].T)
        self.height_m = np.abs(self.offset_m[:, 2])
        self.turns = Rotation.from_quat([each.orientation for each in self.estimates])
        miss = self.turns * Rotation.from_quat(true[:, 4:]).inv()
        self.yaw_deg = np.abs(np.angle(np.exp(2j * np.arctan2(*miss.as_quat()[:, 2:].T)), deg=True))
        self.tilt_deg = np.degrees(np.arccos(miss.as_matrix()[:, 2, 2].clip(-1, 1)))
        self.sigmas = np.sqrt([each.pose_covariance.diagonal() for each in self.estimates])

    def worst(self, values, from_s=0.0, to_s=math.inf):
        return values[(self.t >= from_s) & (self.t <= to_s)].max()

    def learned(self, source, name):
        return self.estimator.calibration()[source][name].value

    def said(self, source):
        """What screening told of a source."""
        told = (e.text for e in self.events if (e.source, e.kind) == (source, "screened"))
        return " | ".join(told)

    def is_honest(self):
        """Position, height and heading are within 5 sigmas, unless the status warns."""
        errors = np.column_stack([np.abs(self.offset_m), np.radians(self.yaw_deg)])
        inside = (errors <= 5.0 * self.sigmas[:, [0, 1, 2, 5]] + 1e-3).all(axis=1)
        return bool((inside | [status.level > 0 for status in self.statuses]).all())
