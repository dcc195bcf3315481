"""A gyro that turns faster than its range."""

from __future__ import annotations

from kf_estimation.localization import priors
from kf_estimation.localization.screening import thresholds


class Clipping:
    """A noisy rate that stays at its largest value ever, bit for bit, is at its full scale."""

    def __init__(self) -> None:
        self.full_scale_radps = 0.0  # once it is known
        self._last_radps = self._most_radps = 0.0
        self._run = self._longest_run = 0

    def is_clipped(self, size_radps: float, noisy: bool) -> bool:
        """Judge the largest of one sample's three rates."""
        if size_radps != self._last_radps:
            if not self.full_scale_radps:  # coarse steps repeat by chance
                self._longest_run = max(self._longest_run, self._run)
            self._last_radps, self._run = size_radps, 0
        else:
            self._run += 1
        if size_radps < thresholds.FASTEST_GYRO_RADPS:
            self._most_radps = max(self._most_radps, size_radps)
        if size_radps < (1.0 - thresholds.FULL_SCALE_SHARE) * self._most_radps:
            return False
        if noisy and self._run >= max(
            priors.FAULTY_TICKS, priors.MISSED_PERIODS * self._longest_run
        ):
            self.full_scale_radps = size_radps
        return abs(size_radps - self.full_scale_radps) < thresholds.FULL_SCALE_SHARE * size_radps
