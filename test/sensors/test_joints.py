"""Odometry from wheel joints."""

import math
from dataclasses import replace

import pytest
from pytest import approx
from sensor_rig import GYRO, IN_MAP, Run, both, seconds, vehicle

from kf_estimation.errors import InputError
from kf_estimation.localization import Joints
from kf_estimation.localization.configuration import build_settings
from kf_estimation.models.drives import Chassis
from kf_estimation.sim.sensors import Encoders, Slam

NAN = math.nan
ROBOTS = {
    "differential": vehicle("differential", Encoders(), yaw_rad=0.0, duration_s=10.0),
    "mecanum": vehicle("mecanum", Encoders(drive="mecanum"), yaw_rad=0.0, duration_s=10.0),
    "ackermann": vehicle("car", Encoders(drive="ackermann"), yaw_rad=0.0, duration_s=10.0),
}
POSES = Slam(sigma_m=0.01, sigma_rad=0.005)


def without(*names, after_s=0.0):
    def edit(message):
        gone = [name in names and seconds(message) > after_s for name in message.names]
        values = ([NAN if no else v for v, no in zip(e, gone, strict=True)] for e in message[2:])
        return Joints(*message[:2], *values)

    return edit


def test_the_drives_have_their_closed_forms():
    chassis = Chassis(track_m=2.0, wheelbase_m=3.0)
    assert chassis.differential([1.0, NAN], [3.0, 3.0]) == approx((2.0, 0.0, 1.0))
    assert chassis.mecanum([-1.0, 1.0], [1.0, -1.0]) == approx((0.0, 1.0, 0.0))
    assert chassis.mecanum([-2.5, NAN], [2.5, 2.5]) == approx((0.0, 0.0, 1.0))
    assert chassis.mecanum([NAN, NAN], [1.0, 1.0]) is None
    # About a centre 5 m to the left, at 1 rad/s: the inner front wheel is 5 m from it too.
    sides = math.atan2(3.0, 4.0), math.atan2(3.0, 6.0)
    assert chassis.ackermann([(3.0, 1.0, 5.0)], sides) == approx((5.0, 0.0, 1.0))
    assert chassis.ackermann([(0.0, -1.0, -6.0)], [math.atan(0.6)]) == approx((-5.0, 0.0, -1.0))
    assert chassis.ackermann([(0.0, 1.0, 4.0)], [NAN]) is None


@both
@pytest.mark.parametrize("drive", ROBOTS)
def test_each_drive_follows_its_path(drive, unscented):
    run = Run(ROBOTS[drive], unscented)
    assert (run.worst(run.error_m) < 0.03, run.is_honest(), run.events[1:]) == (True, True, [])


@pytest.mark.parametrize(
    "edit",
    [
        lambda m: m._replace(positions_rad=()),
        lambda m: m._replace(positions_rad=[0.0] * 4),
        lambda m: m._replace(velocities_radps=()),
        lambda m: m._replace(velocities_radps=[0.0] * 4),
        lambda m: Joints(*m[:2], [math.remainder(each, math.tau) for each in m.positions_rad]),
        lambda m: m._replace(positions_rad=[p - 30.0 * (seconds(m) > 6) for p in m.positions_rad]),
        lambda m: Joints(m.stamp_ns, *(each[::-1] for each in m[1:])),
        lambda m: None if 6.0 < seconds(m) < 6.8 else m,
    ],
    ids=["rates", "zero angles", "angles", "zero rates", "wrapped", "reset", "order", "gap"],
)
def test_it_reads_whichever_fields_are_sound(edit):
    run = Run(ROBOTS["differential"], joints0=edit)
    assert run.worst(run.error_m, 8.0) < 0.08


