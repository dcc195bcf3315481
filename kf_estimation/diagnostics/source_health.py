"""Whether a source is sending, and whether what it sends can be used."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Sequence

from kf_estimation.diagnostics.anchor_health import AnchorHealth
from kf_estimation.diagnostics.causes import Causes, Trouble
from kf_estimation.diagnostics.finding import ERROR, Finding
from kf_estimation.diagnostics.status import BAD_SHARE, DISCOVERY_S, LEAST_EVIDENCE, Status, counts
from kf_estimation.diagnostics.window import Window
from kf_estimation.diagnostics.wording import delivery, residuals, timing
from kf_estimation.diagnostics.wrong_places import WrongPlaces
from kf_estimation.localization.records import Cause
from kf_estimation.localization.settings import Settings, SourceSettings
from kf_estimation.localization.tallies import SourceTally

_MISSED_MESSAGES = 5
_HIGH_NIS = 4.0  # errors twice the stated standard deviation
# Healthy sensors cause some of these, so only a large share is worth a warning.
_ORDINARY = (Cause.GATE, Cause.REPEATED, Cause.NO_DATA, Cause.STARTING)


class SourceHealth:
    """Makes the statuses of one source and of its anchors."""

    def __init__(self, source: SourceSettings, settings: Settings, tally: SourceTally) -> None:
        self.causes = Causes()
        self.silent = False  # as of the last report
        self.source, self._settings, self._tally = source, settings, tally
        self.anchors = AnchorHealth(
            source.name, list(settings.places_of(source)), source.place_noun, settings.two_d_mode
        )
        self._window: Window[tuple[int, dict[Trouble, int]]] = Window((0, {}))
        self._arrivals: deque[tuple[int, int]] = deque(maxlen=6)  # how many, and the last's time

    def restart(self) -> None:
        """Forget the rate and the residuals, after the clock jumped."""
        self._arrivals.clear()
        self.anchors.wrong_places = WrongPlaces(self._settings.two_d_mode)

    def report(self, now_ns: int, running_s: float, types: Sequence[str]) -> list[Status]:
        """Return the source's status first. `types` has that of each publisher on its topic."""
        tally, period_s = self._tally, self._period_s()
        age_s = None if tally.last_receipt_ns is None else (now_ns - tally.last_receipt_ns) * 1e-9
        if age_s is None:
            self.silent = running_s >= DISCOVERY_S
        else:
            least_s = self._settings.sensor_timeout
            missed_s = _MISSED_MESSAGES * (period_s or 1.0)
            self.silent = abs(age_s) > max(1.0 if least_s is None else least_s, missed_s)
        anchors, findings = self.anchors.report(tally.anchors)
        troubles = self.causes.counts(tally)
        findings += [*self._unusable(now_ns, troubles), *self._quality()]
        if self.silent or age_s is None:
            findings = [self._silence(types, age_s)]

        rate_hz = 1.0 / period_s if period_s and not self.silent else 0.0
        values = {"topic": self.source.topic, "rate_hz": f"{rate_hz:.1f}"}
        if age_s is not None:
            values |= {"age_s": f"{age_s:.3f}", "delay_s": f"{tally.recent_delay_s:.3f}"}
        values |= {"received": str(tally.received), **counts(tally)}
        for (cause, partial), count in troubles.items():
            values[f"{'partly_unusable' if partial else 'refused'}_{cause.value}"] = str(count)
        return [Status(self.source.name, findings, values), *anchors]

    def _period_s(self) -> float | None:
        """The time between its messages while it was last sending."""
        arrivals, received, last_ns = (
            self._arrivals,
            self._tally.received,
            self._tally.last_receipt_ns,
        )
        if last_ns is not None and (not arrivals or arrivals[-1][0] != received):
            arrivals.append((received, last_ns))
        if len(arrivals) < 2 or arrivals[-1][1] <= arrivals[0][1]:
            return None
        return (arrivals[-1][1] - arrivals[0][1]) * 1e-9 / (arrivals[-1][0] - arrivals[0][0])

    def _silence(self, types: Sequence[str], age_s: float | None) -> Finding:
        source = self.source
        readable = {source.known_type, *source.other_message_types}
        if types and source.known_type and readable.isdisjoint(types):
            return delivery.wrong_type(source, types)
        if not self.silent:
            return delivery.waiting(source, types)
        return delivery.silent(source, types, age_s and abs(age_s))

    def _unusable(self, now_ns: int, troubles: dict[Trouble, int]) -> Iterator[Finding]:
        tally, last = self._tally, self._tally.last_refusal
        received_before, before = self._window.slide(now_ns, (tally.received, troubles))[1]
        received = tally.received - received_before
        for trouble, total in troubles.items():
            count = total - before.get(trouble, 0)
            # A beacon goes out of reach, but no healthy wheel or gyro reads the impossible.
            beyond = trouble.cause is Cause.IMPLAUSIBLE and self.source.beacon
            least = max(2, BAD_SHARE * received) if beyond or trouble.cause in _ORDINARY else 1
            if trouble.cause is Cause.OUT_OF_RANGE:  # on a large site, most anchors always are
                least = max(received, LEAST_EVIDENCE)
            if count < least or trouble.cause is Cause.DISABLED:  # the estimate's status says that
                continue
            reason = last.reason if last and last.cause is trouble.cause else ""
            reason = self.causes.last_reasons.get(trouble, reason)
            found = delivery.unusable(self.source.name, trouble, reason, count, received, "last")
            useless = not trouble.partial and count >= max(received, LEAST_EVIDENCE)
            yield found._replace(level=ERROR) if useless else found

    def _quality(self) -> Iterator[Finding]:
        tally = self._tally
        if tally.compared >= LEAST_EVIDENCE and tally.recent_nis > _HIGH_NIS:
            yield residuals.noise_too_small(math.sqrt(tally.recent_nis))
        delay_s = tally.recent_delay_s - self.source.stamp_offset
        late_s = max(0.5 * abs(self._settings.history_length), 0.25)
        if tally.received >= LEAST_EVIDENCE and not -0.1 < delay_s < late_s:
            yield timing.stamps_apart(self.source, delay_s)
