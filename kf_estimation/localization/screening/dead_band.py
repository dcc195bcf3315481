"""A gyro whose driver rounds slow rates to zero."""

from __future__ import annotations

from kf_estimation.localization import priors
from kf_estimation.localization.screening import thresholds
from kf_estimation.messages.types import Floats, Imu


class DeadBand:
    """Its rates next to a zero have about one size, but no two are alike as a coarse one's are."""

    def __init__(self) -> None:
        self.band_radps = 0.0  # once it is known
        self._last: Floats = ()
        self._least_radps = thresholds.DEAD_BANDS_RADPS[1]
        self._edges_radps: set[float] = set()  # the rates next to zeros, near that least

    def see(self, rates_radps: Floats) -> bool:
        """Add a sample that holds a zero, or follows one. Return whether it shows the band."""
        last, self._last = self._last, rates_radps
        if self.band_radps or self._least_radps < thresholds.DEAD_BANDS_RADPS[0]:
            return False
        for old, new in zip(last, rates_radps, strict=False):
            if bool(new) != bool(old):
                self._least_radps = min(self._least_radps, size_radps := abs(new + old))
                near_radps = thresholds.DEAD_BAND_FACTOR * self._least_radps
                self._edges_radps = {e for e in (*self._edges_radps, size_radps) if e < near_radps}
        if len(self._edges_radps) >= priors.LEAST_READINGS:
            self.band_radps = self._least_radps
        return bool(self.band_radps)

    def covered(self, message: Imu) -> Imu:
        """Let a zero say only that the rate is within the band."""
        stated = list(message.angular_covariance)
        variance = thresholds.HIDDEN_SAMPLES * self.band_radps**2
        for axis, rate_radps in enumerate(message.angular_radps):
            if not rate_radps:
                stated[4 * axis] = max(stated[4 * axis], variance)
        return message._replace(angular_covariance=tuple(stated))
