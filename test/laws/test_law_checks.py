"""Each law's check passes the true trajectory, and fires on a doctored one."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scoring import figures, laws

from kf_estimation.sim import fleet

TIMES_S = np.arange(400) / 10


def perfect(seed, times_s=TIMES_S, sigma=0.01):
    """Return the rows of an estimator that is never wrong, and the truth."""
    robot = fleet.draw(seed)
    true, truth = robot.course.kinematics(times_s), robot.truth(times_s)
    angles = Rotation.from_matrix(true.rotation).as_euler("xyz")
    states = np.hstack([true.position_m, angles, true.linear_mps, true.angular_radps])
    return figures.as_rows(times_s, states, [sigma**2 * np.eye(6)] * len(times_s)), truth


def steps(rows, heard_s=()):
    odom = np.column_stack([rows["x"], rows["y"], rows["z"], figures.attitudes(rows).as_quat()])
    return laws.odom_never_steps(rows, odom, heard_s).broken


@pytest.mark.parametrize("seed", range(16))
def test_true_motion_is_no_step(seed):
    assert not steps(perfect(seed)[0])


@pytest.mark.parametrize(
    ("axis", "size"), [("x", 0.05), ("z", -0.05), ("yaw", 0.05), ("roll", 0.2)]
)
def test_a_step_is_found(axis, size):
    rows = perfect(0)[0]
    rows[axis][100:] += size
    assert steps(rows)


def test_a_source_in_odom_allows_a_glide_and_one_placing():
    rows = perfect(0)[0]
    rows["x"] += 0.65 * np.clip(TIMES_S - 10, 0, 3)
    assert steps(rows)
    assert not steps(rows, [1.0])
    rows["y"][12:] += 30.0
    assert not steps(rows, [1.0])
    assert steps(rows, [5.0])
    rows["y"][20:] += 0.2
    assert steps(rows, [1.0])


@pytest.mark.parametrize("axis", ["x", "z", "yaw", "pitch"])
def test_sure_and_wrong_is_found_unless_in_doubt(axis):
    rows, truth = perfect(0)

    def broken(kind="", at=200):
        concerns = [{kind} if kind and row == at else set() for row in range(len(rows))]
        return laws.never_sure_and_wrong(rows, truth, concerns, "xy", 10.0).broken

    rows[axis][200] += 0.045
    assert not broken()
    rows[axis][200] += 0.01
    assert broken()
    assert not broken("in_doubt")
    assert broken("in_doubt", at=199)
    assert broken("silent")
    assert broken("over_limit")
    assert broken("heading") == (axis != "yaw")
    assert broken("slip") == (axis in ("z", "pitch"))
    rows["cov_xx"][300] = math.nan
    assert broken("in_doubt")


def test_the_limits_on_errors():
    assert not laws.does_no_harm(1.0, 1.54, "xy").broken
    assert laws.does_no_harm(1.0, 1.56, "xy").broken
    assert not laws.stays_the_same(1.0, 1.11, "xy").broken
    assert laws.stays_the_same(1.0, 1.13, "xy").broken
    assert laws.stays_the_same(1.13, 1.0, "xy").broken
    assert not laws.never_worse(1.26, {"one": 1.0, "other": 5.0}, "xy").broken
    assert laws.never_worse(1.28, {"one": 1.0, "other": 5.0}, "xy").broken


def test_a_copy_that_is_counted_twice_is_found():
    rows, surer = perfect(0)[0], perfect(0, sigma=0.01 / math.sqrt(2))[0]
    assert not laws.says_nothing((1.0, 1.0), (rows, rows), "xy").broken
    assert laws.says_nothing((1.0, 1.0), (rows, surer), "xy").broken
    assert laws.says_nothing((1.0, 1.2), (rows, rows), "xy").broken


@pytest.mark.parametrize(("axis", "aided"), [("x", ""), ("x", "yaw"), ("x", "x yaw"), ("yaw", "")])
def test_a_journey_while_parked_is_found(axis, aided):
    rows, truth = perfect(0, fleet.draw(0).course.stops_s + TIMES_S[:30])
    assert not laws.is_no_journey(rows, truth[-1], aided, reckons=True).broken
    rows[axis][10:20] += 0.3
    assert laws.is_no_journey(rows, truth[-1], aided, reckons=True).broken
    assert not laws.is_no_journey(rows, truth[-1], aided, reckons=False).broken
    rows[axis][20:] += 0.3
    rows["cov_xx"][20:] = 100.0
    assert laws.is_no_journey(rows, truth[-1], aided, reckons=False).broken
