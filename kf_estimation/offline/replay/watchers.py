"""All that looks at the raw messages on their way to the estimator."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from kf_estimation.diagnostics.calibration import far_off
from kf_estimation.diagnostics.finding import Finding
from kf_estimation.diagnostics.gravity import gravity_findings
from kf_estimation.diagnostics.places import PlaceCheck
from kf_estimation.diagnostics.scatter import ScatterCheck
from kf_estimation.diagnostics.screened import findings_of
from kf_estimation.diagnostics.wording.delivery import unknown_anchors
from kf_estimation.localization.engine import Engine
from kf_estimation.localization.records import Cause
from kf_estimation.localization.settings import Settings
from kf_estimation.messages.types import Imu, Message
from kf_estimation.offline.replay.feed import Input
from kf_estimation.offline.replay.raw_odometry import RawOdometry

_FIRST_READINGS = 500  # of an IMU, as in check


class Watchers:
    """None of them changes a message."""

    def __init__(self, settings: Settings) -> None:
        self.scatter, self.odometry = ScatterCheck(settings), RawOdometry(settings)
        self._places = PlaceCheck(settings)
        self._first: dict[str, list[Message]] = {source.name: [] for source in settings.sources}

    def watch(self, inputs: Iterable[Input]) -> Iterator[Input]:
        """Pass the inputs on."""
        for watcher in (self._places, self.scatter, self.odometry):
            inputs = watcher.watch(inputs)
        for entry in inputs:
            if isinstance(entry[1], Imu) and len(self._first[entry[0]]) < _FIRST_READINGS:
                self._first[entry[0]].append(entry[1])
            yield entry

    def findings(self, estimator: Engine) -> dict[str, list[Finding]]:
        """Return the mistakes in the set-up that the messages show, by source."""
        found, places, learned = {}, self._places.findings(), estimator.calibration()
        for source in estimator.settings.sources:
            own = found[source.name] = findings_of(
                source.name, estimator.screen.defects.met.values()
            )
            own += [
                *far_off(source, learned.get(source.name, {})),
                *places[source.name],
                *gravity_findings(source, self._first[source.name], estimator),
            ]
            if unknown := [
                anchor
                for anchor, tally in sorted(estimator.tallies[source.name].anchors.items())
                if tally.last and tally.last.cause is Cause.UNKNOWN_ANCHOR
            ]:
                listed = estimator.settings.places_of(source) or estimator.anchor_positions()
                own.append(unknown_anchors(unknown, list(listed), source.place_noun))
        return found
