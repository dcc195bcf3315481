"""Recognise a wrong mount: in a turn, the sensor swings about the wheels by another lever."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from kf_estimation.diagnostics.finding import DOUBTFUL, OK, Finding
from kf_estimation.offline.files.spool import Table
from kf_estimation.offline.overlay import Reckoning, overlay
from kf_estimation.offline.report.roles import is_absolute
from kf_estimation.offline.report.run import Run

_LEAST_M, _LEAST_SIGMAS = 0.15, 5.0
_LEAST_WINDOWS = 4
_TIMING_S = 0.03  # at a steady speed, a place ahead looks much like a delay
_LEVEL_RAD = 0.15  # a robot that tilts more leans its sensors about
_LONGEST_STEP_S = 0.7
_STEP_NS = 200_000_000  # of the estimate, where it stands in for a tag's track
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
    origin_ns = int(rows["time_ns"][0])
    reckoning = _reckoning(run, origin_ns)
    if reckoning is None or np.sqrt(np.mean(rows["euler_rad"][:, :2] ** 2)) > _LEVEL_RAD:
        return
    least_m = _LEAST_M + _TIMING_S * np.median(np.abs(reckoning.velocity_mps))
    for name, time_ns, place_m, stated_m in _tracks(run, rows):
        known = np.isfinite(place_m[:, :2]).all(axis=1)
        fit = overlay(reckoning, (time_ns[known] - origin_ns) * 1e-9, place_m[known, :2] @ (1, 1j))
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


def _reckoning(run: Run, origin_ns: int) -> Reckoning | None:
    """By the first source of a body's velocity, with its own turns or else a gyro's."""
    told = [(s, run.motion[s.name]) for s in run.settings.sources if s.name in run.motion]
    own = (e for s, e in told if s.wheeled and not getattr(s, "world_axes", False))
    wheels = next((each for each in own if np.isfinite(each["speed_mps"]).any()), None)
    if wheels is None:
        return None
    turning = (e for e in (wheels, *(e for _, e in told)) if np.isfinite(e["turn_radps"]).any())
    if (turns := next(turning, None)) is None:
        return None
    wheels, turns = (e[np.unique(e["time_ns"], return_index=True)[1]] for e in (wheels, turns))
    time_s, turns_s = ((each["time_ns"] - origin_ns) * 1e-9 for each in (wheels, turns))
    if len(time_s) < 2 or np.median(np.diff(time_s)) > _LONGEST_STEP_S:
        return None
    turn_radps = np.interp(time_s, turns_s, turns["turn_radps"])
    swing_mps = 1j * turn_radps * (wheels["place_m"] @ (1, 1j))
    return Reckoning(time_s, wheels["velocity_mps"] @ (1, 1j) - swing_mps, turn_radps)


def _tracks(run: Run, rows: Table) -> Iterator[tuple[str, Any, Any, Any]]:
    """Yield each absolute source's name, times, positions, and the lever that those should have."""
    names = [each.name for each in run.settings.sources if is_absolute(each, run.settings)]
    names = [name for name in names if run.tallies[name].fused]
    for name in names:
        if (track := run.tracks.get(name)) is not None and track.placed_axes[:2] == (0, 1):
            readings = track.readings
            yield name, readings["time_ns"], readings["position_m"], track.mount.position_m[:2]
    if names and run.tracks.keys().isdisjoint(names):
        # Beacons give no track, but they drag the estimate along with the true tag.
        rows = rows[np.unique(rows["time_ns"] // _STEP_NS, return_index=True)[1]]
        yield names[0], rows["time_ns"], rows["position_m"], (0.0, 0.0)
