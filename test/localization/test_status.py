"""The status names what is wrong, when it is wrong, and does not flicker."""

import itertools
import math

import numpy as np
import pytest
from field_rig import Rig, anchor_keys, both_filters, imu, mask, ns, odom, pose, ranges, times

from kf_estimation.localization import Estimator, Twist
from kf_estimation.localization.estimate import DEGRADED, LOST, OK

IN_MAP = {"world_frame": "map"}


def status(rig, t):
    return rig.estimator.status(rig.estimator.data_time_ns(ns(t)))


def kinds(found):
    return [concern.kind for concern in found.concerns]


def drive(rig, start, stop, *sources, off_m=0.0):
    """Drive along x at 1 m/s, and return the status by tenths of a second."""
    found = {}
    for t in times(start, stop):
        messages = {
            "odom0": [odom(t, 1.0)],
            "imu0": [imu(t)],
            "pose0": [pose(t, (t, off_m, 0), var=0.0025, frame="map")],
            "pose1": [pose(t, (t, 0, 0), var=0.0025, frame="map")],
        }
        for source in sources:
            rig.send(source, *messages[source])
        found[round(t, 1)] = status(rig, t)
    return found


def levels(found):
    """The levels in order, without repeats."""
    return [level for level, _ in itertools.groupby(each.level for each in found.values())]


def first(found, level):
    return next(t for t, each in found.items() if each.level == level)


def test_it_is_lost_before_the_start_while_disabled_and_after_a_reset():
    rig = Rig("ekf-planar", "odom0")
    assert status(rig, 0)[:3] == (LOST, "not started", math.inf)
    assert levels(drive(rig, 0, 1, "odom0")) == [OK]
    rig.estimator.switch(False, ns(1))
    assert status(rig, 1)[:3] == (LOST, "input is switched off", math.inf)
    rig.estimator.switch(True, ns(1))
    assert levels(drive(rig, 1, 2, "odom0")) == [OK]
    rig.estimator.reset()
    assert kinds(status(rig, 2)) == ["starting"]


@both_filters
def test_an_outage_goes_from_ok_to_degraded_to_lost_and_back(variant):
    rig = Rig(variant, "odom0 pose0", alert_limit=1.0, **IN_MAP)
    found = drive(rig, 0, 5, "odom0", "pose0") | drive(rig, 5, 30, "odom0")
    found |= drive(rig, 30, 35, "odom0", "pose0")
    assert levels(found) == [OK, DEGRADED, LOST, OK]
    assert first(found, LOST) == next(t for t, each in found.items() if each.bound_m > 1.0)
    assert kinds(found[30.0]) == ["over_limit", "silent"]
    assert "pose0 is silent" in found[30.0].cause
    assert (found[30.5].bound_m < 0.5, found[31.9].level, found[32.1].level) == (True, LOST, OK)


def test_odometry_alone_has_no_limit_unless_one_is_given():
    noisy = {"process_noise_covariance": [50.0] * 2 + [0.01] * 13}
    found = drive(Rig("ekf-planar", "odom0", **noisy), 0, 10, "odom0")
    assert (levels(found), found[10.0].bound_m > 60.0) == ([OK], True)
    found = drive(Rig("ekf-planar", "odom0", alert_limit=60.0, **noisy), 0, 10, "odom0")
    assert levels(found) == [OK, DEGRADED, LOST]
    assert found[first(found, DEGRADED)].bound_m == pytest.approx(45.0, abs=1.0)
    placed = Rig("ekf-planar", "odom0 pose0", **noisy, **IN_MAP)
    found = drive(placed, 0, 1, "odom0", "pose0") | drive(placed, 1, 5, "odom0")
    assert found[first(found, LOST)].bound_m == pytest.approx(30.0, abs=1.5)


