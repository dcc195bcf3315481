"""What the fine detail of a source's positions gives away."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from kf_estimation.localization import priors
from kf_estimation.localization.screening import thresholds
from kf_estimation.messages.types import Floats


class Texture:
    """Holds the last positions that were measured."""

    def __init__(self) -> None:
        self._places_m: deque[Floats] = deque(maxlen=priors.LEAST_READINGS)
        self._last_s, self._span_s, self._count = -math.inf, math.inf, 0
        self._lined: bool | None = None  # the last lay where the two before it led, if known

    def is_guess(self, place_m: Floats, time_s: float) -> bool:
        """Return whether a position only carries the last two on. If not, keep it.

        An exact simulator's may lie on a line too, but then the last one did as well. Until
        that is known, a position on the line passes, and is not kept.
        """
        places_m, ahead_s = self._places_m, time_s - self._last_s
        lined: bool | None = None
        if 0.0 < self._span_s < thresholds.LONGEST_CHORD_S:
            (x, y, z), (u, v, w), share = places_m[-1], places_m[-2], ahead_s / self._span_s
            guess_m = x + share * (x - u), y + share * (y - v), z + share * (z - w)
            lined = math.dist(place_m, guess_m) < thresholds.GUESSED_SHARE * math.dist(
                place_m, (x, y, z)
            )
            if lined and not self._lined and 0.0 < share < 0.9:
                return self._lined is not None
        places_m.append(place_m)
        self._last_s, self._span_s, self._lined = time_s, ahead_s, lined
        self._count += 1
        return False

    def is_in_degrees(self) -> bool:
        """Return whether the first ones jitter in z, and in x and y by next to nothing of that."""
        if self._count != priors.LEAST_READINGS:
            return False
        x, y, _ = self._places_m[-1]
        if not (abs(x) <= 180.0 and abs(y) <= 180.0 and math.hypot(x, y) > 1.0):
            return False
        with np.errstate(all="ignore"):
            *level, height_m = np.median(abs(np.diff(self._places_m, 2, axis=0)), axis=0)
        rough = height_m > 100.0 * thresholds.ROUNDING_M and min(level) > 0.0
        return bool(rough and max(level) < thresholds.LEAST_GAIN * height_m)
