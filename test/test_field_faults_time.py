"""Repeated stamps, loops, pauses, stepping and foreign clocks, late data and close stamps."""

import numpy as np
import pytest
from field_rig import Rig, both_filters, every_filter, imu, link, mask, ns, odom, pose, times
from pytest import approx

from kf_estimation.localization.records import Cause, Outcome

DIFFERENTIAL = {"pose0_differential": True, "pose0_config": mask("x y yaw")}


@every_filter
@pytest.mark.parametrize("source", ["pose0", "odom0"])
@pytest.mark.parametrize("shift_m", [0.0, 0.05])
def test_a_repeated_stamp_in_differential_mode_is_dropped_and_counted(variant, source, shift_m):
    rig = Rig(variant, source, **{k.replace("pose0", source): v for k, v in DIFFERENTIAL.items()})
    for t, x in [*((t, t) for t in times(0, 1.1)), (1.1, 1.1 + shift_m), (1.2, 1.2)]:
        message = pose(t, (x, 0, 0), var=1e-5)
        rig.send(source, message if source == "pose0" else odom(t, at=message, var=0))
    assert rig.tallies[source].causes[Cause.REPEATED] == 1
    assert rig.state().linear[0] == approx(1.0, abs=0.05)


@every_filter
def test_differential_poses_a_microsecond_apart_do_not_fling_the_robot(variant):
    rig = Rig(variant, "pose0", **DIFFERENTIAL)
    rig.send("pose0", *(pose(t, (t, 0, 0), var=1e-4) for t in times(0, 1)))
    rig.send("pose0", pose(1.000001, (1.01, 0, 0), var=1e-4))
    assert rig.state().linear[0] == approx(1.0, abs=0.1)


@every_filter
@pytest.mark.parametrize(("rate_hz", "variance"), [(10, 2.0), (2, 0.08)])
def test_a_differential_velocity_has_twice_the_variance_over_dt_squared(variant, rate_hz, variance):
    # With a vague velocity, what is known of it afterwards is the measurement's own variance.
    vague = [1e-9] * 6 + [1e4] + [1e-9] * 8
    values = DIFFERENTIAL | {"pose0_config": mask("x"), "initial_estimate_covariance": vague}
    rig = Rig(variant, "pose0", process_noise_covariance=[1e-9] * 15, **values)
    rig.send("pose0", *(pose(t, (t, 0, 0), var=0.01) for t in times(0, 2 / rate_hz, rate_hz)))
    assert rig.state().twist_covariance[0, 0] == approx(variance, rel=0.03)
    assert rig.state().linear[0] == approx(1.0, abs=0.03)


def lap(rig, receipt_shift_s, length_s):
    for t in times(0, length_s):
        rig.send("odom0", odom(t, 0.5, 0.2), at=t + receipt_shift_s)
        rig.send("imu0", imu(t, (0, 0, -0.2), (0, -0.1, -9.8), frame="imu"), at=t + receipt_shift_s)
    return rig.state()


@both_filters
def test_a_looping_bag_resets_once_and_repeats_itself(variant):
    rig = Rig(variant, "odom0 imu0")
    rig.estimator.frames.add(link("base_link", "imu", rpy=(np.pi, 0, 0)), True)
    first, second = lap(rig, 0.0, 20), lap(rig, 0.0, 20)
    assert len(rig.told("reset")) == 1
    assert second.position == approx(first.position, abs=1e-9)
    assert second.covariance == approx(first.covariance, rel=1e-9, abs=1e-15)
    assert second.yaw == approx(4.0 - 2 * np.pi, abs=0.05)


@both_filters
@pytest.mark.parametrize("length_s", [8, 4])
def test_a_bag_that_loops_without_its_clock_resets_too(variant, length_s):
    rig = Rig(variant, "odom0 imu0", imu0_mount=[0, 0, 0, np.pi, 0, 0])
    first, second = lap(rig, 0.0, length_s), lap(rig, length_s, length_s)
    assert len(rig.told("reset")) == 1
    assert second.linear == approx(first.linear, abs=0.01)
    assert rig.records[-1].outcome is Outcome.FUSED


