"""Telling a value that a driver repeats from one that is really the same again."""

from __future__ import annotations

import math

from kf_estimation.localization import priors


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
        self._differences = [0.0, 0.0, 0.0, 0.0]
        self._roughness, self._count = 0.0, 0

    @property
    def noisy(self) -> bool:
        """Whether it has shown noise, as no exact simulator does. Then it never repeats itself."""
        return self._count >= priors.LEAST_READINGS and self._roughness > priors.NOISY_SHARE

    @property
    def restless(self) -> bool:
        """Whether it has changed with every message, as no command or parked simulator does."""
        return self._count >= priors.FAULTY_TICKS and not self.longest_s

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
        if not self.contradicted:
            self.longest_s = max(self.longest_s, self.held_s)
        self.changed = self._value is not None
        self._value, self._since_s, self.held_s = value, time_s, 0.0
        self.contradicted, self._missed = False, 0.0
        if self._count < priors.NOISE_READINGS and abs(probe) < math.inf:
            self._learn_noise(probe)
        return False

    def _learn_noise(self, probe: float) -> None:
        """The third difference of noise changes its sign most of the time, and a path's seldom."""
        last = self._differences
        first = probe - last[0]
        second = first - last[1]
        third = second - last[2]
        rough = third * last[3] < 0.0 and abs(third) > self._resolution
        self._differences, self._count = [probe, first, second, third], self._count + 1
        self._roughness += (rough - self._roughness) / self._count

    def miss(self, rate: float, span_s: float, least_rate: float, limit: float) -> None:
        """Add motion that another stream shows while this one holds."""
        if not math.isnan(rate):
            self._missed = max(self._missed + (rate - least_rate) * span_s, 0.0)
            self.contradicted = self.contradicted or self._missed > limit
