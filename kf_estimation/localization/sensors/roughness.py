"""The white noise of a receiver or a tag, from its first readings alone.

Third differences cancel a steady acceleration, and any other motion only adds to them. This is the
Hadamard variance. It needs no estimate, so it holds alike for every guess of the heading.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kf_estimation.localization import chi_square, priors

_POINTS = 4
_MEDIAN_SIGMAS = 0.6745  # of a Gaussian's size


def third_difference(points: Sequence[tuple[int, complex]]) -> tuple[float, float]:
    """Return its size for four stamped values, and what a unit jerk adds, both for a unit sigma."""
    weights = [1.0 / math.prod((t - u) * 1e-9 for u, _ in points if u != t) for t, _ in points]
    bend = sum(w * (each - points[0][1]) for w, (_, each) in zip(weights, points, strict=True))
    return abs(bend) / math.hypot(*weights), 1.0 / (6.0 * math.hypot(*weights))


class Roughness(NamedTuple):
    """The last fixes, with east as the real axis, and the squares of the differences so far."""

    stamp_ns: int = 0  # of the last of all
    fixes: tuple[tuple[int, complex], ...] = ()  # about a second apart, which outlasts smoothing
    sum_m2: float = 0.0  # each in units of one axis's white variance
    number: int = 0

    def after(self, stamp_ns: int, place_m: complex) -> Roughness:
        """Return it with one more fix."""
        kept = self.fixes[1 - _POINTS :] if stamp_ns > self.stamp_ns else ()
        if kept and stamp_ns - kept[-1][0] < priors.ROUGHNESS_STRIDE_NS:
            return self._replace(stamp_ns=stamp_ns)
        fixes = (*kept, (stamp_ns, place_m))
        # A receiver that stands may freeze its output.
        holds = abs(place_m - fixes[0][1]) < priors.HOLDING_MPS * (stamp_ns - fixes[0][0]) * 1e-9
        if holds or len(fixes) < _POINTS or self.number > priors.ROUGHNESS_FIXES:
            return self._replace(stamp_ns=stamp_ns, fixes=fixes)
        square_m2 = 0.5 * third_difference(fixes)[0] ** 2
        return Roughness(stamp_ns, fixes, self.sum_m2 + square_m2, self.number + 1)

    @property
    def most_white_m2(self) -> float:
        """An upper confidence limit of the variance. Later fixes leave it to the innovations."""
        if not 0 < self.number <= priors.ROUGHNESS_FIXES:
            return math.inf
        dof = self.number + 1  # two axes, of differences that share most of their fixes
        factor = dof / chi_square.quantile(priors.ROUGHNESS_RISK, dof)
        return max(factor * self.sum_m2 / self.number, priors.SMOOTHED_FIX_M**2)


class RangeRoughness(NamedTuple):
    """The last ranges to each anchor, and the sizes of the first differences of them all."""

    ranges: dict[str, tuple[tuple[int, float], ...]]
    sizes_m: tuple[tuple[float, float], ...] = ()  # less what motion may add, and as they are

    def after(self, anchor: str, stamp_ns: int, range_m: float) -> RangeRoughness:
        """Return it with one more range."""
        kept, sizes_m = self.ranges.get(anchor, ())[1 - _POINTS :], self.sizes_m
        last = (*(kept if kept and kept[-1][0] < stamp_ns else ()), (stamp_ns, range_m))
        if len(last) == _POINTS and len(sizes_m) <= priors.ROUGHNESS_RANGES[1]:
            size_m, jerk_s3 = third_difference(last)
            sizes_m += ((size_m - priors.USUAL_JERK_MPS3 * jerk_s3, size_m),)
        return RangeRoughness({**self.ranges, anchor: last}, sizes_m)

    @property
    def sigma_m(self) -> float | None:
        """A good radio's noise, as far as they allow. Later ones leave it to the innovations."""
        if len(self.sizes_m) < priors.ROUGHNESS_RANGES[0]:
            return priors.UNPROVEN_RANGE_M
        if len(self.sizes_m) > priors.ROUGHNESS_RANGES[1]:
            return None
        least_m, most_m = (np.median(self.sizes_m, axis=0) / _MEDIAN_SIGMAS).tolist()
        return float(min(max(priors.UNPROVEN_RANGE_M, least_m), most_m))