@both_filters
def test_without_reset_on_time_jump_the_pose_carries_over(variant):
    rig = Rig(variant, "odom0", reset_on_time_jump=False)
    for _ in range(2):
        for t in times(0, 8):
            rig.send("odom0", odom(t, 1.0), at=t)
    assert rig.state().position[0] == approx(16, abs=0.4)


@every_filter
@pytest.mark.parametrize(
    ("stamp_s", "cause"),
    [(1.0, Cause.TOO_LATE), (1.7e9, Cause.CLOCK), (3600, Cause.CLOCK), (-100, Cause.CLOCK)],
)
def test_one_stray_stamp_is_dropped_and_the_rest_still_fuse(variant, stamp_s, cause):
    rig = Rig(variant, "odom0")
    rig.send("odom0", *(odom(t, 1.0) for t in times(0, 4)))
    rig.send("odom0", odom(stamp_s + 0.03 * (stamp_s > 0), -5.0), at=4.05)
    rig.send("odom0", *(odom(t, 1.0) for t in times(4, 5)))
    assert [record.cause for record in rig.refused()] == [cause]
    assert rig.told("reset") == []
    assert rig.state().position[0] == approx(4.95, abs=0.07)


@both_filters
@pytest.mark.parametrize("ahead_s", [0.73, 2.03, 4.53])
def test_one_stamp_a_little_ahead_causes_no_reset(variant, ahead_s):
    rig = Rig(variant, "odom0")
    for t in times(0, 8):
        rig.send("odom0", odom(t + ahead_s * (t == 3), 1.0), at=t)
    assert rig.told("reset") == []
    assert rig.state().position[0] == approx(7.9, abs=0.1)


@both_filters
def test_a_backlog_after_a_network_stall_causes_no_reset(variant):
    rig = Rig(variant, "odom0 imu0")
    arrivals = [(t, "imu0", imu(t)) for t in times(0, 8)]
    arrivals += [(6.0 if 3 < t < 6 else t, "odom0", odom(t, 1.0)) for t in times(0, 8)]
    for at, source, message in sorted(arrivals, key=lambda arrival: arrival[0]):
        rig.send(source, message, at=at)
    assert rig.told("reset") == []
    assert rig.state().position[0] == approx(7.9, abs=0.3)


@both_filters
def test_a_first_message_from_another_clock_does_not_lock_out_the_rest(variant):
    rig = Rig(variant, "odom0")
    rig.send("odom0", odom(1.7e9, 1.0), at=0.0)
    rig.send("odom0", *(odom(t, 1.0) for t in times(0, 5)))
    assert rig.tallies["odom0"].fused >= 45
    assert rig.state().position[0] == approx(4.9, abs=0.5)


@both_filters
def test_without_screening_a_source_on_another_clock_is_refused(variant):
    rig = Rig(variant, "odom0 imu0", screening=False)
    for t in times(0, 8):
        rig.send("odom0", odom(t, 1.0), at=t)
        for extra in (0.02, 0.04, 0.06):
            rig.send("imu0", imu(1.7e9 + t + extra, (0, 0, 1)), at=t + extra)
    assert "use_sim_time" in rig.diagnose(8.06)["imu0"].message
    rig.estimator.finish()
    assert rig.tallies["odom0"].fused == 80
    assert rig.tallies["imu0"].causes == {Cause.CLOCK: 240}


@every_filter
def test_a_kilohertz_imu_fuses_beside_odometry_a_microsecond_away(variant):
    rig = Rig(variant, "odom0 imu0")
    for step, t in enumerate(times(0, 0.4, 1000)):
        rig.send("imu0", imu(t, (0, 0, 0.3), (0, 0.15, 9.80665)))
        if step % 20 == 0:
            rig.send("odom0", odom(t + (1e-6 if step % 40 else -1e-6), 0.5, 0.3))
    rig.estimator.finish()
    assert (rig.tallies["imu0"].fused, rig.tallies["odom0"].fused) == (400, 20)
    assert rig.state().angular[2] == approx(0.3, abs=0.01)
    assert rig.state().linear[0] == approx(0.5, abs=0.02)


