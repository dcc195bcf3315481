"""Wheels, cameras and Doppler logs are told apart by their messages, and check each other."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scoring import runs, twins

from kf_estimation.localization.configuration import build_settings
from kf_estimation.messages.trackers import shows_a_tracker
from kf_estimation.messages.types import Odometry, Pose, Twist
from kf_estimation.sim import sensors
from kf_estimation.sim.fleet import Fitted, Robot
from kf_estimation.sim.fleet.robot import START_NS
from kf_estimation.sim.vehicles import Course

ODOM = {"frequency": 10.0, "two_d_mode": True, "world_frame": "odom"}
UNDER_WAY = {"sets_off_s": -20.0, "stops_s": 100.0}


def drive(robot, inputs=None):
    made = twins.drive_of(robot)
    settings, transforms = build_settings(made.parameters)[0], made.static_transforms
    run = runs.Run(
        "", made.parameters, settings, transforms, inputs or made.inputs, "", made.truth, None
    )
    return runs.execute(run)


def yaw_errors_rad(robot, rows):
    true = robot.truth(rows["t"] - START_NS / 1e9)
    return np.angle(np.exp(1j * (rows["yaw"] - 2 * np.arctan2(true[:, 6], true[:, 7]))))


def wheels(mask="vx vy vyaw", mode="", **changes):
    sensor = replace(sensors.Wheels(first_s=0.0, rate_hz=20.0, distance_noise=0.005), **changes)
    return Fitted("wheels", sensor, mask, mode)


def camera():
    sensor = sensors.VisualOdometry(first_s=0.0, distance_noise=0.003, veer_noise=0.001)
    return Fitted("visual", sensor, "x y yaw", "differential")


def gyro(bias_radps=0.0):
    sensor = sensors.Inertial(first_s=0.0, rate_hz=30.0, gyro_bias_radps=(0.0, 0.0, bias_radps))
    return Fitted("imu", sensor, "vyaw")


def test_a_masked_camera_beside_a_wheel_pose_teaches_the_gyros_bias():
    fitted = wheels("x y yaw", "differential", yaw_rate_scale=1.2), camera(), gyro(0.01)
    result = drive(Robot(0, Course(vehicle="skid", **UNDER_WAY), fitted, ODOM, duration_s=20.0))
    bias = result.engine.calibration()["imu0"]["gyro_bias"]
    assert bias.value[2] == approx(0.01, abs=0.001)
    assert bias.sigma[2] < 0.003


def test_a_camera_and_wheels_learn_how_their_scales_differ_and_no_more():
    fitted = wheels(speed_scale=1.04), camera()
    result = drive(Robot(0, Course(vehicle="differential", **UNDER_WAY), fitted, ODOM))
    of_wheels, of_camera = (
        result.engine.calibration()[n]["speed_scale"] for n in ("odom0", "odom1")
    )
    assert (1 - of_wheels.value) * 1.04 == approx(1 - of_camera.value, abs=0.004)
    # The wheels' prior is twice as wide, so they take four fifths of the difference.
    assert of_wheels.value == approx(-4 * of_camera.value, rel=0.01)
    assert of_camera.sigma == approx(0.013 * math.sqrt(0.8), rel=0.05)


def test_a_fast_log_that_falls_silent_is_no_wheels_that_stopped():
    log = Fitted("dvl", sensors.Dvl(first_s=0.0, rate_hz=10.0), "vx vy", silent_s=(5.0, 20.0))
    course = Course(vehicle="boat", size_m=60.0, current_mps=(0.1, 0.1), **UNDER_WAY)
    rows = drive(Robot(0, course, (log, gyro()), ODOM, duration_s=12.0)).rows
    assert rows["vx"][-1] == approx(rows["vx"][48], rel=0.1)


@pytest.mark.parametrize("late", ["wheels", "camera"])
def test_a_first_velocity_beside_a_known_course_gives_the_heading_at_once(late):
    sensor = {
        "wheels": Fitted("wheels", sensors.Wheels(first_s=6.0, distance_noise=0.003), "vx vy"),
        "camera": Fitted("visual", sensors.VisualOdometry(first_s=6.0), "x y yaw", "differential"),
    }[late]
    rtk = Fitted("rtk", sensors.Gnss(rate_hz=5.0, sigma_m=(0.02, 0.02, 0.04)))
    course = Course(vehicle="car", speed_mps=10.0, size_m=150.0, start=(0, 0, 0, 2.5), **UNDER_WAY)
    robot = Robot(0, course, (sensor, gyro(), rtk), ODOM | {"world_frame": "map"}, duration_s=10.0)
    rows = drive(robot).rows[-36:]
    true = robot.truth(rows["t"] - START_NS / 1e9)
    assert np.abs(yaw_errors_rad(robot, rows)).max() < 0.05
    assert np.hypot(rows["x"] - true[:, 1], rows["y"] - true[:, 2]).max() < 0.15


def test_a_scan_matchers_first_jitter_is_no_gyros_bias():
    lidar = sensors.VisualOdometry(first_s=0.0, sigma_m=0.01, sigma_rad=0.004, stated_noise=0.0)
    fitted = Fitted("visual", lidar, "x y yaw", "differential"), gyro()
    course, scores = Course(vehicle="differential", sets_off_s=10.0), []
    for seed in range(12):
        result = drive(Robot(seed, course, fitted, ODOM, duration_s=1.5))
        bias = result.engine.calibration()["imu0"]["gyro_bias"]
        scores.append(bias.value[2] / bias.sigma[2])
    assert np.mean(np.square(scores)) < 1.5


@pytest.mark.parametrize("start_s", [4.0, 9.0, 14.0])
@pytest.mark.parametrize("odometry", [wheels(veer_noise=0.002), camera()], ids=["wheels", "camera"])
def test_a_gap_through_a_bend_is_bridged_beside_a_gyro(odometry, start_s):
    silent = replace(odometry, silent_s=(start_s, start_s + 7.0))
    imu = replace(gyro(), mask="vyaw ax ay")
    course = Course(vehicle="differential", size_m=4.0, sets_off_s=2.0, stops_s=100.0)
    ends = [
        drive(Robot(0, course, (each, imu), ODOM, duration_s=start_s + 12.0)).rows[-1]
        for each in (silent, odometry)
    ]
    assert [ends[0]["x"], ends[0]["y"]] == approx([ends[1]["x"], ends[1]["y"]], abs=0.2)


def test_a_turn_in_a_cameras_gap_is_made_up_though_wheels_told_the_speed():
    course = Course(vehicle="differential", size_m=4.0, sets_off_s=2.0, stops_s=100.0)
    ends = [
        drive(Robot(0, course, (wheels("vx vy"), each), ODOM, duration_s=20.0)).rows[-1]
        for each in (replace(camera(), silent_s=(8.0, 12.0)), camera())
    ]
    for axis in ("x", "y", "yaw"):
        assert ends[0][axis] == approx(ends[1][axis], abs=0.1)


def test_jitter_in_the_wheels_stamps_is_no_scale():
    precise = wheels("x y yaw", "differential", rate_hz=50.0, stated_variances=(1e-5, 1e-5))
    robot = Robot(0, Course(vehicle="differential", **UNDER_WAY), (precise, camera(), gyro()), ODOM)
    late_ns = iter(np.abs(np.random.default_rng(0).normal(0.0, 2e6, 10_000)).astype(int).tolist())
    inputs = [
        (name, twins.restamped(item, item.stamp_ns + next(late_ns) * (name == "odom0")), at_ns)
        for name, item, at_ns in robot.inputs()
    ]
    learned = drive(robot, inputs).engine.calibration()
    assert learned["odom0"]["speed_scale"].value == approx(0.0, abs=0.006)


def test_the_heading_is_in_doubt_while_every_source_stalls():
    course = Course(vehicle="differential", size_m=4.0, sets_off_s=2.0, stops_s=100.0)
    robot = Robot(0, course, (wheels(), gyro()), ODOM, duration_s=14.0)
    kept = [each for each in robot.inputs() if not 9e9 < each[2] - START_NS < 12e9]
    rows = drive(robot, kept).rows
    assert (np.abs(yaw_errors_rad(robot, rows)) <= 3.0 * np.sqrt(rows["cov_yaw"]))[10:].all()


def test_a_summed_variance_that_passes_twice_the_twists_shows_no_tracker():
    def sent(variance):
        twist = Twist(0, "base_link", (0.5, 0.0, 0.0), covariance=[0.01] * 36)
        return Odometry(0, Pose(0, "odom", covariance=[variance] * 36), twist)

    assert not shows_a_tracker(sent(0.01), sent(0.02))


def test_setting_off_makes_a_relative_yaw_no_surer_of_the_maps_axes():
    ahrs = sensors.Ahrs(first_s=0.0, rate_hz=30.0, from_power_on=True)
    uwb = Fitted("slam", sensors.Slam(rate_hz=5.0, sigma_m=0.2, world_frame="map"), "x y")
    fitted = wheels(), Fitted("imu", ahrs, "yaw vyaw", "relative"), uwb
    course = Course(vehicle="differential", start=(0.0, 0.0, 0.0, 2.0))
    robot = Robot(0, course, fitted, ODOM | {"world_frame": "map"}, duration_s=3.3)
    rows = drive(robot).rows
    assert rows["vx"][-1] > 0.2
    assert (np.abs(yaw_errors_rad(robot, rows)) < 4.0 * np.sqrt(rows["cov_yaw"])).all()


@pytest.mark.parametrize(("spin_rad", "rests_s"), [(0.0, 9.0), (1.0, 0.0)], ids=["rests", "pans"])
def test_a_log_at_rest_shows_a_gyros_bias_and_a_pan_is_none(spin_rad, rests_s):
    log = Fitted("dvl", sensors.Dvl(first_s=0.0), "vx vy")
    course = Course(vehicle="submarine", sets_off_s=-20.0, stops_s=5.0, rests_s=rests_s)
    robot = Robot(0, replace(course, spin_rad=spin_rad), (log, gyro(0.008)), ODOM, duration_s=10.0)
    bias = drive(robot).engine.calibration()["imu0"]["gyro_bias"]
    assert bias.value[2] == approx(0.008, abs=3.0 * bias.sigma[2])
    assert spin_rad or bias.sigma[2] < 0.002
