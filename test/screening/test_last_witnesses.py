"""Faults that only an accelerometer, a rest or the fine detail of a stream can show."""

import contextlib
import math
import random

import pytest

from kf_estimation.geometry import rotation
from kf_estimation.localization.configuration import build_settings
from kf_estimation.localization.engine import Engine
from kf_estimation.localization.refusal import Refusal
from kf_estimation.localization.screening.steps import step
from kf_estimation.localization.screening.texture import Texture
from kf_estimation.messages.types import Imu, Twist
from kf_estimation.sim import fleet
from kf_estimation.sim.fleet.quirks import with_quirk
from kf_estimation.sim.fleet.robot import START_NS

SUBMARINE, MECANUM, CAR, SKID_STEER, DRONE = 1238, 1019, 1058, 16281, 16269


def screened(robot, change=lambda message: message):
    """Return what screening alone finds, and the messages that it passes on."""
    engine, passed = Engine(build_settings(robot.parameters)[0]), []
    for transform in robot.static_transforms():
        engine.frames.add(transform, True)
    for source, message, _ in sorted(robot.inputs(), key=lambda entry: entry[1].stamp_ns):
        with contextlib.suppress(Refusal):
            passed.append(
                (source, engine.intake.screened(source, change(message), message.stamp_ns))
            )
    return engine.screen.defects, passed


def number_before(word, text):
    words = text.split()
    return float(words[words.index(word) - 1])


@pytest.mark.parametrize("seed", [SUBMARINE, MECANUM, CAR, SKID_STEER, DRONE])
def test_a_sound_robot_is_left_alone(seed):
    defects, passed = screened(robot := fleet.draw(seed))
    assert not defects.met and not defects.doubts and len(passed) == len(robot.inputs())


def test_a_doppler_log_that_tracks_the_water_is_named_and_its_drift_is_covered():
    robot = with_quirk(
        fleet.draw(SUBMARINE), "twist_through_water", start_s=13.0, lasts_s=7.0, size=0.4
    )
    defects, _ = screened(robot)
    headline = defects.met["twist0", "unfelt"].headline
    assert number_before("m/s", headline) == pytest.approx(0.4, abs=0.1)
    sigma_m = math.sqrt(sum(doubt.travel_m2 for doubt in defects.doubts))
    assert 1.0 < 0.4 * 7.0 / sigma_m < 3.0


@pytest.mark.parametrize("seed", [1096, 15025])  # with no positions, and while they are silent
def test_a_robot_that_is_dragged_is_found_and_the_way_is_covered(seed):
    robot = fleet.with_fault(fleet.draw(seed))
    defects, _ = screened(robot)
    assert ("odom0", "unfelt") in defects.met
    sigma_m = math.sqrt(sum(doubt.travel_m2 for doubt in defects.doubts))
    assert 0.3 < number_before("m", robot.event) / sigma_m < 3.0


@pytest.mark.parametrize(
    ("seed", "quirk", "words"),
    [(SUBMARINE, "twist_z_down", "z down"), (CAR, "speed_negated", "opposite in sign")],
)
def test_axes_that_are_mirrored_are_named(seed, quirk, words):
    defects, _ = screened(with_quirk(fleet.draw(seed), quirk))
    assert words in defects.unresolved


@pytest.mark.parametrize(("seed", "size"), [(CAR, 0.8), (41666, 0.86)])
def test_a_wrong_radius_is_measured(seed, size):
    defects, _ = screened(with_quirk(fleet.draw(seed), "wheel_radius_wrong", size=size))
    assert number_before("times", defects.met["odom0", "belied"].headline) == pytest.approx(
        size, rel=0.05
    )


def test_a_late_doppler_log_gets_the_line_that_mends_it():
    defects, _ = screened(with_quirk(fleet.draw(SUBMARINE), "twist_stamped_on_arrival", size=0.25))
    key, value = defects.met["twist0", "late"].line.split(": ")
    assert key == "twist0_stamp_offset" and float(value) == pytest.approx(-0.25, abs=0.04)


