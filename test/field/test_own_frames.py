"""Sources that count from a frame of their own: relative yaws, compasses and summed poses."""

import math

import pytest
from field_rig import Rig, fix, imu, mask, odom, pose, times, twist
from legs import TOUR, Legs

from kf_estimation.messages.types import Odometry

both = pytest.mark.parametrize("variant", ["ekf-planar", "ukf-planar"])
IN_MAP = {"world_frame": "map", "publish_odom_tf": True}


@both
def test_a_relative_yaw_that_is_reset_leaves_the_heading_alone(variant):
    legs = Legs(TOUR)
    rig = Rig(variant, "odom0 imu0", imu0_config=mask("yaw vyaw"), imu0_relative=True)
    run = legs.run(
        rig, odom0=(10, legs.wheels), imu0=(20, lambda t: legs.imu(t, yaw_from=2.0 - 1.5 * (t > 7)))
    )
    assert run.error_rad.max() < 0.04
    assert len(rig.told("frame_reset")) == 1


@both
def test_a_relative_yaw_that_starts_late_counts_from_the_heading_then(variant):
    legs = Legs(TOUR)
    rig = Rig(variant, "odom0 imu0", imu0_config=mask("yaw"), imu0_relative=True)
    late = lambda t: legs.imu(t, yaw_from=-1.0) if t > 13 else None  # noqa: E731
    assert legs.run(rig, odom0=(10, legs.wheels), imu0=(10, late)).error_rad.max() < 0.05


@both
@pytest.mark.parametrize("map_yaw", [1.2, 3.0])
def test_a_compass_yields_to_a_map_that_does_not_face_east(variant, map_yaw):
    legs = Legs(TOUR, (3, -2, 0.5))
    rig = Rig(variant, "odom0 imu0 pose0", imu0_config=mask("yaw vyaw"), **IN_MAP)
    compass = lambda t: legs.imu(t, yaw_from=map_yaw)  # noqa: E731
    run = legs.run(rig, odom0=(10, legs.wheels), imu0=(20, compass), pose0=(2, legs.pose))
    assert run.error_rad[run.t > 1].max() < 0.05
    assert run.error_m[run.t > 1].max() < 0.1
    assert not rig.refused("pose0")


@both
def test_the_path_overrules_a_yaw_that_counts_from_power_on(variant):
    legs = Legs(TOUR, (0, 0, 2.5))
    keys = {"imu0_config": mask("yaw vyaw"), "pose0_config": mask("x y")}
    rig = Rig(variant, "odom0 imu0 pose0", **keys, **IN_MAP)
    sources = {"imu0": (20, lambda t: legs.imu(t, yaw_from=2.5)), "odom0": (10, legs.wheels)}
    run = legs.run(rig, **sources, pose0=(2, lambda t: legs.pose(t, 0.2)))
    assert run.error_rad[run.t > 7].max() < 0.12
    assert run.sigmas.max() < 5


def summed(wheels, t):
    """Odometry whose pose is that of the path `wheels`, and which states that it is exact."""
    now = wheels.at(t)
    at = pose(t, (now.x, now.y, 0), (0, 0, now.yaw), 1e-6)
    return odom(t, now.speed, now.turn, 1e-3, at)


@both
def test_a_pose_that_wheels_sum_does_not_outvote_a_gyro(variant):
    legs, skidding = Legs(TOUR[:4]), Legs([(s, v, 1.3 * w) for s, v, w in TOUR[:4]])
    keys = {"odom0_config": mask("x y yaw vx vy vyaw"), "imu0_config": mask("vyaw")}
    rig = Rig(variant, "odom0 imu0", **keys)
    run = legs.run(rig, imu0=(20, legs.imu), odom0=(10, lambda t: summed(skidding, t)))
    assert run.error_rad[-1] < 0.08  # the wheels' own is 0.48
    assert run.error_m[-1] < 0.6


@both
def test_a_summed_pose_places_the_robot_and_then_drifts(variant):
    legs = Legs(TOUR[:3], (5, 2, 1))
    rig = Rig(variant, "odom0", odom0_config=mask("x y yaw"))
    run = legs.run(rig, odom0=(10, lambda t: summed(legs, t)))
    assert run.error_m.max() < 0.05
    assert math.sqrt(rig.state().covariance[:2, :2].trace()) > 0.1  # it states 1 mm


