"""A sample of the scorecard's sound robots, which holds each vehicle and each twin."""

import pytest
from scoring import cache, jobs, runs, trials, twins

from kf_estimation.sim import fleet
from kf_estimation.sim.vehicles import VEHICLES

SEEDS = (0, 1, 2, 14, 15, 19, 20, 29)


def test_the_sample_holds_each_vehicle_and_each_twin():
    robots = [fleet.draw(seed) for seed in SEEDS]
    assert {robot.course.vehicle for robot in robots} == set(VEHICLES)
    assert {twins.usual(robot) for robot in robots} == set(twins.TWINS)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_sound_robot_keeps_the_laws(seed, monkeypatch, tmp_path):
    monkeypatch.setattr(cache, "FOLDER", tmp_path)
    robot, run = fleet.draw(seed), runs.load(f"sound/{seed}")
    plain_error = jobs.plain_figures(run)["error"]
    checks = trials.checks(run, runs.execute(run), plain_error, [twins.usual(robot)])
    assert not {law: check for law, check in checks.items() if check.broken}, robot.description
