"""A source whose stamps are on a clock of its own, or are never set."""

import pytest
from field_rig import EPOCH_NS, Rig, mask, ns, times
from legs import TOUR, Legs

from kf_estimation.localization.clock import restamped

both = pytest.mark.parametrize("variant", ["ekf-planar", "ukf-planar"])
KEYS = {"imu0_config": mask("vyaw"), "odom0_config": mask("vx vy")}


def drive(variant, stamp_ns, legs=TOUR, wheels_ahead_s=0.0, **keys):
    legs, rig = Legs(legs), Rig(variant, "odom0 imu0", **KEYS, **keys)
    rows = legs.run(
        rig,
        odom0=(20, lambda t: restamped(legs.wheels(t), ns(t + wheels_ahead_s))),
        imu0=(20, lambda t: restamped(legs.imu(t), stamp_ns(t))),
    )
    return rig, rows


@both
@pytest.mark.parametrize("ahead_s", [-90.0, 0.3, 2.0, 1.7e9])
def test_a_gyro_on_another_clock_is_lined_up_by_its_arrival(variant, ahead_s):
    rig, rows = drive(variant, lambda t: ns(t + ahead_s))
    (event,) = rig.told("screened")
    assert event.source == "imu0" and f"{abs(ahead_s):.2f} s" in event.text
    assert rows.error_rad.max() < 0.03 and rows.error_m.max() < 0.2


def test_its_line_makes_that_permanent():
    rig, _ = drive("ekf-planar", lambda t: ns(t + 0.3))
    assert "imu0_stamp_offset: -0.3" in rig.told("screened")[0].text
    rig, rows = drive("ekf-planar", lambda t: ns(t + 0.3), imu0_stamp_offset=-0.3)
    assert not rig.told("screened") and rows.error_rad.max() < 0.03


@pytest.mark.parametrize("pace", [0.9985, 1.005])
def test_a_microcontrollers_clock_is_followed_as_it_drifts(pace):
    rig, _ = drive("ekf-planar", lambda t: round(pace * t * 1e9) + 10**9, [(100, 0.5, 0.1)])
    last = next(record for record in reversed(rig.records) if record.source == "imu0")
    assert abs(last.stamp_ns - ns(100)) < 0.06e9


@both
def test_stamps_that_are_never_set_are_the_times_of_arrival(variant):
    rig, rows = drive(variant, lambda t: 0)
    assert "zero" in rig.told("screened")[0].text
    assert rig.tallies["imu0"].dropped == 2 and rig.tallies["imu0"].recent_delay_s == 0
    assert rows.error_rad.max() < 0.03


def test_a_clock_that_is_set_later_ends_the_fault():
    rig, rows = drive("ekf-planar", lambda t: ns(t) - (EPOCH_NS - 10**9) * (t < 5))
    assert rig.told("screened") and not rig.estimator.screen.defects.present
    assert rows.error_rad.max() < 0.03


def test_sources_that_are_all_ahead_share_a_clock_and_are_left_alone():
    rig, _ = drive("ekf-planar", lambda t: ns(t + 0.3), wheels_ahead_s=0.3)
    assert not rig.told("screened")


@both
def test_stamps_in_whole_seconds_are_the_times_of_arrival(variant):
    rig, rows = drive(variant, lambda t: ns(t // 1))
    assert "whole seconds" in rig.told("screened")[0].text and rows.error_rad.max() < 0.03


@both
def test_samples_that_are_stamped_as_they_arrive_in_bursts_are_spread_out(variant):
    legs, rig = Legs(TOUR), Rig(variant, "odom0 imu0", **KEYS)
    arrivals = [(t, "odom0", legs.wheels(t)) for t in times(0, legs.duration_s, 20)]
    for step, t in enumerate(times(0, legs.duration_s, 50)):
        at_s = (step // 20 + 1) * 0.4 + step % 20 * 1e-4
        arrivals.append((at_s, "imu0", restamped(legs.imu(t), ns(at_s))))
    misses_rad = []
    for at_s, source, message in sorted(arrivals, key=lambda each: each[0]):
        rig.send(source, message, at=at_s)
        if source == "imu0" and message.stamp_ns % 400_000_000 > 1_850_000:  # the last of its burst
            misses_rad.append(abs(rig.state().yaw - legs.at(at_s).yaw))
    assert "bursts" in rig.told("screened")[0].text and max(misses_rad) < 0.04
