"""Slip is followed soon, and leaves nothing behind in what the sources' errors are taken to be."""

from dataclasses import replace

import numpy as np
from field_rig import EPOCH_NS, mask, ns
from pytest import approx
from trial import both

from kf_estimation.sim.faults import Carried, Offset, Outliers, WheelSlip
from kf_estimation.sim.fleet import wheeled

GYRO = {"imu0_config": mask("vyaw")}


@both
def test_a_signature_is_the_error_that_a_missed_velocity_leaves(robot):
    """By finite differences: the poses of a second run creep away from the first's."""
    creep_mps, seen = np.array((1e-3, -2e-3, 0.0)), []

    def last_state(onset_ns):
        def creeping(source, message):
            if source == "pose0" and message.stamp_ns > onset_ns:
                moved_m = message.position_m + creep_mps * (message.stamp_ns - onset_ns) * 1e-9
                message = message._replace(position_m=moved_m.tolist())
            return source, message

        def note(estimator, _):
            seen[:] = estimator._history.belief.hypotheses

        fixed = {"pose0_learn_noise": False, "learn_motion_noise": False, "recovery": False}
        drive = robot.drive(9, imu=robot.imu(), slam=robot.slam())
        robot.run(drive, creeping, note, **fixed, **GYRO)
        return seen[0]

    plain = last_state(ns(99.0))
    window = plain.slip_window
    crept = last_state(window.onsets[5].time_ns)
    truth_m = creep_mps * (window.time_ns - window.onsets[5].time_ns) * 1e-9
    errors = -np.subtract(crept.mean, plain.mean)[:-1]
    errors[:3] += truth_m
    expected = plain.gaussian.signatures[:, 10:12].dot(creep_mps[:2])
    others = [0, 1, *range(6, len(errors))]  # the mean holds the attitude as a quaternion
    assert np.abs(expected[:2]).max() > 5e-4
    # The gains depend a little on the state, which a signature leaves out.
    assert errors[others] == approx(expected[others], abs=0.08 * np.abs(expected).max())


@both
def test_a_drag_is_followed_although_each_anchor_is_heard_once_a_second(robot):
    dragged = Carried(start_s=12.0, duration_s=4.0, shift_m=(2.5, -2.0, 0.0))
    drive = robot.drive(20, imu=robot.imu(), ranging=robot.ranging(rate_hz=6.0), faults=(dragged,))
    run = robot.run(drive, **GYRO)
    assert run.worst_m(10.0) < 1.1
    assert run.worst_m(18.0) < 0.15
    assert run.rig.told("slip")


def fleet_run(robot, seed, duration_s):
    drawn = wheeled.draw(seed)
    scenario = replace(drawn.scenario, start_ns=EPOCH_NS, duration_s=duration_s)
    mounts = {f"{name}_mount": list(each.mount) for name, each in scenario.sensors.items()}
    return replace(robot, seed=seed).run(scenario, **drawn.parameters, **mounts)


@both
def test_a_drag_that_sets_in_gently_is_not_left_in_the_slow_error(robot):
    """2.2 m from 30 to 35 s, beside a pose that is good to 3 cm and does not say so."""
    run = fleet_run(robot, 3161, 38.0)
    assert run.worst_m(28.0) < 0.25
    assert run.worst_m(36.0) < 0.1


@both
def test_a_coarse_receiver_is_followed_when_the_wheels_stop_dead(robot):
    """2.6 m from 26 to 29 s, beside fixes that are good to 0.7 m."""
    assert fleet_run(robot, 3223, 34.0).worst_m(31.0) < 1.2


@both
def test_a_coarse_receiver_that_strays_is_not_slip(robot):
    sensors = {"imu": robot.imu(), "gnss": robot.gnss(0.6, correlated_share=0.6)}
    straying = tuple(Offset("gnss0", (0.0, -0.4, 0.0), start_s=14.0 + 0.3 * k) for k in range(10))
    assert robot.run(robot.drive(19, faults=straying, **sensors), **GYRO).worst_m(10.0) < 2.0


@both
def test_a_burst_of_outliers_is_not_slip(robot):
    burst = Outliers("pose0", 0.5, 0.9, start_s=12.0, duration_s=6.0)
    drive = robot.drive(20, imu=robot.imu(), slam=robot.slam(sigma_m=0.08), faults=(burst,))
    run = robot.run(drive, **GYRO)
    assert np.sqrt(np.mean(run.error_m[run.t > 12.0] ** 2)) < 0.15


@both
def test_a_float_solution_does_not_outrank_fixes_that_stated_nothing_and_proved_good(robot):
    floating = Offset("gnss0", (3.0, 1.5, 0.0), stated_sigma_m=0.8, start_s=22.0, duration_s=3.0)
    gnss = replace(robot.gnss(0.02, stated_noise=0.0), rate_hz=1.0)
    run = robot.run(robot.drive(27, imu=robot.imu(), gnss=gnss, faults=(floating,)), **GYRO)
    assert run.worst_m(20.0) < 0.5


@both
def test_noisy_wheels_that_set_off_have_not_spun(robot):
    wheels = robot.wheels(rate_hz=50.0, speed_sigma_mps=0.03, stated_variances=None)
    drive = robot.drive(6, wheels=wheels)
    assert robot.run(drive).sigma_m == approx(robot.run(drive, odom0_wheel_spin_time=0.0).sigma_m)
    spin = WheelSlip(1.0, start_s=5.0, duration_s=0.5)
    assert robot.run(replace(drive, faults=(spin,))).sigma_m[-1] > 0.5
