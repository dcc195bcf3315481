"""From the speeds at which wheels roll to the twist of the middle of the rear axle, or of the base.

Speeds are in m/s and positive forwards, by side and front first. NaN marks one that is missing, and
None means that those left do not tell the twist.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

PlanarTwist: TypeAlias = tuple[float, float, float]  # vx, vy and the yaw rate


@dataclass(frozen=True)
class Chassis:
    """The sizes of a robot, in metres."""

    track_m: float
    wheelbase_m: float = 0.0

    def differential(self, left: Sequence[float], right: Sequence[float]) -> PlanarTwist | None:
        """The wheels of a side roll alike, as a skid steer's do."""
        left_mps, right_mps = _mean(left), _mean(right)
        if math.isnan(left_mps + right_mps):
            return None
        return 0.5 * (left_mps + right_mps), 0.0, (right_mps - left_mps) / self.track_m

    def mecanum(self, left: Sequence[float], right: Sequence[float]) -> PlanarTwist | None:
        """The rollers are at 45 degrees, and form an X from above. Any three wheels will do."""
        speeds = np.array([left[0], right[0], left[1], right[1]])
        missing = np.isnan(speeds)
        if missing.sum() > 1:
            return None
        # Without slip, the front pair's speeds have the same sum as the rear pair's.
        ends = np.array([1.0, 1.0, -1.0, -1.0])
        speeds[missing] = -np.nansum(ends * speeds) * ends[missing]
        patterns = np.array([[1, 1, 1, 1], [-1, 1, 1, -1], [-1, 1, -1, 1]])
        forward_mps, left_mps, around_mps = (0.25 * patterns @ speeds).tolist()
        return forward_mps, left_mps, 2.0 * around_mps / (self.track_m + self.wheelbase_m)

    def ackermann(
        self, wheels: Sequence[tuple[float, float, float]], steering_rad: Sequence[float]
    ) -> PlanarTwist | None:
        """Each wheel is its x, its y and its speed. The angles are the middle's, or each side's."""
        sides_m = (0.0,) if len(steering_rad) == 1 else (0.5 * self.track_m, -0.5 * self.track_m)
        slopes = [
            math.tan(angle) if abs(angle) < 0.5 * math.pi else math.nan for angle in steering_rad
        ]
        # 1 / radius. A wheel cannot steer so far that the centre of the turn lies inside the track.
        curvature = _mean([
            slope / max(self.wheelbase_m + y_m * slope, 1e-3)
            for slope, y_m in zip(slopes, sides_m, strict=False)
        ])  # fmt: skip
        products = squares = 0.0  # of a least-squares fit of the speed
        for x_m, y_m, speed_mps in wheels:
            along = 1.0 - curvature * y_m
            gain = math.copysign(math.hypot(along, curvature * x_m), 1.0 if x_m else along)
            if not math.isnan(speed_mps):
                products, squares = products + gain * speed_mps, squares + gain * gain
        if not squares > 0.01:  # no angle, no wheel, or only one that is at the centre of the turn
            return None
        return products / squares, 0.0, curvature * products / squares


def _mean(values: Sequence[float]) -> float:
    known = [value for value in values if not math.isnan(value)]
    return sum(known) / len(known) if known else math.nan
