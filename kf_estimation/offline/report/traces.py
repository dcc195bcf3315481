"""Figures and their traces, as data that report.js hands to Plotly."""

from __future__ import annotations

import base64
import html
from typing import Any, TypeAlias

import numpy as np

Json: TypeAlias = dict[str, Any]

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, GREEN, RED, GREY, BLACK = "#0072b2", "#009e73", "#d55e00", "#8792a3", "#1c2430"
ORANGE, PINK = "#e69f00", "#cc79a7"
LARGEST = 1e30  # fits a 32-bit float


def figure(
    traces: list[Json], x_title: str, y_title: str, span: list[float] | None, y_axis: Json
) -> Json:
    """A plot. One with a `span` is over time, and zooms with the others."""
    return {
        "traces": traces,
        "x_title": x_title,
        "y_title": y_title,
        "span": span,
        "y_axis": y_axis,
    }


def label(name: str) -> str:
    """Plotly reads a subset of HTML in labels, links included."""
    return html.escape(name if len(name) <= 40 else name[:39] + "\N{HORIZONTAL ELLIPSIS}", False)


def _packed(values: Any) -> str:
    return base64.b64encode(np.clip(values, -LARGEST, LARGEST).astype("<f4").tobytes()).decode()


def line(name: str, x: Any, y: Any, colour: str, **style: Any) -> Json:
    """A curve, which NaN breaks."""
    drawn = {"color": colour, "width": 1.5, **style}
    return {"name": label(name), "x": _packed(x), "y": _packed(y), "mode": "lines", "line": drawn}


def dots(name: str, x: Any, y: Any, colour: str, **style: Any) -> Json:
    """Single points."""
    marker = {"color": colour, "size": 3, **style}
    points = {"x": _packed(x), "y": _packed(y)}
    return {"name": label(name), **points, "mode": "markers", "marker": marker}
