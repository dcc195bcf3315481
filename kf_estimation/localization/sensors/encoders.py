"""One joint's angle and rate, from whichever of its position and velocity the driver fills in."""

from __future__ import annotations

import math

_FRESH_S = 0.25  # another node may send the other joints, at other times
_LONGEST_STEP_S = 2.0  # beyond this the way between two positions is no arc
_FASTEST_RADPS = 1e4
_MOST_APART_RAD = 1.0  # a step that is further from what the velocity says is a wrap or a reset


class Encoder:
    """Follows one joint. Its position is preferred, since the steps of that miss no motion."""

    def __init__(self, sign: float) -> None:
        self.counted = False  # the last rate is a step of the position
        self.known_s = -math.inf  # when it last had a value
        self._sign = sign
        self._rate_radps = self._angle_rad = self._velocity_radps = math.nan
        self._position_rad, self._position_s, self._heard_s = math.nan, -math.inf, -math.inf
        self._has_position = self._has_velocity = False  # that field has been seen to be filled in
        self._wraps = True  # it has stayed within a turn

    def see(self, position_rad: float, velocity_radps: float, time_s: float) -> None:
        """Take a message's values, which are NaN if it has none."""
        self._heard_s = time_s
        self._angle_rad = position_rad if math.isfinite(position_rad) else math.nan
        velocity_radps = velocity_radps if abs(velocity_radps) < _FASTEST_RADPS else math.nan
        self._has_velocity |= abs(velocity_radps) > 0.0
        counted_radps = self._counted_radps(
            time_s, velocity_radps if self._has_velocity else math.nan
        )
        self.counted = not math.isnan(counted_radps) and (
            self._has_position or not self._has_velocity
        )
        if self._has_position and not self._has_velocity:
            velocity_radps = math.nan  # its zeros are no standstill
        self._rate_radps = counted_radps if self.counted else velocity_radps
        if not (math.isnan(self._rate_radps) and math.isnan(self._angle_rad)):
            self.known_s = time_s

    def _counted_radps(self, time_s: float, velocity_radps: float) -> float:
        now_rad, span_s = self._angle_rad, time_s - self._position_s
        mean_radps = 0.5 * (velocity_radps + self._velocity_radps)
        if math.isnan(now_rad):
            return math.nan
        step_rad = now_rad - self._position_rad
        self._position_rad, self._position_s, self._velocity_radps = now_rad, time_s, velocity_radps
        self._has_position |= abs(step_rad) > 0.0
        self._wraps &= abs(now_rad) < 1.01 * math.tau
        if not 0.0 < span_s <= _LONGEST_STEP_S:
            return math.nan
        if self._wraps:
            expected_rad = 0.0 if math.isnan(mean_radps) else mean_radps * span_s
            step_rad = expected_rad + math.remainder(step_rad - expected_rad, math.tau)
        restarted = abs(step_rad) > max(2.0 * abs(now_rad), math.tau)
        apart = abs(step_rad - mean_radps * span_s) > _MOST_APART_RAD + abs(mean_radps) * span_s
        sound = not (restarted or apart) and abs(step_rad) < _FASTEST_RADPS * span_s
        return step_rad / span_s if sound else math.nan

    def rate_radps(self, time_s: float) -> float:
        """Return its latest rate, or NaN."""
        return self._sign * self._rate_radps if time_s - self._heard_s < _FRESH_S else math.nan

    def angle_rad(self, time_s: float) -> float:
        """Return its latest position, or NaN."""
        return self._sign * self._angle_rad if time_s - self._heard_s < _FRESH_S else math.nan
