"""Robots that an IMU carries between slower sources, on straight runs and at rest."""

import numpy as np
import pytest
from field_rig import mask
from pytest import approx
from scipy.spatial.transform import Rotation

from kf_estimation.localization import Estimator, Imu, MagneticField, Odometry, Pose, Twist

MS = 1_000_000


def imu(random, ms, push_mps2=0.0):
    rates, forces = random.normal(0.0, 0.003, 3), random.normal((push_mps2, 0.0, 9.81), 0.05)
    return Imu(ms * MS, angular_radps=rates, acceleration_mps2=forces)


def cruise(keys, until_ms, more, seed=0):
    """It sets off at 2 s, and from 3 s on goes east at 0.8 m/s. `more` gives the other messages."""
    random, estimator = np.random.default_rng(seed), Estimator({"imu0": "imu", **keys})
    for ms in range(20, until_ms + 1, 20):
        estimator.add("imu0", imu(random, ms, 0.8 * (2000 < ms <= 3000)))
        for source, message in more(random, ms) if not ms % 200 else ():
            estimator.add(source, message)
    return estimator.estimate(until_ms * MS)


def log(random, ms):
    speeds_mps = random.normal((0.8 * np.clip(ms * 1e-3 - 2.0, 0.0, 1.0), 0.0, 0.0), 0.01)
    return "twist0", Twist(ms * MS, "", speeds_mps, covariance=[1e-4] * 6)


LOG = {"twist0": "dvl", "twist0_config": mask("vx vy vz")}


def test_a_cruise_is_no_stop_when_the_log_loses_the_bottom():
    estimate = cruise(LOG, 18_000, lambda random, ms: [log(random, ms)] * (ms < 12_000))
    assert estimate.linear_mps[0] == approx(0.8, abs=0.3)


@pytest.mark.parametrize("seed", range(3))
def test_a_depth_does_not_turn_a_heading_that_a_magnetometer_has_left_vague(seed):
    def more(random, ms):
        field_t = 1e-6 * random.normal((0.0, 21.0, -43.0), 0.3)
        depth = Pose(ms * MS, "odom", (0.0, 0.0, random.normal(0.0, 0.003)), covariance=[1e-5] * 6)
        return [log(random, ms), ("mag0", MagneticField(ms * MS, "", field_t)), ("pose0", depth)]

    keys = LOG | {"mag0": "mag", "pose0": "depth", "pose0_config": mask("z")}
    yaw_rad = Rotation.from_quat(cruise(keys, 30_000, more, seed).orientation).as_rotvec()[2]
    assert yaw_rad == approx(0.0, abs=0.05)


@pytest.mark.parametrize("seed", [5, 7, 8, 13])
def test_a_parked_robot_finds_no_heading_in_the_noise(seed):
    keys = {"imu0": "imu", "pose0": "rtk", "pose0_config": mask("x y z"), "world_frame": "map"}
    random = np.random.default_rng(seed)
    mounts = {"pose0_mount": [1.0, 0, 1.6, 0, 0, 0], "imu0_mount": [1.0, 0, 0.5, 0, 0, 0]}
    estimator = Estimator(keys | mounts)
    for ms in range(10, 6001, 10):
        estimator.add("imu0", imu(random, ms))
        if not ms % 100:
            place_m = random.normal((1.0, 0.0, 1.6), 0.015)
            estimator.add("pose0", Pose(ms * MS, "map", place_m, covariance=[2.25e-4] * 6))
    assert estimator.estimate(6000 * MS).pose_covariance[5][5] > 1.0


def test_a_tracker_whose_last_step_before_it_froze_was_short_is_still_lost():
    random, estimator = np.random.default_rng(0), Estimator({"odom0": "zed", "two_d_mode": True})
    for step in range(1, 151):
        if not 90 < step <= 135:  # it misses 0.75 m
            way_m = 0.5 / 30 * (min(step, 89) + max(step - 135, 0))
            place_m = random.normal((way_m, 0.0, 0.0), 2e-4)
        stamp_ns = step * 33_333_333
        pose = Pose(stamp_ns, "odom", place_m, (0.0, 0.0, 0.0, 1.0), [1e-4] * 6)
        estimator.add("odom0", Odometry(stamp_ns, pose, Twist(stamp_ns, "base_link")))
    estimate = estimator.estimate(stamp_ns)
    assert abs(estimate.position_m[0] - 2.5) < 3.0 * estimate.pose_covariance[0][0] ** 0.5
