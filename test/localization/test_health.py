"""Diagnostics name what is wrong, say what to try, and clear when it has passed."""

import math

import numpy as np
import pytest
from field_rig import EPOCH_NS, Rig, anchor_keys, imu, odom, ranges, times

from kf_estimation.diagnostics.health import ERROR, OK, STALE, WARN, TimerLoad
from kf_estimation.localization.records import Cause
from kf_estimation.sim.faults import BlockedAnchor, LongAnchor
from kf_estimation.sim.robot import ANCHORS, Scenario
from kf_estimation.sim.sensors import Ranging, Wheels

ODOMETRY = "nav_msgs/msg/Odometry"


def run(rig, start, stop, make=odom, source="odom0", rate_hz=10, delay_s=0.0):
    for second in range(start, stop):
        for t in times(second, second + 1, rate_hz):
            rig.send(source, make(t), at=t + delay_s)
        statuses = rig.diagnose(second + 1 + delay_s)
    return statuses


def test_a_healthy_source_reports_rate_age_delay_counts_and_calibration():
    rig = Rig("ekf-planar", "imu0")
    statuses = run(rig, 0, 4, imu, "imu0", rate_hz=20, delay_s=0.03)
    assert {status.level for status in statuses.values()} == {OK}
    values = statuses["imu0"].values
    assert [values[key] for key in ("rate_hz", "age_s", "delay_s")] == ["20.0", "0.000", "0.030"]
    assert (values["received"], values["fused"], values["rejected"]) == ("80", "80", "0")
    assert "+/-" in values["imu0_gyro_bias"]
    sigma_m = math.sqrt(rig.state().covariance[0, 0])
    assert float(statuses["estimate"].values["sigma_x_m"]) == pytest.approx(sigma_m, rel=1e-3)


@pytest.mark.parametrize(
    ("types", "level", "words"),
    [
        ([], WARN, "0 publishers: start the driver"),
        ([ODOMETRY] * 2, WARN, f"2 publishers of {ODOMETRY}: check that the driver is sending"),
        (["std_msgs/msg/String"], ERROR, f"std_msgs/msg/String: odom0 needs {ODOMETRY}"),
    ],
)
def test_a_silent_topic_is_reported_with_its_publishers(types, level, words):
    rig = Rig("ekf-planar", "odom0")
    assert rig.diagnose(0)["odom0"].level == OK
    statuses = rig.diagnose(4, {"odom0": types})
    assert statuses["odom0"].level == level
    assert words in statuses["odom0"].message
    assert "not started" in statuses["estimate"].message


@pytest.mark.parametrize("stray_ns", [0, 1, 10**18])
@pytest.mark.parametrize("index", [0, 15])
def test_one_stray_stamp_is_no_latency(stray_ns, index):
    rig = Rig("ekf-planar", "odom0")
    for at, t in enumerate(times(0, 3)):
        rig.send(
            "odom0", odom(t)._replace(stamp_ns=stray_ns) if at == index else odom(t), at=t + 0.03
        )
    status = rig.diagnose(3)["odom0"]
    assert (status.values["delay_s"], "receipt" in status.message) == ("0.030", False)


def test_stamps_of_another_age_are_not_called_latency():
    status = run(Rig("ekf-planar", "odom0"), 0, 3, delay_s=1.7e9)["odom0"]
    assert "stamps are on another clock, 1,700,000,000 s behind receipt" in status.message
    assert "history_length" not in status.message


def test_staleness_follows_the_sources_own_rate_and_sensor_timeout():
    slow = Rig("ekf-planar", "odom0", sensor_timeout=0.1)
    for t in range(30):
        if t % 4 == 0:
            slow.send("odom0", odom(t))
        assert slow.diagnose(t + 0.5)["odom0"].level == OK
    for timeout_s, level in ((0.1, STALE), (3.0, OK)):
        rig = Rig("ekf-planar", "odom0", sensor_timeout=timeout_s)
        run(rig, 0, 3)
        statuses = rig.diagnose(5)
        assert statuses["odom0"].level == level
        assert statuses["estimate"].level == (ERROR if level == STALE else OK)


def test_a_gyro_in_degrees_warns_until_it_is_seen_to_be_mended():
    rig = Rig("ekf-planar", "odom0 imu0")
    said = {}
    for step in range(1, 501):
        t, rate_radps = step / 5, 0.1 * math.sin(step / 10)
        wheels, gyro = odom(t), imu(t)
        twist = wheels.twist._replace(angular_radps=(0.0, 0.0, rate_radps))
        read = math.degrees(rate_radps) if t <= 30 else rate_radps
        rig.send("odom0", wheels._replace(twist=twist))
        rig.send("imu0", gyro._replace(angular_radps=(0.0, 0.0, read)))
        if step % 5 == 0:
            said[t] = rig.diagnose(t)["imu0"]
    assert (said[25].level, "degrees per second" in said[25].message) == (WARN, True)
    assert said[100].message == "OK"


