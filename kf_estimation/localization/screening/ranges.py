"""Screening ranges."""

from __future__ import annotations

import math

from kf_estimation.localization.records import MAX_NAMES, Cause
from kf_estimation.localization.refusal import Refusal
from kf_estimation.localization.screening import thresholds
from kf_estimation.localization.screening.defects import Doubt
from kf_estimation.localization.screening.holds import Hold
from kf_estimation.localization.screening.stream import Stream
from kf_estimation.messages.types import Range

_FROZEN = "it is frozen: the ranges to all its anchors repeat bit for bit"


class RangeScreen:
    """One rounded range may well repeat at rest, but several noisy ones never all do."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._hold = Hold(thresholds.ROUNDING_M)
        self._ranges_m: dict[str, float] = {}  # the last, by anchor
        self._changes = self._repeats = 0
        self._probed = ""

    def see(self, reading: Range, time_s: float) -> None:
        """Raise Refusal for a range of a tag that has frozen."""
        anchor, hold = reading.anchor, self._hold
        # "Nothing detected" repeats bit for bit, and is not frozen.
        if not self._stream.panel.judges or math.isinf(reading.range_m):
            return
        if self._ranges_m.get(anchor) == reading.range_m:
            self._repeats += 1
        elif anchor in self._ranges_m or len(self._ranges_m) < MAX_NAMES:
            self._ranges_m[anchor], self._probed = reading.range_m, self._probed or anchor
            self._changes, self._repeats = self._changes + 1, 0
        if not hold.see(
            self._changes, reading.range_m if anchor == self._probed else math.nan, time_s
        ):
            self._stream.release("frozen")
        elif self._repeats >= thresholds.FROZEN_RANGES and hold.is_unusual(thresholds.FROZEN_S):
            hold.contradicted = True
            self._stream.withhold("frozen", _FROZEN, hold.held_s, Doubt())
            raise Refusal(Cause.SCREENED, _FROZEN)
