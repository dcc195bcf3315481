"""The path that raw positions show, in chords, to hold a sum of velocities against.

The plane is the complex one, with east as the real axis.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from kf_estimation.geometry.geodesy import east_north_up
from kf_estimation.geometry.rotation import ZERO, Vector
from kf_estimation.localization.refusal import Refusal
from kf_estimation.localization.sensors.base import AnySensor
from kf_estimation.messages.types import Fix, Floats, Message

_LENGTHS_M = (0.5, 10.0)  # the least and the most that a chord must span
_CLEAR_SIGMAS = 4.0  # between those, of the fixes' stated error
_UNSTATED_SIGMA_M = 1.5
_LONGEST_GAP_S = 2.5
_NO_FIX = -1


class Chord(NamedTuple):
    """A stretch of the antenna's path, and what each way of reading a stream made of it."""

    way_m: complex
    sigma_m: float  # of each end
    span_s: float
    sums_m: list[complex]


class Chords:
    """Follows one receiver: the first that is heard, for as long as it has a fix."""

    def __init__(self, ways: int) -> None:
        self.lever_m: Vector = ZERO  # of its antenna
        self._sums_m = [0j] * ways
        self._source, self._heard_ns = "", 0
        self._datum: Floats | None = None
        self._start: tuple[int, complex] | None = None

    def add(self, steps_m: Sequence[complex]) -> None:
        """Add a step of the antenna, by each way of reading the stream."""
        self._sums_m = [total + step for total, step in zip(self._sums_m, steps_m, strict=True)]

    def interrupt(self) -> None:
        """Drop the chord in hand, since some of its steps are missing."""
        self._start = None

    def see(self, source: AnySensor, message: Message) -> Chord | None:
        """Return the chord that a message ends, if it is a fix that does."""
        if not (isinstance(message, Fix) and has_fix(message)):
            return None
        if abs(message.stamp_ns - self._heard_ns) * 1e-9 > _LONGEST_GAP_S:
            self._source, self._start = source.name, None
        if source.name != self._source:
            return None
        place = (message.latitude_deg, message.longitude_deg, 0.0)
        self._datum, self._heard_ns = self._datum or place, message.stamp_ns
        place_m = complex(*east_north_up(place, self._datum)[:2])
        stated_m2 = message.covariance[0] * bool(message.covariance_type)
        sigma_m = math.sqrt(stated_m2) if 0.0 < stated_m2 < math.inf else _UNSTATED_SIGMA_M
        chord = None
        if self._start is not None:
            least_m = min(max(_CLEAR_SIGMAS * sigma_m, _LENGTHS_M[0]), _LENGTHS_M[1])
            way_m, span_s = place_m - self._start[1], (message.stamp_ns - self._start[0]) * 1e-9
            if max(abs(way_m), *map(abs, self._sums_m)) < least_m:
                return None
            chord = Chord(way_m, sigma_m, span_s, self._sums_m)
        self._start, self._sums_m = (message.stamp_ns, place_m), [0j] * len(self._sums_m)
        self.lever_m = antenna_m(source, message)
        return chord


def has_fix(fix: Fix) -> bool:
    """Return whether a message holds a place."""
    place = (fix.latitude_deg, fix.longitude_deg)
    return fix.status != _NO_FIX and any(place) and abs(place[0]) <= 90 and abs(place[1]) <= 360


def antenna_m(receiver: AnySensor, fix: Fix) -> Vector:
    """Return the lever arm with which a fix is fused."""
    try:
        return receiver.mount(fix.frame, fix.stamp_ns).position_m
    except Refusal:
        return ZERO
