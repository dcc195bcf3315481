"""Tuning recovers what the simulator hid, and cannot be fooled into a false gain."""

import json
import os
import signal
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from kf_estimation.cli import main
from kf_estimation.localization.configuration import load_settings, read_parameters
from kf_estimation.offline.replay.trials import Trial, gain
from kf_estimation.offline.sim_bag import write_run
from kf_estimation.offline.tuning.knobs import Knob
from kf_estimation.offline.tuning.search import climb
from kf_estimation.sim.robot import Scenario
from kf_estimation.sim.sensors import Ranging, Wheels

SIGMA_M, SCALE = 0.08, 0.06


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    ranging = Ranging(rate_hz=10.0, sigma_m=SIGMA_M, correlated_sigma_m=SIGMA_M, scale=1 + SCALE)
    scenario = Scenario(duration_s=40.0, imu=None, wheels=Wheels(rate_hz=10.0), ranging=ranging)
    return write_run(scenario, tmp_path_factory.mktemp("recording"))


def arguments(recording, out, *more):
    words = ["tune", recording.bag, "--params", recording.params, "--out", out, *more]
    return [str(word) for word in words]


def test_noise_and_calibration_are_recovered_into_a_complete_file(recording, tmp_path, capsys):
    wrong, out = tmp_path / "wrong.yaml", tmp_path / "new/tuned.yaml"
    wrong.write_text(json.dumps({"/**": {"ros__parameters": {"range0_sigma": 10 * SIGMA_M}}}))
    assert main(arguments(recording, out, "--params", wrong)) == 0
    assert "range0_sigma: 0.8 -> " in capsys.readouterr().out
    given, tuned = read_parameters([recording.params]), read_parameters([out])
    assert SIGMA_M / 2 < tuned["range0_sigma"] < SIGMA_M * 2
    assert tuned["range0_scale"] == pytest.approx(SCALE, abs=0.02)
    assert all(tuned[key] == value for key, value in given.items() if "anchors" in key)
    assert given.keys() <= tuned.keys()
    assert not load_settings([out])[1]


def test_the_input_is_never_overwritten(recording, tmp_path, capsys):
    before = recording.params.read_bytes()
    (tmp_path / "link.yaml").symlink_to(recording.params)
    for out in (recording.params, tmp_path / "link.yaml", recording.bag / "metadata.yaml"):
        assert main(arguments(recording, out)) == 2
        assert "would overwrite the input" in capsys.readouterr().err
    assert recording.params.read_bytes() == before


@pytest.mark.parametrize(
    ("more", "cause"),
    [(["--duration", "2"], "too little to tune on"), (["--truth", "early.csv"], "held-out part")],
)
def test_too_little_data_is_refused(recording, tmp_path, monkeypatch, capsys, more, cause):
    monkeypatch.chdir(tmp_path)
    np.savetxt("early.csv", np.loadtxt(recording.truth)[:200], delimiter=",", fmt="%.6f")
    assert main(arguments(recording, "tuned.yaml", *more)) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "tuned.yaml").exists()


def test_an_interrupt_writes_nothing(recording, tmp_path, spawn):
    process = spawn("kf_estimation.cli:main", *arguments(recording, tmp_path / "tuned.yaml"))
    process.wait_for("tune:")
    time.sleep(0.2)  # while the workers start
    os.killpg(process.pid, signal.SIGINT)  # as a terminal does
    assert process.wait(100) == 130
    assert "Traceback" not in process.output
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(not Path("/proc/self/stat").exists(), reason="it reads Linux's /proc")
def test_workers_end_with_a_killed_command(tmp_path, spawn):
    # Long enough for a fast machine to be still at work.
    recording = write_run(Scenario(duration_s=300.0, imu=None), tmp_path / "run")

    def living():
        count = 0
        for path in Path("/proc").glob("[0-9]*/stat"):
            with suppress(OSError):
                state, _, group = path.read_text().rpartition(")")[2].split()[:3]
                count += int(group) == process.pid and state != "Z"
        return count

    process = spawn("kf_estimation.cli:main", *arguments(recording, tmp_path / "tuned.yaml"))
    process.wait_for("tune:")
    time.sleep(2.0)  # until the workers have their data
    assert living() > 1
    process.kill()
    deadline = time.monotonic() + 30.0
    while living():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def trial(log_likelihoods, dof=1.0):
    rows = np.zeros((len(log_likelihoods), 3))
    rows[:, 0], rows[:, 1] = dof, log_likelihoods
    return Trial({"a": rows}, {}, None, {})


def judge(new, old):
    return gain(new, old, {"a": 0})


def test_dropping_messages_or_taming_one_spike_is_no_gain():
    poor = np.full(600, -5.0)
    for every in (2, 100):
        kept = np.arange(600) % every > 0
        assert judge(trial(poor * kept, kept), trial(poor)).total <= 0
    spiked = poor.copy()
    spiked[7] = -1e9
    assert judge(trial(poor - 0.1), trial(spiked)).total < 0


def test_a_large_gain_in_one_stretch_is_clear_and_scatter_is_not():
    steady, lost = np.zeros(600), np.zeros(600)
    lost[100:140] = -10.0
    assert judge(trial(steady), trial(lost)).clear
    lost[300:330] = 10.0
    assert not judge(trial(steady), trial(lost)).clear


@pytest.mark.parametrize(
    ("start", "kept"), [(0.03, False), (0.25, True), (0.3, True), (0.8, True), (3.0, False)]
)
def test_only_a_sigma_that_is_far_off_moves_and_it_ends_a_margin_above_the_truth(start, kept):
    errors = np.random.default_rng(0).normal(0.0, 0.3, 2000)

    def run(candidates):
        sigmas = [values["range0_sigma"] for values in candidates]
        return [trial(-0.5 * (errors / sigma) ** 2 - np.log(sigma)) for sigma in sigmas]

    knobs = [Knob("range0_sigma", start, True), Knob("jerk_noise", 1.0, True)]
    found = climb({"range0_sigma": start}, knobs, 6, run, judge, wide=True)
    assert found == ({} if kept else {"range0_sigma": pytest.approx(1.7 * errors.std(), rel=0.12)})


@pytest.mark.parametrize(("start", "expected"), [(0.15, {}), (1.0, {"range0_sigma": 0.1})])
def test_smoothed_ranges_do_not_draw_sigma_below_their_scatter(start, expected):
    def run(candidates):
        sigmas = [values["range0_sigma"] for values in candidates]
        trials = [trial(np.full(600, -0.5 * (0.01 / s) ** 2 - np.log(s))) for s in sigmas]
        return [each._replace(range_scatter_m={"range0": 0.1}) for each in trials]

    knob = Knob("range0_sigma", start, True)
    assert climb({"range0_sigma": start}, [knob], 6, run, judge, wide=True) == expected
