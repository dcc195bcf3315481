"""A sample of the scorecard's sound robots, which holds each vehicle and each twin."""

import pytest
from scoring import cache, figures, jobs, laws, runs, trials, twins

from kf_estimation.sim import fleet
from kf_estimation.sim.vehicles import VEHICLES

SEEDS = (0, 1, 2, 14, 15, 19, 20, 29)
# Rare robots, each of which needs one mechanism to keep one law.
NEEDS = {
    "a turn rate from orientations alone is smooth": (10202, "steps"),
    "a robot that only positions follow stays parked": (10082, "pause"),
    "an accelerometer keeps a standstill while the wheels are silent": (10161, "pause"),
    "a camera's jitter confirms that the robot stayed": (10199, "pause"),
    "a constraint that binds one hypothesis gives it no weight": (10234, "plain"),
    "a car may be at speed before its wheels are heard": (10114, "simple"),
    "a drone that feels at rest may be cruising": (10053, "simple"),
    "a heading that only ranges follow is given up": (12731, "simple"),
    "and so is one whose second antenna has died": (12620, "sure"),
    "a second antenna that comes late gives the heading": (14012, "plain"),
    "finding the heading places odom": (12538, "plain"),
    "a moment's quiet is no stop": (12621, "plain"),
    "a camera teaches the gyro's scale": (12727, "plain"),
    "ranges that state a fifth of their noise are found out at once": (10048, "sure"),
    "the covariance covers the tilt of each possible heading": (11157, "sure"),
    "odom is turned onto a heading that was found only once": (12627, "steps"),
    "odom moves by the smoothed twist": (18240, "steps"),
    "and coasts between fixes as that twist does": (18284, "steps"),
    "a camera's turn rate is smoothed": (14106, "steps"),
    "a learned time offset is no wrong wheel radius": (19218, "steps"),
    "a steady turn is no gyro's bias": (18108, "plain"),
    "a slow pose that understates is soon found out": (11123, "sure"),
    "a log on a long lever does not follow the turn": (20254, "plain"),
    "a boat that drifts without its log has not stopped": (20028, "plain"),
    "nor has one whose fixes show a slow drift": (20516, "sure"),
    "the roughness of fixes bounds their noise": (20093, "simple"),
    "one antenna's lever tells no heading": (20578, "sure"),
    "a pose that understates is not taken for slip": (23781, "simple"),
    "even with nothing but an IMU beside it": (23737, "sure"),
    "odom turns at a camera's rate between its poses": (20464, "steps"),
    "and does not jump when the wheels' rate lapses": (20418, "steps"),
    "even between coarse fixes": (22298, "steps"),
    "or when a log corrects an accelerometer": (20340, "steps"),
    "odom does not follow a stop that was outvoted at once": (20458, "steps"),
    "wheels that fall silent at a crawl have not parked": (24912, "steps"),
    "fixes are fused while a compass is still silent": (32292, "harm"),
    "odom does not rush after a camera's gap that wheels have bridged": (38417, "steps"),
    "a camera that starts during the heading's search gives the heading": (32247, "steps"),
    "the roughness of ranges shows their noise before they pass for slip": (35653, "steps"),
    "or turn a compass": (35229, "sure"),
    "a depth gauge that understates is found out": (35589, "sure"),
}


def test_the_sample_holds_each_vehicle_and_each_twin():
    robots = [fleet.draw(seed) for seed in SEEDS]
    assert {robot.course.vehicle for robot in robots} == set(VEHICLES)
    assert {twins.usual(robot) for robot in robots} == set(twins.TWINS)


@pytest.fixture
def checks(monkeypatch, tmp_path):
    monkeypatch.setattr(cache, "FOLDER", tmp_path)

    def of(seed, law):
        run = runs.load(f"sound/{seed}")
        plain_error, result = jobs.plain_figures(run)["error"], runs.execute(run)
        found = trials.checks(run, result, plain_error, {law} & set(twins.TWINS))
        error = figures.score(result.rows, run.truth, run.axes, None)["error"]
        return found | {"plain": laws.never_worse(error, {"plain": plain_error}, run.axes)}

    return of


