"""Poses, points and twists that state no covariance."""

import numpy as np
import pytest
from sensor_rig import GYRO, IN_MAP, WHEELS, Run, both, vehicle

from kf_estimation.localization import Pose
from kf_estimation.sim.fleet.robot import Fitted
from kf_estimation.sim.sensors import Slam


@both
@pytest.mark.parametrize("mask", ["x y", ""])
def test_a_point_swings_about_the_robot(mask, unscented):
    prism = Fitted("", Slam(sigma_m=0.005, mount=(0.6, -0.3, 1.0, 0.0, 0.0, 0.0)), mask)
    robot = vehicle("differential", WHEELS, GYRO, prism, keys=IN_MAP, duration_s=12.0)
    run = Run(robot, unscented, pose0=lambda pose: Pose(*pose[:3]))
    assert (run.worst(run.error_m, 8.0) < 0.05, run.is_honest()) == (True, True)


@pytest.mark.parametrize("sigma_m", [0.01, 0.4])
def test_the_noise_of_a_bare_pose_is_learned(sigma_m):
    poses = Slam(rate_hz=10, sigma_m=sigma_m, stated_noise=0.0)
    run = Run(vehicle("differential", WHEELS, poses, keys=IN_MAP, duration_s=25.0))
    used_m = np.median([each.stated_sigma for each in run.records if each.source == "pose0"][-50:])
    assert 0.6 * sigma_m < used_m < 2.0 * sigma_m
    assert run.worst(run.error_m, 15.0) < 2.0 * sigma_m + 0.02