@pytest.mark.parametrize(
    ("left", "values", "level", "after_s", "cause"),
    [
        ("odom0 pose0 pose1", {}, DEGRADED, 1.0, "imu0 is silent or unusable"),
        ("odom0 pose0 pose1", {"sensor_timeout": 2.0}, DEGRADED, 2.0, "imu0 is silent or unusable"),
        ("odom0 imu0", {}, DEGRADED, 3.0, "pose0, pose1 are silent or unusable"),
        ("", {"sensor_timeout": 0.1}, LOST, 1.0, "every source is silent or unusable"),
        ("", {}, LOST, 1.0, "every source is silent or unusable"),
    ],
)
def test_a_silence_is_named_in_time(left, values, level, after_s, cause):
    every = "odom0 imu0 pose0 pose1"
    rig = Rig("ekf-planar", every, **values, **IN_MAP)
    found = drive(rig, 0, 3, *every.split()) | drive(rig, 3, 7, *left.split())
    assert levels(found) == [OK, level]
    assert first(found, level) == pytest.approx(3.1 + after_s)
    assert found[first(found, level)].cause == cause


def test_one_source_of_position_is_enough():
    rig = Rig("ekf-planar", "odom0 pose0 pose1", **IN_MAP)
    assert levels(drive(rig, 0, 8, "odom0", "pose1")) == [OK]


def test_a_source_that_never_sends_or_sends_nothing_usable_is_missed():
    rig = Rig("ekf-planar", "odom0 imu0 twist0")
    for t in times(0, 6):
        rig.send("odom0", odom(t))
        rig.send("imu0", imu(t, (math.nan,) * 3, (math.nan,) * 3))
        assert status(rig, t).level == (t > 5.15)
    assert status(rig, 6).cause == "imu0, twist0 are silent or unusable"


def test_a_slow_or_late_source_is_not_silent():
    slow, late = Rig("ekf-planar", "odom0"), Rig("ekf-planar", "odom0")
    for t in range(1, 30):
        if t % 4 == 1:
            slow.send("odom0", odom(t))
        assert status(slow, t + 0.9).level == OK
    for t in times(0, 5):
        late.send("odom0", odom(t), at=t + 1.5)
        assert status(late, t + 1.59).level == OK
    assert status(late, 7.6).level == LOST


def test_a_source_that_comes_and_goes_does_not_make_it_flicker():
    rig = Rig("ekf-planar", "odom0 imu0")
    found = drive(rig, 0, 3, "odom0", "imu0")
    for start in range(3, 15, 2):
        found |= drive(rig, start, start + 1.5, "odom0")
        found |= drive(rig, start + 1.5, start + 2, "odom0", "imu0")
    assert levels(found | drive(rig, 15, 18, "odom0", "imu0")) == [OK, DEGRADED, OK]


def test_neither_a_step_of_the_clock_nor_a_new_lap_is_a_silence():
    rig = Rig("ekf-planar", "odom0 imu0")
    drive(rig, 0, 8, "odom0", "imu0")
    rig.estimator.clock_stepped(3600 * 10**9)
    assert levels(drive(rig, 3608, 3611, "odom0", "imu0")) == [OK]
    rig = Rig("ekf-planar", "odom0 imu0")
    drive(rig, 0, 8, "odom0", "imu0")
    for t in times(0, 2):
        rig.send("odom0", odom(t), at=t)
        rig.send("imu0", imu(t), at=t)
    assert (len(rig.told("reset")), status(rig, 2).level, status(rig, 4).level) == (1, OK, LOST)


@both_filters
def test_a_jump_is_named_and_the_bound_reaches_both_places(variant):
    rig = Rig(variant, "odom0 pose0", **IN_MAP)
    assert levels(drive(rig, 0, 10, "odom0", "pose0")) == [OK]
    doubts = 0
    for t in times(10, 20):
        (found,) = drive(rig, t - 0.1, t, "odom0", "pose0", off_m=3.0).values()
        if doubt := rig.estimator.in_doubt:
            doubts += 1
            assert (found.level, doubt in found.cause) == (DEGRADED, True)
            assert found.bound_m > 3.0
            entry = rig.diagnose(t)["estimate"]
            assert (entry.level, doubt in entry.message) == (DEGRADED, True)
            assert float(entry.values["bound_m"]) == pytest.approx(found.bound_m, rel=1e-3)
        if t > 10.35 and abs(rig.state().position[1]) < 1.0:  # it does not follow the source yet
            assert (found.level, found.bound_m > 3.0) == (DEGRADED, True)
    assert doubts
    assert drive(rig, 20, 25, "odom0", "pose0", off_m=3.0)[25.0].level == OK


