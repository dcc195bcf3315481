"""The yardstick and the figures of benchmarks/scorecard.py."""

import json
import math
import sys
from pathlib import Path

import numpy as np
import pytest

from kf_estimation.messages.types import Pose

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"
sys.path.append(str(BENCHMARKS))

from scoring import cache, figures, plain_ekf, runs, tables  # noqa: E402


def test_the_plain_ekf_equals_filterpy_along_a_line():
    peer = pytest.importorskip("filterpy.kalman").KalmanFilter(dim_x=3, dim_z=1)
    dt_s, axes = 0.1, [0, 6, 12]
    peer.F = np.array([[1, dt_s, dt_s**2 / 2], [0, 1, dt_s], [0, 0, 1]])
    peer.Q, peer.P = dt_s * np.diag([0.05, 0.025, 0.01]), 1e-9 * np.eye(3)
    peer.H = np.array([[1.0, 0.0, 0.0]])
    mask = [True] + [False] * 14
    parameters = {"pose0": "pose", "pose0_config": mask, "initial_pose": [0.0] * 6}
    ours = plain_ekf.PlainEkf(parameters, plain_ekf.Setup())
    noise = np.random.default_rng(0)
    for step in range(100):
        x_m, variance = 0.002 * step**2 + noise.normal(0, 0.2), 0.04 * (step % 10 > 0)
        ours.predict(dt_s)
        ours.fuse("pose0", Pose(0, "map", (x_m, 9, 9), (0, 0, 0, 1), variance * np.eye(6).ravel()))
        peer.predict()
        peer.update(x_m, R=variance or 1e-9)
    assert ours.state[axes] == pytest.approx(peer.x.ravel())
    assert ours.covariance[np.ix_(axes, axes)] == pytest.approx(peer.P)


def test_the_plain_ekf_has_the_jacobian_of_its_model():
    state = np.random.default_rng(1).normal(0, 0.6, 15)

    def moved(step):
        return plain_ekf.transition(state + step, 0.3)[0]

    numerical = np.array([moved(step) - moved(-step) for step in 1e-6 * np.eye(15)]).T / 2e-6
    assert plain_ekf.transition(state, 0.3)[1] == pytest.approx(numerical, abs=1e-7)


def test_the_figures_of_a_known_error():
    times_s = np.arange(30.0)
    truth = np.column_stack([times_s, 2 * times_s, np.zeros((30, 2))])
    states = np.zeros((30, 12))
    states[:, :3] = truth[:, 1:] + np.array([0, 0, 7])
    states[:, 1] = np.repeat([100, 1, 6], [10, 15, 5])
    rows = figures.as_rows(times_s, states, [np.diag([1, 4, 49, 1, 1, 1])] * 30)
    mean_square = (15 + 5 * 36) / 20
    expected = {"error": mean_square**0.5, "inside": 0.75, "nees": mean_square / 4 / 2}
    assert figures.score(rows, truth, "xy") == pytest.approx(expected)
    assert figures.score(rows, truth, "xyz")["nees"] == pytest.approx((mean_square / 4 + 1) / 3)
    at_ends = figures.score(rows, truth, "xy", np.array([25.0, 28.0]))
    assert at_ends["error"] == pytest.approx(math.sqrt((1 + 36) / 2))
    with pytest.raises(ValueError, match="does not cover"):
        figures.score(rows[:20], truth, "xy")


def test_the_figures_of_a_known_bound():
    times_s = np.arange(30.0)
    truth, states = np.column_stack([times_s, np.zeros((30, 3))]), np.zeros((30, 12))
    states[:, :3] = 3.0, 4.0, 50.0  # the height is no part of it
    statuses = np.repeat([(0.0, 2), (20.0, 0), (4.9, 0), (5.1, 1)], [10, 14, 2, 4], axis=0)
    rows = figures.as_rows(times_s, states, [np.eye(6)] * 30, statuses)
    found = figures.score(rows, truth, "xyz")
    expected = {"beyond": 0.1, "bound_ratio": 4.0, "not_ok": 0.2}
    assert {key: found[key] for key in expected} == pytest.approx(expected)
    others = [{"beyond": 0.0, "bound_ratio": ratio, "not_ok": 0.05} for ratio in (1.0, 100.0)]
    total = tables.bound_summary([found, *others, {"failure": "it has no bound"}])
    assert total == pytest.approx({"beyond": 0.1 / 3, "bound_ratio": 4.0, "not_ok": 0.1})


