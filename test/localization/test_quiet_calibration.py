"""Motion that reveals little, and sensors in unusual mixes: nothing may wander or lock out."""

import math

import numpy as np
import pytest
from field_rig import SQUARE, G, Rig, anchor_keys, fix, imu, mask, ns, odom, pose, times
from scipy.spatial.transform import Rotation

from kf_estimation.messages.types import Range, Twist

START = [3.0, 3.0, 0.0, 0.0, 0.0, 0.0]


def noise(seed=0):
    random = np.random.default_rng(seed)
    return lambda sigma: float(random.normal(0.0, sigma))


def assert_unmoved(rig, **limits):
    learned = {k: v for source in rig.estimator.calibration().values() for k, v in source.items()}
    for name, limit in limits.items():
        assert np.abs(learned[name].value).max() < limit, name


@pytest.mark.parametrize("speed", [0.0, 1.0])
@pytest.mark.parametrize("second", ["imu0", "odom1"])
def test_noise_in_two_yaw_rates_teaches_no_scale(speed, second):
    rig, draw = Rig("ekf-planar", f"odom0 {second}"), noise()
    for t in times(0, 60, 20):
        rig.send("odom0", odom(t, speed + draw(0.01), draw(0.01)))
        other = odom(t, speed + draw(0.01), draw(0.01))
        rig.send(second, imu(t, (0, 0, draw(0.01))) if second == "imu0" else other)
    assert_unmoved(rig, yaw_rate_scale=0.02, yaw_rate_bias=0.005)
    assert abs(rig.state().yaw) < 0.1


@pytest.mark.parametrize("sources", ["range0", "range0 imu0"])
def test_a_parked_tag_learns_nothing_from_its_own_jitter(sources):
    rig, draw = Rig("ekf-planar", sources, initial_pose=START, **anchor_keys()), noise()
    errors_m = []
    for step, t in enumerate(times(0, 200, 8)):
        name = "abcd"[step % 4]
        if "imu0" in sources:
            rig.send("imu0", imu(t, (0, 0, draw(0.01)), (draw(0.05), draw(0.05), G), var=0))
        rig.send("range0", Range(ns(t), name, math.dist(START[:3], SQUARE[name]) + draw(0.1)))
        errors_m.append(math.dist(rig.estimator.pose(ns(t))[0][:3], START[:3]))
    assert_unmoved(rig, scale=0.04, offset=0.3)
    assert np.mean(errors_m[-400:]) < 0.2


@pytest.mark.parametrize("speed_mps", [15.0, 40.0])
def test_gnss_alone_catches_a_vehicle_that_is_already_fast(speed_mps):
    rig = Rig("ekf-planar", "gnss0", datum=[0.0, 10.0, 0.0])
    for t in times(0, 10, 5):
        rig.send("gnss0", fix(t, (0.0, 10.0 + math.degrees(speed_mps * t / 6_378_137), 0.0)))
    assert rig.state().position[0] == pytest.approx(10 * speed_mps, abs=0.3)
    assert not rig.estimator.heading_known


def test_a_relative_source_defers_to_an_absolute_one():
    values = {"odom0_config": mask("x y yaw"), "odom0_relative": True, "world_frame": "map"}
    rig = Rig("ekf-planar", "odom0 pose0", **values)
    for step, t in enumerate(times(0, 10), 1):
        rig.send("odom0", odom(t, at=pose(t, (t, 0, 0))))
        if step % 10 == 0:
            rig.send("pose0", pose(t, (6, 6 + t, 0), (0, 0, math.pi / 2), frame="map"))
    assert not rig.refused()
    assert rig.state().position == pytest.approx([6, 16, 0], abs=0.02)


def test_slow_poses_keep_a_wheeled_robot_upright():
    rig, draw = Rig("ekf-spatial", "odom0 pose0"), noise()
    for step, t in enumerate(times(0, 30), 1):
        rig.send("odom0", odom(t, 1.0))
        if step % 10 == 0:
            rig.send("pose0", pose(t, (t, 0, 0), (draw(0.02), draw(0.02), 0), var=4e-4))
        assert rig.state().rotation.magnitude() < 0.25