def test_an_accelerometer_that_feels_only_gravity_is_no_witness():
    noise = random.Random(0).gauss

    def numb(message):
        forces = noise(0.0, 0.05), noise(0.0, 0.05), noise(9.81, 0.05)
        return message._replace(acceleration_mps2=forces) if isinstance(message, Imu) else message

    assert not screened(fleet.draw(CAR), numb)[0].met


@pytest.mark.parametrize(("seed", "rate_radps"), [(SKID_STEER, 0.015), (41115, -0.0075)])
def test_a_yaw_that_drifts_at_rest_is_measured(seed, rate_radps):
    defects, _ = screened(with_quirk(fleet.draw(seed), "heading_drifts", size=rate_radps))
    headline = defects.met["imu0", "creep"].headline
    assert number_before("deg", headline) == pytest.approx(math.degrees(rate_radps) * 60, rel=0.3)


def test_a_fix_that_froze_at_rest_is_named_when_it_comes_back_elsewhere():
    def no_gyro(message):
        absent = (-1.0, *[0.0] * 8)
        return message._replace(angular_covariance=absent) if isinstance(message, Imu) else message

    robot = with_quirk(fleet.draw(12053), "fix_freezes", start_s=25.0, lasts_s=5.0)
    defects, _ = screened(robot, no_gyro)
    headline = defects.met["gnss0", "frozen"].headline
    assert number_before("s,", headline) == pytest.approx(5.0, abs=0.3)


@pytest.mark.parametrize(("seed", "quirk"), [(40221, "pose_freezes"), (40309, "fix_freezes")])
def test_a_turn_shows_that_the_only_source_of_travel_is_frozen(seed, quirk):
    robot = with_quirk(fleet.draw(seed), quirk)
    defects, passed = screened(robot)
    assert "while the robot moves" in defects.met[robot.culprit, "frozen"].headline
    last_ns = max(message.stamp_ns for name, message in passed if name == robot.culprit)
    assert (last_ns - START_NS) * 1e-9 == pytest.approx(robot.start_s, abs=1.5)


@pytest.mark.parametrize(("seed", "rate_hz"), [(40899, 10), (40784, 20), (40880, 30)])
def test_a_twist_that_is_a_running_mean_is_replaced_by_its_pose(seed, rate_hz):
    defects, _ = screened(with_quirk(fleet.draw(seed), "twist_averaged"))
    defect = defects.met["odom0", "twist"]
    assert number_before("s,", defect.headline) == pytest.approx(4.5 / rate_hz, abs=0.02)
    assert defect.line == "odom0_twist_from_pose: true" and ("odom0", "late") not in defects.present


@pytest.mark.parametrize("seed", [40814, 40950, 40958])
def test_z_down_is_named_on_a_submarine_that_slides_little(seed):
    assert "z down" in screened(with_quirk(fleet.draw(seed), "twist_z_down"))[0].unresolved


@pytest.mark.parametrize("askew_rad", [-0.1, 0.1])
def test_a_doppler_log_that_is_askew_is_not_taken_to_be_mirrored(askew_rad):
    def askew(message):
        if not isinstance(message, Twist):
            return message
        turn = rotation.exp((0.0, 0.5 * askew_rad, askew_rad))
        return message._replace(linear_mps=rotation.rotate(turn, tuple(message.linear_mps)))

    assert not screened(fleet.draw(40814), askew)[0].met


def test_a_doppler_log_that_repeats_its_twists_loses_no_distance():
    robot = with_quirk(fleet.draw(40958), "twist_repeated", size=3)
    defects, _ = screened(robot)
    assert not defects.met and not defects.doubts


