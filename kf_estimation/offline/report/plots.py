"""The report's plots over time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from kf_estimation.geometry import rotation
from kf_estimation.localization.configuration.schema import lookup
from kf_estimation.localization.records import Outcome
from kf_estimation.offline.comparison.frames import carried
from kf_estimation.offline.files.spool import Table
from kf_estimation.offline.files.tables import CAUSES, OUTCOMES
from kf_estimation.offline.report.evidence import SAMPLE, Evidence, Timeline, lanes
from kf_estimation.offline.report.overall import in_another_frame
from kf_estimation.offline.report.own_motion import own_motion
from kf_estimation.offline.report.run import Run
from kf_estimation.offline.report.traces import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    LARGEST,
    ORANGE,
    PINK,
    RED,
    Json,
    dots,
    figure,
    label,
    line,
)

_COLOURS = (BLUE, ORANGE, GREEN, PINK, "#56b4e9", RED, "#7a5195", "#8c8c00")
_LOG_AXIS = {"type": "log", "exponentformat": "none", "minorloglabels": "complete"}
_ANGLES = ("roll", "pitch", "yaw")
STATUSES = ("OK", "degraded", "lost")


class Plots:
    """Makes the figures of one run."""

    def __init__(self, run: Run, timeline: Timeline) -> None:
        self._run, self._timeline = run, timeline
        self.rows = run.rows.thinned(SAMPLE)
        self.pairs = None
        self.aligned = run.pairs is not None and in_another_frame(run)
        if run.pairs is not None:
            self.pairs = run.pairs[:: len(run.pairs) // SAMPLE + 1].copy()
            if self.aligned:
                fit = run.summary["scores"]["aligned"]
                shifted = self.pairs["true_position_m"] - fit["translation_m"]
                self.pairs["true_position_m"] = shifted @ np.array(fit["rotation"])

    def motion(self) -> Iterator[Json]:
        """The velocity and the turn rate in the robot's frame, and the heading."""
        rows, seconds, planar = self.rows, self._timeline.seconds, self._run.settings.two_d_mode
        time_s = seconds(rows["time_ns"])
        for field, title, names in (
            ("linear_mps", "velocity (m/s)", ("forward", "left", "" if planar else "up")),
            ("angular_radps", "turn rate (rad/s)", ("", "", "yaw") if planar else _ANGLES),
        ):
            traces = [
                line(name, time_s, values, colour, width=1)
                for name, values, colour in zip(names, rows[field].T, _COLOURS, strict=False)
                if name
            ]
            yield self._over_time(traces, title, {})
        traces = [line("estimate", *_headings(time_s, rows["euler_rad"][:, 2]), BLUE)]
        if self.pairs is not None and "absolute_deg" in self._run.summary["scores"]["unaligned"]:
            fit = self._run.summary["scores"]["aligned"]["rotation"] if self.aligned else np.eye(3)
            forward = rotation.rotate(tuple(self.pairs["true_orientation"].T), (1.0, 0.0, 0.0))
            x, y, _ = np.transpose(fit) @ np.array(forward)
            true = _headings(seconds(self.pairs["time_ns"]), np.arctan2(y, x))
            traces.append(line("truth", *true, BLACK, width=1))
        yield self._over_time(traces, "heading (deg)", {"range": [-190, 190], "dtick": 90})

    def tilt(self) -> Iterator[Json]:
        """Roll and pitch, beside the truth's and those of each source that is tied to gravity."""
        run, seconds = self._run, self._timeline.seconds
        accounts = []
        for name, track in sorted(run.tracks.items()):
            turns = track.readings["orientation"]
            if (track.inertial or 3 in track.placed_axes) and np.nan_to_num(turns[:, :2]).any():
                back = rotation.conjugate(track.mount.orientation)
                turns = np.transpose(rotation.multiply(tuple(turns.T), back))
                accounts.append((name, track.readings["time_ns"], turns, self._colour_of(name)))
        if self.pairs is not None and "absolute_deg" in run.summary["scores"]["unaligned"]:
            accounts.append(("truth", self.pairs["time_ns"], self.pairs["true_orientation"], BLACK))
        accounts.append(("estimate", self.rows["time_ns"], self.rows["orientation"], BLUE))
        for axis in range(2):
            traces = []
            for name, time_ns, turns, colour in accounts:
                x, y, z = rotation.matrix(tuple(turns.T))[2]
                angle_rad = np.arctan2(-x, np.hypot(y, z)) if axis else np.arctan2(y, z)
                traces.append(line(name, *_headings(seconds(time_ns), angle_rad), colour, width=1))
            yield self._over_time(traces, f"{_ANGLES[axis]} (deg)", {})

    def accounts(self) -> Iterator[Json]:
        """Each source's own speed and turn rate, beside the estimate's."""
        rows, seconds = self.rows, self._timeline.seconds
        for field, title, ours in (
            ("speed_mps", "speed (m/s)", np.linalg.norm(rows["linear_mps"], axis=1)),
            ("turn_radps", "yaw rate (rad/s)", rows["angular_radps"][:, 2]),
        ):
            accounts = own_motion(self._run, field)
            traces = [
                dots(name, seconds(own["time_ns"]), own[field], self._colour_of(name))
                for name, own in accounts.items()
            ]
            traces.append(line("estimate", seconds(rows["time_ns"]), ours, BLUE, width=1))
            # One absurd reading must not flatten the rest, but a wrong unit must show.
            sizes = [np.nanquantile(np.abs(own[field]), 0.98) for own in accounts.values()]
            axis = _around_zero(max([np.abs(ours).max(), *sizes]))
            axis["range"][0] *= 0.05 if field == "speed_mps" else 1.0
            yield self._over_time(traces, title, axis)

    def status(self) -> Iterator[Json]:
        """The status, with even its briefest changes, and the bound on the horizontal error."""
        parts, left = [], SAMPLE
        for block in self._run.rows.blocks():
            changes = np.flatnonzero(np.diff(block["status"]))[:left] + 1
            parts.append(block[[0, *changes, -1]])
            left -= len(changes)
        rows, seconds = np.concatenate(parts), self._timeline.seconds
        levels = line("status", seconds(rows["time_ns"]), rows["status"], BLACK, shape="hv")
        axis = {
            "tickvals": [0, 1, 2],
            "ticktext": STATUSES,
            "range": [-0.3, 2.3],
            "zeroline": False,
        }
        yield self._over_time([levels], "status (level)", {**axis, "tickangle": -90})
        time_s = seconds(self.rows["time_ns"])
        traces = [line("bound_m", time_s, self.rows["bound_m"], BLUE)]
        if self.pairs is not None:
            x, y, _ = (self.pairs["position_m"] - self.pairs["true_position_m"]).T
            error_m = np.maximum(np.hypot(x, y), 1e-3)
            traces.append(line("error", seconds(self.pairs["time_ns"]), error_m, BLACK, width=1))
        yield self._over_time(traces, "horizontal bound (m)", _LOG_AXIS)

    def beside_theirs(self) -> Iterator[Json]:
        """How far the other filter is from the estimate, and how sure each says it is."""
        if (theirs := self._run.their_rows) is None:
            return
        theirs, ours = theirs[:: len(theirs) // SAMPLE + 1], self.rows
        ours = carried(ours[np.unique(ours["time_ns"], return_index=True)[1]], theirs["time_ns"])[0]
        time_s = self._timeline.seconds(theirs["time_ns"])
        x, y, _ = (theirs["position_m"] - ours["position_m"]).T
        traces = [line("distance apart", time_s, np.maximum(np.hypot(x, y), 1e-3), BLACK, width=1)]
        for name, rows, colour in (("our sigma", ours, BLUE), ("their sigma", theirs, PINK)):
            variance_m2 = np.abs(np.trace(rows["position_covariance"][:, :2, :2], 0, 1, 2))
            traces += [line(name, time_s, np.sqrt(variance_m2), colour)] * bool(variance_m2.any())
        yield self._over_time(traces, "horizontal (m)", _LOG_AXIS)

    def errors(self) -> Iterator[Json]:
        """Error along each axis inside its 3-sigma band; without truth, the bands alone."""
        axes = "xy" if self._run.settings.two_d_mode else "xyz"
        table = self.rows if self.pairs is None else self.pairs
        time_s = self._timeline.seconds(table["time_ns"])
        bands = 3 * np.sqrt(np.abs(np.diagonal(table["position_covariance"], axis1=1, axis2=2)))
        if self.pairs is None:
            traces = [line(axis, time_s, bands[:, i], _COLOURS[i]) for i, axis in enumerate(axes)]
            yield self._over_time(traces, "position, 3 sigma (m)", _LOG_AXIS)
        else:
            errors = table["position_m"] - table["true_position_m"]
            for i, axis in enumerate(axes):
                upper = line("3 sigma", time_s, bands[:, i], GREY, width=1)
                lower = line("3 sigma", time_s, -bands[:, i], GREY, width=1)
                band = {"fill": "tozeroy", "fillcolor": "#8792a326", "legendgroup": "band"}
                traces = [
                    {**upper, **band},
                    {**lower, **band, "showlegend": False},
                    line("error", time_s, errors[:, i], BLUE, width=1),
                ]
                # The band at the start can be metres wide, and would flatten all the rest.
                limit = max(np.abs(errors[:, i]).max(), 2 * np.median(bands[:, i]), 1e-6)
                yield self._over_time(traces, f"{axis} error (m)", _around_zero(limit))
        band = np.degrees(3 * np.sqrt(np.abs(self.rows["yaw_variance"])))
        heading = line("heading", self._timeline.seconds(self.rows["time_ns"]), band, BLUE)
        yield self._over_time([heading], "heading, 3 sigma (deg)", _LOG_AXIS)

    def innovations(self, shown: Evidence) -> Iterator[Json]:
        """A source's residuals by anchor, or else its NIS; then when it was refused, and why."""
        seconds = self._timeline.seconds
        fused = shown.sample[shown.sample["outcome"] != OUTCOMES.index(Outcome.REJECTED)]
        ranged = bool(shown.sample["anchor"].any())

        def points(records: Table) -> tuple[Any, Any]:
            nis = np.maximum(records["nis"] / np.maximum(records["dof"], 1), 1e-4)
            return seconds(records["stamp_ns"]), records["residual"] if ranged else nis

        traces = [
            dots(self._run.anchor_names[anchor] or "fused", *points(own), _colour(index))
            for index, (anchor, own) in enumerate(lanes(fused))
        ]
        if len(shown.rejected):
            rejected = dots("rejected", *points(shown.rejected), BLACK, size=6, symbol="x")
            traces.append(rejected)
        if traces and ranged:
            # One absurd range must not flatten the rest.
            limit = 3 * np.quantile(np.abs(shown.sample["residual"]), 0.995)
            limit = min(limit, np.abs(shown.sample["residual"]).max())
            yield self._over_time(traces, "residual (m)", _around_zero(limit))
        elif traces:
            yield self._over_time(traces, "NIS per value (ratio)", _LOG_AXIS)

        refused = np.concatenate([shown.rejected, shown.dropped])
        if len(refused):
            anchors, lane = np.unique(refused["anchor"], return_inverse=True)
            causes = np.unique(refused["cause"]).tolist()
            traces = []
            for index, cause in enumerate(causes):
                chosen = refused["cause"] == cause
                height = lane[chosen] + 0.6 * (index + 0.5) / len(causes) - 0.3
                time_s = seconds(refused["stamp_ns"][chosen])
                traces.append(dots(CAUSES[cause].value, time_s, height, _colour(index), size=5))
            labels = [label(self._run.anchor_names[anchor][:8]) for anchor in anchors]
            axis = {"tickvals": list(range(len(labels))), "ticktext": labels, "zeroline": False}
            yield self._over_time(
                traces,
                "refusals (by anchor)" if ranged else "refusals (by cause)",
                {**axis, "range": [-0.5, len(labels) - 0.5]},
            )

    def calibration(self) -> Iterator[tuple[str, Json]]:
        """Each learned value over time, with dotted lines at one sigma."""
        history: dict[str, list[tuple[Any, ...]]] = {}
        for time_ns, sources in self._run.calibration:
            for source, named in sources.items():
                for suffix, learned in named.items():
                    history.setdefault(f"{source}_{suffix}", []).append((time_ns, *learned))
        for key, samples in history.items():
            times_ns, *columns = zip(*samples, strict=True)
            values, sigmas = (np.reshape(column, (len(samples), -1)).T for column in columns)
            if not sigmas.any():
                continue
            time_s = self._timeline.seconds(np.array(times_ns))
            traces = []
            for index, (value, sigma) in enumerate(zip(values, sigmas, strict=True)):
                name, colour = "xyz"[index] if len(values) == 3 else "value", _colour(index)
                group = {"legendgroup": str(index)}
                traces.append({**line(name, time_s, value, colour), **group})
                for edge in (value - sigma, value + sigma):
                    dotted = line("1 sigma", time_s, edge, colour, width=1, dash="dot")
                    traces.append({**dotted, **group, "showlegend": False})
            yield key, self._over_time(traces, f"value ({unit_of(key)})", {})

    def _colour_of(self, source: str) -> str:
        """Any but the estimate's."""
        return _colour(sorted(self._run.records).index(source), 1)

    def _over_time(self, traces: list[Json], y_title: str, y_axis: Json) -> Json:
        span = [0.0, max(self._timeline.length_s, 1e-3)]
        return figure(traces, "time (s)", y_title, span, y_axis)


def _around_zero(limit: float) -> Json:
    limit = 1.1 * float(np.clip(np.nan_to_num(limit), 1e-6, LARGEST))
    return {"range": [-limit, limit]}


def _colour(index: int, first: int = 0) -> str:
    return _COLOURS[first + index % (len(_COLOURS) - first)]


def _headings(time_s: Any, yaw_rad: Any) -> tuple[Any, Any]:
    """In degrees, with the line broken where it wraps."""
    wraps = np.flatnonzero(np.abs(np.diff(yaw_rad)) > np.pi) + 1
    return np.insert(time_s, wraps, time_s[wraps]), np.insert(np.degrees(yaw_rad), wraps, np.nan)


def unit_of(key: str) -> str:
    """A parameter's unit."""
    entry = lookup(key)
    return (entry.spec.unit if entry else "") or "ratio"
