import itertools

from kf_estimation.localization.configuration import build_settings
from kf_estimation.sim.fleet import wheeled
from kf_estimation.sim.robot import simulate


def test_a_seed_fixes_the_robot():
    assert wheeled.draw(7) == wheeled.draw(7)
    assert wheeled.draw(7).scenario != wheeled.draw(37).scenario


def test_thirty_seeds_pair_every_source_with_every_fault():
    robots = [wheeled.draw(seed) for seed in range(1007, 1037)]
    pairs = {(robot.source, robot.fault) for robot in robots}
    assert pairs == set(itertools.product(wheeled.SOURCES, wheeled.FAULTS))
    for robot in robots:
        assert len(robot.scenario.faults) == (robot.fault != "none")
        assert len(robot.scenario.sensors) == 2 + (robot.source != "none")
        for fault in robot.scenario.faults:
            assert getattr(fault, "source", "odom0") in robot.scenario.sensors
        assert next(simulate(robot.scenario, robot.seed))[0] in robot.parameters


def test_parameters_are_valid_and_tell_no_error_of_a_sensor():
    robots = [wheeled.draw(seed) for seed in range(60)]
    for robot in robots:
        assert not build_settings(robot.parameters)[1]
    suffixes = {key.partition("0_")[2] for robot in robots for key in robot.parameters}
    assert suffixes == {"", "config", "sigma"}
    assert 0 < sum("initial_pose" not in robot.parameters for robot in robots) < 30
