"""A pendulum that obeys its model exactly, noise included."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from kf_estimation.filters._space import Array
from kf_estimation.models.pendulum import MEASUREMENT_VARIANCE_M2, process_noise, sideways_m, swing

STEP_NS = 1_000_000
_STEPS_PER_MEASUREMENT = 50


def simulate(angle_rad: float, seed: int) -> Iterator[tuple[Array, float | None]]:
    """Release it from rest. Yield the state after each step, and at 20 Hz a measurement too."""
    random = np.random.default_rng(seed)
    step_s = STEP_NS * 1e-9
    root = np.linalg.cholesky(process_noise(step_s))
    state = np.array([angle_rad, 0.0])
    for step in count(1):
        state = swing(state, step_s) + root.dot(random.standard_normal(2))
        state[0] = math.remainder(state[0], math.tau)
        if step % _STEPS_PER_MEASUREMENT:
            yield state, None
        else:
            yield state, float(sideways_m(state)) + random.normal(0.0, MEASUREMENT_VARIANCE_M2**0.5)
