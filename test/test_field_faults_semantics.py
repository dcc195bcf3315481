"""robot_localization's parameters mean what its users expect."""

import math

import numpy as np
import pytest
from field_rig import (
    AXES,
    G,
    Rig,
    both_filters,
    every_filter,
    imu,
    link,
    mask,
    ns,
    odom,
    pose,
    spatial_filters,
    times,
    twist,
)
from pytest import approx
from scipy.spatial.transform import Rotation

from kf_estimation.errors import InputError
from kf_estimation.localization.records import Cause, Outcome
from kf_estimation.messages.types import Odometry

QUARTER = math.pi / 2
STIFF = {"process_noise_covariance": [0] * 15, "initial_estimate_covariance": [1e-9] * 15}


@spatial_filters
@pytest.mark.parametrize("axis", range(12), ids=AXES[:12])
def test_a_mask_fuses_its_axis_and_no_other(variant, axis):
    rig = Rig(variant, "odom0", odom0_config=mask(AXES[axis]))
    told = np.array([1.0, 2.0, 3.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.07, 0.08, 0.09])
    for t in times(0, 1):
        motion = twist(t, told[6:9], told[9:], 1e-6)
        rig.send("odom0", Odometry(ns(t), pose(t, told[:3], told[3:6], 1e-6), motion))
    state = rig.state()
    found = np.r_[state.position, state.rotation.as_euler("xyz"), state.linear, state.angular]
    block = slice(0, 6) if axis < 6 else slice(6, 12)
    assert found[block] == approx((told * np.eye(12)[axis])[block], abs=0.01)


@every_filter
def test_without_a_mask_odometry_gives_motion_and_an_imu_no_heading(variant):
    rig = Rig(variant, "odom0 imu0")
    for t in times(0, 2):
        rig.send("odom0", odom(t, 0.5, at=pose(t, (50, 50, 0), (0, 0, 1))))
        rig.send("imu0", imu(t, rpy=(0, 0, 2)))
    assert rig.state().position == approx([0.95, 0, 0], abs=0.06)
    assert rig.state().yaw == approx(0, abs=0.01)


@every_filter
def test_a_mask_and_a_twist_are_in_the_sensors_frame(variant):
    # The sensor looks left from 0.5 m ahead; the robot drives at 1 m/s and turns at 0.4 rad/s.
    rig = Rig(variant, "twist0", twist0_config=mask("vx vy vyaw"))
    rig.estimator.frames.add(link("base_link", "dvl", (0.5, 0, 0), (0, 0, QUARTER)), True)
    rig.send("twist0", *(twist(t, (0.2, -1, 0), (0, 0, 0.4), frame="dvl") for t in times(0, 2)))
    assert rig.state().linear == approx([1, 0, 0], abs=0.01)
    rig = Rig(variant, "twist0", twist0_config=mask("vx"), twist0_mount=[0, 0, 0, 0, 0, QUARTER])
    rig.send("twist0", *(twist(t, (0.2, -1, 0), frame="dvl") for t in times(0, 2)))
    assert rig.state().linear == approx([0, 0.2, 0], abs=0.01)


@every_filter
def test_a_pose_is_moved_from_its_frame_into_the_world_with_its_covariance(variant):
    rig = Rig(variant, "pose0", world_frame="map")
    rig.estimator.frames.add(link("map", "room", (10, 0, 0), (0, 0, QUARTER)), True)
    rig.send("pose0", pose(0.1, (1, 2, 0), (0, 0, 0.5), [4, 0.01, 1, 1e-3, 1e-3, 1e-3], "room"))
    state = rig.state()
    assert state.position == approx([8, 1, 0], abs=0.01)
    assert state.yaw == approx(QUARTER + 0.5, abs=0.01)
    assert state.covariance.diagonal()[:2] == approx([0.01, 4], rel=0.05)


@both_filters
def test_a_pose_in_an_unknown_frame_is_dropped_and_the_frame_is_named(variant):
    rig = Rig(variant, "pose0")
    rig.send("pose0", *(pose(t, frame="nowhere") for t in times(0, 1)))
    rig.estimator.finish()
    assert {record.cause for record in rig.records} == {Cause.MISSING_FRAME}
    assert "nowhere" in rig.records[-1].reason


