"""Which sources bear the estimate out, and which contradict it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kf_estimation.localization.settings import MaskedSettings, Settings, SourceSettings
from kf_estimation.offline.files.spool import Table
from kf_estimation.offline.report.comparisons import (
    HEADING,
    POSITION,
    TILT,
    Comparison,
    Context,
    compare,
)
from kf_estimation.offline.report.roles import is_absolute, is_steered
from kf_estimation.offline.report.tracks import Track, states_at

_LASTING_READINGS, _LASTING_S = 3, 2.0
_BLIND_RAD = math.pi / 2  # an angle that may be this far off is not checked
_MASK_AXES = {POSITION: (0, 3), TILT: (3, 5), HEADING: (5, 6)}


class Check(NamedTuple):
    """One source's word on one axis of the estimate."""

    source: str
    axis: str
    what: str  # as in Comparison
    drifts: bool
    fused: bool  # the estimator was given that very field
    allowed: float  # in m or rad: at the worst disagreement, or else typically
    apart: float = 0.0  # at the worst disagreement
    spans_ns: tuple[tuple[int, int], ...] = ()  # of the disagreements
    share: float = 0.0  # of the comparisons that disagreed


def check(
    settings: Settings, tracks: Mapping[str, Track], rows: Callable[[], Iterable[Table]]
) -> list[Check]:
    """Compare every track with the estimate, which `rows` yields in blocks."""
    checks: list[Check] = []
    for source in settings.sources:
        if (track := tracks.get(source.name)) is None:
            continue
        found, states = states_at(rows(), track.readings["time_ns"])
        track = track._replace(readings=track.readings[found])
        own: dict[tuple[str, str], Check] = {}
        for comparison in compare(track, states, _context(settings, source, tracks)):
            # Of a drifting account's windows, the shortest that disagrees tells best when.
            key = comparison.axis, comparison.what
            if (new := _summary(source, comparison)) and (
                key not in own or (new.spans_ns and not own[key].spans_ns)
            ):
                own[key] = new
        checks += own.values()
    return checks


def outvoted(dissent: Check, checks: Sequence[Check], planar: bool) -> str:
    """Name a source that shows an account which was never fused to be the wrong one, if any does.

    An IMU's orientation is no such witness: it may be the sum of the very gyro that was fused.
    """
    # An IMU that really lay on its side or upside down would have spoiled the heading too.
    by_turns = dissent.axis == TILT and (planar or dissent.apart > math.pi / 2)
    axis = HEADING if by_turns else dissent.axis
    witnesses = (
        each.source
        for each in checks
        if each.axis == axis
        and each.source != dissent.source
        and each.what != "orientation"
        and not each.spans_ns
        and each.allowed < dissent.apart
    )
    return "" if dissent.fused else next(witnesses, "")


def _context(settings: Settings, source: SourceSettings, tracks: Mapping[str, Track]) -> Context:
    aided = set()
    for each in settings.sources:
        placed = tracks[each.name].placed_axes if each.name in tracks else ()
        if is_absolute(each, settings) or 0 in placed:
            aided |= {POSITION, HEADING}
        elif 5 in each.fixed_axes and (placed or not each.sums_motion):
            aided.add(HEADING)
    return Context(settings.two_d_mode, frozenset(aided), is_steered(settings), source.wheeled)


def _summary(source: SourceSettings, comparison: Comparison) -> Check | None:
    axis, what, start_ns, end_ns, apart, allowed, drifts = comparison
    seen = (apart > allowed) | (allowed < (math.inf if axis == POSITION else _BLIND_RAD))
    if seen.sum() < _LASTING_READINGS:
        return None
    fused = not isinstance(source, MaskedSettings) or bool(
        source.axes(*{"gravity": (12, 15), "course": (0, 2)}.get(what, _MASK_AXES[axis]))
    )
    found = Check(source.name, axis, what, drifts, fused, float(np.median(allowed[seen])))
    runs = [
        run
        for run in runs_of(apart > allowed)
        if len(run) >= _LASTING_READINGS
        and (start_ns[run[-1]] - start_ns[run[0]]) * 1e-9 >= _LASTING_S
    ]
    if not runs:
        return found
    beyond = np.concatenate(runs)
    worst = beyond[np.argmax(apart[beyond] - allowed[beyond])]
    return found._replace(
        allowed=float(allowed[worst]),
        apart=float(apart[worst]),
        spans_ns=tuple((int(start_ns[run[0]]), int(end_ns[run[-1]])) for run in runs),
        share=len(beyond) / len(apart),
    )


def runs_of(flags: Table) -> Iterator[Table]:
    """Yield the indices of each run of true flags."""
    indices = np.flatnonzero(flags)
    yield from np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1)
