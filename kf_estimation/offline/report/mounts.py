"""Recognise a wrong mount: in a turn, the sensor swings about the wheels by another lever."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from kf_estimation.diagnostics.finding import DOUBTFUL, OK, Finding
from kf_estimation.offline.files.spool import Table
from kf_estimation.offline.overlay import overlay
from kf_estimation.offline.report.planar import paths, reckoned
from kf_estimation.offline.report.run import Run

_LEAST_M, _LEAST_SIGMAS = 0.15, 5.0
_LEAST_WINDOWS = 4
_TIMING_S = 0.03  # at a steady speed, a place ahead looks much like a delay
_LEVEL_RAD = 0.15  # a robot that tilts more leans its sensors about
_ASTRAY = ("slip", "carried")
_COMMAND = "`kf_estimation calibrate`"


def with_mounts(
    run: Run, rows: Table, found: list[tuple[str, Finding]]
) -> list[tuple[str, Finding]]:
    """Put any wrong mount before the findings, in place of the slip that it passes for."""
    wrong = list(_misplaced(run, rows))
    turned = {
        name
        for name, each in found
        if each.kind in ("screened", "gravity") and f"{name}_mount" in each.text
    }
    note = Finding("mount", f"{_COMMAND} finds how it is mounted, from a drive", level=OK)
    kept = [entry for entry in found if not (wrong and entry[1].kind in _ASTRAY)]
    return [*wrong, *kept, *((name, note) for name in sorted(turned))]


def _misplaced(run: Run, rows: Table) -> Iterator[tuple[str, Finding]]:
    told = reckoned(run, rows)
    level = np.sqrt(np.mean(rows["euler_rad"][:, :2] ** 2)) <= _LEVEL_RAD
    if told is None or not (told.speeds and level):
        return
    reckoning = told.reckoning
    least_m = _LEAST_M + _TIMING_S * np.median(np.abs(reckoning.velocity_mps))
    for name, time_s, place_m, stated_m in paths(run, rows):
        # A sensor ahead of the axle draws much the same path as one behind it, so both are tried.
        fits = (
            overlay(reckoning, time_s, place_m, lever_m=e) for e in {(0.0, 0.0), tuple(stated_m)}
        )
        fit = min(filter(None, fits), key=lambda each: each.misfit_m, default=None)
        if fit is None or len(fit.turns) < _LEAST_WINDOWS:
            continue
        off_m = fit.lever_m - stated_m
        apart_m = float(np.hypot(*off_m))
        sigma_m = np.sqrt(off_m @ fit.lever_covariance @ off_m) / (apart_m + 1e-9)
        if apart_m > max(least_m, _LEAST_SIGMAS * sigma_m):
            ahead, left = off_m
            headline = (
                f"its mount is wrong: the turns put it about {apart_m:.2f} m from its stated "
                f"place, {abs(ahead):.2f} m {'ahead' if ahead > 0 else 'behind'} and "
                f"{abs(left):.2f} m to the {'left' if left > 0 else 'right'}. {_COMMAND} finds it"
            )
            advice = "that looks like slip in every turn. The wheels' mount may be the wrong one"
            yield name, Finding("mount", headline, advice, doubt=DOUBTFUL)