def test_an_outlier_just_after_a_gap_does_not_leave_the_speed_in_doubt():
    robot = fleet.draw(SUBMARINE)

    def spoilt(message):
        time_s = (message.stamp_ns - START_NS) * 1e-9
        if isinstance(message, Twist) and 10.0 < time_s < 14.0:
            return message._replace(covariance=(1e4,) * 36)
        if isinstance(message, Twist) and 14.5 < time_s < 15.1:
            return message._replace(
                linear_mps=(message.linear_mps[0] + 0.6, *message.linear_mps[1:])
            )
        return message

    defects, _ = screened(robot, spoilt)
    assert not defects.unresolved
    assert math.sqrt(sum(doubt.travel_m2 for doubt in defects.doubts)) < 1.0


def test_a_dead_band_is_measured_from_few_turns():
    defects, _ = screened(with_quirk(fleet.draw(40323), "gyro_dead_band", size=0.033))
    headline = defects.met["imu0", "dead_band"].headline
    assert number_before("rad/s", headline) == pytest.approx(0.033, abs=0.002)


def test_a_receiver_that_wanders_beside_parked_wheels_is_in_no_other_unit():
    assert not screened(fleet.draw(40106))[0].met


def test_extrapolated_poses_are_refused_and_the_measured_ones_are_kept():
    robots = fleet.draw(DRONE), with_quirk(fleet.draw(DRONE), "pose_extrapolated")
    sound, kept = ([m for name, m in screened(each)[1] if name == "pose0"] for each in robots)
    # Only the third measured pose tells it from an exact simulator.
    assert kept[:2] + kept[kept.index(sound[2]) :] == sound


def test_an_exact_simulator_on_a_straight_line_is_not_taken_to_extrapolate():
    texture, times_s = Texture(), [0.0, 0.1, 0.2, 0.7, 0.8, 0.85, 0.95, 1.0]
    assert not any(texture.is_guess((2.0 * t, t, 0.0), t) for t in times_s)


def test_longitude_and_latitude_in_a_pose_are_named_with_no_other_source_of_travel():
    defects, _ = screened(with_quirk(fleet.draw(DRONE), "pose_in_degrees"))
    assert "longitude and latitude" in defects.unresolved


@pytest.mark.parametrize("tilt", [0.0, 1e-12])  # which takes the other way through the code
def test_a_step_is_the_arc_that_was_driven(tilt):
    def pose(yaw_rad):
        place_m = 3.0 * math.sin(yaw_rad), -3.0 * math.cos(yaw_rad), 0.0
        return place_m, (tilt, 0.0, math.sin(0.5 * yaw_rad), math.cos(0.5 * yaw_rad))

    moved_m, turned_rad = step(*pose(2.9), *pose(3.5 - math.tau))
    assert (*moved_m, *turned_rad) == pytest.approx((1.8, 0, 0, 0, 0, 0.6), abs=1e-9)


def test_a_negated_speed_is_corrected_where_positions_show_no_heading():
    robot = fleet.draw(21240)
    defects, passed = screened(with_quirk(robot, "speed_negated"))
    assert defects.met["odom0", "negated"].line == "odom0_speed_factor: -1.0"
    assert not defects.unresolved
    ours, sound = (
        [m.twist.linear_mps[0] for name, m in each if name == "odom0"][-1]
        for each in (passed, screened(robot)[1])
    )
    assert ours == sound != 0.0


def test_a_doppler_log_with_z_down_is_named_beside_positions():
    assert "z down" in screened(with_quirk(fleet.draw(21036), "twist_z_down"))[0].unresolved


def test_a_command_is_found_to_lead_beside_positions():
    defects, _ = screened(with_quirk(fleet.draw(30642), "twist_is_the_command", size=0.3))
    key, value = defects.met["odom0", "late"].line.split(": ")
    # Odometry is read as a mean, so its sample at 10 Hz leads by half a period more.
    assert key == "odom0_stamp_offset" and float(value) == pytest.approx(0.35, abs=0.04)