def test_a_refusal_warns_with_its_reason_and_clears():
    rig = Rig("ekf-planar", "odom0")
    run(rig, 0, 2)
    status = run(rig, 2, 3, lambda t: odom(t, 1e9 if t == 3 else 0.0))["odom0"]
    assert status.level == WARN
    assert rig.refused()[0].reason in status.message
    status = run(rig, 3, 10)["odom0"]
    assert (status.level, status.values["last_refusal"]) == (OK, rig.refused()[0].reason)


def test_shed_messages_are_reported():
    rig = Rig("ekf-planar", "odom0")
    run(rig, 0, 2)
    rig.estimator.refuse("odom0", Cause.SHED, "the queue was full", rig.now_ns, 7)
    status = rig.diagnose(2.1)["odom0"]
    assert status.values["refused_shed"] == "7"
    assert "lower the sensor's rate" in status.message


def test_a_clock_offset_is_reported_with_its_sign():
    status = run(Rig("ekf-planar", "odom0"), 0, 3, delay_s=-0.77)["odom0"]
    assert "0.77 s ahead" in status.message
    mended = Rig("ekf-planar", "odom0", odom0_stamp_offset=-0.77)
    assert run(mended, 0, 3, delay_s=-0.77)["odom0"].level == OK


def test_an_unknown_anchor_is_named():
    rig = Rig("ekf-planar", "range0", world_frame="map", **anchor_keys())
    statuses = run(rig, 0, 1, lambda t: ranges(t, (1, 1, 0), {"x9": (0, 0, 0)})[0], "range0")
    assert statuses["range0"].level != OK
    assert "x9" in statuses["range0"].message


@pytest.mark.parametrize(
    ("fault", "at_the_end"),
    [(LongAnchor("a2", 0.8), WARN), (BlockedAnchor("a2", start_s=5, duration_s=10), OK)],
)
def test_a_bad_anchor_alone_is_named_for_as_long_as_it_is_bad(fault, at_the_end):
    scenario = Scenario(
        duration_s=25, start_ns=EPOCH_NS, imu=None, wheels=Wheels(rate_hz=10), faults=(fault,)
    )
    rig = Rig("ekf-planar", **scenario.parameters())
    reports = {second: rig.diagnose(second) for second in rig.play(scenario)}
    blamed = {name for name, status in reports[14].items() if status.level != OK}
    assert blamed == {"range0", "range0/a2"}
    assert "anchor a2 reads" in reports[14]["range0"].message
    assert float(reports[14]["range0/a2"].values["residual_m"]) > 0.15
    assert reports[24]["range0/a2"].level == at_the_end


# Unwidened, the NEES is 10.1 and 7.7. A shift across the line of sight mostly stays hidden.
@pytest.mark.parametrize(
    ("anchor", "shift_m", "most_nees"), [("a1", (-1.0, 0.3, 0), 2.0), ("a2", (-0.1, 1.0, 0), 6.0)]
)
def test_a_wrong_place_is_named_and_widens_the_covariance(anchor, shift_m, most_nees):
    four = dict(list(ANCHORS.items())[:4])
    sensors = {"imu": None, "wheels": Wheels(rate_hz=5), "ranging": Ranging(rate_hz=10)}
    scenario = Scenario(duration_s=50, start_ns=EPOCH_NS, anchors=four, **sensors)
    listed = {f"anchors.{anchor}": np.add(four[anchor], shift_m).tolist()}
    rig, nees = Rig("ekf-planar", **scenario.parameters() | listed), []
    for second in rig.play(scenario):
        statuses, state = rig.diagnose(second), rig.state()
        miss_m = (state.position - scenario.truth([rig.now_ns]).position_m[0])[:2]
        nees.append(miss_m @ np.linalg.solve(state.covariance[:2, :2], miss_m) / 2)
    assert [name for name, each in statuses.items() if each.level != OK][1:] == [f"range0/{anchor}"]
    assert "kf_estimation survey" in statuses["range0"].message
    assert np.mean(nees[20:]) < most_nees


def test_overruns_are_reported_and_clear():
    rig = Rig("ekf-planar", "odom0", prediction_frequency=1000)
    levels = []
    for t in range(10):
        load = TimerLoad(1000 * t, int(t >= 2), 0.05 if t == 2 else 0.001)
        status = rig.diagnose(t, timer=load)["timer"]
        levels.append(status.level)
    assert levels == [OK, OK, WARN] + [OK] * 7
    assert (status.values["overruns"], status.values["rate_hz"]) == ("1", "1000.0")


def test_a_coarse_clock_and_a_missing_transform_are_explained():
    rig = Rig("ekf-planar", "odom0", prediction_frequency=1000)
    statuses = rig.diagnose(0, timer=TimerLoad(0, 0, 0.0, 0.025, "odom -> base_link"))
    assert "ticks at 40 Hz" in statuses["timer"].message
    assert "odom -> base_link is missing" in statuses["estimate"].message


def test_rates_stay_right_when_time_jumps_back():
    rig = Rig("ekf-planar", "odom0")
    run(rig, 0, 10)
    status = run(rig, 0, 3)["odom0"]
    assert (status.level, status.values["rate_hz"]) == (OK, "10.0")
