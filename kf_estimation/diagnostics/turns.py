"""How far a source says that the robot has turned, and the scale between two such accounts."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kf_estimation.geometry import rotation

Array: TypeAlias = NDArray[np.float64]

# Rates are compared as means over a step, which hides latency and vibration. A compass needs long.
_STEPS_S = (0.5, 4.0)
_LEAST_SWING_RADPS = 0.001
_LEAST_PAIRS = 8
_TOLERANCE = 0.3
_AGREEING_SHARE = 0.75


class Turns(NamedTuple):
    """The integral of a body's turn rate, in the unit that its source uses."""

    time_s: Array  # (n,), rising
    total: Array  # (n, 3)

    @classmethod
    def of_rates(cls, time_s: Array, rates: Array) -> Turns:
        """Integrate by the trapezoidal rule."""
        return cls._summed(time_s, (rates[1:] + rates[:-1]) / 2 * np.diff(time_s)[:, None])

    @classmethod
    def of_orientations(cls, time_s: Array, quaternions: Array) -> Turns:
        """Sum the steps from each orientation to the next, which are in radians by nature."""
        before, after = tuple(quaternions[:-1].T), tuple(quaternions[1:].T)
        steps = rotation.log(rotation.multiply(rotation.conjugate(before), after), np)
        return cls._summed(time_s, np.transpose(steps))

    @classmethod
    def _summed(cls, time_s: Array, steps: Array) -> Turns:
        return cls(time_s, np.vstack([np.zeros(3), np.cumsum(steps, axis=0)]))

    def mean_rates(self, edges_s: Array) -> Array:
        """Return the mean rate between each edge and the next."""
        totals = np.transpose([np.interp(edges_s, self.time_s, axis) for axis in self.total.T])
        return np.diff(totals, axis=0) / np.diff(edges_s)[:, None]


class Scale(NamedTuple):
    """One account's rates over another's."""

    ratio: float
    swing: float  # the typical change in the first one's rate that showed it


def scale_between(turns: Turns, reference: Turns) -> Scale | None:
    """Return the scale, or None unless the two clearly rise and fall together."""
    return next(filter(None, (_scale(turns, reference, step_s) for step_s in _STEPS_S)), None)


def _scale(turns: Turns, reference: Turns, step_s: float) -> Scale | None:
    """Theil's incomplete method: the median slope over pairs, one from each half of the steps.

    Slopes cancel a bias, and the slope's length does not depend on a mount.
    """
    slower = max(
        turns.time_s, reference.time_s, key=lambda time_s: float(np.median(np.diff(time_s)))
    )
    edges_s = slower[:: max(1, round(step_s / float(np.median(np.diff(slower)))))]
    first_s = max(turns.time_s[0], reference.time_s[0])
    edges_s = edges_s[
        (edges_s >= first_s) & (edges_s <= min(turns.time_s[-1], reference.time_s[-1]))
    ]
    half = (len(edges_s) - 1) // 2
    if half < _LEAST_PAIRS:
        return None
    rates, known = turns.mean_rates(edges_s), reference.mean_rates(edges_s)
    along = known @ np.linalg.eigh(np.cov(known.T))[1][:, -1]  # about the main axis of turning
    order = np.argsort(along)
    low, high = order[:half], order[-half:]
    swings = along[high] - along[low]
    # Where the robot mostly stands or goes straight, most pairs hold only noise.
    clear = swings > max(_LEAST_SWING_RADPS, 0.25 * np.sort(swings)[-_LEAST_PAIRS // 2])
    if clear.sum() < _LEAST_PAIRS:
        return None
    slopes = (rates[high] - rates[low])[clear] / swings[clear, None]
    slope = np.median(slopes, axis=0)
    ratio = float(np.linalg.norm(slope))
    agreeing = np.abs(slopes @ slope - ratio**2) < _TOLERANCE * ratio**2
    if agreeing.mean() < _AGREEING_SHARE:
        return None
    return Scale(ratio, ratio * float(np.median(swings[clear])))
