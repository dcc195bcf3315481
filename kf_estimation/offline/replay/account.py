"""A replay's summary as lines for a terminal."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from kf_estimation.diagnostics.causes import Trouble
from kf_estimation.diagnostics.wording.delivery import unusable
from kf_estimation.localization.records import Cause
from kf_estimation.localization.screening.defects import EVENT as SCREENED
from kf_estimation.offline.comparison import wording


def remarks(summary: dict[str, Any]) -> list[str]:
    """Return the notes and the warnings."""
    lines = list(summary["warnings"])
    events = {(e["kind"], e["source"]): e for e in reversed(summary["events"]) if e["warning"]}
    lines += [
        f"{event['source']}: {event['text']}" if event["source"] else event["text"]
        for event in reversed(events.values())
        if event["kind"] != SCREENED  # the warnings hold all of those
    ]
    lines += unusable_lines(summary["sources"])
    return [f"note: {note}" for note in summary["notes"]] + [f"warning: {line}" for line in lines]


def unusable_lines(sources: dict[str, Any]) -> list[str]:
    """Word what summary.json's `sources` say of messages that were not used in full."""
    lines = []
    for name, source in sources.items():
        reasons, partly = source["first_reasons"], source["partly_unusable"]
        troubles = [(cause, False, reasons[cause], n) for cause, n in source["causes"].items()]
        troubles += [(c, True, each["first_reason"], each["count"]) for c, each in partly.items()]
        for cause, partial, reason, count in troubles:
            if cause == Cause.OUT_OF_RANGE.value and count < source["received"]:
                continue
            found = unusable(
                name, Trouble(Cause(cause), partial), reason, count, source["received"]
            )
            lines.append(f"{name} ({source['topic']}): {found.text}")
    return lines


def verdict(summary: dict[str, Any]) -> Iterator[str]:
    """Yield the verdict, its reasons, and the lines of YAML that are most worth adding."""
    found = summary["verdict"]
    yield f"Verdict: {found['level']}. {found['basis'][0].upper()}{found['basis'][1:]}."
    yield from (f"  - {reason}" for reason in found["reasons"])
    yield "Most worth changing:" if found["changes"] else "No parameter is clearly worth changing."
    for change in found["changes"]:
        yield f"  # {change['why']}"
        yield from (f"  {line}" for line in change["yaml"])


def figures(summary: dict[str, Any]) -> Iterator[str]:
    """Yield each source's counts, and the scores."""
    for name, source in summary["sources"].items():
        counts = ", ".join(f"{source[k]} {k}" for k in ("received", "fused", "rejected", "dropped"))
        nis = "" if source["mean_nis"] is None else f"; mean NIS {source['mean_nis']:.2f}"
        yield f"{name} ({source['topic']}): {counts}{nis}"
    for key, label in (("scores", "position RMSE"), ("smoothed_scores", "smoothed position RMSE")):
        if scores := summary.get(key):
            yield from _scores(label, scores)


def comparison(summary: dict[str, Any]) -> Iterator[str]:
    """Yield which of two filters is better, and the figures of both."""
    if found := summary.get("comparison"):
        yield f"{wording.headline(found)}: {found['why']}."
        yield from (f"  note: {note}" for note in found["notes"])
        rows = [["", "ours", "theirs"], *wording.figures(found)]
        width = max(len(title) for title, _, _ in rows)
        yield from (f"  {title:{width}} {ours:>9} {theirs:>9}" for title, ours, theirs in rows)


def _scores(label: str, scores: dict[str, Any]) -> Iterator[str]:
    def rmse(part: dict[str, Any]) -> str:
        unaligned, aligned = (part[key]["absolute_m"]["rmse"] for key in ("unaligned", "aligned"))
        return f"{unaligned:.4f} m unaligned, {aligned:.4f} m after rigid alignment"

    yield f"{label}: {rmse(scores)}"
    if scores["after_10_s"]:
        yield f"  after the first 10 s: {rmse(scores['after_10_s'])}"
    if consistency := scores.get("consistency"):
        yield (
            f"  unaligned truth inside the 95% bound: {consistency['inside_95']:.1%}; "
            f"mean NEES {consistency['mean_nees']:.2f} (ideal {consistency['dof']})"
        )