@both
def test_a_pose_that_is_said_not_to_drift_is_taken_at_its_word(variant):
    legs = Legs(TOUR[:3], (5, 2, 1))
    rig = Rig(variant, "odom0", odom0_config=mask("x y yaw"), odom0_drifts=False)
    legs.run(rig, odom0=(10, lambda t: summed(legs, t)))
    assert math.sqrt(rig.state().covariance[:2, :2].trace()) < 0.01


@both
def test_a_smooth_differential_yaw_is_trusted_beyond_what_it_states(variant):
    legs = Legs([(1, 0, 0), (3, 0.5, 0), (5, 0.5, math.pi / 10), (3, 0.5, 0)])
    rig = Rig(variant, "odom0 imu0", imu0_config=mask("yaw"), imu0_differential=True)
    sources = {"odom0": (20, lambda t: legs.wheels(t, turn_scale=1.3, var=1e-3))}
    run = legs.run(rig, **sources, imu0=(20, lambda t: legs.imu(t, yaw_from=1.0, var=1e-3)))
    assert run.error_rad.max() < 0.05  # the wheels' own is 0.47


@both
def test_the_poses_on_either_side_of_a_gap_give_the_turn_in_it(variant):
    legs = Legs([(1, 0, 0), (2, 0.3, 0), (1, 0.3, 1.0), (6, 0.3, 0)])
    rig = Rig(variant, "odom0", **IN_MAP)
    run = legs.run(rig, odom0=(10, lambda t: None if 2.8 < t < 4.3 else summed(legs, t)))
    assert run.error_rad[-1] < 0.05


@both
def test_a_sideways_speed_that_the_mask_leaves_out_is_no_standstill(variant):
    rig = Rig(variant, "odom0 pose0", odom0_config=mask("vx vyaw"), **IN_MAP)
    for step in range(1, 121):
        t = step / 10
        left_m = 0.4 * max(t - 2, 0)
        rig.send("odom0", Odometry(pose(t).stamp_ns, pose(t), twist(t, (0, 0.4 * (t > 2), 0))))
        if step % 10 == 0 and t < 10.5:
            rig.send("pose0", pose(t, (1e-4 * step, left_m, 0), var=1e-3, frame="map"))
    assert rig.state().position[1] == pytest.approx(4.0, abs=0.15)  # 2 s after the last pose


@both
def test_a_relative_yaw_does_not_make_a_parked_robots_heading_known(variant):
    legs = Legs([(3, 0, 0)], (2, 1, 2.7))
    keys = {"imu0_config": mask("yaw vyaw"), "imu0_relative": True, "pose0_config": mask("x y")}
    rig = Rig(variant, "odom0 imu0 pose0", **keys, **IN_MAP)
    sources = {"imu0": (10, lambda t: legs.imu(t, yaw_from=2.7)), "odom0": (10, legs.wheels)}
    run = legs.run(rig, **sources, pose0=(5, legs.pose))
    assert run.error_rad[-1] < 5 * math.sqrt(rig.state().covariance[5, 5])


@both
@pytest.mark.parametrize("world", ["map", "odom"])
def test_a_compass_that_starts_late_turns_the_path_so_far(variant, world):
    legs = Legs([(6, 1, 0)], (0, 0, 3))
    rig = Rig(variant, "odom0 imu0", imu0_config=mask("yaw"), world_frame=world)
    run = legs.run(
        rig, odom0=(10, legs.wheels), imu0=(10, lambda t: legs.imu(t) if t > 2 else None)
    )
    assert run.error_m[run.t > 2.5].max() < 0.15


@both
def test_a_compass_after_the_first_fix_turns_the_robot_about_its_antenna(variant):
    keys = {
        "imu0_config": mask("yaw"),
        "gnss0_mount": [0.3, 0, 0, 0, 0, 0],
        "datum": [48.0, 11.0, 0.0],
    }
    rig = Rig(variant, "odom0 imu0 gnss0", world_frame="map", **keys)
    for t in times(0, 2):
        rig.send("gnss0", fix(t, (48 + 1e-9 * t, 11, 0), 1e-4))
        rig.send("odom0", odom(t))
        rig.send("imu0", imu(t + 0.01, rpy=(0, 0, -1)))
    assert rig.state().yaw == pytest.approx(-1, abs=0.02)
    assert rig.state().position[:2] == pytest.approx(
        [-0.3 * math.cos(1), 0.3 * math.sin(1)], abs=0.02
    )


