"""An IMU gives the same base_link motion however it is mounted, and whatever it leaves out."""

import math

import numpy as np
import pytest
from field_rig import VARIANTS, G, Rig, every_filter, imu, link, mask, odom, times
from pytest import approx
from scipy.spatial.transform import Rotation

ALL = {
    "imu0_config": mask("roll pitch yaw vroll vpitch vyaw ax ay az"),
    "imu0_remove_gravitational_acceleration": True,
}


@every_filter
@pytest.mark.parametrize("mount", [(math.pi, 0, 0), (0, math.pi / 2, 0), (1.36, -0.13, 0.63)])
@pytest.mark.parametrize("oriented", [True, False])
@pytest.mark.parametrize("masked", [True, False])
def test_an_inverted_or_tilted_imu_at_rest_feels_nothing(variant, mount, oriented, masked):
    rig = Rig(variant, "imu0", imu0_mount=[0, 0, 0, *mount], **(ALL if masked else {}))
    felt = Rotation.from_euler("xyz", mount).inv().apply([0, 0, 9.807])
    for t in times(0, 3):
        rig.send("imu0", imu(t, a=felt, rpy=mount if oriented else None, frame="imu"))
    state = rig.state()
    assert state.acceleration == approx([0, 0, 0], abs=0.005)
    assert state.position == approx([0, 0, 0], abs=0.01)
    assert state.rotation.magnitude() < 0.002
    assert rig.tallies["imu0"].fused >= 25


def circle(t):
    """Position, heading, speed, turn rate and their derivatives, from rest on a 2 m circle."""
    distance, speed, change = 0.5 * (t - math.sin(t)), 0.5 * (1 - math.cos(t)), 0.5 * math.sin(t)
    yaw = distance / 2
    return (2 * math.sin(yaw), 2 - 2 * math.cos(yaw), 0), yaw, speed, change


def mounted_imu(t, mount, frame="imu"):
    _, yaw, speed, change = circle(t)
    arm, turned = np.array(mount[:3]), Rotation.from_euler("xyz", mount[3:])
    rate, spin_up = np.array([0, 0, speed / 2]), np.array([0, 0, change / 2])
    swing = np.cross(spin_up, arm) + np.cross(rate, np.cross(rate, arm))
    force = np.add([change, speed**2 / 2, G], swing)
    message = imu(t, turned.inv().apply(rate), turned.inv().apply(force), (0, 0, 0), frame=frame)
    attitude = Rotation.from_euler("z", yaw) * turned
    return message._replace(orientation=tuple(attitude.as_quat().tolist()))


def circle_run(rig, make):
    for t in times(0, 4, 20):
        speed = circle(t - 0.025)[2]
        rig.send("odom0", odom(t, speed, speed / 2))
        rig.send("imu0", make(t))
    return rig.state()


@pytest.mark.parametrize(
    ("variant", "values"), list(zip(VARIANTS, [{}, ALL, ALL, {}], strict=True))
)
def test_every_mount_gives_the_same_trajectory(variant, values):
    ends = []
    for index, mount in enumerate(
        [
            (0,) * 6,
            (0, 0, 0, math.pi, 0, 0),
            (0, 0, 0, 1.36, -0.13, 0.63),
            (0.4, -0.3, 0.5, 2, 1, -2),
        ]
    ):
        by_parameter = {"imu0_mount": list(mount)} if index % 2 else {}
        rig = Rig(variant, "odom0 imu0", **values, **by_parameter)
        # The parameter overrides TF.
        in_tf = (1, 1, 1, 1, 1, 1) if by_parameter else mount
        rig.estimator.frames.add(link("base_link", "imu", in_tf[:3], in_tf[3:]), True)
        ends.append(circle_run(rig, lambda t, mount=mount: mounted_imu(t, mount)))
        assert rig.refused() == []
    position, yaw, _, _ = circle(4)
    for end in ends:
        assert end.position == approx(position, abs=0.03)
        assert (end.rotation * Rotation.from_euler("z", -yaw)).magnitude() < 0.02
        assert end.position == approx(ends[0].position, abs=0.01)


@every_filter
def test_a_north_east_down_device_needs_its_option(variant):
    mount = (0, 0, 0, math.pi, 0, 0)  # forward, right, down
    enu_to_ned = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])

    def make(t):
        message = mounted_imu(t, mount)
        attitude = enu_to_ned * Rotation.from_quat(message.orientation)
        return message._replace(orientation=tuple(attitude.as_quat().tolist()))

    rig = Rig(variant, "odom0 imu0", **ALL, imu0_mount=list(mount), imu0_ned=True)
    end = circle_run(rig, make)
    assert end.position == approx(circle(4)[0], abs=0.03)
    assert end.yaw == approx(circle(4)[1], abs=0.02)


@every_filter
@pytest.mark.parametrize(
    ("quaternion", "first"),
    [((0, 0, 0, 0), -1), ((0, 0, 0, 0), 0), ((0, 0, 0, 1), -1), ((math.nan,) * 4, -1)],
)
def test_a_missing_orientation_is_ignored_and_the_rest_is_used(variant, quaternion, first):
    rig = Rig(variant, "imu0", **ALL, initial_pose=[0, 0, 0, 0, 0, 1.0])
    absent = {"orientation": quaternion, "orientation_covariance": (first,) + (0.0,) * 8}
    for t in times(0, 3, 20):
        moving = t > 1.01
        message = imu(t, (0, 0, 0.2 * moving), (0.3 * moving, 0, G))
        rig.send("imu0", message._replace(**absent))
    state = rig.state()
    assert state.yaw == approx(1.4, abs=0.03)
    assert np.linalg.norm(state.linear) == approx(0.6, abs=0.1)
    assert rig.refused() == []


@every_filter
def test_an_imu_that_sends_zeros_while_it_boots_does_not_fly_off(variant):
    rig = Rig(variant, "imu0")
    rig.send("imu0", *(imu(t, a=(0, 0, G * (t > 0.11)), var=0) for t in times(0, 3, 20)))
    assert rig.state().position == approx([0, 0, 0], abs=0.5)
    assert rig.state().acceleration == approx([0, 0, 0], abs=0.1)


@every_filter
@pytest.mark.parametrize("part", ["angular", "acceleration"])
def test_a_part_marked_absent_is_not_fused(variant, part):
    rig = Rig(variant, "imu0")
    for t in times(0, 2):
        message = imu(t, w=(0, 0, 5.0)) if part == "angular" else imu(t, a=(5.0, 0, 0))
        rig.send("imu0", message._replace(**{f"{part}_covariance": (-1.0,) + (0.0,) * 8}))
    state = rig.state()
    assert state.rotation.magnitude() < 0.01
    assert state.position == approx([0, 0, 0], abs=0.01)


@pytest.mark.parametrize(
    ("variant", "bias", "variance"), [("ekf-spatial", 0.01, 0.0), ("ukf-planar", -0.02, 1e-4)]
)
def test_gyro_bias_is_learned_while_the_wheels_stand_still(variant, bias, variance):
    rig = Rig(variant, "odom0 imu0")
    for t in times(0, 60):
        rig.send("odom0", odom(t, var=variance))
        rig.send("imu0", imu(t, (0, 0, bias), var=variance))
    assert rig.estimator.calibration()["imu0"]["gyro_bias"].value[2] == approx(bias, rel=0.1)
    assert abs(rig.state().yaw) < 0.05 * abs(bias) * 60
