"""Silence, NaN, absurd values, unstated noise and angles at the seam do no harm."""

import math

import numpy as np
import pytest
from field_rig import (
    Rig,
    anchor_keys,
    both_filters,
    covariance,
    every_filter,
    fix,
    imu,
    mask,
    ns,
    odom,
    pose,
    ranges,
    times,
    twist,
    wrap,
)
from pytest import approx

from kf_estimation.diagnostics.health import OK, STALE
from kf_estimation.localization.records import Cause, Outcome

HOME = (48.0, 11.0, 500.0)
EVERYTHING = {
    "sources": "odom0 imu0 pose0 twist0 range0 gnss0",
    "world_frame": "map",
    "datum": list(HOME),
    "initial_pose": [0] * 6,
    "imu0_config": mask("roll pitch yaw vroll vpitch vyaw ax ay az"),
    "imu0_remove_gravitational_acceleration": True,
    **anchor_keys(),
}


def at_rest(t):
    return {
        "odom0": odom(t),
        "imu0": imu(t, rpy=(0, 0, 0)),
        "pose0": pose(t, frame="map"),
        "twist0": twist(t),
        "range0": ranges(t, (0, 0, 0))[round(t * 10) % 4],
        "gnss0": fix(t, HOME),
    }


def rest(rig, start, stop):
    for t in times(start, stop):
        for source, message in at_rest(t).items():
            rig.send(source, message)


def drive(rig, start, stop, speed, turn):
    for t in times(start, stop):
        rig.send("odom0", odom(t, speed, turn))
        rig.send("imu0", imu(t, (0, 0, turn), (0, speed * turn, 9.80665)))


@every_filter
@pytest.mark.parametrize("silence_s", [120, 86_400])
def test_the_output_stays_valid_through_a_silence_and_tracking_resumes(variant, silence_s):
    rig = Rig(variant, "odom0 imu0")
    for second in range(10):
        drive(rig, second, second + 1, 0.5, 0.1)
        assert rig.diagnose(second + 1)["odom0"].level == OK
    spread = rig.state().covariance[0, 0]
    for t in np.linspace(11, 10 + silence_s, 20):
        assert rig.state(t).covariance[0, 0] >= spread
        assert np.linalg.eigvalsh(rig.state(t).covariance)[0] > 0.0
    statuses = rig.diagnose(10 + silence_s)
    assert statuses["odom0"].level == statuses["imu0"].level == STALE
    drive(rig, 10 + silence_s, 13 + silence_s, 0.2, -0.3)
    state = rig.state()
    assert state.linear == approx([0.2, 0, 0], abs=0.03)
    assert state.angular == approx([0, 0, -0.3], abs=0.03)
    assert rig.diagnose(13 + silence_s)["odom0"].level != STALE


def spoil_covariance(size, how):
    matrix = np.eye(size) * 0.01
    if how == "indefinite":
        matrix[0, 1] = matrix[1, 0] = 1.0
    elif how == "nan_off_diagonal":
        matrix[0, 1] = matrix[1, 0] = math.nan
    else:
        matrix[1, 1] = {"nan": math.nan, "inf": math.inf, "negative": -0.01}[how]
    return covariance(matrix, size)


def with_field(message, field, value):
    if hasattr(message, "twist"):
        return message._replace(twist=message.twist._replace(**{field: value}))
    return message._replace(**{field: value})


@every_filter
def test_a_bad_covariance_is_refused_by_source_and_field_and_leaves_no_trace(variant):
    rig, control = Rig(variant, **EVERYTHING), Rig(variant, **EVERYTHING)
    fields = [
        ("odom0", "covariance", 6, "twist"),
        ("pose0", "covariance", 6, "pose"),
        ("twist0", "covariance", 6, "twist"),
        ("gnss0", "covariance", 3, "position"),
    ]
    for each in (rig, control):
        rest(each, 0, 2)
    t = 2.0
    for source, field, size, word in fields:
        for how in ("nan", "inf", "negative", "indefinite", "nan_off_diagonal"):
            t += 0.001
            rig.send(source, with_field(at_rest(t)[source], field, spoil_covariance(size, how)))
            record = rig.records[-1]
            assert (record.source, record.outcome) == (source, Outcome.DROPPED), (source, how)
            assert word in record.reason
            assert "covariance" in record.reason
    for each in (rig, control):
        rest(each, 2, 2.5)
    assert rig.state().position == approx(control.state().position, abs=1e-9)
    assert rig.state().covariance == approx(control.state().covariance, rel=1e-6, abs=1e-12)


