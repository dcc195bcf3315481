"""All of /diagnostics in plain values: the estimate, the timer, each source and each anchor."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from kf_estimation.diagnostics.calibration import far_off
from kf_estimation.diagnostics.estimate_health import estimate_status
from kf_estimation.diagnostics.finding import ERROR, OK, STALE, WARN, numbers
from kf_estimation.diagnostics.screened import findings_of
from kf_estimation.diagnostics.source_health import SourceHealth
from kf_estimation.diagnostics.status import Status
from kf_estimation.diagnostics.timer_health import TimerHealth, TimerLoad
from kf_estimation.diagnostics.wording.estimate import DEFAULT_EVENTS, LASTING_EVENTS, told
from kf_estimation.localization.engine import Engine
from kf_estimation.localization.records import Cause, Event, Record
from kf_estimation.localization.screening import stamps
from kf_estimation.localization.screening.defects import EVENT

__all__ = ["ERROR", "OK", "STALE", "WARN", "Health", "Status", "TimerLoad"]

_EVENT_LIFE_NS = 10_000_000_000


class Health:
    """Listens to an estimator. Call `report` about once a second."""

    def __init__(self, estimator: Engine) -> None:
        settings = estimator.settings
        self._estimator = estimator
        self._timer = TimerHealth(settings.prediction_frequency or settings.frequency)
        self._sources = {
            source.name: SourceHealth(source, settings, estimator.tallies[source.name])
            for source in settings.sources
        }
        self._start_ns = self._last_ns = 0
        # By status and kind, with the time of the first report that showed each.
        self._events: dict[tuple[str, str], tuple[Event, int | None]] = {}

    def note(self, event: Event) -> None:
        """Remember an event for the next reports."""
        if event.kind == EVENT:  # shown for as long as it holds
            return
        # A slip names the source that showed it, which is not at fault.
        own = event.source in self._sources and event.kind != "slip"
        name = event.source if own else "estimate"
        self._events[name, event.kind] = (event, None)

    def note_record(self, record: Record) -> None:
        """Remember why a message was not used in full, and how well a beacon's fitted."""
        if record.anchor and record.dof:
            self._sources[record.source].anchors.wrong_places.note(record)
        if record.cause is not Cause.NONE:
            self._sources[record.source].causes.add(record)

    def report(
        self, now_ns: int, publishers: Mapping[str, Sequence[str]], timer: TimerLoad
    ) -> list[Status]:
        """Return every status. `publishers` gives the types published on each source's topic."""
        if now_ns < self._last_ns or not self._start_ns:  # time jumped back, or has just begun
            self._start_ns = now_ns
            for source in self._sources.values():
                source.restart()
        self._last_ns, running_s = now_ns, (now_ns - self._start_ns) * 1e-9
        defects = self._estimator.screen.defects.present.values()
        self._follow_places(self._estimator.data_time_ns(now_ns))
        calibration = self._estimator.calibration()
        statuses = []
        for name, source in self._sources.items():
            own, *anchors = source.report(now_ns, running_s, publishers.get(name, ()))
            if not source.silent:
                told = findings_of(name, defects)
                if any(each.kind == stamps.KIND for each in told):  # it says why they are apart
                    own.findings[:] = [e for e in own.findings if e.kind not in ("clock", "delay")]
                own.findings[:0] = told + far_off(source.source, calibration.get(name, {}))
            for suffix, (value, sigma) in calibration.get(name, {}).items():
                own.values[f"{name}_{suffix}"] = f"{numbers(value)} +/- {numbers(sigma)}"
            statuses += [own, *anchors]
        silent = all(source.silent for source in self._sources.values())
        statuses[:0] = [
            estimate_status(
                self._estimator, now_ns, running_s, timer.missing_tf, all_silent=silent
            ),
            self._timer.report(now_ns, timer),
        ]
        self._add_events({status.name: status for status in statuses}, now_ns)
        return statuses

    def _follow_places(self, time_ns: int) -> None:
        places_m = self._estimator.anchor_positions()
        if places_m and (pose := self._estimator.pose(time_ns)):
            for source in self._sources.values():
                source.anchors.wrong_places.follow(time_ns, pose[0][:3], places_m)

    def _add_events(self, statuses: Mapping[str, Status], now_ns: int) -> None:
        for (name, kind), (event, shown_ns) in list(self._events.items()):
            if shown_ns is None:
                self._events[name, kind] = (event, now_ns)
            elif kind not in LASTING_EVENTS and abs(now_ns - shown_ns) > _EVENT_LIFE_NS:
                del self._events[name, kind]
                continue
            statuses[name].values[kind] = event.text
            if event.warning and kind not in DEFAULT_EVENTS:
                statuses[name].findings.append(told(event))
