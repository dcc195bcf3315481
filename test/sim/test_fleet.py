from dataclasses import replace

import numpy as np

from kf_estimation.localization.configuration import build_settings
from kf_estimation.sim import fleet
from kf_estimation.sim.vehicles import VEHICLES

ROBOTS = [fleet.draw(seed) for seed in range(200)]


def test_a_seed_fixes_the_robot():
    assert fleet.draw(7) == ROBOTS[7] != replace(ROBOTS[15], seed=7)
    assert fleet.draw(7).inputs() == ROBOTS[7].inputs()


def test_it_draws_every_vehicle_source_and_fault():
    assert {robot.course.vehicle for robot in ROBOTS[3:11]} == set(VEHICLES)
    assert {robot.source for robot in ROBOTS} == set(fleet.PLACES)
    assert {fleet.with_fault(robot).fault for robot in ROBOTS} == set(fleet.FAULTS)
    modes = {(each.kind, each.mode) for robot in ROBOTS for each in robot.fitted}
    assert modes >= {(kind, "differential") for kind in ("wheels", "visual", "imu")}
    assert modes >= {("imu", "relative"), ("dvl", ""), ("depth", "")}


def test_files_are_valid_and_tell_no_error_of_a_sensor():
    for robot in ROBOTS:
        for finding in build_settings(robot.parameters)[1]:
            assert "set world_frame: map" in finding.message or "default" in finding.message
    suffixes = {key.partition("0_")[2] for robot in ROBOTS for key in robot.parameters}
    modes = {"relative", "differential", "remove_gravitational_acceleration"}
    assert suffixes == {"", "config", "sigma", "mount", *modes}


def test_motion_is_within_what_vehicles_can_do():
    for robot in ROBOTS:
        true = robot.course.kinematics(np.arange(0.0, robot.duration_s, 0.25))
        assert np.linalg.norm(true.acceleration_mps2, axis=1).max() < 6.0
        assert np.linalg.norm(true.angular_radps, axis=1).max() < 2.5


def test_a_fault_leaves_the_messages_before_it_alone():
    for robot in ROBOTS[:8]:
        sound, faulty = robot.inputs(), fleet.with_fault(robot).inputs()
        assert sound != faulty
        assert [entry[2] for entry in sound[:100]] == [entry[2] for entry in faulty[:100]]
