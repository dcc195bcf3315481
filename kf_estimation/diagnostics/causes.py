"""A source's messages by cause, with those of which a part was still fused kept apart."""

from __future__ import annotations

from typing import NamedTuple

from kf_estimation.localization.records import Cause, Outcome, Record
from kf_estimation.localization.tallies import SourceTally


class Trouble(NamedTuple):
    """Why messages were not used in full."""

    cause: Cause
    partial: bool  # the rest of each message was fused

    @classmethod
    def of(cls, record: Record) -> Trouble:
        """Return that of a record with a cause."""
        return cls(record.cause, record.outcome in (Outcome.FUSED, Outcome.DOWN_WEIGHTED))


class Causes:
    """Listens to one source's records."""

    def __init__(self) -> None:
        self.first_reasons: dict[Trouble, str] = {}
        self.last_reasons: dict[Trouble, str] = {}
        self._partial: dict[Cause, int] = {}

    def add(self, record: Record) -> None:
        """Note a record that has a cause."""
        trouble = Trouble.of(record)
        self.first_reasons.setdefault(trouble, record.reason)
        self.last_reasons[trouble] = record.reason
        if trouble.partial:
            self._partial[record.cause] = self._partial.get(record.cause, 0) + 1

    def counts(self, tally: SourceTally) -> dict[Trouble, int]:
        """Split the tally's causes. It also counts lost messages, which share one record."""
        counts = {Trouble(c, False): n - self._partial.get(c, 0) for c, n in tally.causes.items()}
        counts |= {Trouble(cause, True): count for cause, count in self._partial.items()}
        return {trouble: count for trouble, count in counts.items() if count > 0}
