"""Keep a replay's records, events and calibration, in bounded memory."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from kf_estimation.diagnostics.causes import Causes
from kf_estimation.localization.estimate import Learned
from kf_estimation.localization.records import MAX_NAMES, Cause, Event, Outcome, Record
from kf_estimation.localization.tallies import SourceTally
from kf_estimation.offline.files.spool import Spool
from kf_estimation.offline.files.tables import CAUSES, OUTCOMES, PACKED_RECORD, RECORD

_BATCH = 2048
_MAX_EVENTS = 1000
_MAX_SAMPLES = 512
_FUSED = [OUTCOMES.index(Outcome.FUSED), OUTCOMES.index(Outcome.DOWN_WEIGHTED)]


class Journal:
    """The estimator's listener."""

    def __init__(self, sources: Iterable[str]) -> None:
        self.records = {source: Spool(RECORD) for source in sources}
        self.causes = {source: Causes() for source in self.records}
        self.events: list[Event] = []
        self.calibration: list[tuple[int, dict[str, dict[str, Learned]]]] = []
        self.calibration_step = 8  # in rows; it doubles whenever the samples fill up
        self._anchors = {"": 0}
        self._pending: dict[str, list[bytes]] = {source: [] for source in self.records}

    @property
    def anchor_names(self) -> list[str]:
        """The names that the records' `anchor` indexes."""
        return list(self._anchors)

    def add_record(self, record: Record) -> None:
        """Keep one record."""
        anchors, pending = self._anchors, self._pending[record.source]
        if record.anchor not in anchors and len(anchors) <= MAX_NAMES:
            anchors[record.anchor] = len(anchors)
        packed = PACKED_RECORD.pack(
            record.stamp_ns, OUTCOMES.index(record.outcome), CAUSES.index(record.cause),
            record.dof, anchors.get(record.anchor, 0), record.nis, record.log_likelihood,
            record.residual, record.sigma, record.stated_sigma,
        )  # fmt: skip
        pending.append(packed)
        if record.cause is not Cause.NONE:
            self.causes[record.source].add(record)
        if len(pending) == _BATCH:
            self.flush()

    def add_event(self, event: Event) -> None:
        """Keep one event, unless there are too many to read."""
        if len(self.events) < _MAX_EVENTS:
            self.events.append(event)

    def add_calibration(self, time_ns: int, learned: dict[str, dict[str, Learned]]) -> None:
        """Keep a sample. Call this every `calibration_step` rows."""
        self.calibration.append((time_ns, learned))
        if len(self.calibration) == _MAX_SAMPLES:
            del self.calibration[::2]
            self.calibration_step *= 2

    def flush(self) -> None:
        """Move the pending records to their spools."""
        for source, pending in self._pending.items():
            self.records[source].append(np.frombuffer(b"".join(pending), RECORD))
            pending.clear()

    def describe(self, source: str, tally: SourceTally) -> dict[str, Any]:
        """Return a source's part of summary.json."""
        nis = dof = log_likelihood = 0.0
        counts, residuals = np.zeros((2, len(self._anchors)))
        for block in self.records[source].blocks():
            used = block[(block["dof"] > 0) & np.isin(block["outcome"], _FUSED)]
            nis, dof = nis + used["nis"].sum(), dof + used["dof"].sum()
            log_likelihood += block["log_likelihood"].sum()
            counts += np.bincount(used["anchor"], minlength=len(counts))
            residuals += np.bincount(used["anchor"], used["residual"], len(counts))
        means = {
            name: float(total / count) if count else None
            for name, total, count in zip(self._anchors, residuals, counts, strict=True)
        }
        troubles, reasons = self.causes[source].counts(tally), self.causes[source].first_reasons
        refusals = [trouble for trouble in troubles if not trouble.partial]
        return {
            "received": tally.received,
            "fused": tally.fused,
            "down_weighted": tally.down_weighted,
            "rejected": tally.rejected,
            "dropped": tally.dropped,
            "causes": {trouble.cause.value: troubles[trouble] for trouble in refusals},
            "first_reasons": {trouble.cause.value: reasons[trouble] for trouble in refusals},
            "partly_unusable": {
                trouble.cause.value: {"count": count, "first_reason": reasons[trouble]}
                for trouble, count in troubles.items()
                if trouble.partial
            },
            "mean_nis": float(nis / dof) if dof else None,
            "log_likelihood": float(log_likelihood),
            "anchors": {
                name: {
                    "fused": anchor.fused,
                    "rejected": anchor.rejected,
                    "dropped": anchor.dropped,
                    "mean_residual_m": means.get(name),
                }
                for name, anchor in sorted(tally.anchors.items())
            },
        }

    def close(self) -> None:
        """Delete the spools."""
        for spool in self.records.values():
            spool.close()
