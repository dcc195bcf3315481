"""A comparison in words and as a table, for the terminal and the report alike."""

from __future__ import annotations

from typing import Any

from kf_estimation.offline.comparison.compare import SIDES

_OUTCOMES = {
    "ours": "ours is better",
    "theirs": "theirs is better",
    "neither": "the two are equally good",
    "unknown": "this bag cannot tell which is better",
}


def headline(found: dict[str, Any]) -> str:
    """Say which is better."""
    return f"Compared with {found['topic']}: {_OUTCOMES[found['better']]}"


def figures(found: dict[str, Any]) -> list[list[str]]:
    """Return rows of a title, our figure and theirs."""
    sides, rows = [found[side] for side in SIDES], []

    def add(title: str, key: str, form: str, parts: list[dict[str, Any]] = sides) -> None:
        values = [part.get(key) for part in parts]
        if any(value is not None for value in values):
            rows.append([title, *("none" if v is None else format(v, form) for v in values)])

    add("position RMSE against truth (m)", "rmse_m", ".3f")
    add("truth inside the 95% bound", "truth_inside_95", ".0%")
    for name in sides[0]["predictions"]:
        fits = [side["predictions"][name] for side in sides]
        add(f"{name}: typical miss of its next reading (m)", "miss", ".3f", fits)
        add(f"{name}: the filter's stated sigma for it (m)", "stated_sigma", ".3f", fits)
        add(f"{name}: readings inside the 95% bound", "inside_95", ".0%", fits)
    where = "in odom" if found["steps_in_odom"] else "of the pose, which may step in map"
    add(f"largest step {where} (m)", "largest_step_m", ".3f")
    add("largest drift while parked (m)", "parked_drift_m", ".3f")
    return rows
