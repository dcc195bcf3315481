"""Values that a driver sends in place of a measurement."""

import math

import pytest
from field_rig import Rig, pose, times
from test_last_witnesses import number_before, screened

from kf_estimation.localization.screening.dead_band import DeadBand
from kf_estimation.messages.types import Pose
from kf_estimation.sim import fleet
from kf_estimation.sim.fleet.quirks import with_quirk

HANDHELD, FAST_DRONE = 21175, 30141


def sent_by(source, passed):
    return [message for name, message in passed if name == source]


def test_a_dead_band_is_measured_and_its_zeros_state_as_much():
    defects, passed = screened(with_quirk(fleet.draw(30273), "gyro_dead_band", size=0.06))
    band_radps = number_before("rad/s", defects.met["imu0", "dead_band"].headline)
    assert band_radps == pytest.approx(0.06, rel=0.1)
    last = next(m for m in reversed(sent_by("imu0", passed)) if not m.angular_radps[0])
    assert last.angular_covariance[0] == pytest.approx(10 * band_radps**2, rel=0.05)


@pytest.mark.parametrize("rates", [[0.03] * 40, [0.5 + 0.001 * k for k in range(40)]])
def test_coarse_steps_and_sudden_starts_are_no_dead_band(rates):
    band = DeadBand()
    assert not any(band.see((0.0, 0.0, each)) for rate in rates for each in (0.0, rate))


def test_a_default_pose_is_given_up_when_the_true_one_comes():
    robot = fleet.draw(FAST_DRONE)
    defects, _ = screened(with_quirk(robot, "pose_at_origin_at_first", lasts_s=1.0))
    far_m = math.hypot(*robot.truth()[12, 1:4])
    assert number_before("m", defects.met["pose0", "unplaced"].headline) == pytest.approx(
        far_m, rel=0.1
    )
    assert defects.doubts[0].misplaced and not defects.unresolved


def test_a_map_may_begin_where_a_fast_robot_is():
    first_m = []

    def from_the_first(message):
        if not isinstance(message, Pose):
            return message
        first_m.append(message.position_m)
        pairs = zip(message.position_m, first_m[0], strict=True)
        return message._replace(position_m=[3.0 * (a - b) for a, b in pairs])

    assert ("pose0", "unplaced") not in screened(fleet.draw(FAST_DRONE), from_the_first)[0].met


def test_odometry_that_says_it_is_lost_is_named_until_it_is_back():
    defects, _ = screened(with_quirk(fleet.draw(HANDHELD), "tracking_lost_9999", lasts_s=3.0))
    assert "lost track" in defects.met["odom0", "lost"].headline and not defects.present


def test_odometry_that_leaves_out_the_motion_of_a_gap_is_named():
    robot = with_quirk(fleet.draw(HANDHELD), "tracking_lost_silent", start_s=9.0, lasts_s=3.0)
    headline = screened(robot)[0].met["odom0", "lost"].headline
    assert number_before("s", headline) == pytest.approx(3.0, abs=0.2)


def test_the_default_variances_of_a_steering_controller_count_as_unset():
    _, passed = screened(with_quirk(fleet.draw(30259), "covariance_steering_defaults"))
    last = sent_by("odom0", passed)[-1]
    assert not any(last.pose.covariance) and not any(last.twist.covariance)


def test_a_fix_that_stops_dead_is_frozen_before_its_noise_is_known():
    robot = fleet.draw(30762)  # whose receiver has sent two fixes by then
    defects, _ = screened(with_quirk(robot, "fix_freezes", start_s=7.0, lasts_s=6.0))
    assert ("gnss0", "frozen") in defects.met


def test_an_antenna_that_swings_round_does_not_dispute_a_sound_gyro():
    assert not screened(fleet.draw(30529))[0].met


def test_an_outlier_after_a_rest_at_the_origin_is_no_first_pose():
    rig = Rig("ekf-planar", "pose0", world_frame="map")
    rig.send("pose0", *(pose(t, (0, 0, 0), frame="map") for t in times(0, 2)))
    rig.send("pose0", pose(2.11, (30, 0, 0), frame="map"), pose(2.5, (0.01, 0, 0), frame="map"))
    assert ("pose0", "unplaced") not in rig.estimator.screen.defects.met
    assert rig.state().position == pytest.approx([0, 0, 0], abs=0.05)
