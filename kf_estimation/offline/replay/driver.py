"""Hand recorded inputs to the estimator, and decide when each output row is due."""

from __future__ import annotations

import gc
import itertools
from collections.abc import Callable, Iterable, Iterator

from kf_estimation.localization.clock import is_lap
from kf_estimation.localization.engine import Engine
from kf_estimation.localization.records import Event, Record
from kf_estimation.localization.refusal import Refusal
from kf_estimation.localization.settings import Settings
from kf_estimation.messages.types import Message, Transform
from kf_estimation.offline.replay.feed import COMMAND, TRANSFORM, Input

_SECOND_NS = 1_000_000_000
_NEVER_NS = -(1 << 63)
# The estimator makes no cycles, so the collector would only walk its history again and again.
_OBJECTS_PER_COLLECTION = 50_000
_AHEAD = 128  # inputs
_SHORT_GAP_NS = 2 * _SECOND_NS  # always filled with predicted rows
_LONG_GAP_NS = 300 * _SECOND_NS  # never filled
_ALL_GAPS_NS = 3600 * _SECOND_NS  # bounds the rows of a bag that is mostly gaps
_LONGEST_PAUSE_NS = 365 * 86_400 * _SECOND_NS  # a longer gap is a clock being set, as from 1970


class Driver:
    """Rows trail the inputs by `history_length`, so each has every message stamped up to it."""

    def __init__(
        self,
        settings: Settings,
        unscented: bool,
        smooth: bool = False,
        on_record: Callable[[Record], None] | None = None,
        on_event: Callable[[Event], None] | None = None,
    ) -> None:
        self.estimator = Engine(
            settings,
            unscented=unscented,
            smooth=smooth,
            on_record=on_record,
            on_event=self._hear,
        )
        self.estimator.enabled = True  # a bag has nobody to call the enable service
        self._on_event = on_event
        self._on_row: Callable[[int], None] = lambda _: None
        self._period_ns = 1e9 / settings.frequency
        self._window_ns = round(abs(settings.history_length) * 1e9) or _SECOND_NS
        self._settled_ns = _NEVER_NS  # nothing stamped earlier can still be fused
        self._first_receipt_ns: int | None = None
        self._receipt_ns = 0
        self._interval_ns = 0  # between the last two different times of receipt
        self._origin_ns: int | None = None  # of the grid of rows; None until data starts it
        self._row = 0  # the next one's number on that grid
        self._heard_ns = 0  # the last row that had new data
        self._coasted_ns = 0.0
        self._skipped_ns: list[int] = []

    def run(
        self,
        static_transforms: Iterable[Transform],
        inputs: Iterable[Input],
        on_row: Callable[[int], None],
    ) -> None:
        """Run to the end. `on_row` gets each row's time, with the estimator advanced to it."""
        self._on_row = on_row
        for transform in static_transforms:
            self.estimator.frames.add(transform, static=True)
        thresholds = gc.get_threshold()
        gc.set_threshold(max(thresholds[0], _OBJECTS_PER_COLLECTION) if thresholds[0] else 0)
        try:
            self._feed(inputs)
        finally:
            gc.set_threshold(*thresholds)

    def _feed(self, inputs: Iterable[Input]) -> None:
        estimator = self.estimator
        for source, item, receipt_ns in _read_ahead(inputs):
            if receipt_ns != self._receipt_ns:
                self._follow_recorder(receipt_ns)
            if source == TRANSFORM:
                estimator.frames.add(item, static=False)
            elif source == COMMAND:
                stamp_ns = item.stamp_ns or estimator.data_time_ns(receipt_ns)
                estimator.command(item._replace(stamp_ns=stamp_ns))
            elif isinstance(item, Refusal):
                estimator.refuse(source, item.cause, str(item), receipt_ns)
            else:
                self._submit(source, item, receipt_ns)
        self._end_stretch()
        estimator.finish()

    def warnings(self) -> list[str]:
        """Say which rows were left out."""
        if not self._skipped_ns:
            return []
        return [
            f"no rows were written in {len(self._skipped_ns)} long gap(s) without data, "
            f"the first after {self._skipped_ns[0] / 1e9:.3f} s"
        ]

    def _follow_recorder(self, receipt_ns: int) -> None:
        """Find the steps of the recorder's clock. One forwards looks just like a pause."""
        gap_ns = receipt_ns - self._receipt_ns
        if self._first_receipt_ns is None:
            self._first_receipt_ns = receipt_ns
        elif 0 < gap_ns < _LONGEST_PAUSE_NS:
            self._interval_ns = gap_ns
        elif gap_ns < 0 and is_lap(self._first_receipt_ns, self._receipt_ns, receipt_ns):
            self._end_stretch()
        else:
            self.estimator.clock_stepped(gap_ns - min(self._interval_ns, _SECOND_NS))
        self._receipt_ns = receipt_ns

    def _submit(self, source: str, message: Message, receipt_ns: int) -> None:
        estimator = self.estimator
        stamp_ns = estimator.submit(source, message, receipt_ns)
        if stamp_ns is None:
            return
        settled_ns = min(stamp_ns, estimator.data_time_ns(receipt_ns)) - self._window_ns
        if settled_ns > self._settled_ns:
            self._settled_ns = settled_ns
            # The estimator runs a window behind here, so it would take what a live node drops.
            estimator.close_before(settled_ns)
            self._rows_until(settled_ns - 1)

    def _hear(self, event: Event) -> None:
        if event.kind in ("reset", "clock_step"):
            self._end_stretch()
        if self._on_event is not None:
            self._on_event(event)

    def _next_row_ns(self) -> int:
        if self._origin_ns is None:
            return _NEVER_NS
        return self._origin_ns + round(self._row * self._period_ns)

    def _rows_until(self, limit_ns: int) -> None:
        estimator = self.estimator
        # Rows in a gap wait for the message that ends it, which tells how long the gap is.
        while (queued_ns := estimator.next_stamp_ns) is not None:
            if self._origin_ns is None:
                if queued_ns > limit_ns:
                    return
                self._origin_ns, self._row = queued_ns, 0
            row_ns = self._next_row_ns()
            if row_ns > limit_ns:
                return
            if queued_ns <= row_ns:
                self._heard_ns = row_ns
            elif row_ns - self._heard_ns > _SHORT_GAP_NS:
                if queued_ns - self._heard_ns > _LONG_GAP_NS or self._coasted_ns > _ALL_GAPS_NS:
                    self._skipped_ns.append(row_ns)
                    self._origin_ns = None
                    continue
                self._coasted_ns += self._period_ns
            self._row += 1
            estimator.advance(row_ns)
            self._on_row(row_ns)

    def _end_stretch(self) -> None:
        """Write rows until one has all that is queued. Time may step or start again after this."""
        while (queued_ns := self.estimator.next_stamp_ns) is not None:
            self._rows_until(max(queued_ns, self._next_row_ns()))
        self._origin_ns, self._settled_ns = None, _NEVER_NS


def _read_ahead(inputs: Iterable[Input]) -> Iterator[Input]:
    """Decoding and fusing each run faster in long turns, as their code stays in the cache."""
    rest = iter(inputs)
    return itertools.chain.from_iterable(iter(lambda: list(itertools.islice(rest, _AHEAD)), []))
