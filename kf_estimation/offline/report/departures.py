"""Sources that the filter has overruled or averaged away, by their readings over the whole run."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from kf_estimation.diagnostics.finding import Finding
from kf_estimation.diagnostics.wording import estimate, timing
from kf_estimation.offline.files.spool import Table
from kf_estimation.offline.report.agreement import runs_of
from kf_estimation.offline.report.learned import LATE_S
from kf_estimation.offline.report.planar import paths
from kf_estimation.offline.report.roles import SPEED, is_absolute, measured
from kf_estimation.offline.report.run import Run

_LEAST_READINGS = 15
_LONGEST_STEP_S = 1.5  # between readings, across which a position is interpolated
_EXPLAINED = 0.7  # of what a lever and a shift leave of two sources' difference
_LEAST_MPS, _SPEED_SHARE = 0.08, 0.05  # by which a sound twist may miss the estimate's
_CHORD_S, _LASTING_S = 2.0, 4.0  # a jump of the estimate lasts for one chord


def faults(run: Run, rows: Table) -> Iterator[tuple[str, Finding]]:
    """Yield them, each with its source."""
    if len(rows) >= _LEAST_READINGS and any(
        is_absolute(e, run.settings) for e in run.settings.sources
    ):
        yield from _late_places(run, rows)
        yield from _overruled_twists(run, rows)


def _at(rows: Table, time_s: Any, values: Any) -> Any:
    return np.interp(time_s, (rows["time_ns"] - rows["time_ns"][0]) * 1e-9, values)


def _late_places(run: Run, rows: Table) -> Iterator[tuple[str, Finding]]:
    """Regress the difference of two sources' positions on the velocity, a lever and a shift."""
    facing = np.exp(1j * rows["euler_rad"][:, 2])
    velocity_mps = facing * (rows["linear_mps"][:, :2] @ (1, 1j))
    sources = {each.name: each for each in run.settings.sources}
    tracks = {name: (time_s, place_m) for name, time_s, place_m, _ in paths(run, rows)}
    for one, other in itertools.combinations(tracks, 2):
        (time_s, ours_m), (theirs_s, theirs_m) = tracks[one], tracks[other]
        steps_s = np.diff(theirs_s, prepend=-np.inf, append=np.inf)
        shared = steps_s[np.searchsorted(theirs_s, time_s)] < _LONGEST_STEP_S
        if len(time_s := time_s[shared]) < _LEAST_READINGS:
            continue
        apart_m = ours_m[shared] - np.interp(time_s, theirs_s, theirs_m)
        terms = np.column_stack([apart_m, _at(rows, time_s, velocity_mps)])
        fixed = np.column_stack([_at(rows, time_s, facing), np.ones(len(time_s))])
        if not np.isfinite(terms).all():
            continue
        terms -= fixed @ np.linalg.lstsq(fixed, terms, rcond=None)[0]
        (apart, both), (_, moved) = (terms.conj().T @ terms).real
        if both**2 > _EXPLAINED * apart * moved and abs(both) > LATE_S * moved:
            late, early = (one, other) if both < 0.0 else (other, one)
            yield late, timing.late_positions(sources[late], f"those of {early}", abs(both) / moved)


def _overruled_twists(run: Run, rows: Table) -> Iterator[tuple[str, Finding]]:
    """A twist has no pose beside it, whose account `agreement` could check."""
    facing = np.exp(1j * rows["euler_rad"][:, 2]) * np.cos(rows["euler_rad"][:, 1])
    sigmas_m = np.sqrt(np.abs(np.trace(rows["position_covariance"][:, :2, :2], 0, 1, 2)))
    for source in run.settings.sources:
        told = run.motion.get(source.name)
        in_body = source.prefix == "twist" and not getattr(source, "world_axes", False)
        if told is None or not (in_body and SPEED in measured(source)):
            continue
        time_s = (told["time_ns"] - rows["time_ns"][0]) * 1e-9
        steps_s = np.diff(time_s, prepend=time_s[0])
        told_mps = told["velocity_mps"] @ (1, 1j)
        summed_m = np.cumsum(told_mps * _at(rows, time_s, facing) * steps_s)
        # The published twist follows the source even so, and only the position parts from it.
        ours_m = rows["position_m"][:, :2] @ (1, 1j) + facing * complex(*told["place_m"][0])
        missed_m = summed_m - _at(rows, time_s, ours_m)
        apart_mps = np.abs(np.interp(time_s + _CHORD_S, time_s, missed_m) - missed_m) / _CHORD_S
        # The stated error grows in a slip, and most of it is too slow to show in a chord.
        veer_mps = np.abs(told_mps) * _at(rows, time_s, np.sqrt(np.abs(rows["yaw_variance"])))
        noise_mps = np.minimum(
            _at(rows, time_s, sigmas_m) / _CHORD_S, 2.0 * (np.median(apart_mps) + veer_mps)
        )
        allowed_mps = _LEAST_MPS + _SPEED_SHARE * np.abs(told_mps) + noise_mps
        silences = np.cumsum(steps_s > _LONGEST_STEP_S)
        heard = np.interp(time_s + _CHORD_S, time_s, silences) == silences
        beyond = runs_of(heard & (apart_mps > allowed_mps))
        lasting = [each for each in beyond if steps_s[each[1:]].sum() >= _LASTING_S]
        if lasting:
            spans_s = [(float(time_s[each[0]]), float(time_s[each[-1]])) for each in lasting]
            usual_mps = float(np.median(apart_mps[np.concatenate(lasting)]))
            yield source.name, estimate.overruled(usual_mps, spans_s)