@every_filter
@pytest.mark.parametrize(("use_child", "expected"), [(True, [3, 3.5, 0]), (False, [3, 4, 0])])
def test_an_odometry_pose_describes_its_child_frame_only_on_request(variant, use_child, expected):
    rig = Rig(variant, "odom0", odom0_config=mask("x y yaw"), odom0_pose_use_child_frame=use_child)
    rig.estimator.frames.add(link("base_link", "camera", (0.5, 0, 0)), True)
    for t in times(0, 1):
        rig.send("odom0", odom(t, at=pose(t, (3, 4, 0), (0, 0, QUARTER), 1e-4), frame="camera"))
    assert rig.state().position == approx(expected, abs=0.01)


@every_filter
@pytest.mark.parametrize("mode", ["relative", "differential"])
def test_relative_and_differential_poses_start_from_the_first_one(variant, mode):
    rig = Rig(variant, "pose0", **{f"pose0_{mode}": True})
    first = Rotation.from_euler("xyz", (0, 0, 2.0) if rig.planar else (0.3, -0.4, 2.0))
    for t in [0.0, *times(0, 3)]:
        turned = first * Rotation.from_euler("z", 0.25 * t)
        place = first.apply([2 * math.sin(0.25 * t), 2 - 2 * math.cos(0.25 * t), 0])
        rig.send("pose0", pose(t, place + np.array([5, -7, 0]), turned.as_euler("xyz"), 1e-6))
    state = rig.state()
    assert state.position == approx([2 * math.sin(0.75), 2 - 2 * math.cos(0.75), 0], abs=0.06)
    assert state.rotation.as_rotvec() == approx([0, 0, 0.75], abs=0.03)


@every_filter
@pytest.mark.parametrize(("mode", "yaw"), [("relative", 0.6), ("differential", 0.6), ("", 3.1)])
def test_an_imus_heading_is_absolute_unless_relative_or_differential(variant, mode, yaw):
    rig = Rig(variant, "imu0", imu0_config=mask("yaw"), **({f"imu0_{mode}": True} if mode else {}))
    rig.send("imu0", *(imu(t, rpy=(0, 0, 2.5 + 0.2 * t), var=1e-6) for t in [0.0, *times(0, 3)]))
    assert rig.state().yaw == approx(yaw, abs=0.03)


@every_filter
@pytest.mark.parametrize(("sigmas", "outcome"), [(2.9, False), (3.1, True)])
def test_a_threshold_is_an_unsquared_mahalanobis_distance(variant, sigmas, outcome):
    values = {"pose0_config": mask("x y"), "pose0_rejection_threshold": 3.0}
    rig = Rig(variant, "pose0", **values, **STIFF)
    rig.send("pose0", pose(0.1, var=0.01))
    # The innovation's variance is 0.01 of the state and 0.01 of the message.
    step = sigmas * math.sqrt(0.02 / 2)
    rig.send("pose0", pose(0.2, (step, step, 0), var=0.01))
    assert rig.records[-1].nis == approx(sigmas**2, rel=0.01)
    assert (rig.records[-1].outcome is Outcome.REJECTED) == outcome


@every_filter
def test_the_parts_of_a_message_have_gates_of_their_own(variant):
    values = {"odom0_config": mask("x y vx vy vyaw"), "odom0_pose_rejection_threshold": 3.0}
    rig = Rig(variant, "odom0", odom0_drifts=False, initial_pose=[0.0] * 6, **values)
    rig.send("odom0", *(odom(t) for t in times(0, 1)))
    rig.send("odom0", *(odom(t, 0.2, at=pose(t, (3, 0, 0))) for t in times(1, 1.3)))
    assert rig.state().position[0] == approx(0.06, abs=0.02)
    assert rig.state().linear[0] == approx(0.2, abs=0.02)


@spatial_filters
@pytest.mark.parametrize(
    ("values", "felt"),
    [
        ({"imu0_remove_gravitational_acceleration": True}, G),
        ({"imu0_remove_gravitational_acceleration": True, "gravitational_acceleration": 3.7}, 3.7),
        ({"imu0_remove_gravitational_acceleration": False}, 0.0),
    ],
)
def test_gravity_is_removed_on_request_by_the_imus_attitude(variant, values, felt):
    rig = Rig(variant, "imu0", imu0_config=mask("roll pitch yaw ax ay az"), **values)
    tilt = (0.3, -0.5, 1.0)
    force = Rotation.from_euler("xyz", tilt).inv().apply([0, 0, felt])
    rig.send("imu0", *(imu(t, a=force, rpy=tilt) for t in times(0, 2)))
    assert rig.state().acceleration == approx([0, 0, 0], abs=0.02)
    assert rig.state().position == approx([0, 0, 0], abs=0.03)