@every_filter
@pytest.mark.parametrize("how", ["nan", "inf", "negative", "indefinite", "nan_off_diagonal"])
def test_a_bad_covariance_of_one_part_is_named_and_costs_that_part_alone(variant, how):
    rig, bad = Rig(variant, "imu0"), spoil_covariance(3, how)
    for t in times(0, 1):
        rig.send("imu0", imu(t, (0, 0, 0.5), (5.0, 0, 9.8))._replace(acceleration_covariance=bad))
    assert "linear_acceleration_covariance" in rig.records[-1].reason
    assert rig.state().yaw == approx(0.45, abs=0.01)
    assert rig.state().position == approx([0, 0, 0], abs=1e-6)


@every_filter
def test_an_absurd_or_non_finite_value_is_reported_and_moves_nothing(variant):
    rig = Rig(variant, **EVERYTHING, publish_odom_tf=True)
    rest(rig, 0, 3)
    t = 3.0
    for value in (1e300, -1e300, 1e154, 1e30, 1e9, math.inf, math.nan):
        for source, field, spoilt in (
            ("pose0", "position_m", (value, 0.0, 0.0)),
            ("odom0", "linear_mps", (value, 0.0, 0.0)),
            ("twist0", "angular_radps", (0.0, 0.0, value)),
            ("imu0", "angular_radps", (0.0, 0.0, value)),
            ("imu0", "acceleration_mps2", (value, 0.0, 9.8)),
            ("range0", "range_m", value),
            ("gnss0", "latitude_deg", value),
        ):
            t += 0.001
            rig.send(source, with_field(at_rest(t)[source], field, spoilt))
            record = rig.records[-1]
            undetected = (source, value) == ("range0", math.inf)
            causes = (Cause.OUT_OF_RANGE,) if undetected else (Cause.IMPLAUSIBLE, Cause.NOT_FINITE)
            assert record.cause in causes, (source, field, value)
            assert record.reason
    rest(rig, 3, 3.5)
    assert rig.state().position == approx([0, 0, 0], abs=0.01)
    assert rig.state().yaw == approx(0, abs=0.01)
    assert rig.estimator.map_to_odom().position_m == approx([0, 0, 0], abs=0.01)


@every_filter
def test_an_absurd_first_message_does_not_become_the_start(variant):
    rig = Rig(variant, "pose0")
    rig.send("pose0", pose(0, (1e300, 0, 0)), *(pose(t, (1, 2, 0)) for t in times(0, 1)))
    assert rig.state().position == approx([1, 2, 0], abs=0.02)


@every_filter
def test_sources_with_zero_covariance_get_a_default_and_one_warning_each(variant):
    rig = Rig(variant, "odom0 imu0")
    for t in times(0, 3):
        rig.send("odom0", odom(t, 0.0, 0.10, var=0))
        rig.send("imu0", imu(t, (0, 0, 0.12), var=0))
    state = rig.state()
    assert 0.10 < state.angular[2] < 0.12
    assert state.twist_covariance[5, 5] > 1e-7
    assert sorted(event.source for event in rig.told("default_covariance")) == ["imu0", "odom0"]
    assert rig.refused() == []


