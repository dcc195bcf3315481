"""The path from above, with fixes and poses, raw odometry, truth, anchors and 95% ellipses."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from kf_estimation.localization.records import Outcome
from kf_estimation.offline.files.spool import Table
from kf_estimation.offline.files.tables import OUTCOMES
from kf_estimation.offline.report.evidence import SAMPLE, outcomes_at
from kf_estimation.offline.report.overall import heading_known
from kf_estimation.offline.report.plots import Plots
from kf_estimation.offline.report.run import Run
from kf_estimation.offline.report.traces import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    RED,
    Json,
    dots,
    figure,
    label,
    line,
)

_ELLIPSES = 12
_SIGMAS_95 = 2.4477  # in two dimensions
_LARGEST_SHARE = 0.15  # of the path's size, for an ellipse's radius
_STRAYED = 3.0  # times the path's size
_FATES = {
    Outcome.FUSED: (GREEN, 4),
    Outcome.DOWN_WEIGHTED: (ORANGE, 6),
    Outcome.REJECTED: (RED, 7),
    Outcome.DROPPED: (GREY, 5),
}
_SYMBOLS = ("circle", "diamond", "square")
_MOST_FUSED = 3_000  # of a source: a browser draws each point as an element


def path_figure(run: Run, plots: Plots) -> Json:
    """What comes first is drawn underneath."""
    rows = plots.rows
    # Far from the origin, as in UTM, 32-bit floats would draw steps.
    origin = np.round(rows["position_m"][0, :2], -4) if len(rows) else np.zeros(2)
    size_m = float(np.ptp(rows["position_m"][:, :2], axis=0).max())

    def track(name: str, position: Any, colour: str, **style: Any) -> Json:
        x, y = (position[:, :2] - origin).T
        return line(name, x, y, colour, **style)

    outlines, small = _ellipses(rows, size_m)
    # What would bury or dwarf the path waits for a click on the legend.
    traces = [
        {**track("95% ellipses", outlines, ORANGE, width=1), "visible": small or "legendonly"}
    ]
    if (wheels_m := _raw_odometry(run.odometry, rows)) is not None:
        near = bool(np.ptp(wheels_m, axis=0).max() < _STRAYED * size_m + 1.0)
        raw = track("raw odometry", wheels_m, GREY, width=1.2, dash="dash")
        traces.append({**raw, "visible": near or "legendonly"})
    traces += _readings(run, rows, origin, size_m)
    if (theirs := run.their_rows) is not None:
        traces.append(track("theirs", theirs["position_m"][:: len(theirs) // SAMPLE + 1], PINK))
    traces.append(track("estimate", rows["position_m"], BLUE, width=2))
    if plots.pairs is not None:
        name = "truth, aligned" if plots.aligned else "truth"
        traces.append(track(name, plots.pairs["true_position_m"], BLACK, width=1))
    if run.smoothed is not None:
        traces.append(track("smoothed", run.smoothed.thinned(SAMPLE)["position_m"], GREEN))
    x, y = (rows["position_m"][:1, :2] - origin).T
    traces.append(dots("start", x, y, BLACK, size=11, symbol="star"))
    if run.anchors:
        x, y = (np.array(list(run.anchors.values()))[:, :2] - origin).T
        anchors = dots("anchors", x, y, RED, size=11, symbol="triangle-up")
        names = [label(name) for name in run.anchors]
        traces.append(
            {**anchors, "mode": "markers+text", "text": names, "textposition": "top center"}
        )
    x_title, y_title = (
        f"{axis} {-shift:+.0f} (m)" if shift else f"{axis} (m)"
        for axis, shift in zip("xy", origin, strict=True)
    )
    return figure(traces, x_title, y_title, None, {"scaleanchor": "x"})


def _readings(run: Run, rows: Table, origin: Any, size_m: float) -> Iterator[Json]:
    """The fixes, and the poses in the world frame, where their sensors put them, by their fate."""
    middle_m = np.median(rows["position_m"][:, :2], axis=0)
    placed = [(name, each) for name, each in run.tracks.items() if each.placed_axes[:2] == (0, 1)]
    for index, (name, track) in enumerate(placed):
        readings = track.readings[np.isfinite(track.readings["position_m"][:, :2]).all(axis=1)]
        outcomes = outcomes_at(run.records[name].blocks(), readings["time_ns"])
        place_m = readings["position_m"][:, :2]
        far = np.abs(place_m - middle_m).max(axis=1) > _STRAYED * size_m + 10.0
        for outcome, (colour, size) in _FATES.items():
            for away in (False, True):
                chosen_m = place_m[(outcomes == OUTCOMES.index(outcome)) & (far == away)]
                if len(chosen_m):
                    x, y = (chosen_m[:: len(chosen_m) // _MOST_FUSED + 1] - origin).T
                    title = f"{name} {outcome.value.replace('_', '-')}" + ", far" * away
                    symbol = "x" if outcome is Outcome.REJECTED else _SYMBOLS[index % len(_SYMBOLS)]
                    drawn = dots(title, x, y, colour, size=size, symbol=symbol, opacity=0.7)
                    yield {**drawn, "visible": not away or "legendonly"}


def _raw_odometry(track: Table, rows: Table) -> Any:
    """The wheels' path (n, 2), laid on the estimate where that first knew its heading."""
    if not len(track) or not np.isfinite(track["pose"]).all():
        return None
    row = rows[np.argmax(heading_known(rows) & (rows["time_ns"] >= track["time_ns"][0]))]
    x, y, yaw = track["pose"][
        min(np.searchsorted(track["time_ns"], row["time_ns"]), len(track) - 1)
    ]
    places = (track["pose"][:, 0] - x) + 1j * (track["pose"][:, 1] - y)
    places = places * np.exp(1j * (row["euler_rad"][2] - yaw))
    return np.column_stack([places.real, places.imag]) + row["position_m"][:2]


def _ellipses(rows: Table, size_m: float) -> tuple[Any, bool]:
    """Outlines (n, 2), parted by NaN, at even distances along the path; and if they are small."""
    steps_m = np.linalg.norm(np.diff(rows["position_m"][:, :2], axis=0), axis=1)
    travelled_m = np.append(0.0, np.cumsum(steps_m))
    # The first row is left out: it is the prior alone.
    marks_m = np.linspace(0.0, travelled_m[-1], _ELLIPSES + 1)[1:]
    chosen = rows[np.unique(np.searchsorted(travelled_m, marks_m, "right") - 1)]
    variances, axes = np.linalg.eigh(np.nan_to_num(chosen["position_covariance"][:, :2, :2]))
    radii_m = _SIGMAS_95 * np.sqrt(np.abs(variances))
    angles = np.append(np.linspace(0.0, 2 * np.pi, 33), np.nan)
    outlines = axes @ (radii_m[:, :, None] * np.stack([np.cos(angles), np.sin(angles)]))
    outlines = outlines.transpose(0, 2, 1) + chosen["position_m"][:, None, :2]
    return outlines.reshape(-1, 2), bool(np.median(radii_m[:, 1]) < _LARGEST_SHARE * size_m)
