"""The bound on a receiver's white noise, against draws of a known one."""

import math

import numpy as np
import pytest

from kf_estimation.localization.sensors.roughness import Roughness


def bound_m2(times_s, places_m):
    roughness = Roughness()
    for time_s, place_m in zip(times_s, places_m, strict=True):
        roughness = roughness.after(round((1 + time_s) * 1e9), place_m)
    return roughness.most_white_m2


@pytest.mark.parametrize("count", [4, 8, 15])
def test_it_covers_the_noise_of_an_accelerating_car_with_uneven_stamps(count):
    random, bounds_m2 = np.random.default_rng(0), []
    for _ in range(400):
        times_s = random.uniform(1.0, 1.5, count).cumsum()
        noise_m = random.normal(0.0, 2.0, (count, 2)) @ (1, 1j)
        bounds_m2.append(bound_m2(times_s, 10.0 * times_s + 1j * times_s**2 + noise_m))
    assert np.mean(np.array(bounds_m2) < 4.0) == pytest.approx(0.05, abs=0.035)


def test_a_receiver_that_stands_shows_nothing():
    assert bound_m2(range(10), [0.001 * n for n in range(10)]) == math.inf


def test_a_smooth_receiver_is_not_taken_for_an_exact_one():
    assert bound_m2(np.arange(0, 8, 0.1), np.arange(0, 8, 0.1)) == pytest.approx(0.1**2)
