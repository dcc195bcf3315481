"""Ranges alone, to four anchors at one height."""

import numpy as np
import pytest
from pytest import approx
from trial import both

from kf_estimation.localization.state.gaussian import Gaussian
from kf_estimation.localization.supervisor import constraints

LEVEL = {f"a{i}": (x, y, 0.6) for i, (x, y) in enumerate([(4, 3), (4, -3), (-4, -3), (-4, 3)])}


@both
def test_a_scale_that_the_ranges_cannot_show_is_not_learned(robot):
    drive = robot.drive(14, wheels=None, anchors=LEVEL, ranging=robot.ranging(), size_m=3.0)
    run = robot.run(drive, two_d_mode=False)
    assert run.learned("range0", "scale") == approx((0.0, 0.03), abs=0.002)
    assert run.worst_m(5.0) < 0.6


@pytest.mark.parametrize("side", [1.0, -1.0])
def test_a_tag_that_crosses_their_plane_gets_the_moments_of_mirrored_samples(side):
    random = np.random.default_rng(0)
    root, mean = 0.2 * random.normal(size=(16, 16)), random.normal(size=16)
    mean[2] = -0.3 * side
    samples = mean + random.normal(size=(200_000, 16)) @ root.T
    samples[:, [2, 8, 14]] *= np.sign(side * samples[:, 2:3])
    tag = Gaussian(0, [*mean, 1.0], root @ root.T, [0.0] * 16)
    constraints._fold(tag, mean[2], side)
    assert tag.mean[:16] == approx(samples.mean(axis=0), abs=0.01)
    assert tag.covariance == approx(np.cov(samples.T), abs=0.015, rel=0.01)


@both
def test_a_tag_that_rested_at_first_is_followed_once_it_moves_fast(robot):
    ranging = robot.ranging(rate_hz=40.0)
    drive = robot.drive(
        30, wheels=None, ranging=ranging, speed_mps=3.0, size_m=3.0, stops=((0.0, 8.0),)
    )
    run, fixed = robot.run(drive), robot.run(drive, learn_motion_noise=False)
    rms_m = [np.sqrt(np.mean(each.error_m[each.t > 15] ** 2)) for each in (run, fixed)]
    assert rms_m[0] < min(0.1, 0.85 * rms_m[1])


@both
def test_a_robot_that_seems_a_little_under_the_floor_is_not_put_above_the_anchors(robot):
    high = {name: (2 * x, 2 * y, 2.0) for name, (x, y, _) in LEVEL.items()}
    drive = robot.drive(2, anchors=high, ranging=robot.ranging(offset_m=0.15))
    run = robot.run(drive, two_d_mode=False, initial_pose=None)
    assert abs(run.estimates[-1].position_m[2]) < 1.0
