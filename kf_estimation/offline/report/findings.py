"""Say in plain words what went wrong in a run, and what to try."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kf_estimation.fusion.records import Cause
from kf_estimation.offline.report.evidence import ENOUGH, Evidence, Span, Timeline, merged
from kf_estimation.offline.run import Run

_LISTED = 4  # spans or anchors named in one finding
_TOO_SMALL_RATIO = 2.0
_TOO_LARGE_RATIO = 0.25
_OUTLIER_SHARE = 0.01
_LATE_S = 0.1

# What the messages did, what to try, and the least share of them that is worth a warning.
_DROPS = {
    Cause.UNREADABLE: ("could not be decoded", "Check the topic's type.", 0.0),
    Cause.NOT_FINITE: ("held NaN or infinity", "Check the driver.", 0.0),
    Cause.IMPLAUSIBLE: ("held an impossible value", "Check the driver and its units.", 0.0),
    Cause.BAD_COVARIANCE: ("had an invalid covariance", "Check the driver.", 0.0),
    Cause.NO_DATA: ("held no data to fuse", "Check the fix status or the mask.", 0.01),
    Cause.UNKNOWN_ANCHOR: ("named an unknown anchor", "Add it under anchors.", 0.0),
    Cause.MISSING_FRAME: ("were in an unknown frame", "Record TF or set the mount.", 0.01),
    Cause.REPEATED: ("were stale repeats", "The driver publishes faster than it measures.", 0.01),
    Cause.TOO_LATE: ("came too late", "Raise history_length.", 0.0),
    Cause.CLOCK: ("were stamped by another clock", "Synchronise the clocks.", 0.0),
    Cause.SHED: ("overflowed the queue", "Check the stamps and the rate.", 0.0),
    Cause.STARTING: ("came before the estimator could start", "Set initial_pose.", 0.25),
    Cause.DISABLED: ("came while the filter was disabled", "Unset disabled_at_startup.", 0.0),
    Cause.NUMERICAL: ("failed numerically", "Check for extreme covariances.", 0.0),
}


class Finding(NamedTuple):
    """One thing to tell the user. Notes, which are not warnings, need no action."""

    kind: str
    headline: str
    advice: str = ""
    warning: bool = True


def find(run: Run, evidence: Mapping[str, Evidence], timeline: Timeline) -> list[Finding]:
    """All findings, warnings first."""
    lost = _lost_spans(evidence)
    findings = [Finding("input", text) for text in run.summary["warnings"]]
    findings += [Finding("input", text, warning=False) for text in run.summary["notes"]]
    findings += _lost(run, lost, timeline)
    for source, shown in evidence.items():
        findings += _noise(source, shown)
        findings += _biases(run, source, shown)
        findings += _bursts(run, source, shown, lost)
        findings += _gaps(run, source, shown, timeline)
        findings += _refusals(run, source, shown, lost)
    findings += _against_truth(run)
    findings += _events(run, timeline)
    findings += _calibration(run)
    return sorted(findings, key=lambda finding: not finding.warning)


def _listing(items: Sequence[str]) -> str:
    more = f" and {len(items) - _LISTED} more" if len(items) > _LISTED else ""
    return ", ".join(items[:_LISTED]) + more


def _when(spans: Sequence[Span]) -> str:
    """The longest few spans in order of time, and how many others there are."""
    ranked = sorted(spans, key=lambda span: span.start_s - span.end_s)
    ranked[:_LISTED] = sorted(ranked[:_LISTED])
    return _listing([f"from {max(span.start_s, 0):.1f} to {span.end_s:.1f} s" for span in ranked])


def _overlaps(span: Span, others: Sequence[Span], slack_s: float = 0.0) -> bool:
    return any(
        span.start_s - slack_s <= other.end_s and other.start_s <= span.end_s + slack_s
        for other in others
    )


def _lost_spans(evidence: Mapping[str, Evidence]) -> list[Span]:
    """When several anchors were far from the estimate at once: then it is the one in the wrong."""
    spans = []
    for shown in evidence.values():
        needed = min(3, max(2, (len(shown.biases) + 1) // 2))
        for burst in shown.bursts:
            together = {other.anchor for other in shown.bursts if _overlaps(other, [burst])}
            if len(together) >= needed:
                spans.append(burst._replace(anchor=0))
    return merged(spans, 2.0)


def _lost(run: Run, lost: Sequence[Span], timeline: Timeline) -> Iterator[Finding]:
    if lost:
        yield Finding(
            "lost",
            f"The estimate disagreed with several anchors at once, {_when(lost)}.",
            "The robot did not move as its other sensors said: wheel slip, or it was carried.",
        )


def _noise(source: str, shown: Evidence) -> Iterator[Finding]:
    ratio = shown.noise_ratio
    if ratio is not None and ratio > _TOO_SMALL_RATIO:
        yield Finding(
            "noise_too_small",
            f"The stated noise of {source} is far too small: its innovations are typically "
            f"{ratio:.1f} times what the filter expects.",
            "Raise it, or let kf_estimation tune fit it. A wrong mount or unit looks the same.",
        )
    # Rates are predicted loosely, so small innovations say nothing about their stated noise.
    elif ratio is not None and ratio < _TOO_LARGE_RATIO and shown.biases:
        yield Finding(
            "noise_too_large",
            f"The stated noise of {source} is far too large: its innovations are typically "
            f"{ratio:.2f} of what the filter expects.",
            "Lower it, or let kf_estimation tune fit it.",
        )


def _biases(run: Run, source: str, shown: Evidence) -> Iterator[Finding]:
    if len(shown.biases) < 2:
        return
    inflation = max(1.0, shown.noise_ratio or 1.0)
    worst = max(abs(bias.residual_m) for bias in shown.biases.values())
    for anchor, bias in shown.biases.items():
        size_m = abs(bias.residual_m)
        # One bad anchor pulls the estimate, which gives the others smaller residuals too.
        if size_m > 1.5 * inflation * bias.sigma_m and size_m > 0.6 * worst:
            yield Finding(
                "anchor_bias",
                f"Anchor {run.anchor_names[anchor]} of {source} reads "
                f"{'long' if bias.residual_m > 0 else 'short'}, typically by {size_m:.2f} m.",
                "Check its surveyed position, its antenna delay and its line of sight.",
            )


def _bursts(run: Run, source: str, shown: Evidence, lost: Sequence[Span]) -> Iterator[Finding]:
    own = [burst for burst in shown.bursts if not _overlaps(burst, lost)]
    for anchor in sorted({burst.anchor for burst in own}):
        bursts = [burst for burst in own if burst.anchor == anchor]
        if not anchor:
            yield Finding(
                "disagreed",
                f"{source} disagreed with the estimate {_when(bursts)}.",
                "For wheels this is slip, or the robot being carried; for a fix, a reflection.",
            )
            continue
        residual_m = max(bursts, key=lambda burst: burst.readings).residual
        name = f"Anchor {run.anchor_names[anchor]} of {source}"
        if residual_m > 0:
            yield Finding(
                "blocked",
                f"{name} seems blocked {_when(bursts)}: it read about {residual_m:.2f} m long.",
                "Signals that go round an obstacle read long. Clear its line of sight.",
            )
        else:
            yield Finding(
                "disagreed",
                f"{name} read about {-residual_m:.2f} m short {_when(bursts)}.",
                "No obstacle shortens a range. Check whether the anchor moved.",
            )


def _gaps(run: Run, source: str, shown: Evidence, timeline: Timeline) -> Iterator[Finding]:
    whole = [gap for gap in shown.gaps if not gap.anchor]
    if whole:
        longest_s = max(gap.end_s - gap.start_s for gap in whole)
        yield Finding(
            "gap",
            f"{source} has {'gaps of up to' if whole[1:] else 'a gap of'} {longest_s:.1f} s: "
            f"nothing came {_when(whole)}.",
            "Check its driver, its link and the recorder's load.",
        )
    silent: dict[int, list[Span]] = {}
    for gap in shown.gaps:
        shared_s = sum(
            max(0.0, min(gap.end_s, other.end_s) - max(gap.start_s, other.start_s))
            for other in whole
        )
        if gap.anchor and shared_s < 0.5 * (gap.end_s - gap.start_s):
            silent.setdefault(gap.anchor, []).append(gap)
    named = [f"{run.anchor_names[anchor]} ({_when(gaps)})" for anchor, gaps in silent.items()]
    if named:
        yield Finding(
            "anchor_silent",
            f"{source} went on without hearing anchor {_listing(named)}.",
            "Unless it was out of reach, check its power and its line of sight.",
            warning=False,
        )


def _refusals(run: Run, source: str, shown: Evidence, lost: Sequence[Span]) -> Iterator[Finding]:
    tally = run.tallies[source]
    if not tally.fused:
        yield Finding("unused", f"None of the {tally.received:,} messages of {source} was fused.")
    for cause, count in tally.causes.items():
        if cause not in _DROPS:
            continue
        what, advice, least_share = _DROPS[cause]
        if count > least_share * tally.received:
            reason = run.summary["sources"][source]["first_reasons"][cause.value].rstrip(".")
            headline = f"{_share(count, tally.received)} of {source} {what}, and were dropped."
            yield Finding(cause.value, headline, f"The first: {reason}. {advice}")
    if shown.outliers >= max(5, _OUTLIER_SHARE * shown.compared):
        yield Finding(
            "outliers",
            f"{_share(shown.outliers, shown.compared)} of {source} were scattered outliers.",
            "Unless a mask asks for a plain gate, the filter gives them little weight or none.",
        )
    elif tally.rejected > max(ENOUGH, 0.1 * shown.compared) and not shown.bursts:
        yield Finding(
            "gate",
            f"{_share(tally.rejected, shown.compared)} of {source} were rejected, though few lay "
            "far from the estimate.",
            f"Its gate is too tight. Try {source}_rejection_probability: 0.999.",
        )
    if tally.recent_delay_s > _LATE_S:
        yield Finding(
            "delay",
            f"{source} was recorded {tally.recent_delay_s:.2f} s after its stamps.",
            "On the robot, history_length must exceed this delay.",
            warning=tally.recent_delay_s > abs(run.settings.history_length),
        )
    elif tally.recent_delay_s < -_LATE_S:
        yield Finding(
            "clock",
            f"{source} is stamped {-tally.recent_delay_s:.2f} s ahead of its recording.",
            f"Synchronise the clocks, or set {source}_stamp_offset.",
        )


def _share(count: int, total: int) -> str:
    return f"{count:,} of the {total:,} readings ({count / max(total, 1):.1%})"


def _against_truth(run: Run) -> Iterator[Finding]:
    scores = run.summary.get("scores")
    if not scores:
        return
    unaligned_m, aligned_m = (scores[way]["absolute_m"]["rmse"] for way in ("unaligned", "aligned"))
    inside = (scores.get("consistency") or {}).get("inside_95")
    if in_another_frame(run):
        yield Finding(
            "truth_frame",
            f"Truth seems to be in another frame: the position RMSE is {unaligned_m:.3g} m as it "
            f"stands, and {aligned_m:.3g} m after rigid alignment.",
            "The plots show it aligned. If the frames are the same, check initial_pose.",
            warning=False,
        )
    elif inside is not None and inside < 0.6:
        yield Finding(
            "overconfident",
            f"The covariance is too small: truth lies inside its 95% bound {inside:.0%} of the "
            "time.",
            "Something has an error that its stated noise does not cover.",
        )


def in_another_frame(run: Run) -> bool:
    """Whether nearly all the error against truth is one rigid transform."""
    scores = run.summary["scores"]
    unaligned_m, aligned_m = (scores[way]["absolute_m"]["rmse"] for way in ("unaligned", "aligned"))
    return bool(unaligned_m > max(0.5, 5 * aligned_m))


def _events(run: Run, timeline: Timeline) -> Iterator[Finding]:
    told = [event for event in run.events if event.warning or event.kind in ("recovered", "reset")]
    counts = Counter((event.kind, event.source) for event in told)
    for event in told:
        count = counts.pop((event.kind, event.source), 0)
        if count:
            time_s = timeline.seconds(event.stamp_ns)
            when = f"At {time_s:.1f} s: " if 1.0 < time_s <= timeline.length_s else ""
            again = f"This happened {count} times; see the events below." if count > 1 else ""
            yield Finding(event.kind, when + event.text, again)


def _calibration(run: Run) -> Iterator[Finding]:
    if not run.calibration:
        return
    for source, values in run.calibration[-1][1].items():
        given = next((each for each in run.settings.sources if each.name == source), None)
        for suffix, learned in values.items():
            start = getattr(given, suffix, None)
            value, sigma = np.atleast_1d(learned.value), np.atleast_1d(learned.sigma)
            if start is None or np.shape(start) != np.shape(learned.value):
                continue
            if np.any((sigma > 0) & (np.abs(value - start) > 4 * sigma)):
                yield Finding(
                    "calibration",
                    f"{source}_{suffix} was learned to be {numbers(learned.value)}, "
                    f"not {numbers(start)}.",
                    "The filter corrects for it. Set the parameter to start from this value.",
                    warning=False,
                )


def numbers(value: float | Sequence[float], digits: int = 4) -> str:
    """A number or a list, as it would be written in a parameter file."""
    if isinstance(value, Sequence):
        return f"[{', '.join(numbers(each, digits) for each in value)}]"
    return f"{value:.{digits}g}"
