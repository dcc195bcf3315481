"""What the ground says of the wheels' tilt. Without it, that would trade with every mount's."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import uniform_filter1d

from kf_estimation.offline.calibration.rig import Rig
from kf_estimation.offline.calibration.series import Level, Series, Slow, Spins
from kf_estimation.offline.least_squares import Array

_ROCKING_RAD, _SLOPES = 0.01, Slow(np.full(2, 0.02), 10.0, 2.0)
_EVERY = 6  # of the wheels' readings
_LEAST_MEAN_SLOPE_RAD = 0.002
_SPIN_RADPS, _SPIN_RADIUS_M, _WOBBLE_RADPS = 0.1, 0.1, 0.005


def ground(rig: Rig) -> Iterator[Series]:
    """Yield the assumptions, as series of zeros."""
    if rig.planar or (wheels := rig.wheels) is None:
        return
    time_s = wheels.time_s[::_EVERY]
    zeros = np.zeros((2, len(time_s)))
    own = dict.fromkeys(("climb", "bank"), (0.0, _LEAST_MEAN_SLOPE_RAD))
    yield Level(
        unit="", time_s=time_s, values=zeros, sigmas=zeros + _ROCKING_RAD, slow=_SLOPES, own=own
    )
    forward, left, turn = (uniform_filter1d(np.abs(wheels.row(axis)), 9) for axis in (0, 1, 5))
    time_s = wheels.time_s[(turn > _SPIN_RADPS) & (np.hypot(forward, left) < _SPIN_RADIUS_M * turn)]
    if len(time_s):
        zeros = np.zeros((2, len(time_s)))
        yield Spins(unit="", time_s=time_s, values=zeros, sigmas=zeros + _WOBBLE_RADPS)


def mean_slope_rad(tilts_rad: Array) -> float:
    """Return how far from level a route may be on average, given its rolls and pitches (2, n)."""
    return float(np.sqrt(tilts_rad.var(axis=1).sum() + _LEAST_MEAN_SLOPE_RAD**2))