def test_a_source_that_stays_rejected_is_named():
    rig = Rig("ekf-planar", "odom0 pose0", recovery=False, pose0_rejection_threshold=5.0, **IN_MAP)
    drive(rig, 0, 5, "odom0", "pose0")
    found = drive(rig, 5, 9, "odom0", "pose0", off_m=8.0)[9.0]
    assert (found.level, sorted(kinds(found))) == (DEGRADED, ["dispute", "rejected"])
    assert "pose0 puts the robot 8.00 m from the estimate" in found.cause
    assert 8.0 < found.bound_m < 10.0


def test_wheels_that_spin_are_named():
    rig = Rig("ekf-planar", "odom0 pose0", **IN_MAP)
    drive(rig, 0, 5, "odom0", "pose0")
    for t in times(5, 7):
        rig.send("odom0", odom(t, 1.8))
        rig.send("pose0", pose(t, (t, 0, 0), var=1e-4, frame="map"))
        found = status(rig, t)
    assert (found.level, "slip" in kinds(found)) == (DEGRADED, True)


def test_it_is_degraded_until_the_heading_is_found():
    rig = Rig("ekf-planar", "odom0 pose0", pose0_config=mask("x y"), **IN_MAP)
    found = drive(rig, 0, 10, "odom0", "pose0")
    assert (kinds(found[0.2]), levels(found)) == (["heading"], [DEGRADED, OK])


def test_a_tag_alone_waits_for_no_heading():
    rig = Rig("ekf-planar", "range0", **anchor_keys(), **IN_MAP)
    for t in times(0, 8):
        rig.send("range0", *ranges(t, (3, 4, 0)))
    assert (rig.estimator.heading_known, status(rig, 8).level) == (False, OK)


def test_a_program_gets_the_same_status_and_may_look_ahead():
    estimator = Estimator({"twist0": "wheels", "two_d_mode": True})
    for t in times(0, 5):
        estimator.add("twist0", Twist(ns(t), linear_mps=(1, 0, 0), covariance=[1e-4] * 6))
    assert estimator.status(ns(0))[:3] == (LOST, "not started", math.inf)
    found = estimator.status(ns(5))
    sigma_m = math.sqrt(np.linalg.eigvalsh(estimator.estimate(ns(5)).pose_covariance[:2, :2])[1])
    assert (found.level, found.cause, found.concerns) == (OK, "", ())
    assert 2.96 * sigma_m < found.bound_m < 3.41 * sigma_m
    assert kinds(estimator.status(ns(60))) == ["blind"]
    assert estimator.status(ns(5)) == found
    with pytest.raises(TypeError, match="nanoseconds"):
        estimator.status(5.0)


def test_a_localiser_is_not_missed_while_the_robot_creeps_into_its_dock():
    rig, found = Rig("ekf-planar", "odom0 pose0", **IN_MAP), {}
    drive(rig, 0, 5, "odom0", "pose0")
    for t in times(5, 20):
        rig.send("odom0", odom(t, 0.04 * (t < 11)))
        found[round(t, 1)] = status(rig, t)
    assert levels(found) == [OK]


def test_a_localiser_that_is_silent_while_the_robot_is_parked_is_not_missed_until_it_drives():
    rig, found = Rig("ekf-planar", "odom0 pose0", **IN_MAP), {}
    drive(rig, 0, 5, "odom0", "pose0")
    for t in times(5, 26):
        rig.send("odom0", odom(t, float(t > 20)))
        found[round(t, 1)] = status(rig, t)
    assert levels(found) == [OK, DEGRADED] and 22.5 < first(found, DEGRADED) < 23.5
