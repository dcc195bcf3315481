"""A pendulum seen from the side: the model that pendulum.launch.py gives to `model_node`.

The state is the angle from hanging straight down, in rad, and its rate, in rad/s. The measurement
is the bob's sideways position, in m.
"""

from __future__ import annotations

import math

import numpy as np

from kf_estimation.filters import Model, Space
from kf_estimation.filters._space import Array

LENGTH_M = 1.0
MEASUREMENT_VARIANCE_M2 = 0.64
_STIFFNESS_PER_S2 = 9.81 / LENGTH_M
_INTENSITY_RAD2_PER_S3 = 0.3


def swing(x: Array, dt: float) -> Array:
    """Return states (..., 2) after one Euler step of `dt` seconds."""
    angle, rate = x.T
    return np.array([angle + dt * rate, rate - dt * _STIFFNESS_PER_S2 * np.sin(angle)]).T


def sideways_m(x: Array) -> Array:
    """Return the bob's sideways position for states (..., 2)."""
    return np.asarray(LENGTH_M * np.sin(x[..., 0]))


def process_noise(dt: float) -> Array:
    """Return the covariance that white angular acceleration adds over `dt` seconds."""
    return np.multiply(_INTENSITY_RAD2_PER_S3, [[dt**3 / 3.0, dt**2 / 2.0], [dt**2 / 2.0, dt]])


model = Model(
    swing,
    sideways_m,
    process_noise,
    MEASUREMENT_VARIANCE_M2,
    df_dx=lambda x, dt: np.array([[1.0, dt], [-dt * _STIFFNESS_PER_S2 * math.cos(x[0]), 1.0]]),
    dh_dx=lambda x: np.array([[LENGTH_M * math.cos(x[0]), 0.0]]),
    space=Space(angles=[0]),
)
