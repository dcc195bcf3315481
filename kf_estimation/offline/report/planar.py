"""A run seen from above, as its motion sensors and its absolute sources each tell it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from kf_estimation.localization.settings import SourceSettings
from kf_estimation.offline.files.spool import Table
from kf_estimation.offline.overlay import Reckoning
from kf_estimation.offline.report.roles import is_absolute
from kf_estimation.offline.report.run import Run

_LONGEST_STEP_S = 0.7
_STEP_NS = 200_000_000  # of the estimate, where it stands in for a tag's track


class Reckoned(NamedTuple):
    """Times are in seconds since the first row."""

    reckoning: Reckoning  # of base_link, which stands still if nothing tells its speed
    speeds: SourceSettings | None
    turns: SourceSettings
    place_m: complex  # where the speeds are measured


def reckoned(run: Run, rows: Table) -> Reckoned | None:
    """By the first source of a body's velocity, with its own turns or else a gyro's."""

    def first(sources: list[SourceSettings], field: str) -> SourceSettings | None:
        return next((s for s in sources if np.isfinite(run.motion[s.name][field]).any()), None)

    told = [each for each in run.settings.sources if each.name in run.motion]
    own = [each for each in told if each.wheeled and not getattr(each, "world_axes", False)]
    speeds = first(own, "speed_mps")
    turns = first([speeds, *told] if speeds else told, "turn_radps")
    if turns is None:
        return None
    tables = run.motion[(speeds or turns).name], run.motion[turns.name]
    moves, turning = (e[np.unique(e["time_ns"], return_index=True)[1]] for e in tables)
    time_s, turns_s = ((e["time_ns"] - rows["time_ns"][0]) * 1e-9 for e in (moves, turning))
    if len(time_s) < 2 or np.median(np.diff(time_s)) > _LONGEST_STEP_S:
        return None
    turn_radps = np.interp(time_s, turns_s, turning["turn_radps"])
    place_m = complex(*moves["place_m"][0]) if speeds else 0j
    velocity_mps = moves["velocity_mps"] @ (1, 1j) - 1j * turn_radps * place_m
    return Reckoned(Reckoning(time_s, velocity_mps, turn_radps), speeds, turns, place_m)


def paths(run: Run, rows: Table) -> Iterator[tuple[str, Any, Any, Any]]:
    """Yield each absolute source's name, times, positions, and the lever that those should have."""
    origin_ns = rows["time_ns"][0]

    def level(table: Table) -> tuple[Any, Any]:
        known = table[np.isfinite(table["position_m"][:, :2]).all(axis=1)]
        return (known["time_ns"] - origin_ns) * 1e-9, known["position_m"][:, :2] @ (1, 1j)

    names = [each.name for each in run.settings.sources if is_absolute(each, run.settings)]
    names = [name for name in names if run.tallies[name].fused]
    for name in names:
        if (track := run.tracks.get(name)) is not None and track.placed_axes[:2] == (0, 1):
            yield name, *level(track.readings), track.mount.position_m[:2]
    if names and run.tracks.keys().isdisjoint(names):
        # Beacons give no track, but they drag the estimate along with the true tag.
        thinned = rows[np.unique(rows["time_ns"] // _STEP_NS, return_index=True)[1]]
        yield names[0], *level(thinned), (0.0, 0.0)
