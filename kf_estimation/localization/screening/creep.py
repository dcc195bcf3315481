"""A yaw that turns while the robot stands."""

from __future__ import annotations

import math

from kf_estimation.localization.screening import thresholds


class Creep:
    """Fits a line to the yaw over each rest."""

    def __init__(self) -> None:
        self._most_radps = math.inf  # that all rests allow: a compass settles in only some
        self.restart()

    def restart(self) -> None:
        """Begin a rest."""
        self._time_s = self._yaw_rad = self._count = self._wheels_rad = 0.0
        self._t = self._y = self._tt = self._ty = self._yy = self._steps = 0.0

    def rate_radps(self, turn_rad: float, wheels_rad: float, span_s: float) -> float:
        """Add its step and the wheels'. Return the rate, or 0 unless it is steady and sure."""
        self._time_s, self._yaw_rad = t, y = self._time_s + span_s, self._yaw_rad + turn_rad
        self._count, self._t, self._y = self._count + 1.0, self._t + t, self._y + y
        self._tt, self._ty, self._yy = self._tt + t * t, self._ty + t * y, self._yy + y * y
        self._steps += turn_rad * turn_rad
        self._wheels_rad += wheels_rad
        if t < thresholds.CREEP_S:
            return 0.0
        mean_s, mean_rad = self._t / self._count, self._y / self._count
        tt, ty = self._tt - mean_s * self._t, self._ty - mean_s * self._y
        rate_radps, yy = ty / tt, self._yy - mean_rad * self._y
        left = abs(yy - rate_radps * ty)
        margin_radps = thresholds.CREEP_SIGMAS * math.sqrt(left / (self._count * tt))
        margin_radps += 2.0 * abs(self._wheels_rad) / t
        self._most_radps = min(self._most_radps, abs(rate_radps) + margin_radps)
        # A robot that is turned by hand leaves more than the noise of its steps.
        most_radps = min(self._most_radps, thresholds.TURNING_RADPS) * (left < self._steps)
        return rate_radps * (
            max(thresholds.CREEP_RADPS, margin_radps) < abs(rate_radps) < most_radps + margin_radps
        )
