"""Everything that a replay found, as the report reads it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from kf_estimation.diagnostics.causes import Causes
from kf_estimation.diagnostics.finding import Finding
from kf_estimation.diagnostics.scatter import Noise
from kf_estimation.localization.estimate import Learned
from kf_estimation.localization.records import Event
from kf_estimation.localization.settings import Settings
from kf_estimation.localization.tallies import SourceTally
from kf_estimation.messages.types import Floats
from kf_estimation.offline.files.spool import Spool, Table
from kf_estimation.offline.report.tracks import Track


@dataclass(frozen=True)
class Run:
    """One replay. Times go back where the bag's clock looped; see the events of kind `reset`."""

    settings: Settings
    summary: dict[str, Any]  # as in summary.json
    rows: Spool  # of ROW
    smoothed: Spool | None  # of POSE
    records: dict[str, Spool]  # of RECORD, by source, one for each message
    anchor_names: list[str]  # the first is empty
    tallies: dict[str, SourceTally]
    causes: dict[str, Causes]
    mistakes: dict[str, list[Finding]]  # that the raw messages show, by source
    events: list[Event]
    calibration: list[tuple[int, dict[str, dict[str, Learned]]]]  # evenly spaced, with time_ns
    anchors: dict[str, Floats]  # in the world frame
    pairs: Table | None  # of PAIR, with the truth in its own frame; None without truth
    noises: dict[str, Noise]  # by source
    odometry: Table  # of ODOMETRY; empty without wheels
    values: dict[str, object]  # the parameters, as given
    datum: Floats | None = None
    tracks: dict[str, Track] = field(default_factory=dict)  # by source
    motion: dict[str, Table] = field(default_factory=dict)  # of MOTION, by motion sensor
    their_rows: Table | None = None  # of ROW: the filter that is compared, in the world frame
