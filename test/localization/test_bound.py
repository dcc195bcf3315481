"""The bound against the exact probability that the error exceeds it."""

import math

import numpy as np
import pytest
from field_rig import Rig, odom

from kf_estimation.localization.bound import bound_m, radius_m
from kf_estimation.localization.state.alignment import Dispute

RISK = 0.003


def ellipse(major_m, minor_m, turn_rad=0.7):
    cos, sin = math.cos(turn_rad), math.sin(turn_rad)
    axes = np.array([[cos, -sin], [sin, cos]]) * (major_m, minor_m)
    covariance = 1e6 * np.eye(6)  # the height and the angles are no part of it
    covariance[:2, :2] = axes @ axes.T
    return covariance


def risk_beyond(radius, major_m, minor_m):
    """Integrate Rayleigh's tail over the directions of a standard normal pair."""
    angles = np.linspace(0.0, math.pi / 2, 2000, endpoint=False) + math.pi / 8000
    variances = (major_m * np.cos(angles)) ** 2 + (minor_m * np.sin(angles)) ** 2
    return float(np.mean(np.exp(-0.5 * radius**2 / variances)))


def hypotheses(*parts):
    """From each one's probability, x and sigma."""
    rig = Rig("ekf-planar", "odom0")
    rig.send("odom0", odom(0.1))
    made = []
    for probability, x_m, sigma_m in parts:
        each = rig.estimator._history.belief.hypotheses[0].copy()
        each.gaussian.forget({0: sigma_m**2, 1: sigma_m**2}, [x_m, *each.mean[1:]])
        each.weigh(math.log(probability / parts[0][0]))
        made.append(each)
    return tuple(made)


@pytest.mark.parametrize("minor_m", [0.0, 0.2, 0.6, 1.0, 1.4, 1.8, 2.0])
def test_the_radius_of_an_ellipse_keeps_the_risk_and_is_tight(minor_m):
    radius = radius_m(ellipse(2.0, minor_m))
    assert risk_beyond(radius, 2.0, minor_m) <= RISK * 1.001
    assert risk_beyond(radius / 1.04, 2.0, minor_m) > RISK


def test_a_covariance_that_is_not_a_number_bounds_nothing():
    assert radius_m(np.full((6, 6), math.nan)) == math.inf


@pytest.mark.parametrize(
    "parts",
    [
        [(0.99, 0.0, 0.1), (0.01, 5.0, 0.1)],
        [(0.5, 0.0, 0.1), (0.5, 5.0, 1.0)],
        [(0.9, 0.0, 0.1), (0.1, 0.0, 3.0)],
        [(0.99, 0.0, 0.1), *[(0.0025, 2.0 + n, 0.1) for n in range(4)]],
    ],
)
def test_a_mixture_stays_within_the_bound(parts):
    bound = bound_m(ellipse(0.1, 0.1), hypotheses(*parts), None)
    shares, x_m, sigma_m = np.transpose(parts)
    noise = np.random.default_rng(0)
    which = noise.choice(len(parts), 400_000, p=shares)
    spread_m = sigma_m[which] * noise.normal(size=(2, len(which)))
    errors_m = np.hypot(x_m[which] + spread_m[0], spread_m[1])
    assert np.mean(errors_m > bound) < 2.1 * RISK
    assert bound < 1.5 * np.quantile(errors_m, 1.0 - RISK)


def test_a_hypothesis_that_is_less_likely_than_the_risk_is_left_out():
    bound = bound_m(ellipse(0.1, 0.1), hypotheses((0.999, 0.0, 0.1), (0.001, 50.0, 0.1)), None)
    assert bound == pytest.approx(0.1 * math.sqrt(-2.0 * math.log(RISK)))


def test_a_place_in_dispute_is_reached():
    dispute = Dispute([3.0, -4.0, 20.0, 0.0, 0.0, 0.0], 0, 1)
    assert 5.2 < bound_m(ellipse(0.1, 0.1), hypotheses((1.0, 0.0, 0.1)), dispute) < 5.3
