"""A twist's direction against the path that positions show."""

from __future__ import annotations

import cmath
import math
from enum import Enum

from kf_estimation.localization import priors
from kf_estimation.localization.screening import thresholds
from kf_estimation.localization.screening.bearings import Bearings, is_fresh


class Axes(Enum):
    """How a twist must be read for its sum to be the path."""

    BODY = "body"
    WORLD = "world"
    NEGATED = "negated"


class Direction:
    """Sums the twist over one chord of the path after another. The plane is the complex one."""

    def __init__(self, bearings: Bearings) -> None:
        self._bearings = bearings
        self._start_m, self._start_s, self._seen_s = 0j, -math.inf, -math.inf
        self._sent_m = self._turned_m = 0j  # as it is, and turned by the yaw
        # The run of chords that one reading explains.
        self._axes: Axes | None = None
        self._chords, self._since_s, self._since_rad = 0, 0.0, 0.0

    def see(self, step_m: complex, time_s: float) -> Axes | None:
        """Add a step in base_link. Return how to read the twist, if that is beyond doubt."""
        seen = self._bearings
        self._sent_m += step_m
        faced = is_fresh(seen.faced_s, time_s)
        self._turned_m += step_m * cmath.rect(1.0, seen.yaw_rad) if faced else math.nan
        if seen.placed_s == self._seen_s:
            return None
        unbroken = is_fresh(self._seen_s, seen.placed_s) and cmath.isfinite(self._sent_m)
        self._seen_s, span_s = seen.placed_s, time_s - self._start_s
        if unbroken and (
            span_s < thresholds.SHORTEST_BEARING_S or abs(self._sent_m) < seen.clear_m
        ):
            return None
        place_m = complex(seen.x_m, seen.y_m)
        found = self._extended(place_m - self._start_m, time_s) if unbroken else None
        self._start_m, self._start_s, self._sent_m, self._turned_m = place_m, time_s, 0j, 0j
        return found

    def _extended(self, chord_m: complex, time_s: float) -> Axes | None:
        sent_m, turned_m, turned_rad = self._sent_m, self._turned_m, self._bearings.turned_rad
        limit_m = thresholds.TWIST_TOLERANCE * abs(chord_m)
        axes, telling = None, True
        if abs(sent_m - chord_m) < limit_m:
            # So it would be if the robot faced east, with a compass that is off. It would then
            # have to go sideways, and not to turn.
            sideways = abs(sent_m.imag) > thresholds.TWIST_TOLERANCE * abs(sent_m)
            has_turned = abs(turned_rad - self._since_rad) > thresholds.TELLING_TURN_RAD
            telling = sideways and abs(turned_m - chord_m) > 2.0 * limit_m
            axes, telling = Axes.WORLD, telling or (has_turned and self._axes is Axes.WORLD)
        elif abs(turned_m - chord_m) < limit_m:
            axes = Axes.BODY
        elif abs(turned_m + chord_m) < limit_m and sent_m.real < 0.0:
            axes = Axes.NEGATED  # and not the yaw, since robots mostly go forwards
        if axes is not self._axes:
            self._axes, self._chords = axes, 0
            self._since_s, self._since_rad = self._start_s, turned_rad
        self._chords += telling
        lasted = time_s - self._since_s > thresholds.MANY_WINDOWS * thresholds.WINDOW_S
        if not (lasted and self._chords >= priors.FAULTY_TICKS):
            return None
        self._axes = None
        return axes