@pytest.mark.parametrize("variant", ["ekf-planar", "ukf-planar"])
def test_two_d_mode_holds_the_plane_whatever_the_sensors_say(variant):
    rig = Rig(variant, "odom0", odom0_config=mask(" ".join(AXES[:12])))
    for t in times(0, 1):
        at = pose(t, (1, 2, 3), (0.2, 0.1, 0.5))
        rig.send("odom0", Odometry(ns(t), at, twist(t, (0, 0, 1), (0.3, 0.3, 0))))
    state = rig.state()
    assert state.position == approx([1, 2, 0], abs=0.01)
    assert state.rotation.as_euler("xyz") == approx([0, 0, 0.5], abs=0.01)
    assert [state.linear[2], *state.angular[:2]] == approx([0, 0, 0], abs=1e-9)


@every_filter
@pytest.mark.parametrize("full", [False, True])
def test_initial_state_and_covariance_are_where_the_filter_starts(variant, full):
    variances = np.diag([0.5, 0.25, 1, 0.01, 0.01, 0.04] + [1e-9] * 9)
    variances[0, 1] = variances[1, 0] = 0.1 * full
    values = STIFF | {
        "initial_state": [1, 2, 0, 0, 0, QUARTER, 0.5] + [0] * 8,
        "initial_estimate_covariance": (
            variances.ravel() if full else variances.diagonal()
        ).tolist(),
    }
    rig = Rig(variant, "twist0", twist0_config=mask("vyaw"), **values)
    rig.send("twist0", twist(0, var=1e-9))
    assert rig.state().covariance[:2, :2] == approx(variances[:2, :2], abs=1e-3)
    assert rig.state().covariance[5, 5] == approx(0.04, rel=0.01)
    assert rig.state(2).position == approx([1, 3, 0], abs=0.03)


@every_filter
@pytest.mark.parametrize("rate_hz", [2, 20])
@pytest.mark.parametrize(("dynamic", "growth"), [(False, 0.1), (True, 0.4)])
def test_process_noise_is_per_second_and_may_scale_with_speed(variant, rate_hz, dynamic, growth):
    values = STIFF | {
        "process_noise_covariance": [0.05] + [0] * 14,
        "dynamic_process_noise_covariance": dynamic,
        "initial_state": [0] * 6 + [2] + [0] * 8,
    }
    rig = Rig(variant, "twist0", twist0_config=mask("vyaw"), **values)
    rig.send("twist0", *(twist(t, var=1e-9) for t in [0.0, *times(0, 1, rate_hz)]))
    assert rig.state(2).covariance[0, 0] == approx(growth, rel=0.02)


def commanded(variant, speed, duration_s, until_s=math.inf, start=0.0, **values):
    control = {
        "use_control": True,
        "control_config": [True, False, False, False, False, True],
        "acceleration_limits": [0.5, 0, 0, 0, 0, 0.2],
        "acceleration_gains": [10, 0, 0, 0, 0, 10],
        "initial_state": [0] * 6 + [start] + [0] * 8,
    }
    rig = Rig(variant, "twist0", twist0_config=mask("vy"), **STIFF, **(control | values))
    for t in [0.0, *times(0, duration_s, 20)]:
        if t <= until_s:
            rig.estimator.command(twist(t, (speed, 9, 0), (0, 0, speed)))
        rig.send("twist0", twist(t))
    return rig.state()


@every_filter
def test_a_command_accelerates_the_robot_within_its_limits(variant):
    state = commanded(variant, 2.0, 1.0)
    assert [*state.linear[:2], state.angular[2]] == approx([0.5, 0, 0.2], abs=0.03)
    assert commanded(variant, 0.3, 2.0).linear[0] == approx(0.3, abs=0.01)
    gentle = commanded(variant, 0.4, 1.0, acceleration_gains=[1, 0, 0, 0, 0, 1])
    assert gentle.linear[0] == approx(0.4 * (1 - math.exp(-1)), abs=0.02)


