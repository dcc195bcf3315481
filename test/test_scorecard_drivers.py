"""How the scorecard judges a robot with a driver's fault."""

import math
import sys
from pathlib import Path

import pytest

from kf_estimation.localization.records import Event

sys.path.append(str(Path(__file__).parents[1] / "benchmarks"))

from scoring import drivers, figures, jobs, runs, tables


@pytest.mark.parametrize(
    ("event", "doubt", "named"),
    [
        (Event(0, "frozen", "it repeats itself", "imu1", True), "", True),
        (Event(0, "sign", "odom0 and imu1 turn opposite ways", "odom0", True), "", True),
        (Event(0, "unit", "leave vyaw out of imu1_config", "", True), "", True),
        (Event(0, "started", "started"), "imu1 and odom0 disagree", True),
        (Event(0, "started", "started from imu1", "imu1"), "the sources disagree", False),
        (Event(0, "frozen", "imu10 repeats itself", "imu10", True), "", False),
        (Event(0, "slip", "imu1 slips", "imu1", True), "", False),
        (Event(0, "recovered", "imu1 was right", "imu1", True), "", False),
        (Event(0, "default_covariance", "imu1 states none", "imu1", True), "", False),
    ],
)
def test_what_names_a_cause(event, doubt, named):
    assert bool(drivers.naming("imu1", [event], [doubt])) == named


def test_the_shares_count_a_failure_against_the_estimator():
    scored = [
        {"within": True, "named": "", "sigmas": 6.0},
        {"within": False, "named": "frozen", "sigmas": 60.0, "trusted": False},
        {"within": True, "named": "", "sigmas": 1.0},
        {"within": False, "named": "", "sigmas": 4.0},
        {"error": math.inf, "failure": "refused"},
    ]
    assert drivers.shares(scored) == (0.6, 0.4)


def test_a_robot_is_scored_beside_its_sound_twin():
    name = "drivers/1"
    run, sound = jobs.score(jobs.Job(name, ("ekf",), {}, False)), runs.load("sound/1")
    twin = figures.score(runs.execute(sound).rows, sound.truth, sound.axes)["error"]
    assert run["twin"] == twin != run["error"]
    assert run["within"] == (run["error"] <= 1.25 * twin + 0.02)
    lines = list(tables.scorecard({name: run}))
    assert any(line.split()[:2] == [runs.robot_of(name).fault, "1"] for line in lines)
    assert next(tables.changes({name: run}, {name: run})).startswith("CHANGE in drivers (1)")
