"""Wheels, cameras and Doppler logs are told apart by their messages, and check each other."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scoring import runs, twins

from kf_estimation.localization.configuration import build_settings
from kf_estimation.sim import sensors
from kf_estimation.sim.fleet import Fitted, Robot
from kf_estimation.sim.vehicles import Course

ODOM = {"frequency": 10.0, "two_d_mode": True, "world_frame": "odom"}
UNDER_WAY = {"sets_off_s": -20.0, "stops_s": 100.0}


def drive(robot):
    made = twins.drive_of(robot)
    settings, transforms = build_settings(made.parameters)[0], made.static_transforms
    return runs.execute(
        runs.Run("", made.parameters, settings, transforms, made.inputs, "", made.truth, None)
    )


def wheels(mask="vx vy vyaw", mode="", **changes):
    sensor = sensors.Wheels(first_s=0.0, rate_hz=20.0, distance_noise=0.005, **changes)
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
    true = robot.truth(rows["t"] - robot.truth()[0, 0])
    true_rad = 2 * np.arctan2(true[:, 6], true[:, 7])
    assert np.abs(np.angle(np.exp(1j * (rows["yaw"] - true_rad)))).max() < 0.05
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