def test_the_figures_of_a_known_attitude():
    times_s = np.arange(30.0)
    truth = np.zeros((30, 8))
    truth[:, 0], truth[:, 6:] = times_s, (math.sin(1.55), math.cos(1.55))
    states = np.zeros((30, 12))
    states[:, 3:6] = 0.02, 0.0, -3.1
    rows = figures.as_rows(times_s, states, [np.diag([1, 1, 1, 1e-4, 1e-4, 1])] * 30)
    found = figures.score(rows, truth, "xy")
    expected_rad = [math.tau - 6.2, 0.02]
    assert np.radians([found["yaw_deg"], found["tilt_deg"]]) == pytest.approx(expected_rad)
    alone = figures.score(rows, truth, "")
    assert (alone["error"], alone["nees"]) == pytest.approx((found["tilt_deg"], 2.0))


def test_the_plain_ekf_takes_the_process_noise_of_the_file():
    parameters = {"pose0": "pose", "initial_pose": [0.0] * 6}
    for noise in ([2.0] * 15, (2.0 * np.eye(15)).ravel().tolist()):
        ekf = plain_ekf.PlainEkf(
            {**parameters, "process_noise_covariance": noise}, plain_ekf.Setup()
        )
        ekf.predict(0.5)
        assert ekf.covariance.diagonal() == pytest.approx(np.ones(15))


def test_decoded_bags_depend_only_on_what_reads_them(tmp_path):
    def digest(unit, other):
        folder = tmp_path / f"{unit}_{other}"
        folder.mkdir()
        text = f"UNIT = {unit}\ndef scaled(): return UNIT\ndef reader(): return scaled()\n"
        (folder / "sensor.py").write_text(f"{text}def fuse(): return {other}\n")
        return cache.functions(folder, "reader")

    assert digest(1, 1) == digest(1, 2) != digest(2, 1)


def test_the_summary_counts_a_failure_against_the_estimator():
    def run(error, inside):
        return {"error": error, "inside": inside, "nees": error, "plain": {"error": 1.0}}

    good = [run(1.26, 0.8), run(2.0, 0.79), run(1 / 2.52, 1.0)]
    total = tables.summary(good)
    assert [total[key] for key in ("worse", "ratio", "under")] == pytest.approx([1 / 3, 1, 1 / 3])
    total = tables.summary([*good, {"error": math.inf, "failure": "", "plain": {"error": 1.0}}])
    assert (total["worse"], total["under"]) == (0.5, 0.5)
    assert total["ratio"] > 1


def test_overrides_leave_out_the_keys_of_absent_sources():
    given = {"odom0": "odom", "range0": "ranges", "range0_sigma": 0.1, "two_d_mode": True}
    overrides = {"range0": None, "imu0_gyro_noise": 1.0, "odom0_turn_noise": 0.1}
    expected = {"odom0": "odom", "odom0_turn_noise": 0.1, "two_d_mode": True}
    assert runs.overridden(given, overrides) == expected


def test_the_command_saves_and_compares(spawn, tmp_path):
    def scorecard(*words):
        command = sys.executable, BENCHMARKS / "scorecard.py", "wheeled/0", "--jobs", 1, *words
        absent = dict.fromkeys(("KF_DATASETS", "KF_FIELD_CASES"), str(tmp_path / "absent"))
        process = spawn(*command, env={"XDG_CACHE_HOME": str(tmp_path), **absent})
        assert process.wait() == 0
        return process.output

    saved = tmp_path / "before.json"
    assert "set KF_DATASETS" in scorecard("--save", saved)
    run = json.loads(saved.read_text())["runs"]["wheeled/0"]
    assert max(run["error"], run["plain"]["error"]) < 1.0
    output = scorecard("--against", saved, "--set", "odom0_sped=1")
    assert "odom0_sped: unknown key" in output
    assert "error x1.000" in output
