"""Advice is tried on a stretch of the run, and never hides a fault."""

from dataclasses import replace

import pytest

from kf_estimation.diagnostics.finding import Finding
from kf_estimation.messages.types import Imu
from kf_estimation.offline.replay import advice, trials
from kf_estimation.offline.replay.replay import replay, verdict_on
from kf_estimation.offline.replay.watchers import Watchers
from kf_estimation.offline.sim_bag import write_run
from kf_estimation.sim import faults
from kf_estimation.sim.robot import Scenario, simulate
from kf_estimation.sim.sensors import Inertial, Ranging, Slam, Wheels

ROBOT = Scenario(duration_s=12, wheels=Wheels(rate_hz=10), imu=None, ranging=None, slam=Slam())


def advised(robot, change=lambda message: message):
    inputs = [(name, change(message), at) for name, message, at in simulate(robot)]
    found = verdict_on(robot.parameters(), robot.static_transforms(), inputs)
    return [line for each in found.changes for line in each.yaml]


@pytest.fixture
def suggest(monkeypatch):
    """Have the checks of the raw messages suggest these lines."""

    def suggest(*lines):
        found = {"odom0": [Finding("test", "try this", lines=(line,)) for line in lines]}
        monkeypatch.setattr(Watchers, "findings", lambda *_: found)

    return suggest


@pytest.fixture
def stretches(monkeypatch):
    """The inputs of each trial."""
    seen, run = [], trials.run

    def watched(settings, transforms, inputs, unscented):
        seen.append(list(inputs))
        return run(settings, transforms, seen[-1], unscented)

    monkeypatch.setattr(trials, "run", watched)
    return seen


def test_a_line_stays_if_it_helps_or_changes_nothing(suggest):
    harmful, refused = "odom0_stamp_offset: 0.8", "odom0_crab_angle: 7.0"
    helpful, idle = "odom0_speed_scale: 0.13", "odom0_queue_size: 20"
    suggest(harmful, helpful, refused, idle)
    assert advised(replace(ROBOT, wheels=Wheels(rate_hz=10, speed_scale=1.15))) == [helpful, idle]


def test_there_is_no_trial_without_advice(stretches):
    assert (advised(ROBOT), stretches) == ([], [])


def test_the_trials_are_few_and_the_stretch_is_bounded(suggest, stretches, monkeypatch):
    monkeypatch.setattr(advice, "_MOST_MESSAGES", 100)
    suggest(*(f"odom0_stamp_offset: 0.{tenths}" for tenths in range(4, 10)))
    assert advised(ROBOT) == []
    assert [len(each) for each in stretches] == [100] * advice.MOST_TRIALS


def test_a_long_wait_at_the_start_is_skipped(suggest, stretches):
    sent = list(simulate(replace(ROBOT, slam=None)))
    name, first, at = sent[0]
    still = first.twist._replace(linear_mps=(0.0,) * 3, angular_radps=(0.0,) * 3)
    parked = []
    for before_ns in range(200 * 10**9, 0, -500_000_000):
        stamp_ns = first.stamp_ns - before_ns
        parts = (part._replace(stamp_ns=stamp_ns) for part in (first.pose, still))
        parked.append((name, type(first)(stamp_ns, *parts), at - before_ns))
    suggest("odom0_queue_size: 20")
    verdict_on({"odom0": "odom", "two_d_mode": True, "frequency": 2.0}, [], parked + sent)
    assert [each[-1] for each in stretches] == [sent[-1]] * 2  # the change, and none


@pytest.mark.parametrize(
    ("slow_m", "truth", "given"), [(0.2, True, False), (0.0, True, True), (0.0, False, False)]
)
def test_less_noise_is_advised_only_where_truth_bears_it_out(tmp_path, slow_m, truth, given):
    """Ranges that a driver smooths scatter little, and are no nearer the truth for it."""
    ranging = Ranging(sigma_m=0.02, correlated_sigma_m=slow_m, correlation_time_s=1e4)
    run = write_run(
        replace(ROBOT, wheels=Wheels(rate_hz=10, speed_scale=1.08), slam=None, ranging=ranging),
        tmp_path,
    )
    run.params.write_text(run.params.read_text() + "    range0_sigma: 1.0\n")
    summary = replay(
        run.bag, [run.params], tmp_path / "out", truth=str(run.truth) if truth else None
    )
    lines = [line for each in summary["verdict"]["changes"] for line in each["yaml"]]
    assert any(line.startswith("range0_sigma") for line in lines) == given
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert ("range0_sigma was tried, and is not advised" in page) != given


def test_a_noise_level_is_not_advised_beside_a_fault():
    noisy = replace(ROBOT, duration_s=18, imu=Inertial(rate_hz=20, stated_noise=0.1))
    assert [line.partition(":")[0] for line in advised(noisy)] == ["imu0_gyro_noise"]
    assert advised(replace(noisy, faults=(faults.WheelSlip(start_s=10, duration_s=3),))) == []


def test_a_scatter_beyond_any_sensor_is_not_advised_as_noise():
    def in_degrees(message):
        if not isinstance(message, Imu):
            return message
        return message._replace(angular_radps=tuple(57.3 * w for w in message.angular_radps))

    imu = Inertial(rate_hz=20, gyro_sigma_radps=0.015)
    assert advised(replace(ROBOT, duration_s=4, wheels=None, imu=imu), in_degrees) == []
