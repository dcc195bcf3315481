"""Tilt from an IMU alone, and the heading of a vehicle that has no wheels to tell it."""

import math

import numpy as np
import pytest
from field_rig import G, Rig, fix, imu, mask, ns, odom, pose, spatial_filters, times, twist, wrap
from legs import Legs
from scipy.spatial.transform import Rotation


def tilt_rad(estimated, true):
    ups = [each.inv().apply([0, 0, 1]) for each in (estimated, true)]
    return math.acos(min(ups[0] @ ups[1], 1.0))


def swung(t, amplitude_rad, rate_radps):
    """Return the attitude of a hand that swings about x, and its IMU's message."""

    def angle_rad(t):  # the swing builds up over a second
        return amplitude_rad * math.tanh(t * t) * math.sin(rate_radps * t)

    attitude = Rotation.from_euler("x", angle_rad(t))
    rate = (angle_rad(t + 1e-6) - angle_rad(t - 1e-6)) / 2e-6
    return attitude, (rate, 0, 0), attitude.inv().apply([0, 0, G])


@spatial_filters
def test_gravity_holds_the_tilt_of_an_imu_that_never_rests(variant):
    rig = Rig(variant, "imu0")
    for t in times(0, 30, 25):
        attitude, rates, force = swung(t, 0.5, 1.5)
        rig.send("imu0", imu(t, np.add(rates, (0.01, -0.015, 0)), force))
    assert tilt_rad(rig.state().rotation, attitude) < 0.03  # the bias alone would give 0.5


@spatial_filters
def test_fast_real_motion_is_not_taken_for_spikes(variant):
    rig = Rig(variant, "imu0")
    for t in times(0, 3, 100):
        attitude, rates, force = swung(t, 0.6, 22.0)  # 13 rad/s, and 2.9 from sample to sample
        rig.send("imu0", imu(t, rates, force))
    assert not rig.refused()
    assert tilt_rad(rig.state().rotation, attitude) < 0.05


@pytest.mark.parametrize("variant", ["ekf-spatial", "ukf-planar"])
@pytest.mark.parametrize("yaw", [0.4, 2.9])
def test_a_car_that_starts_at_speed_finds_which_way_it_faces(variant, yaw):
    legs = Legs([(12, 20, 0)], (0, 0, yaw))
    keys = {"world_frame": "map", "pose0_config": mask("x y z"), "nonholonomic": True}
    rig = Rig(variant, "imu0 pose0", **keys)
    shaken = lambda t: imu(t, legs.noise(0, 0.01, 3), legs.noise((0, 0, G), 0.4), var=0.0)  # noqa: E731
    run = legs.run(rig, imu0=(20, shaken), pose0=(5, lambda t: legs.pose(t, 0.5)))
    assert run.error_rad[run.t > 6].max() < 0.15
    assert run.error_m[run.t > 1.05].max() < 1.5


@pytest.mark.parametrize("variant", ["ekf-planar", "ukf-planar"])
def test_two_antennas_give_the_heading_of_a_parked_robot(variant):
    home, yaw, noise = (48.0, 11.0, 500.0), 2.2, np.random.default_rng(0).normal
    mounts = {"gnss0_mount": [0.5, 0, 0, 0, 0, 0], "gnss1_mount": [-0.5, 0, 0, 0, 0, 0]}
    rig = Rig(variant, "odom0 gnss0 gnss1", world_frame="map", datum=list(home), **mounts)
    for t in times(0, 4, 5):
        rig.send("odom0", odom(t))
        for name, lever_m in (("gnss0", 0.5), ("gnss1", -0.5)):
            east, north = lever_m * np.array([math.cos(yaw), math.sin(yaw)]) + noise(0, 0.01, 2)
            place = np.add(home, (north / 111_200, east / 74_630, 0))
            rig.send(name, fix(t, place, 1e-4))
    assert abs(wrap(rig.state().yaw - yaw)) < 0.04
    assert rig.state().covariance[5, 5] < 0.1**2


@spatial_filters
def test_a_corrected_tilt_glides_in_odom(variant):
    rig = Rig(
        variant,
        "odom0 imu0",
        imu0_config=mask("roll pitch"),
        recovery=False,
        imu0_pose_rejection_threshold=1e6,
        imu0_learn_noise=False,
    )
    rolls_rad = []
    for t in times(0, 3, 50):
        rig.send("odom0", odom(t, 0.5))
        if t in (0.02, 2.0):
            rig.send("imu0", imu(t, rpy=(0.3 * (t == 2.0), 0, 0), var=1e-6))
        rolls_rad.append(rig.state().rotation.as_euler("xyz")[0])
    assert np.abs(np.diff(rolls_rad)).max() < 0.025
    assert rolls_rad[-1] > 0.25


@spatial_filters
def test_one_absurd_reading_of_a_slow_log_does_not_tip_the_vehicle(variant):
    rig = Rig(variant, "twist0 imu0", twist0_config=mask("vx vy vz"))
    for t in times(0, 10, 20):
        rig.send("imu0", imu(t))
        if t % 0.5 == 0:
            rig.send("twist0", twist(t, (1.0, 7.0 * (t == 6), 0)))
    assert [record.stamp_ns for record in rig.refused()] == [ns(6)]
    assert rig.state().position == pytest.approx([9.5, 0, 0], abs=0.5)


@spatial_filters
def test_a_burst_of_jumping_poses_is_not_believed_for_lasting(variant):
    rig, noise = (
        Rig(variant, "pose0 imu0", pose0_differential=True),
        np.random.default_rng(0).normal,
    )
    for t in times(0, 5, 20):
        rig.send("imu0", imu(t))
        rig.send("pose0", pose(t, (0.5 * t, noise(0, 3) * (2 < t < 3), 0), var=1e-4))
    assert rig.state().position == pytest.approx([2.5, 0, 0], abs=0.3)


def test_a_drone_that_flies_backwards_finds_which_way_it_faces():
    rig = Rig("ekf-spatial", "imu0 pose0", pose0_config=mask("x y z"), world_frame="map")
    noise = np.random.default_rng(0).normal
    for k, t in enumerate(times(0, 15, 25)):
        rig.send("imu0", imu(t, noise(0, 0.003, 3), noise((0, -math.sin(t), G), 0.05), var=2.5e-3))
        if k % 5 == 0:
            place = noise((-5 * t, math.sin(t), 0), 0.02)
            rig.send("pose0", pose(t, place, var=4e-4, frame="map"))
    assert abs(rig.state().yaw) < 0.15
