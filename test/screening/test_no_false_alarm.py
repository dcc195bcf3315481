"""Ordinary robots whose behaviour lies close to the evidence of a fault."""

import math

import numpy as np
import pytest
from field_rig import G, Rig, fix, imu, link, mask, odom, twist
from legs import TOUR, Legs
from scipy.spatial.transform import Rotation

both = pytest.mark.parametrize("variant", ["ekf-planar", "ukf-planar"])
GYRO = {"imu0_config": mask("vyaw")}
EARTH = {"world_frame": "map", "datum": [0.0, 1.0, 0.0]}


def fix_at(t, x_m, y_m, var):
    return fix(t, (y_m / 110_574, 1.0 + x_m / 111_319.5, 0.0), var=var)


def test_a_skid_steer_on_changing_ground_is_no_fault():
    legs = Legs([(2, 0, 0), *[(5, 1, 0.6), (1, 1, 0), (5, 1, -0.6)] * 6])
    rig = Rig("ekf-planar", "odom0 imu0", **GYRO)
    wheels = 20, lambda t: legs.wheels(t, turn_scale=1.1 if t < 30 else 2.1)
    legs.run(rig, odom0=wheels, imu0=(20, legs.imu))
    assert not rig.told("screened")


def test_a_camera_far_off_centre_is_no_fault_in_a_spin():
    legs = Legs([(1, 0, 0), *[(4, 0, 0.8), (3, 0.02, 0.3)] * 3, (8, 0.5, 0)])
    rig = Rig("ekf-planar", "odom0 odom1", odom1_wheels=False)
    rig.estimator.frames.add(link("base_link", "camera", (0, 1.2, 0)), True)

    def camera(t):
        now = legs.at(t)
        return odom(t, now.speed - 1.2 * now.turn, now.turn, frame="camera")

    legs.run(rig, odom0=(20, legs.wheels), odom1=(20, camera))
    assert not rig.told("screened")


def test_a_receiver_may_hold_its_place_while_the_wheels_are_silent_at_rest():
    legs, last = Legs([(2, 0, 0), (20, 1.3, 0), (10, 0, 0)]), []
    rig = Rig("ekf-planar", "odom0 imu0 gnss0", **GYRO, **EARTH)

    def receiver(t):
        if t <= 22:
            last[:] = legs.noise((legs.at(t).x, 0.0), 0.2)
        return fix_at(t, *last, 1.0)

    wheels = 20, lambda t: legs.wheels(t) if t < 22.08 else None
    legs.run(rig, odom0=wheels, imu0=(20, legs.imu), gnss0=(2, receiver))
    assert not rig.told("screened")


@both
def test_a_quiet_gyro_keeps_the_bound_of_a_robot_whose_wheels_and_localiser_are_silent(variant):
    legs = Legs([*TOUR[:3], (30, 0, 0)])
    rig = Rig(variant, "odom0 imu0 pose0", world_frame="map", **GYRO)
    legs.run(
        rig,
        odom0=(20, lambda t: legs.wheels(t) if t < 14 else None),
        imu0=(20, legs.imu),
        pose0=(2, lambda t: legs.pose(t) if t < 14 else None),
    )
    assert rig.estimator.status(rig.now_ns).bound_m < 1.0


@both
def test_an_antenna_on_a_slope_leans_with_the_imu(variant):
    legs = Legs([(2, 0, 0), (25, 0.8, 0.2)])
    rig = Rig(variant, "odom0 imu0 gnss0", gnss0_mount=[0, 0, 1.5, 0, 0, 0], **GYRO, **EARTH)

    def attitude(t):
        return Rotation.from_euler("zx", (legs.at(t).yaw, 0.2))

    def sensor(t):
        force = attitude(t).inv().apply((0, 0, G))
        return imu(t, (0, 0, legs.at(t).turn), force, attitude(t).as_euler("xyz"))

    def receiver(t):
        x, y, _ = attitude(t).apply((0, 0, 1.5)) + legs.noise(0, 0.01, 3)
        return fix_at(t, legs.at(t).x + x, legs.at(t).y + y, 1e-4)

    rows = legs.run(rig, odom0=(20, legs.wheels), imu0=(20, sensor), gnss0=(5, receiver))
    assert rows.error_m[rows.t > 8].max() < 0.08  # upright, it would be 0.3 m off


@pytest.mark.parametrize("seed", range(4))
def test_a_smooth_compass_is_not_overruled_beside_a_loose_speed_log(seed):
    legs = Legs([(15, 1.6, 0)], (0.0, 0.0, 1.0), seed)
    keys = {"imu0_config": mask("yaw vyaw"), "twist0_config": mask("vx"), "nonholonomic": False}
    rig = Rig("ekf-planar", "imu0 twist0 gnss0", **keys, **EARTH)

    def compass(t):
        yaw_rad = 1.0 + 0.02 * math.sin(0.3 * t) + legs.noise(0, 1e-3)
        sent = imu(t, legs.noise(0, 0.003, 3), rpy=(0, 0, yaw_rad), var=4e-5)
        return sent._replace(orientation_covariance=tuple(0.0025 * np.eye(3).ravel()))

    rows = legs.run(
        rig,
        imu0=(50, compass),
        twist0=(2, lambda t: twist(t, (legs.noise(1.6, 0.04), 0, 0), var=0.5)),
        gnss0=(5, lambda t: fix_at(t, *legs.noise((legs.at(t).x, legs.at(t).y), 0.12), 0.25)),
    )
    assert rows.error_rad.max() < 0.4
