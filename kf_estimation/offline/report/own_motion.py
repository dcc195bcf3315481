"""Each source's own speed and turn rate: as it reports them, or as its poses change."""

from __future__ import annotations

import numpy as np

from kf_estimation.geometry import rotation
from kf_estimation.offline.files.spool import Table
from kf_estimation.offline.files.tables import MOTION
from kf_estimation.offline.report.run import Run
from kf_estimation.offline.report.tracks import Track

_CHORD_NS = 900_000_000  # over less, the noise of positions would bury their change
_LONGEST_CHORD_S = 5.0


def own_motion(run: Run, field: str) -> dict[str, Table]:
    """Return rows of MOTION for each source that tells this field of them."""
    found = {name: _by_changes(track) for name, track in run.tracks.items()}
    found |= {name: table for name, table in run.motion.items() if _tells(table, field)}
    return {name: table for name, table in sorted(found.items()) if _tells(table, field)}


def _tells(table: Table, field: str) -> bool:
    return bool(np.nan_to_num(table[field]).any())


def _by_changes(track: Track) -> Table:
    readings = track.readings
    ends = np.searchsorted(readings["time_ns"], readings["time_ns"] + _CHORD_NS)
    before, after = readings[ends < len(ends)], readings[ends[ends < len(ends)]]
    table = np.zeros(len(before), MOTION)
    span_ns = after["time_ns"] - before["time_ns"]
    table["time_ns"] = before["time_ns"] + span_ns // 2
    span_s = np.where(span_ns * 1e-9 < _LONGEST_CHORD_S, span_ns * 1e-9, np.nan)
    x, y, z = (after["position_m"] - before["position_m"]).T
    climbs = np.isfinite(before["orientation"][:, 0])  # a fix's height is too noisy
    table["speed_mps"] = np.sqrt(x**2 + y**2 + np.nan_to_num(z * climbs) ** 2) / span_s
    back = rotation.conjugate(tuple(before["orientation"].T))
    turn_rad = rotation.log(rotation.multiply(back, tuple(after["orientation"].T)), np)
    table["turn_radps"] = rotation.rotate(track.mount.orientation, turn_rad)[2] / span_s
    return table
