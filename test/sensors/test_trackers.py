"""Visual and lidar odometry, from the topic's name alone."""

import math
from dataclasses import replace

import numpy as np
import pytest
from sensor_rig import IMU, WHEELS, Run, both, seconds, vehicle

from kf_estimation.localization import Estimator, Transform
from kf_estimation.sim.sensors.trackers import DRIVERS, Tracker

TILTED = (0.3, 0.1, 0.4, 0.0, 0.3, 0.5)
DRIVE = {"yaw_rad": 0.0, "duration_s": 9.0, "speed_mps": 0.8}
FLIGHT = DRIVE | {"planar": False, "slope": 0.2}
each_driver = pytest.mark.parametrize("driver", DRIVERS)


def tracker(driver, **fields):
    mount = (0.0,) * 6 if DRIVERS[driver][2] == "base_link" else TILTED
    return Tracker.of(driver, **{"rate_hz": 15, "first_s": 0.0, "mount": mount} | fields)


def distance_m(run):
    return np.linalg.norm(run.offset_m, axis=1).max()


@each_driver
def test_alone_it_follows_a_hand_in_three_dimensions(driver):
    robot = vehicle("handheld", tracker(driver), **FLIGHT)
    assert [key for key in robot.parameters if key.startswith("odom")] == ["odom0"]
    run = Run(robot, unscented=len(driver) % 2 == 0)
    assert (distance_m(run) < 0.1, run.worst(run.tilt_deg) < 1.0, run.is_honest()) == (True,) * 3
    assert not [event.text for event in run.events if event.warning]


@both
@pytest.mark.parametrize("others", [(), (WHEELS,)], ids=["alone", "wheels"])
@pytest.mark.parametrize("at_s", [2.9, 6.0])
def test_a_reset_in_mid_drive_costs_little(others, at_s, unscented):
    sound, reset = (
        Run(vehicle("differential", *others, tracker("zed", resets_s=s), **DRIVE), unscented)
        for s in (math.inf, at_s)
    )
    assert np.abs(reset.position_m - sound.position_m).max() < 0.05
    assert reset.sigmas[-1, 0] < 0.15


@each_driver
@pytest.mark.parametrize("kind", ["differential", "drone"])
def test_lost_tracking_is_no_standstill(driver, kind):
    """It misses over a metre."""
    lost = tracker(driver, lost_s=(5.0, 7.0))
    other, course = (WHEELS, DRIVE) if kind == "differential" else (IMU, FLIGHT)
    run = Run(vehicle(kind, other, lost, **course))
    assert (distance_m(run) < 0.25, run.is_honest()) == (True, True)
    assert ("frozen" in run.said("odom0") + run.said("odom1")) == (driver == "zed")


def test_one_that_holds_its_pose_once_stopped_is_at_rest():
    held = {}

    def hold(message):
        stopped = seconds(message) > 6.0
        return message._replace(pose=held.setdefault(0, message.pose)) if stopped else message

    quiet = tracker("zed", sigma_m=1e-4, sigma_rad=1e-4)
    run = Run(vehicle("differential", quiet, **DRIVE | {"stops_s": 5.5}), odom0=hold)
    assert (distance_m(run) < 0.1, run.said("odom0"), run.statuses[-1].level) == (True, "", 0)


@pytest.mark.parametrize(
    ("frame", "mount"),
    [("body", (0.0,) * 6), ("camera_optical_frame", (0, 0, 0, -math.pi / 2, 0, -math.pi / 2))],
)
def test_a_frame_that_tf_lacks_is_assumed_and_named(frame, mount):
    def rename(message):
        return message._replace(twist=message.twist._replace(frame=frame))

    run = Run(vehicle("differential", tracker("kiss_icp", mount=mount), **DRIVE), odom0=rename)
    assert distance_m(run) < 0.1
    assert [event.kind for event in run.events if event.warning] == ["assumed_mount"]


def test_its_own_transform_is_no_mount():
    robot = vehicle("differential", tracker("zed", mount=(0.0,) * 6), **DRIVE)
    estimator = Estimator(robot.parameters)
    for source, message, _ in robot.inputs():
        for child, pose in (("zed_camera_link", message.pose[2:4]), ("base_link", ())):
            estimator._engine.frames.add(Transform(message.stamp_ns, "odom", child, *pose), False)
        estimator.add(source, message)
        estimate = estimator.estimate(message.stamp_ns)
    assert math.dist(estimate.position_m, robot.truth(np.array([9.0]))[0, 1:4]) < 0.1


@pytest.mark.parametrize("keys", [{}, {"odom0_wheels": True}])
def test_wheels_and_a_cameras_bare_twist_stay_twists(keys):
    def unfilled(message):
        return message._replace(pose=message.pose._replace(position_m=(0.0, 0.0, 0.0)))

    robot = vehicle("differential", replace(WHEELS, topic="camera/odom"), **DRIVE)
    run = Run(robot, keys=keys, **{} if keys else {"odom0": unfilled})
    assert (distance_m(run) < 0.1, [event.kind for event in run.events]) == (True, [])