def test_a_pose_with_no_transform_does_not_cost_odometry_its_twist():
    rig = Rig("ekf-planar", "odom0", odom0_config=mask("x y vx vy vyaw"), world_frame="map")
    rig.send("odom0", *(odom(t, 1.0, at=pose(t, frame="room")) for t in times(0, 2)))
    assert rig.state().position[0] == pytest.approx(1.9, abs=0.01)
    assert "'room'" in rig.told("missing_frame")[0].text


def test_a_position_that_is_never_filled_in_does_not_cost_odometry_its_twist():
    rig = Rig("ekf-planar", "odom0", odom0_config=mask("x y vx vy vyaw"))
    rig.send("odom0", *(odom(t, 1.0) for t in times(0, 2)))
    assert rig.state().position[0] == pytest.approx(1.9, abs=0.01)


def test_two_d_mode_takes_a_slopes_gravity_out():
    values = {"odom0_config": mask("vx vyaw"), "imu0_config": mask("vyaw ax ay")}
    rig, slope = Rig("ekf-planar", "odom0 imu0", **values), (0.09, 0, 0)
    felt = Rotation.from_euler("xyz", slope).inv().apply([0, 0, G])
    for t in times(0, 10):
        rig.send("imu0", imu(t, a=felt, rpy=slope))
        rig.send("odom0", odom(t, 1.0))
    assert abs(rig.state().position[1]) < 0.01


def test_differential_poses_with_jittery_stamps_lose_no_distance():
    rig = Rig("ekf-planar", "odom0", odom0_config=mask("x y yaw"), odom0_differential=True)
    random = np.random.default_rng(0)
    for t in times(0, 10, 20):
        late = t + random.uniform(0, 0.045)
        rig.send("odom0", odom(late, at=pose(late, (t, 0, 0))))
    assert not rig.refused()
    assert rig.state().position[0] == pytest.approx(9.95, abs=0.06)


@pytest.mark.parametrize("variant", ["ekf-planar", "ukf-spatial"])
def test_a_bundle_keeps_what_its_samples_add_up_to(variant):
    """The shaking is at the bundles' own rate, where one sample of each would read 0.5 too much."""
    rig = Rig(variant, "imu0", initial_pose=[0.0] * 6)
    for step, t in enumerate(times(0, 2.005, 200)):
        shake = 0.5 * math.cos(math.pi * step / 2)
        rig.send("imu0", imu(t, (0, 0, 0.2 + shake), (0, 0, G + shake)))
    state = rig.state()
    assert rig.tallies["imu0"].fused == 401
    assert rig.tallies["imu0"].compared == 101
    assert state.yaw == pytest.approx(0.4, abs=0.01)
    assert state.linear == pytest.approx([0, 0, 0], abs=0.02)


def test_a_command_between_two_samples_loses_nothing_of_their_bundle():
    control = {"use_control": True, "control_config": [True] + [False] * 5}
    control["acceleration_limits"] = [1.0] * 6
    rig = Rig("ekf-planar", "imu0", initial_pose=[0.0] * 6, **control)
    for step, t in enumerate(times(0, 2.005, 200)):
        rig.send("imu0", imu(t, (0, 0, 0.2 + 0.5 * math.cos(math.pi * step / 2)), (0, 0, G)))
        rig.estimator.command(Twist(ns(t + 0.002), "", (0.0,) * 3, (0.0,) * 3, (0.0,) * 36))
    assert rig.tallies["imu0"].compared == 101
    assert rig.state().yaw == pytest.approx(0.4, abs=0.01)


def test_the_time_spent_switched_off_moves_nothing():
    rig = Rig("ekf-planar", "odom0")
    rig.send("odom0", *(odom(t, 0.5) for t in times(0, 1)))
    rig.estimator.switch(False, ns(1.0))
    rig.send("odom0", *(odom(t, 0.5) for t in times(1, 3)))
    rig.estimator.switch(True, ns(3.0))
    assert rig.state(3.0).position[0] == pytest.approx(0.45, abs=1e-3)
    rig.send("odom0", *(odom(t, 0.5) for t in times(3, 4)))
    assert rig.state().position[0] == pytest.approx(0.95, abs=1e-3)
