"""The fate of each message, and the events, as listeners hear of them."""

from __future__ import annotations

from collections.abc import Callable

from kf_estimation.localization.history import Entry
from kf_estimation.localization.records import Cause, Event, Outcome, Record
from kf_estimation.localization.settings import Settings
from kf_estimation.localization.status import Monitor
from kf_estimation.localization.tallies import SourceTally
from kf_estimation.localization.update import UpdateResult


class Ledger:
    """Counts what becomes of the messages, and tells of it on the output's clock."""

    def __init__(
        self,
        settings: Settings,
        on_record: Callable[[Record], None] | None,
        on_event: Callable[[Event], None] | None,
    ) -> None:
        self.shift_ns = 0  # the output's clock less steady time, once listeners know of it
        self.tallies = {source.name: SourceTally() for source in settings.sources}
        self.monitor = Monitor(settings, self.tallies)
        self._on_record, self._on_event = on_record, on_event

    def refuse(
        self, source: str, cause: Cause, reason: str, receipt_ns: int, count: int = 1
    ) -> None:
        """Count messages that the driver lost or could not decode."""
        tally = self.tallies[source]
        tally.received += count
        tally.last_receipt_ns = receipt_ns
        self._record(Record(source, receipt_ns, Outcome.DROPPED, cause, reason))
        tally.dropped += count - 1
        tally.causes[cause] += count - 1

    def judge(self, entry: Entry, result: UpdateResult) -> None:
        """Record what became of a message."""
        if entry.sensor is not None:
            silence = self.monitor.silence
            silence.hear(entry.sensor.name, entry.stamp_ns, result.outcome, result.cause)
            stamp_ns = entry.stamp_ns + self.shift_ns
            fields = (
                entry.sensor.name, stamp_ns, result.outcome, result.cause, result.reason,
                result.nis, result.dof, result.log_likelihood, result.anchor, result.residual,
                result.sigma, result.stated_sigma,
            )  # fmt: skip
            self._record(tuple.__new__(Record, fields))  # twice as fast as its own constructor

    def drop(self, entry: Entry, cause: Cause, reason: str) -> None:
        """Record that a message never reached the filter."""
        self.judge(entry, UpdateResult(Outcome.DROPPED, cause, reason, anchor=entry.anchor))

    def _record(self, record: Record) -> None:
        self.tallies[record.source].add(record)
        if self._on_record is not None:
            self._on_record(record)

    def tell_steady(self, event: Event) -> None:
        """Pass on an event that is stamped in steady time."""
        self.tell(event._replace(stamp_ns=event.stamp_ns + self.shift_ns))

    def tell(self, event: Event) -> None:
        """Pass on an event that is stamped on the output's clock."""
        if self._on_event is not None:
            self._on_event(event)
