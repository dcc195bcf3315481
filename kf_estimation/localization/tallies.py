"""Counts and recent means of the records, by source and by anchor."""

from __future__ import annotations

from kf_estimation.localization.records import MAX_NAMES, Cause, Outcome, Record

# Running means forget over about this many messages.
_MEMORY = 100
# A delay that is this far from the mean is a stray stamp, unless so many in a row have it.
_STRAY_S, _LEAST_WITNESSES = 5.0, 3
_OTHER_CLOCK_S = 60.0  # further than a backlog takes it, so the mean starts again


class Tally:
    """Counts and recent means for one source or one anchor. `fused` includes `down_weighted`."""

    def __init__(self) -> None:
        self.fused = self.down_weighted = self.rejected = self.dropped = self.compared = 0
        self.recent_nis = 0.0  # per degree of freedom: near 1 when the stated noise is right
        self.recent_residual = self.recent_rejected_share = 0.0
        self.last: Record | None = None
        self.last_refusal: Record | None = None

    def add(self, record: Record) -> None:
        """Count one record."""
        outcome = record.outcome
        self.last = record
        if outcome is Outcome.FUSED:
            self.fused += 1
        elif outcome is Outcome.DOWN_WEIGHTED:
            self.fused += 1
            self.down_weighted += 1
        else:
            self.last_refusal = record
            if outcome is Outcome.REJECTED:
                self.rejected += 1
            else:
                self.dropped += 1
        if record.dof:
            self.compared += 1
            share = 1.0 / min(self.compared, _MEMORY)
            # Clipped, so that one absurd message does not dominate the mean for minutes.
            self.recent_nis += share * (min(record.nis / record.dof, 100.0) - self.recent_nis)
            self.recent_residual += share * (record.residual - self.recent_residual)
            rejected = outcome is Outcome.REJECTED
            self.recent_rejected_share += share * (rejected - self.recent_rejected_share)


class SourceTally(Tally):
    """A source's tally. `received` is fused + rejected + dropped + those still queued."""

    def __init__(self) -> None:
        super().__init__()
        self.received = 0
        self.last_receipt_ns: int | None = None
        self.recent_delay_s = 0.0  # receipt minus stamp
        self._delays = self._strays = 0  # in that mean, and in a row far from it
        self.causes: dict[Cause, int] = {}
        self.anchors: dict[str, Tally] = {}

    def receive(self, stamp_ns: int, receipt_ns: int) -> None:
        """Count one arrival."""
        self.received += 1
        self.last_receipt_ns = receipt_ns
        if not stamp_ns:  # zero is no stamp
            return
        change_s = (receipt_ns - stamp_ns) * 1e-9 - self.recent_delay_s
        self._strays = self._strays + 1 if abs(change_s) > _STRAY_S else 0
        if 0 < self._strays < _LEAST_WITNESSES:
            return
        self._delays = 1 if abs(change_s) > _OTHER_CLOCK_S else self._delays + 1
        self.recent_delay_s += change_s / min(self._delays, _MEMORY)

    def add(self, record: Record) -> None:
        """Count one record, and against its anchor too."""
        Tally.add(self, record)
        if record.cause is not Cause.NONE:
            self.causes[record.cause] = self.causes.get(record.cause, 0) + 1
        if record.anchor:
            tally = self.anchors.get(record.anchor)
            if tally is None and len(self.anchors) < MAX_NAMES:
                tally = self.anchors[record.anchor] = Tally()
            if tally is not None:
                tally.add(record)
