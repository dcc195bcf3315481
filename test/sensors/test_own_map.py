"""A SLAM pose in a map of its own, beside a receiver."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from sensor_rig import COARSE, GYRO, IMU, IN_MAP, RTK, WHEELS, Run, both, seconds, vehicle

from kf_estimation.errors import InputError
from kf_estimation.localization.configuration import build_settings
from kf_estimation.sim.sensors import MappedSlam

SLAM = MappedSlam(correlated_share=0.7)
ORIGIN = [*RTK.geodetic(np.array([SLAM.origin[:3]]))[0].tolist(), SLAM.origin[3]]
ROUTE = {"keys": IN_MAP, "duration_s": 34.0, "size_m": 12.0, "speed_mps": 1.5}
ENTERS_S, LEAVES_S = 16.0, 30.0


def outdoors(fix):
    return None if ENTERS_S < seconds(fix) < LEAVES_S else fix


def largest_step_m(run, from_s=12.0):
    steps_m = np.linalg.norm(np.diff(run.offset_m[:, :2], axis=0, prepend=0), axis=1)
    return run.worst(steps_m, from_s)


def placed(run):
    told = [event.text for event in run.events if event.kind == "map_placed"]
    return json.loads(told[-1].partition("pose0_origin: ")[2])


@both
@pytest.mark.parametrize("others", [(WHEELS, GYRO), ()], ids=["wheels", "alone"])
def test_it_drives_through_a_building_with_no_step(others, unscented):
    run = Run(vehicle("differential", *others, RTK, SLAM, **ROUTE), unscented, gnss0=outdoors)
    assert (largest_step_m(run) < 0.2, run.worst(run.error_m, 8.0) < 0.25) == (True, True)
    assert (run.is_honest(), {status.level for status in run.statuses[40:]}) == (True, {0})
    assert placed(run)[:2] == approx(ORIGIN[:2], abs=1e-5)
    assert placed(run)[2:] == approx(ORIGIN[2:], abs=0.03)


def test_a_drone_keeps_its_height_indoors():
    run = Run(vehicle("drone", IMU, RTK, SLAM, planar=False, slope=0.2, **ROUTE), gnss0=outdoors)
    assert (run.worst(run.height_m, 8.0) < 0.2, largest_step_m(run) < 0.2) == (True, True)


def test_a_coarse_receivers_return_is_eased_in():
    run = Run(vehicle("differential", WHEELS, GYRO, COARSE, SLAM, **ROUTE), gnss0=outdoors)
    assert (largest_step_m(run) < 0.3, run.is_honest()) == (True, True)
    assert run.sigmas[run.t < LEAVES_S][-1, 0] > 0.7  # the map is no better placed than the fixes


@pytest.mark.parametrize("others", [(WHEELS, GYRO), ()], ids=["wheels", "alone"])
@pytest.mark.parametrize("seed", [5, 6], ids=["outdoors", "a return of 5 m"])
def test_no_coarse_fix_makes_a_step(others, seed):
    robot = vehicle("differential", *others, COARSE, SLAM, **ROUTE)
    assert largest_step_m(Run(replace(robot, seed=seed, duration_s=45.0), gnss0=outdoors)) < 0.3


def test_the_maps_noise_does_not_swing_the_robot_once_fixes_have_turned_it():
    robot = replace(vehicle("differential", WHEELS, GYRO, COARSE, SLAM, **ROUTE), seed=2)
    assert largest_step_m(Run(robot, gnss0=outdoors), ENTERS_S) < 0.25


@pytest.mark.parametrize("others", [(WHEELS, GYRO), ()], ids=["wheels", "alone"])
def test_a_maps_scale_is_learned(others):
    def stretched(pose):
        return pose._replace(position_m=1.03 * np.array(pose.position_m))

    run = Run(vehicle("differential", *others, RTK, SLAM, **ROUTE), gnss0=outdoors, pose0=stretched)
    assert (largest_step_m(run) < 0.2, run.worst(run.error_m, 8.0) < 0.25) == (True, True)


@pytest.mark.parametrize("at_s", [10.0, 20.0])
def test_a_map_that_is_begun_again_is_placed_again(at_s):
    slam = replace(SLAM, restarts_s=at_s)
    run = Run(vehicle("differential", WHEELS, GYRO, RTK, slam, **ROUTE), gnss0=outdoors)
    assert (largest_step_m(run) < 0.2, run.worst(run.error_m, 8.0) < 0.3) == (True, True)


@pytest.mark.parametrize("origin", [SLAM.origin, (0.0, 0.0, 0.0, 1.1), (0.0, 0.0, 0.0, 0.0)])
def test_the_fixes_tell_whether_a_map_of_the_worlds_name_is_the_world(origin):
    slam = replace(SLAM, world_frame="map", origin=origin)
    run = Run(vehicle("differential", WHEELS, GYRO, RTK, slam, **ROUTE | {"duration_s": 18.0}))
    assert ("a map of its own" in run.said("pose0")) == any(origin)
    assert run.worst(run.error_m, 14.0) < 0.2


def test_with_its_origin_a_robot_that_starts_indoors_is_on_the_earth_at_once():
    robot = vehicle("differential", WHEELS, RTK, SLAM, **ROUTE | {"duration_s": 4.0})
    run = Run(robot, keys={"pose0_origin": ORIGIN}, gnss0=lambda fix: None)
    assert (run.worst(run.error_m) < 0.2, run.worst(run.yaw_deg) < 3.0) == (True, True)
    with pytest.raises(InputError, match="pose0_origin: needs a receiver"):
        build_settings({"pose0": "pose", "pose0_origin": ORIGIN})


@pytest.mark.parametrize(
    "change",
    [
        {"position_m": (math.nan, 0.0, 0.0)},
        {"position_m": (1e7, 0.0, 0.0)},
        {"orientation": (0.0,) * 4},
        {"covariance": (math.nan,) * 36},
    ],
)
def test_a_glitch_moves_neither_the_robot_nor_the_map(change):
    robot = vehicle("differential", WHEELS, RTK, SLAM, **ROUTE | {"duration_s": 12.0})
    run = Run(robot, pose0=lambda m: m._replace(**change) if 7.0 < seconds(m) < 7.5 else m)
    assert run.worst(run.error_m, 6.0) < 0.15
    assert placed(run)[3] == approx(ORIGIN[3], abs=0.05)
