"""The most white noise that a receiver can have, from its first fixes alone.

Third differences cancel a steady acceleration, and any other motion only adds to them. This is the
Hadamard variance. It needs no estimate, so it holds alike for every guess of the heading.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from kf_estimation.localization import chi_square, priors

_POINTS = 4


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
        weights = [1.0 / math.prod((t - u) * 1e-9 for u, _ in fixes if u != t) for t, _ in fixes]
        bend_m = sum(w * (each - place_m) for w, (_, each) in zip(weights, fixes, strict=True))
        square_m2 = 0.5 * abs(bend_m / math.hypot(*weights)) ** 2
        return Roughness(stamp_ns, fixes, self.sum_m2 + square_m2, self.number + 1)

    @property
    def most_white_m2(self) -> float:
        """An upper confidence limit of the variance. Later fixes leave it to the innovations."""
        if not 0 < self.number <= priors.ROUGHNESS_FIXES:
            return math.inf
        dof = self.number + 1  # two axes, of differences that share most of their fixes
        factor = dof / chi_square.quantile(priors.ROUGHNESS_RISK, dof)
        return max(factor * self.sum_m2 / self.number, priors.SMOOTHED_FIX_M**2)