DAY_S = 86_400.0


def circle(rig, stepped=(), step_s=0.0, own=False, delay_s=0.03):
    """Drive for 8 s. At 4 s the clocks of some sources step, and with `own` the receiver's."""
    states, now_s = [], 0.0
    for t in times(0, 8, 20):
        if own and not now_s and t + delay_s > 4.02:
            rig.estimator.clock_stepped(round(step_s * 1e9))
            now_s = step_s
        for source in ("odom0", "imu0"):
            stamp_s = DAY_S + t + step_s * (t > 4.02 and source in stepped)
            turning = imu(stamp_s, (0, 0, 0.2), (0, 0.2, 9.80665))
            message = odom(stamp_s, 1.0, 0.2) if source == "odom0" else turning
            rig.send(source, message, at=DAY_S + t + delay_s + now_s)
        states.append(rig.state(DAY_S + t + delay_s + now_s + 0.01))
    return states


@both_filters
@pytest.mark.parametrize("step_s", [-3600.0, -0.7, -0.2, 0.7, 30.0, 1.7e9])
@pytest.mark.parametrize("stepped", [("odom0", "imu0"), ("odom0",), ()])
def test_a_step_of_the_receivers_clock_changes_no_pose(variant, step_s, stepped):
    rig, steady = Rig(variant, "odom0 imu0"), circle(Rig(variant, "odom0 imu0"))
    for state, expected in zip(circle(rig, stepped, step_s, own=True), steady, strict=True):
        assert state.position == approx(expected.position, abs=1e-4)
        assert state.covariance == approx(expected.covariance, rel=1e-2, abs=1e-7)
    assert rig.refused() == rig.told("reset") == []
    assert rig.estimator.data_time_ns(rig.now_ns) == rig.now_ns


@pytest.mark.parametrize("step_s", [-3600.0, -30.0, -0.7, 2.0, 30.0, 1.7e9])
@pytest.mark.parametrize("stepped", [("odom0", "imu0"), ("odom0",)])
def test_a_step_of_a_sensors_clock_invents_no_travel(step_s, stepped):
    rig, steady = Rig("ekf-planar", "odom0 imu0"), circle(Rig("ekf-planar", "odom0 imu0"))
    states = circle(rig, stepped, step_s)
    apart_m = [np.linalg.norm(a.position - b.position) for a, b in zip(states, steady, strict=True)]
    assert max(apart_m) < 0.05
    followed_s = step_s * (step_s > 5 and len(stepped) == 2)
    assert apart_m[-1] == approx(0.03 * bool(followed_s), abs=0.005)  # a foreign delay is unknown
    assert rig.refused() == rig.told("reset") == []
    assert rig.estimator.data_time_ns(0) * 1e-9 == approx(followed_s, abs=0.1)


def test_a_moving_mount_is_looked_up_at_the_right_time_after_a_step():
    rig = Rig("ekf-planar", "odom0")
    for t in times(0, 8):
        if t == approx(4.1):
            rig.estimator.clock_stepped(-3 * 10**9)
        now_s, turned = t - 3.0 * (t > 4.05), t > 4.05
        rig.estimator.frames.add(
            link("base_link", "wheel", rpy=(0, 0, np.pi * turned), t=now_s), False
        )
        rig.send("odom0", odom(now_s, -1.0 if turned else 1.0, frame="wheel"), at=now_s)
    assert rig.state().position[0] == approx(7.9, abs=0.05)


@both_filters
@pytest.mark.parametrize("pause_s", [3720.0, DAY_S])
def test_a_parked_robot_is_still_there_after_a_long_silence(variant, pause_s):
    rig = Rig(variant, "odom0")
    rig.send("odom0", *(odom(t, min(max(5.0 - t, 0.0), 1.0)) for t in times(0, 7)))
    before = rig.state()
    rig.send("odom0", *(odom(t + pause_s) for t in times(7, 8)))
    assert before.position[0] == approx(4.4, abs=0.1)
    assert rig.state().position == approx(before.position, abs=0.02)
    assert rig.told("reset") == rig.told("clock_step") == []