@pytest.mark.parametrize("seed", SEEDS)
def test_a_sound_robot_keeps_the_laws(seed, checks):
    robot = fleet.draw(seed)
    found = checks(seed, twins.usual(robot))
    assert not {law: check for law, check in found.items() if check.broken}, robot.description


@pytest.mark.parametrize(("seed", "law"), NEEDS.values(), ids=NEEDS)
def test_a_rare_robot_keeps_the_law(seed, law, checks):
    assert not checks(seed, law)[law].broken, fleet.draw(seed).description


def test_noise_that_lengthens_slow_travel_is_no_wrong_scale(monkeypatch, tmp_path):
    monkeypatch.setattr(cache, "FOLDER", tmp_path)
    events = runs.execute(runs.load("sound/12723")).events
    assert not [event.text for event in events if event.kind == "screened"]


def test_late_fixes_beside_an_imu_are_covered_and_then_learned():
    run = runs.load("drivers/4212")
    assert "fix_stamped_on_arrival 0.195 s" in runs.robot_of(run.name).description
    result = runs.execute(run)
    learned = result.engine.calibration()["imu0"]["time_offset"]
    assert learned.value == pytest.approx(0.195, abs=0.03)
    assert figures.score(result.rows, run.truth, run.axes, None)["nees"] < 6.0


@pytest.mark.parametrize(("seed", "most_m"), [(18130, 1.0), (18292, 0.065)], ids=["brakes", "rtk"])
def test_precise_fixes_once_a_second_are_followed(seed, most_m):
    run = runs.load(f"sound/{seed}")
    assert figures.score(runs.execute(run).rows, run.truth, run.axes, None)["error"] < most_m


def test_a_gentle_start_is_not_taken_for_another_stop():
    rows = runs.execute("sound/11098").rows
    (row,) = rows[abs(rows["t"] - rows["t"][0] - 28.0) < 0.04]
    assert row["vx"] == pytest.approx(1.15, abs=0.2)


def test_a_boat_whose_slow_log_falls_silent_coasts_on():
    rows = runs.execute("sound/11012").rows
    silent = rows[abs(rows["t"] - rows["t"][0] - 28.5) < 2.0]
    assert silent["vx"].min() > 1.2


def test_a_steady_turn_teaches_no_bias_that_all_the_sources_share():
    result = runs.execute("sound/20211")
    learned = result.engine.calibration()
    assert learned["imu0"]["gyro_bias"].value[2] == pytest.approx(-0.0005, abs=0.002)
    assert learned["odom1"]["yaw_rate_bias"].value == pytest.approx(0.0, abs=0.003)


@pytest.mark.parametrize(
    ("seed", "most_deg"),
    [(23916, 2.0), (24236, 5.0), (23317, 8.0)],
    ids=["two antennas that state nothing", "the same once a second", "setting off with an IMU"],
)
def test_the_heading_is_found(seed, most_deg):
    run = runs.load(f"sound/{seed}")
    assert figures.score(runs.execute(run).rows, run.truth, run.axes, None)["yaw_deg"] < most_deg


@pytest.mark.parametrize(
    ("seed", "most_m"),
    [(24036, 0.05), (23148, 0.1), (24351, 0.2), (24720, 0.2)],
    ids=["a log beside an IMU", "a log alone", "a camera beside an IMU", "a camera beside wheels"],
)
def test_outliers_in_a_velocity_are_rejected(seed, most_m):
    run = runs.load(f"fleet/{seed}")
    assert runs.robot_of(run.name).fault == "outliers"
    assert figures.score(runs.execute(run).rows, run.truth, run.axes, None)["error"] < most_m
