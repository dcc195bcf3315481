"""The verdict names a driver's fault that the filter has taken for something else."""

import re

import pytest

from kf_estimation.offline.replay.replay import verdict_on
from kf_estimation.sim import fleet
from kf_estimation.sim.fleet.quirks import with_quirk


def verdict(robot):
    return verdict_on(robot.parameters, robot.static_transforms(), robot.inputs(), advise=False)


@pytest.mark.parametrize(
    ("seed", "quirk", "size", "pattern"),
    [
        (16010, "fix_stamped_on_arrival", 0.3, r"gnss0: its positions are (\S+) s later"),
        (40708, "fix_stamped_on_arrival", 0.13, r"gnss0: .* (\S+) s later than the motion of imu0"),
        (40560, "fix_stamped_on_arrival", 0.35, r"gnss0: .* (\S+) s later than those of gnss1"),
        (40225, "twist_is_the_command", 0.18, r"odom0: its speeds may instead come (\S+) s before"),
        (40150, "twist_through_water", 0.29, r"twist0: its velocity was (\S+) m/s from"),
        (16285, "gyro_bias_steps", 0.04, r"imu0: its gyro's bias seems to have moved by (\S+)"),
        (30084, "gyro_wrong_range", 2.0, r"imu0: its turn rates seem to be (\S+) times"),
    ],
)
def test_a_fault_that_was_learned_is_named_with_its_size(seed, quirk, size, pattern):
    reasons = verdict(with_quirk(fleet.draw(seed), quirk, size=size)).reasons
    assert float(re.search(pattern, "\n".join(reasons))[1]) == pytest.approx(size, rel=0.3)


@pytest.mark.parametrize(
    ("seed", "quirk", "words"),
    [
        (16045, "heading_from_power_on", "imu0: its yaw is 8"),  # it starts 88 deg from east
        (16076, "heading_from_power_on", "imu0: it contradicts initial_pose"),
        (30390, "heading_from_power_on", "imu0: it contradicts initial_pose"),  # by 0.2 rad
    ],
)
def test_a_yaw_that_does_not_count_from_east_is_named(seed, quirk, words):
    reasons = verdict(with_quirk(fleet.draw(seed), quirk)).reasons
    assert any(reason.startswith(words) for reason in reasons)


@pytest.mark.parametrize(
    ("seed", "quirk", "words"),
    [
        (30308, "gyro_wrong_sign", "imu0: its turn rates seem to be -1 times"),
        (21002, "gyro_in_degrees", "imu0: its turn rates seem to be 57.3 times"),
        (30276, "twist_z_down", "twist0: its y seems to point right and its z down"),
    ],
)
def test_a_mistake_that_only_the_whole_path_shows_is_named(seed, quirk, words):
    robot = fleet.draw(seed)
    assert verdict(with_quirk(robot, quirk)).reasons[0].startswith(words)
    assert not any("the path of" in reason for reason in verdict(robot).reasons)


@pytest.mark.parametrize("seed", [20037, 20039, 30123])  # a drone, a handheld and a mecanum base
def test_the_gyro_of_a_robot_that_need_not_go_where_it_faces_is_left_alone(seed):
    assert verdict(fleet.draw(seed)).level == "trust it"


def test_a_gyro_whose_range_goes_into_the_accelerometers_bias_is_named():
    robot = fleet.draw(40014)
    reasons = verdict(with_quirk(robot, "gyro_wrong_range", size=0.125)).reasons
    assert any(each.startswith("imu0: its accelerometer's bias") for each in reasons)
    assert not any("bias" in each for each in verdict(robot).reasons)


@pytest.mark.parametrize("seed", [40063, 40255])
def test_a_handheld_that_is_swung_about_does_not_contradict_its_initial_pose(seed):
    assert verdict(fleet.draw(seed)).level == "trust it"


def test_an_antenna_ahead_of_the_axle_is_not_taken_for_one_behind():
    assert verdict(fleet.draw(40376)).level == "trust it"


def test_wheels_alone_check_nothing_and_are_doubted_if_they_never_turn():
    found = verdict(with_quirk(fleet.draw(16154), "yaw_rate_left_zero"))
    assert found.unchecked == ["position", "heading"]
    assert found.reasons[0].startswith("odom0: its yaw rate is exactly zero")


def test_the_estimate_went_astray_only_if_it_was_moved():
    assert verdict(fleet.draw(17008)).level == "trust it"  # which slips by less than its noise
    assert "went astray" in verdict(fleet.with_fault(fleet.draw(15009))).reasons[0]