def test_other_nodes_may_share_the_topic():
    """The steering comes from one, and an arm from another."""
    count = iter(range(10**6))

    def split(message):
        turn = next(count) % 3
        if turn == 1:
            return Joints(message.stamp_ns, ["elbow"], [1.0])
        return Joints(message.stamp_ns, *(each[4:] if turn else each[:4] for each in message[1:]))

    robot = vehicle("car", Encoders(drive="ackermann", rate_hz=60), yaw_rad=0.0, duration_s=8.0)
    run = Run(robot, joints0=split)
    assert (run.worst(run.error_m) < 0.05, run.said("joints0"), run.statuses[-1].level) == (
        True,
        "",
        0,
    )


@both
def test_the_radii_and_the_track_are_learned(unscented):
    wheels = Encoders(radius_scales=(1.05, 1.06), track_scale=1.08, rate_hz=10)
    robot = vehicle("differential", wheels, POSES, keys=IN_MAP, lobes=2, duration_s=30.0)
    run = Run(robot, unscented)
    assert run.learned("joints0", "speed_scale") == approx(-0.055, abs=0.01)
    assert run.learned("joints0", "radius_difference") == approx(0.0095, abs=0.003)
    assert run.learned("joints0", "yaw_rate_scale") == approx(0.078, abs=0.02)


@both
def test_one_wheel_and_the_steering_make_a_car_whose_offset_is_learned(unscented):
    wheels = Encoders(drive="ackermann", steering_offset_rad=0.03, rate_hz=10)
    robot = vehicle("car", wheels, POSES, keys=IN_MAP, lobes=2, size_m=8.0, speed_mps=2.0)
    run = Run(robot, unscented, {"joints0_left": ["rear_left"], "joints0_right": None})
    assert run.learned("joints0", "steering_offset") == approx(0.03, abs=0.005)


def test_a_joint_that_is_lost_is_named_and_the_others_go_on():
    run = Run(ROBOTS["mecanum"], joints0=without("rear_left", after_s=4.0))
    assert "rear_left is missing or NaN" in run.said("joints0")
    assert run.worst(run.error_m) < 0.03


def test_a_side_that_is_lost_is_no_standstill():
    robot = vehicle("differential", Encoders(), GYRO, POSES, keys=IN_MAP, duration_s=10.0)
    run = Run(robot, joints0=without("front_left", "rear_left", after_s=6.0))
    assert run.estimates[-1].linear_mps[0] == approx(0.5, abs=0.15)
    assert "joints0 is silent or unusable" in run.statuses[-1].cause


def test_wrong_names_are_answered_with_the_right_ones():
    robot = vehicle("differential", Encoders(), GYRO, duration_s=1.0)
    run = Run(robot, keys={"joints0_left": ["l"], "joints0_right": ["r"]})
    reason = next(each.reason for each in run.records if each.source == "joints0")
    assert "none of the joints l, r, but front_left" in reason


def test_mirrored_joints_are_named_and_a_key_mends_them():
    def mirror(message):
        return Joints(*message[:2], *([e[0], -e[1], e[2], -e[3]] for e in message[2:]))

    robot = vehicle("differential", Encoders(), GYRO, POSES, keys=IN_MAP, lobes=2, duration_s=20.0)
    assert Run(robot, joints0=mirror).said("joints0")
    keys = {"joints0_reversed": ["front_right", "rear_right"]}
    run = Run(replace(robot, duration_s=8.0), keys=keys, joints0=mirror)
    assert (run.said("joints0"), run.worst(run.error_m, 1.0) < 0.05) == ("", True)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"joints0_track": None}, "joints0_track: is needed"),
        ({"joints0_right": None}, "joints0_right: must name the joint"),
        ({"joints0_drive": "mecanum", "joints0_left": ["a"]}, "joints0_left: must name two"),
        ({"joints0_steering": ["s"]}, "joints0_drive: ackermann"),
        ({"joints0_reversed": ["x"]}, "x is in none of the lists"),
    ],
)
def test_keys_that_make_no_drive_are_refused(keys, words):
    values = ROBOTS["differential"].parameters | keys
    with pytest.raises(InputError, match=words):
        build_settings({key: value for key, value in values.items() if value is not None})
