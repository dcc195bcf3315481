"""What an output shows of itself: steps that its twist does not explain, and drift while parked."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from kf_estimation.offline.comparison.frames import carried
from kf_estimation.offline.files.spool import Table

_LONGEST_STEP_S = 1.0
_STILL_MPS, _STILL_RADPS = 0.03, 0.05
_LEAST_PARKED_NS, _STOPPING_NS = 2_000_000_000, 300_000_000


def largest_step_m(rows: Table) -> float | None:
    """Return the largest horizontal move between two rows beyond what their twists say."""
    if not np.isfinite(rows["linear_mps"]).any():
        return None
    between = rows.copy()
    for name in ("linear_mps", "angular_radps"):
        between[name][:-1] = 0.5 * (rows[name][:-1] + rows[name][1:])
    expected, age_s = carried(between, rows["time_ns"])
    steps_m = np.linalg.norm((rows["position_m"] - expected["position_m"])[:, :2], axis=1)
    return float(steps_m[age_s < _LONGEST_STEP_S].max(initial=0.0))


def parked_spans_ns(motions: Collection[Table]) -> list[tuple[int, int]]:
    """Return when the motion sensors all read rest. That takes one that measures speed."""
    if not any(np.isfinite(each["speed_mps"]).any() for each in motions):
        return []
    every = np.concatenate(list(motions))
    every = every[np.argsort(every["time_ns"], kind="stable")]
    moving = (every["speed_mps"] > _STILL_MPS) | (np.abs(every["turn_radps"]) > _STILL_RADPS)
    told = np.isfinite(every["speed_mps"]) & ~moving
    time_ns, stretch = every["time_ns"][told], np.cumsum(moving)[told]
    ends = (np.diff(stretch) > 0) | (np.diff(time_ns) > _LEAST_PARKED_NS)
    return [
        (int(each[0]) + _STOPPING_NS, int(each[-1]) - _STOPPING_NS)
        for each in np.split(time_ns, np.flatnonzero(ends) + 1)
        if len(each) and each[-1] - each[0] >= _LEAST_PARKED_NS
    ]


def parked_drift_m(rows: Table, spans_ns: Collection[tuple[int, int]]) -> float | None:
    """Return the furthest that it strayed from where a stop began."""
    stops = [rows["position_m"][slice(*np.searchsorted(rows["time_ns"], s)), :2] for s in spans_ns]
    drifts_m = [np.linalg.norm(each - each[0], axis=1).max() for each in stops if len(each) > 1]
    return float(max(drifts_m)) if drifts_m else None