@every_filter
@pytest.mark.parametrize("source", ["pose0", "imu0"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_gate_accepts_a_good_heading_across_the_seam(variant, source, sign):
    gate = "pose0_rejection_threshold" if source == "pose0" else "imu0_pose_rejection_threshold"
    values = {f"{source}_config": mask("yaw"), gate: 3.0}
    rig = Rig(variant, source, initial_pose=[0, 0, 0, 0, 0, sign * 3.13], **values)
    make = pose if source == "pose0" else imu
    rig.send(source, *(make(t, rpy=(0, 0, sign * 3.13), var=0.05**2) for t in times(0, 1)))
    rig.send(source, make(1.1, rpy=(0, 0, sign * -3.13), var=0.05**2))
    assert rig.records[-1].outcome is Outcome.FUSED
    assert rig.records[-1].residual == approx(sign * (math.tau - 6.26), abs=1e-3)
    assert 0.0 < sign * wrap(rig.state().yaw - sign * 3.13) < 0.024


@every_filter
def test_spinning_through_the_seam_many_times_rejects_nothing(variant):
    rig = Rig(variant, "imu0", imu0_config=mask("yaw vyaw"), imu0_pose_rejection_threshold=3.0)
    for t in times(0, 7):
        rig.send("imu0", imu(t, (0, 0, 3), rpy=(0, 0, 3 * t)))
    assert [r for r in rig.refused() if r.stamp_ns > ns(1)] == []
    assert wrap(rig.state().yaw - 21) == approx(0, abs=0.01)


@every_filter
@pytest.mark.parametrize("alpha", [0.001, 1.0])
@pytest.mark.parametrize("variance", [1.0, 2.5, 10.0])
def test_an_uncertain_heading_neither_flips_nor_firms_up_at_rest(variant, alpha, variance):
    initial = [1e-9] * 5 + [variance] + [1e-9] * 9
    rig = Rig(variant, "twist0", alpha=alpha, initial_estimate_covariance=initial)
    rig.send("twist0", twist(0.1), twist(0.2), twist(0.3))
    assert rig.state().yaw == approx(0, abs=1e-6)
    assert rig.state().covariance[5, 5] >= variance * (1 - 1e-6)


@every_filter
@pytest.mark.parametrize("yaw", [math.pi, -math.pi, 3 * math.pi])
@pytest.mark.parametrize("by", ["set_pose", "initial_pose"])
def test_a_start_at_exactly_pi_drives_west(variant, yaw, by):
    if by == "set_pose":
        rig = Rig(variant, "odom0")
        rig.send("odom0", odom(-0.1), at=-0.1)
        rig.estimator.set_pose(pose(0, rpy=(0, 0, yaw), var=1e-6), ns(0))
    else:
        rig = Rig(variant, "odom0", initial_pose=[0, 0, 0, 0, 0, yaw])
    rig.send("odom0", *(odom(t, 0.0) for t in times(0, 0.2, 50)))
    rig.send("odom0", *(odom(t, 0.5) for t in times(0.2, 2.2, 50)))
    assert rig.state().position == approx([-1, 0, 0], abs=0.02)


@both_filters
def test_a_nan_in_a_field_that_is_not_fused_costs_nothing(variant):
    rig = Rig(variant, "odom0", odom0_config=mask("vx vy vyaw"))
    for t in times(0, 1):
        rig.send("odom0", odom(t, 1.0, at=pose(t, (math.nan, 0, 0), var=math.nan)))
    assert rig.refused() == []
    assert rig.state().linear[0] == approx(1, abs=0.01)


@both_filters
def test_a_range_outside_its_limits_or_to_an_unknown_anchor_is_dropped(variant):
    rig = Rig(variant, **EVERYTHING)
    rest(rig, 0, 2)
    good = at_rest(2.0)["range0"]
    for step, (bad, cause) in enumerate(
        [
            (good._replace(min_range_m=0.1, max_range_m=1.0), Cause.IMPLAUSIBLE),
            (good._replace(min_range_m=50.0, max_range_m=99.0), Cause.IMPLAUSIBLE),
            (good._replace(range_m=-5.0), Cause.IMPLAUSIBLE),
            (good._replace(anchor="nobody"), Cause.UNKNOWN_ANCHOR),
        ]
    ):
        rig.send("range0", bad._replace(stamp_ns=ns(2.01 + 0.01 * step)))
        assert (rig.records[-1].outcome, rig.records[-1].cause) == (Outcome.DROPPED, cause)
    assert "nobody" in rig.records[-1].reason
