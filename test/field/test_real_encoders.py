"""Wheels as drivers report them: in whole ticks, with jitter in the stamps, and a first zero."""

import math

import numpy as np
import pytest
from field_rig import mask
from pytest import approx
from scipy.spatial.transform import Rotation

from kf_estimation.localization import Estimator, Fix, Imu, Odometry, Pose, Twist

MS = 1_000_000
STATED = [1e-3] * 6


def run(keys, until_ms, wheels, period_ms=20, yaw_radps=lambda ms: 0.0, force=lambda ms: 0.0):
    """`wheels` gives the message of each period, beside a level IMU at 100 Hz."""
    random, estimator = np.random.default_rng(0), Estimator({"imu0": "imu", **keys})
    source = next(name for name in ("odom0", "twist0") if name in keys)
    for ms in range(10, until_ms + 1, 10):
        rates = random.normal((0.0, 0.0, yaw_radps(ms)), 0.003)
        forces = random.normal((force(ms), 0.0, 9.81), 0.05)
        estimator.add("imu0", Imu(ms * MS, angular_radps=rates, acceleration_mps2=forces))
        if not ms % period_ms:
            estimator.add(source, wheels(ms))
    return estimator.estimate((until_ms + 10) * MS)


def odometry(stamp_ns, speed_mps, yaw_radps=0.0, **pose):
    twist = Twist(stamp_ns, "", (speed_mps, 0.0, 0.0), (0.0, 0.0, yaw_radps), STATED)
    return Odometry(stamp_ns, Pose(stamp_ns, "odom", **pose), twist)


@pytest.mark.parametrize("planar", [True, False])
def test_a_first_twist_of_zero_at_speed_does_not_lock_the_wheels_out(planar):
    keys = {"odom0": "odom", "two_d_mode": planar}
    estimate = run(keys, 6000, lambda ms: odometry(ms * MS, 20.0 * (ms > 20)))
    assert estimate.linear_mps == approx((20.0, 0.0, 0.0), abs=0.2)
    assert estimate.position_m == approx((120.0, 0.0, 0.0), abs=3.0)


def test_a_turn_of_less_than_one_tick_for_each_message_is_no_bias():
    def wheels(ms):
        return odometry(ms * MS, 0.0, 0.25 * (ms > 3000 and ms % 100 == 0))

    keys = {"odom0": "odom", "two_d_mode": True}
    estimate = run(keys, 43_000, wheels, yaw_radps=lambda ms: 0.05 * (ms > 3000))
    assert Rotation.from_quat(estimate.orientation).as_rotvec()[2] == approx(2.0, abs=0.04)


def test_jitter_in_the_stamps_of_exact_poses_adds_no_distance():
    random = np.random.default_rng(1)

    def wheels(ms):
        stamp_ns = round((ms + random.uniform(0.0, 10.0)) * MS)
        return odometry(stamp_ns, 1.0, position_m=(ms * 1e-3, 0.0, 0.0), covariance=STATED)

    keys = {"odom0": "odom", "two_d_mode": True, "odom0_config": mask("x y yaw")}
    estimate = run(keys | {"odom0_differential": True}, 20_000, wheels)
    assert estimate.position_m[0] == approx(20.0, abs=0.25)


def test_an_unmasked_twist_that_knows_only_its_forward_speed_does_not_slide_or_climb():
    def wheels(ms):
        speed_mps = min(max(ms - 2000, 0) * 1e-3, 5.0) + 0.02 * math.sin(ms)
        return Twist(ms * MS, "", (speed_mps, 0.0, 0.0), covariance=[0.01, *[1e4] * 4, 0.01])

    estimate = run({"twist0": "twist"}, 30_000, wheels, force=lambda ms: float(2000 < ms <= 7000))
    assert estimate.linear_mps[1:] == approx((0.0, 0.0), abs=0.1)
    assert estimate.position_m[2] == approx(0.0, abs=2.0)


def test_a_forward_speed_holds_the_height_that_fixes_have_left():
    keys = {"imu0": "imu", "gnss0": "fix", "twist0": "twist", "twist0_config": mask("vx")}
    random, estimator = np.random.default_rng(0), Estimator(keys | {"world_frame": "map"})
    for ms in range(20, 45_001, 20):
        rates, forces = random.normal(0.0, 0.003, 3), random.normal((0.0, 0.0, 9.81), 0.05)
        estimator.add("imu0", Imu(ms * MS, angular_radps=rates, acceleration_mps2=forces))
        estimator.add("twist0", Twist(ms * MS, "", (5.0, 0.0, 0.0), covariance=STATED))
        if ms <= 15_000 and not ms % 1000:  # its height drifts, as a plain receiver's does
            place = (5e-3 * ms / 111_000, 8.0, 400.0 + max(ms - 10_000, 0) * 1e-3)
            estimator.add("gnss0", Fix(ms * MS, "", 0, 40.0 + place[0], *place[1:], [2.0] * 3, 2))
    assert estimator.estimate(45_000 * MS).linear_mps[2] == approx(0.0, abs=0.1)


def test_a_slow_robot_whose_path_fits_either_way_round_is_taken_to_go_forwards():
    keys = {"imu0": "imu", "pose0": "rtk", "pose0_config": mask("x y"), "nonholonomic": True}
    keys |= {"pose0_mount": [0.3, 0, 0, 0, 0, 0], "two_d_mode": True, "world_frame": "map"}
    random, estimator = np.random.default_rng(0), Estimator(keys)
    for step in range(1, 1001):
        stamp_ns, way_m = step * 20_000_000, 0.5 * 0.02 * step
        rates, forces = random.normal(0.0, 0.03, 3), random.normal((0.0, 0.0, 9.81), 1.0)
        estimator.add("imu0", Imu(stamp_ns, angular_radps=rates, acceleration_mps2=forces))
        if not step % 10:
            place_m = random.normal((0.0, way_m + 0.3, 0.0), 0.015)
            estimator.add("pose0", Pose(stamp_ns, "map", place_m, covariance=[2.25e-4] * 6))
    estimate = estimator.estimate(stamp_ns)
    assert estimate.position_m[:2] == approx((0.0, way_m), abs=0.1)