@pytest.mark.parametrize("seed", range(3))
def test_an_accelerometer_and_coarse_fixes_do_not_overrule_a_compass(seed):
    legs = Legs([(6, 2, 0), (10, 2, 0.15), (10, 2, -0.1)], (0, 0, 1.9), seed)
    keys = {"imu0_config": mask("yaw vyaw ax ay"), "pose0_config": mask("x y")}
    rig = Rig("ekf-planar", "imu0 pose0", world_frame="map", **keys)

    def rolling(t):  # waves let gravity in
        now, sway = legs.at(t), 0.4 * math.sin(0.7 * t + seed)
        force = (sway + legs.noise(0, 0.1), now.speed * now.turn - sway, 9.8)
        return imu(t, (0, 0, now.turn), force, (0, 0, now.yaw), 1e-3)

    run = legs.run(rig, imu0=(10, rolling), pose0=(1, lambda t: legs.pose(t, 1.5)))
    assert run.error_rad[run.t > 1.5].max() < 0.5


@both
def test_until_the_heading_is_known_the_position_is_the_mean_over_all_headings(variant):
    keys = {"gnss0_mount": [0.8, 0, 0, 0, 0, 0], "datum": [48.0, 11.0, 0.0]}
    rig = Rig(variant, "odom0 gnss0", world_frame="map", **keys)
    for t in times(0, 2):
        rig.send("odom0", odom(t))
        rig.send("gnss0", fix(t, (48 + 1e-9 * t, 11, 0), 1e-4))
    assert rig.state().position[:2] == pytest.approx([0, 0], abs=0.01)
    assert rig.state().covariance[0, 0] > 0.5 * 0.8**2  # base_link is on a circle about it


def test_a_restart_before_the_heading_is_known_is_no_move():
    keys = {"gnss0_mount": [3.0, 0, 0, 0, 0, 0], "datum": [48.0, 11.0, 0.0], "world_frame": "map"}
    saved = None
    for _ in range(2):
        rig = Rig("ekf-planar", "odom0 gnss0", **keys)
        if saved:
            rig.estimator.resume(saved)
        for t in times(0, 4):
            rig.send("odom0", odom(t))
            rig.send("gnss0", fix(t, (48 + 1e-9 * t, 11, 0), 1e-4))
        saved = rig.estimator.saved_state()
    assert not rig.told("recovered")
    assert rig.state().position[:2] == pytest.approx([0, 0], abs=0.01)


@both
def test_positions_in_odom_do_not_say_that_the_robot_starts_along_x(variant):
    legs = Legs(TOUR[:3], (3, 1, 2.5))
    rig = Rig(variant, "odom0 pose0", pose0_config=mask("x y"))
    run = legs.run(rig, odom0=(10, legs.wheels), pose0=(2, lambda t: legs.pose(t, 0.1, "odom")))
    assert run.error_m[run.t > 9].max() < 0.3
    assert run.error_rad[run.t > 9].max() < 0.1  # the search's turn teaches the wheels no scale
    assert not rig.told("slip")


def test_a_noisy_differential_yaw_teaches_a_skid_and_does_not_drift():
    legs = Legs([(2, 0, 0), *[(4, 0.5, 0.3), (4, 0.5, -0.3)] * 3])
    rig = Rig("ekf-planar", "odom0 imu0", imu0_config=mask("yaw"), imu0_differential=True)
    run = legs.run(
        rig,
        odom0=(10, lambda t: legs.wheels(t, turn_scale=1.3)),
        imu0=(50, lambda t: legs.imu(t, yaw_from=legs.noise(1.0, 0.025), var=6e-4)),
    )
    learned = rig.estimator.calibration()["odom0"]["yaw_rate_scale"]
    assert learned.value == pytest.approx(1 - 1 / 1.3, abs=0.03)
    assert run.error_rad[run.t > 10].max() < 0.06
