"""Tells the user how a filter fares: in the log, once, and on /diagnostics, every second."""

from __future__ import annotations

import re
from typing import Any

from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from kf_estimation.diagnostics.finding import ERROR, Finding
from kf_estimation.diagnostics.health import Health, Status, TimerLoad
from kf_estimation.diagnostics.wording.delivery import first_unusable
from kf_estimation.errors import printable
from kf_estimation.localization.engine import Engine
from kf_estimation.localization.records import MAX_NAMES, Cause, Event, Record
from kf_estimation.localization.settings import Settings
from kf_estimation.ros.interfaces import publisher_types
from kf_estimation.ros.log import Log

_NUMBER = re.compile(r"[-+]?\d[\d.e+-]*|s\b")  # or a plural
_REPORTS_WHILE_STARTING = 2  # until DDS has found the other nodes
_UNREMARKABLE = (Cause.NONE, Cause.STARTING, Cause.DISABLED, Cause.OUT_OF_RANGE)
# The kinds of finding that no record or event has brought to the log already.
_LOGGED = ("subscription", "wrong_type", "silent", "timer", "missing_tf", "unit")


def stamp(time_ns: int) -> Any:
    """Convert to a builtin_interfaces/Time, as far as that reaches."""
    seconds, nanoseconds = divmod(max(time_ns, 0), 1_000_000_000)
    return Time(sec=min(seconds, 2**31 - 1), nanosec=nanoseconds)


class Journal:
    """Logs each kind of trouble once, however often it comes."""

    def __init__(self, logger: Log, settings: Settings) -> None:
        self._logger = logger
        self._topics = {source.name: source.topic for source in settings.sources}
        self._said: set[tuple[str, ...]] = set()

    def record(self, record: Record) -> None:
        """Log the first refusal of its kind."""
        if record.cause in _UNREMARKABLE:
            return
        anchor = record.anchor if record.cause is Cause.UNKNOWN_ANCHOR else ""
        if self._is_new(record.reason, record.source, anchor):
            topic = self._topics[record.source]
            self._logger.warning(f"{record.source} ({topic}): {first_unusable(record).text}")

    def event(self, event: Event) -> None:
        """Log what the estimator has to say."""
        text = event.text
        if event.source and not text.startswith(event.source):
            text = f"{event.source}: {text}"
        if event.warning:
            self._logger.warning(text)
        else:
            self._logger.info(text)

    def warn_once(self, name: str, text: str) -> None:
        """Log a warning, unless one that differs only in its numbers was logged before."""
        if self._is_new(text, name):
            self._logger.warning(f"{name}: {text}")

    def _is_new(self, text: str, *names: str) -> bool:
        key = (_NUMBER.sub("", text), *names)
        if key in self._said or len(self._said) >= 2 * MAX_NAMES:
            return False
        self._said.add(key)
        return True


class Diagnostics:
    """Publishes `Health`'s statuses, and logs those that no refusal or event tells of."""

    def __init__(self, node: Any, estimator: Engine, journal: Journal) -> None:
        self.health = Health(estimator)
        self._node = node
        self._estimator = estimator
        self._journal = journal
        self._received: dict[str, int] = {}
        self._reports = 0
        self._publisher = None
        if estimator.settings.print_diagnostics:
            self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)

    def close(self) -> None:
        """Withdraw the topic."""
        if self._publisher:
            self._node.destroy_publisher(self._publisher)

    def report(self, now_ns: int, timer: TimerLoad, faults: dict[str, str]) -> None:
        """Report once. `faults` says, by source, what keeps the node from subscribing."""
        received = {name: tally.received for name, tally in self._estimator.tallies.items()}
        silent = {
            source.name: publisher_types(self._node, source.topic)
            for source in self._estimator.settings.sources
            if received[source.name] == self._received.get(source.name, 0)
        }
        self._received = received
        statuses = [
            status._replace(findings=[Finding("subscription", faults[status.name], level=ERROR)])
            if status.name in faults
            else status
            for status in self.health.report(now_ns, silent, timer)
        ]
        self._reports += 1
        if self._reports > _REPORTS_WHILE_STARTING:
            self._log(statuses)
        if self._publisher and self._publisher.get_subscription_count():
            message = DiagnosticArray(status=[self._convert(status) for status in statuses])
            message.header.stamp = stamp(now_ns)
            self._publisher.publish(message)

    def _log(self, statuses: list[Status]) -> None:
        for status in statuses:
            for finding in status.findings:
                if finding.kind in _LOGGED:
                    self._journal.warn_once(status.name, finding.text)

    def _convert(self, status: Status) -> Any:
        return DiagnosticStatus(
            level=bytes([status.level]),
            name=printable(f"{self._node.get_name()}: {status.name}"),
            message=printable(status.message),
            hardware_id=self._node.get_fully_qualified_name(),
            values=[
                KeyValue(key=key, value=printable(value)) for key, value in status.values.items()
            ],
        )
