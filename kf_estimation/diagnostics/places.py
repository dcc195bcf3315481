"""Whether the anchors and the datum can be where the parameters say, by the raw messages."""

from __future__ import annotations

import itertools
import math
import statistics
from collections.abc import Iterable, Iterator
from typing import TypeVar

from kf_estimation.diagnostics.finding import Finding
from kf_estimation.diagnostics.wording import residuals as words
from kf_estimation.geometry.geodesy import east_north_up
from kf_estimation.localization.settings import Settings
from kf_estimation.messages.types import Fix, Range

T = TypeVar("T")

_SAMPLES = 50  # of each anchor, or of a receiver
_MOST_ANCHORS = 32
_BEYOND_REACH = 5.0  # times the sum of two ranges, which are not taken at one moment
_BEYOND_LAYOUT = 30.0  # times the layout's size
_FURTHEST_M = 200e3  # from the datum, where the flat world is long past use


class PlaceCheck:
    """Keeps the first ranges and fixes of each source."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._fixed = {source.name: getattr(source, "anchor", "") for source in settings.sources}
        self._distances_m: dict[str, dict[str, list[float]]] = {name: {} for name in self._fixed}

    def watch(self, inputs: Iterable[tuple[str, T, int]]) -> Iterator[tuple[str, T, int]]:
        """Pass on (source, message of any type, receipt_ns)."""
        anchors, datum = self._settings.anchors, self._settings.datum
        for entry in inputs:
            source, message, _ = entry
            if isinstance(message, Range):
                anchor = self._fixed[source] or message.anchor.lstrip("/")
                if anchor in anchors and 0.0 < message.range_m < math.inf:
                    kept = self._distances_m[source].setdefault(anchor, [])
                    if len(kept) < _SAMPLES:
                        kept.append(message.range_m)
            elif isinstance(message, Fix) and datum and message.status >= 0:
                kept = self._distances_m[source].setdefault("", [])
                place = (message.latitude_deg, message.longitude_deg, datum[2])
                if len(kept) < _SAMPLES and 0.0 < math.hypot(*place[:2]) < 400.0:
                    kept.append(math.hypot(*east_north_up(place, datum)))
            yield entry

    def findings(self) -> dict[str, list[Finding]]:
        """Return them by source."""
        typical_m = {
            source: {name: statistics.median(kept) for name, kept in own.items() if kept}
            for source, own in self._distances_m.items()
        }
        # A driver may have a topic for each anchor.
        ranges_m = {name: m for own in typical_m.values() for name, m in own.items() if name}
        found: dict[str, list[Finding]] = {source: [] for source in typical_m}
        for source, own in typical_m.items():
            if own.get("", 0.0) > _FURTHEST_M:
                found[source].append(words.far_from_datum(own[""]))
            elif own and "" not in own and len(ranges_m) > 1:
                found[source] += self._layout(source, own, ranges_m)
        return found

    def _layout(
        self, source: str, own_m: dict[str, float], ranges_m: dict[str, float]
    ) -> Iterator[Finding]:
        places = self._settings.anchors
        pairs = [
            (math.dist(places[a], places[b]), ranges_m[a] + ranges_m[b])
            for a, b in itertools.combinations(list(ranges_m)[:_MOST_ANCHORS], 2)
        ]
        apart_m, sum_m = max(pairs, key=lambda pair: pair[0] / pair[1])
        span_m = max(pair[0] for pair in pairs)
        if apart_m > _BEYOND_REACH * sum_m:
            yield words.anchors_beyond_reach(apart_m, sum_m)
        elif min(own_m.values()) > max(_BEYOND_LAYOUT * span_m, 100.0) and span_m:
            yield words.ranges_beyond_anchors(source, statistics.median(own_m.values()), span_m)