@both_filters
@pytest.mark.parametrize("step_s", [0.0, -600.0, DAY_S])
def test_hours_switched_off_keep_the_pose_even_over_a_step(variant, step_s):
    rig = Rig(variant, "odom0")
    rig.send("odom0", *(odom(t, 1.0) for t in times(0, 4)))
    rig.estimator.switch(False, ns(4))
    rig.estimator.clock_stepped(round(step_s * 1e9))
    later_s = 7200 + step_s
    rig.send("odom0", odom(later_s, 1.0), at=later_s)
    assert rig.state().position[0] == approx(3.9, abs=0.02)
    rig.estimator.switch(True, ns(later_s))
    rig.send("odom0", *(odom(later_s + t, 1.0) for t in times(0, 2)))
    assert rig.state().position[0] == approx(5.9, abs=0.05)
    assert rig.told("reset") == []


@pytest.mark.parametrize("apart_s", [0.0, DAY_S])
def test_the_present_does_not_go_back_to_a_backlog(apart_s):
    rig, presents_ns = Rig("ekf-planar", "odom0"), []
    for t in times(0, 14):
        at = apart_s + (10 + (t - 3) / 20 if 3 < t < 10.35 else t)
        rig.send("odom0", odom(t, 1.0), at=at)
        presents_ns.append(rig.estimator.data_time_ns(ns(at)))
    assert np.diff(presents_ns[4:]).min() > -0.5e9 * bool(apart_s)
    assert rig.state().position[0] == approx(13.9, abs=0.02)


def test_the_present_returns_to_a_bag_that_was_paused():
    rig = Rig("ekf-planar", "odom0")
    for t in times(0, 8):
        rig.send("odom0", odom(t, 1.0), at=DAY_S + t + 60 * (t > 4))
    assert rig.estimator.data_time_ns(rig.now_ns) == ns(8)
    assert rig.state().position[0] == approx(7.9, abs=0.02)


def lagged_run(variant, delay_s, **values):
    rig = Rig(variant, "odom0 pose0", initial_pose=[0] * 6, **values)
    arrivals = [(t, "odom0", odom(t, 1.0)) for t in times(0, 3)]
    arrivals += [(t + delay_s, "pose0", pose(t, (t, 0.1, 0), var=1e-3)) for t in (0.55, 1.55, 2.05)]
    for at, source, message in sorted(arrivals, key=lambda arrival: arrival[0]):
        rig.send(source, message, at=at)
    return rig


@every_filter
def test_a_late_message_is_fused_at_its_own_stamp_within_the_history(variant):
    prompt, late = lagged_run(variant, 0.0).state(), lagged_run(variant, 0.6).state()
    assert late.position == approx(prompt.position, abs=1e-9)
    assert late.covariance == approx(prompt.covariance, rel=1e-6, abs=1e-12)
    short = lagged_run(variant, 0.6, history_length=-0.3)
    assert short.tallies["pose0"].causes == {Cause.TOO_LATE: 3}


@both_filters
def test_without_smoothing_a_late_message_corrects_the_present(variant):
    # These two are robot_localization's defaults, and are often written out.
    rig = lagged_run(variant, 0.3, smooth_lagged_data=False, history_length=0.0)
    assert rig.tallies["pose0"].dropped == 0
    assert rig.state().position[1] == approx(0.1, abs=0.05)


@both_filters
def test_a_stamp_offset_moves_the_measurement_in_time(variant):
    rig = Rig(variant, "pose0", pose0_stamp_offset=-0.2)
    rig.send("pose0", *(pose(t, (t - 0.2, 0, 0), var=1e-4) for t in times(0, 4)))
    assert rig.records[-1].stamp_ns == ns(3.8)
    assert rig.state(4).position[0] == approx(4.0, abs=0.02)
