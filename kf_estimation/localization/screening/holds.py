"""Telling a value that a driver repeats from one that is really the same again."""

from __future__ import annotations

import math

import numpy as np

from kf_estimation.localization import priors
from kf_estimation.localization.screening import thresholds


class Hold:
    """Follows one value of a stream, bit for bit."""

    def __init__(self, resolution: float) -> None:
        """Changes below `resolution` are rounding, and no noise."""
        self.held_s = 0.0  # since it last changed
        self.longest_s = 0.0  # of the earlier holds that nothing contradicted
        self.changed = False
        self.contradicted = False
        self._resolution = resolution
        self._value: object = None
        self._since_s = -math.inf
        self._missed = 0.0
        self._probes: list[float] = []  # of its first values
        self._room = thresholds.NOISE_READINGS
        self._weighed, self._noisy = priors.LEAST_READINGS - 1, False

    @property
    def noisy(self) -> bool:
        """Whether it has shown noise, as no exact simulator does. Then it never repeats itself.

        The third difference of noise changes its sign most of the time, and a path's seldom.
        """
        if len(self._probes) > self._weighed:
            thirds, self._weighed = np.diff(self._probes, 3), len(self._probes)
            rough = (thirds[1:] * thirds[:-1] < 0.0) & (abs(thirds[1:]) > self._resolution)
            self._noisy = bool(rough.mean() > thresholds.NOISY_SHARE)
        return self._noisy

    @property
    def restless(self) -> bool:
        """Whether it has changed with every message, as no command or parked simulator does."""
        return len(self._probes) >= priors.FAULTY_TICKS and not self.longest_s

    @property
    def behind(self) -> bool:
        """Whether other streams have moved on while it holds."""
        return self._missed > priors.MISSED_M

    def is_unusual(self, least_s: float) -> bool:
        """Return whether a noisy value has been held for longer than its driver ever does."""
        usual_s = max(least_s, priors.MISSED_PERIODS * self.longest_s)
        return self.noisy and self.held_s > usual_s

    def see(self, value: object, probe: float, time_s: float) -> bool:
        """Return whether a value is the last one again. `probe` is one number of it."""
        if value == self._value:
            self.held_s = max(time_s - self._since_s, 0.0)
            return True
        if self.held_s > self.longest_s and not self.contradicted:
            self.longest_s = self.held_s
        self.changed = self._value is not None
        self._value, self._since_s, self.held_s = value, time_s, 0.0
        self.contradicted, self._missed = False, 0.0
        if self._room and -1e100 < probe < 1e100:
            self._probes.append(probe)
            self._room -= 1
        return False

    def miss(self, rate: float, span_s: float, least_rate: float, limit: float) -> None:
        """Add motion that another stream shows while this one holds."""
        if not math.isnan(rate):
            self._missed = max(self._missed + (rate - least_rate) * span_s, 0.0)
            self.contradicted = self.contradicted or self._missed > limit