@both_filters
def test_braking_has_its_own_limits_and_a_command_expires(variant):
    braking = commanded(variant, 0.0, 0.5, start=2.0, deceleration_limits=[2, 0, 0, 0, 0, 2])
    assert braking.linear[0] == approx(1.0, abs=0.11)
    assert commanded(variant, 2.0, 2.0, until_s=0.5).linear[0] < 0.4
    assert commanded(variant, 2.0, 1.0, use_control=False).linear[0] == approx(0, abs=1e-6)


@every_filter
def test_set_pose_moves_the_robot_stops_it_and_drops_older_messages(variant):
    rig = Rig(variant, "odom0")
    rig.estimator.frames.add(link("odom", "dock", (10, 0, 0), (0, 0, QUARTER)), True)
    rig.send("odom0", *(odom(t, 1.0) for t in times(0, 1)))
    rig.estimator.set_pose(
        pose(1.05, (1, 0, 0), var=[0.25, 0.04] + [0.01] * 4, frame="dock"), ns(1.05)
    )
    rig.send("odom0", odom(1.03, 1.0), at=1.05)
    state = rig.state()
    assert [*state.position, state.yaw] == approx([10, 1, 0, QUARTER], abs=1e-6)
    assert state.linear == approx([0, 0, 0], abs=1e-9)
    assert state.covariance.diagonal()[[0, 1, 5]] == approx([0.04, 0.25, 0.01], rel=0.01)
    assert rig.records[-1].outcome is Outcome.DROPPED
    rig.send("odom0", *(odom(t, 1.0) for t in times(1.05, 2.05)))
    assert rig.state().position == approx([10, 1.95, 0], abs=0.06)


@both_filters
@pytest.mark.parametrize(
    "bad",
    [pose(1, (math.nan, 0, 0)), pose(1, (1e300, 0, 0)), pose(1, var=math.inf), pose(1, frame="x")],
    ids=["nan", "huge", "covariance", "frame"],
)
def test_a_bad_set_pose_is_refused_and_changes_nothing(variant, bad):
    rig = Rig(variant, "odom0")
    rig.send("odom0", *(odom(t, 1.0) for t in times(0, 1)))
    before = rig.state()
    with pytest.raises(InputError):
        rig.estimator.set_pose(bad, ns(1))
    assert rig.state().position == approx(before.position, abs=0)


@both_filters
def test_set_pose_restarts_a_differential_source_from_the_new_pose(variant):
    rig = Rig(variant, "pose0", pose0_differential=True)
    rig.send("pose0", *(pose(t, (t, 0, 0), var=1e-6) for t in times(0, 1)))
    rig.estimator.set_pose(pose(1, (0, 5, 0), (0, 0, QUARTER), 1e-6), ns(1))
    rig.send("pose0", *(pose(t, (t, 0, 0), var=1e-6) for t in times(1, 3)))
    assert rig.state().position == approx([0, 7, 0], abs=0.15)


@both_filters
def test_reset_returns_to_the_initial_state_and_disabled_input_is_counted(variant):
    rig = Rig(variant, "odom0", initial_pose=[3, 0, 0, 0, 0, 0], disabled_at_startup=True)
    rig.send("odom0", odom(0.1, 1.0))
    assert rig.estimator.estimate(ns(0.1)) is None
    assert rig.tallies["odom0"].causes == {Cause.DISABLED: 1}
    rig.estimator.enabled = True
    rig.send("odom0", *(odom(t, 1.0) for t in times(0.1, 2)))
    assert rig.state().position[0] > 4.7
    rig.estimator.reset()
    rig.send("odom0", *(odom(t) for t in times(2, 3)))
    assert rig.state().position[0] == approx(3, abs=0.01)


@both_filters
def test_frames_carry_the_tf_prefix(variant):
    rig = Rig(variant, "odom0", tf_prefix="r1", odom0_config=mask("x y vx"))
    for t in times(0, 1):
        rig.send("odom0", odom(t, at=pose(t, (1, 2, 0), frame="r1/odom"), frame="/r1/base_link"))
    assert rig.state().position == approx([1, 2, 0], abs=0.01)
    assert rig.told("assumed_mount") == []
