"""Judge what went wrong with each source in a run, and when the estimate went astray."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from kf_estimation.diagnostics.finding import DOUBTFUL, OK, UNFIT, Finding, setting
from kf_estimation.diagnostics.wording import delivery, estimate, residuals, timing
from kf_estimation.localization.records import Cause
from kf_estimation.localization.screening import stamps
from kf_estimation.localization.screening.defects import EVENT as SCREENED
from kf_estimation.localization.settings import SourceSettings
from kf_estimation.offline.files.spool import Table
from kf_estimation.offline.report import overall
from kf_estimation.offline.report.agreement import Check, outvoted
from kf_estimation.offline.report.anchors import suspects
from kf_estimation.offline.report.evidence import ENOUGH, Evidence, Span, Timeline, merged
from kf_estimation.offline.report.noise import noise_findings
from kf_estimation.offline.report.roles import ACCELERATION, SPEED, TURNS, is_absolute, measured
from kf_estimation.offline.report.run import Run

_OUTLIER_SHARE = 0.01
_UNSEEN_REPEATS = 0.25
_LATE_S = 0.1
_AFTERMATH_S = 2.0
_STRAINED_SIGMAS = 2.0
_START_S = 5.0
_START_RAD = 0.15  # a robot that is set down by eye faces truer
_BRIEF_S = 0.5
_LASTING_S = 2.0
_REFUSED_SHARE = 0.25  # of a source, beyond which the estimate is in doubt
_ASTRAY_EVENTS = {"recovered": 1.0, "slip": 0.5}  # and how many seconds each takes to show
_INERTIAL_BRIDGE_S = 10.0  # for which accelerations can stand in for a speed
_STILL_MPS = 0.15
# Healthy sensors cause some of these, so only more than this share is worth a warning.
_ORDINARY_SHARES = {
    Cause.NO_DATA: 0.01,
    Cause.MISSING_FRAME: 0.01,
    Cause.REPEATED: 0.05,
    Cause.STARTING: 0.25,
    Cause.OUT_OF_RANGE: 1.0,  # on a large site, most anchors always are
    Cause.SCREENED: 1.0,  # told as what screening found
    Cause.GATE: 1.0,  # told as outliers, or as a gate that is too tight
}


def find(
    run: Run,
    evidence: Mapping[str, Evidence],
    checks: Sequence[Check],
    timeline: Timeline,
    rows: Table,
) -> list[tuple[str, Finding]]:
    """The findings, each with its source if it has one. `rows` samples the estimate, in order."""
    lost = _lost_spans(run, evidence, timeline, rows)
    found = [(name, each) for name, own in run.mistakes.items() for each in own]
    said = {f"{name}: {each.text}" for name, each in found}
    found += [("", Finding("input", text)) for text in run.summary["warnings"] if text not in said]
    found += [("", Finding("input", text, level=OK)) for text in run.summary["notes"]]
    for source in run.settings.sources:
        name, shown = source.name, evidence[source.name]
        absolute = is_absolute(source, run.settings)
        stiff = run.settings.process_noise_covariance is not None and not absolute
        own = [*noise_findings(source, run.noises.get(name), shown, absolute, stiff)]
        if not _understated(own):  # or it would be told again as a host of small faults
            own += [] if stiff else _bursts(run, source, shown, lost)
            own += _outliers(run, name, shown, lost)
        own += [
            residuals.anchor_bias(*suspect, source.place_noun)
            for suspect in suspects(run, shown, rows)
        ]
        own += [*_gaps(run, source, evidence), *_unusable(run, name), *_delay(run, source)]
        found += [(name, each) for each in own]
    if not _understated(each for _, each in found if each.doubt):
        found += [("", each) for each in _lost(run, lost, timeline)]
    found += _against_the_start(run, timeline, rows)
    found += _events(run, timeline)
    blamed = {name for name, each in found if each.doubt}
    dissent = [each for each in checks if each.spans_ns and each.source not in blamed]
    return found + list(_contradictions(run, dissent, checks, lost * ("" in blamed), timeline))


def _contradictions(
    run: Run,
    dissent: Sequence[Check],
    checks: Sequence[Check],
    lost: Sequence[Span],
    timeline: Timeline,
) -> Iterator[tuple[str, Finding]]:
    """Word the accounts that differ from the estimate, but for while it is known to be astray."""
    for each in dissent:
        spans = merged([Span(*map(timeline.seconds, span)) for span in each.spans_ns], 0.0)
        if all(_overlaps(span, lost, _AFTERMATH_S) for span in spans):
            continue
        found = estimate.contradicts(each.axis, each.what, each.apart, each.allowed, _times(spans))
        if witness := outvoted(each, checks, run.settings.two_d_mode):
            found = estimate.outvoted(found, witness)
        elif each.fused and not each.drifts and each.share > 0.5:
            found = found._replace(doubt=UNFIT)
        yield each.source, found


def _times(spans: Iterable[Span]) -> list[tuple[float, float]]:
    return [(span.start_s, span.end_s) for span in spans]


def _overlaps(span: Span, others: Sequence[Span], slack_s: float = 0.0) -> bool:
    return any(
        span.start_s - slack_s <= other.end_s and other.start_s <= span.end_s + slack_s
        for other in others
    )


def _lost_spans(
    run: Run, evidence: Mapping[str, Evidence], timeline: Timeline, rows: Table
) -> list[Span]:
    """When the estimate was in the wrong: it was moved, or several anchors disagreed at once."""
    spans = [
        Span(
            timeline.seconds(event.stamp_ns) - _ASTRAY_EVENTS[event.kind],
            timeline.seconds(event.stamp_ns),
        )
        for event in run.events
        if event.kind in _ASTRAY_EVENTS
        # Until its noise is learned, a source that understates it makes the wheels seem to slip.
        and (event.kind != "slip" or timeline.seconds(event.stamp_ns) > _START_S)
        and overall.was_moved(run, rows, event.stamp_ns)
    ]
    for shown in evidence.values():
        needed = min(3, max(2, (len(shown.biases) + 1) // 2))
        time_s = timeline.seconds(shown.sample["stamp_ns"])
        for burst in shown.bursts:
            during = (time_s >= burst.start_s) & (time_s <= burst.end_s)
            others = shown.sample[during & (shown.sample["anchor"] != burst.anchor)]
            # A blocked anchor leaves the others as they were; slow slip stretches them all.
            strain = np.abs(others["residual"]) > _STRAINED_SIGMAS * others["sigma"]
            strained = len(set(others["anchor"][strain])) >= 2 and strain.mean() > 0.3
            together = {other.anchor for other in shown.bursts if _overlaps(other, [burst])}
            if strained or len(together) >= needed:
                spans.append(burst._replace(anchor=0))
    return merged(spans, 3 * _AFTERMATH_S)


def _lost(run: Run, lost: Sequence[Span], timeline: Timeline) -> Iterator[Finding]:
    """The speed that the wheels gave tells wheels that spun from wheels that stood still."""
    time_s, speed_mps = timeline.seconds(run.odometry["time_ns"]), run.odometry["speed_mps"]
    spans: dict[str, list[Span]] = {}
    for span in lost:
        kind = "lost"
        if len(time_s) and span.start_s > _START_S:
            still = np.interp(span.start_s + 0.5, time_s, speed_mps) < _STILL_MPS
            kind = "carried" if still else "slip"
        spans.setdefault(kind, []).append(span)
    recovered = any(event.kind in _ASTRAY_EVENTS for event in run.events)
    for kind, own in spans.items():
        yield estimate.astray(kind, _times(own), recovered=recovered)


def _against_the_start(run: Run, timeline: Timeline, rows: Table) -> Iterator[tuple[str, Finding]]:
    """With no position to decide, a heading that overrules initial_pose may be the wrong one."""
    settings, first = run.settings, rows[timeline.seconds(rows["time_ns"]) < _START_S]
    if not settings.initial_pose or any(is_absolute(e, settings) for e in settings.sources):
        return
    (roll, pitch, _), (_, y, z) = first["euler_rad"].T, first["angular_radps"].T
    yaw_radps = (y * np.sin(roll) + z * np.cos(roll)) / np.cos(pitch)
    turned_rad = yaw_radps[1:] @ np.diff(first["time_ns"]) * 1e-9
    apart_rad = first["euler_rad"][-1, 2] - turned_rad - settings.initial_pose[5]
    if abs(math.remainder(apart_rad, math.tau)) > _START_RAD:
        for source in settings.sources:
            if 5 in source.fixed_axes and not source.has_own_yaw:
                yield source.name, estimate.against_the_start(source.name)


def _understated(findings: Iterable[Finding]) -> bool:
    return any(finding.kind == "noise_too_small" for finding in findings)


def _bursts(
    run: Run, source: SourceSettings, shown: Evidence, lost: Sequence[Span]
) -> Iterator[Finding]:
    own = [burst for burst in shown.bursts if not _overlaps(burst, lost, _AFTERMATH_S)]
    for anchor in sorted({burst.anchor for burst in own}):
        bursts = [burst for burst in own if burst.anchor == anchor]
        longest_s = max(burst.end_s - burst.start_s for burst in bursts)
        if longest_s < _BRIEF_S:
            continue
        residual_m = max(bursts, key=lambda burst: burst.readings).residual
        if not anchor:
            yield residuals.disagreed(source, _times(bursts))
        # A brief spell of short ranges is more often the estimate's own error.
        elif residual_m > 0 or longest_s >= _LASTING_S:
            yield residuals.anchor_spell(
                run.anchor_names[anchor], residual_m, _times(bursts), source.place_noun
            )


def _is_covered(
    run: Run, source: SourceSettings, gap: Span, evidence: Mapping[str, Evidence]
) -> bool:
    """Whether other sources measured the motion, or the position, while this one was silent."""
    missing, length_s = measured(source) & {SPEED, TURNS}, gap.end_s - gap.start_s
    for other in run.settings.sources:
        silences = [each for each in evidence[other.name].gaps if not each.anchor]
        if run.tallies[other.name].fused and _shared_s(gap, silences) < 0.5 * length_s:
            missing -= {SPEED, TURNS} if is_absolute(other, run.settings) else measured(other)
            if ACCELERATION in measured(other) and length_s < _INERTIAL_BRIDGE_S:
                missing -= {SPEED}
    return not missing


def _shared_s(span: Span, others: Iterable[Span]) -> float:
    return sum(
        max(0.0, min(span.end_s, other.end_s) - max(span.start_s, other.start_s))
        for other in others
    )


def _gaps(run: Run, source: SourceSettings, evidence: Mapping[str, Evidence]) -> Iterator[Finding]:
    shown = evidence[source.name]
    whole = [gap for gap in shown.gaps if not gap.anchor]
    if whole:
        # The covariance covers a silent absolute source, but can only guess at unmeasured motion.
        covered = is_absolute(source, run.settings) or all(
            _is_covered(run, source, gap, evidence) for gap in whole
        )
        yield delivery.gaps(_times(whole))._replace(doubt=DOUBTFUL * (not covered))
    silent: dict[str, list[tuple[float, float]]] = {}
    for gap in shown.gaps:
        if gap.anchor and _shared_s(gap, whole) < 0.5 * (gap.end_s - gap.start_s):
            silent.setdefault(run.anchor_names[gap.anchor], []).extend(_times([gap]))
    if silent:
        yield delivery.anchors_silent(silent)


def _outliers(run: Run, source: str, shown: Evidence, lost: Sequence[Span]) -> Iterator[Finding]:
    tally = run.tallies[source]
    scattered = np.ones(len(shown.far_s), dtype=bool)
    for spans, slack_s in ((lost, _AFTERMATH_S), (shown.bursts, 0.0)):
        for span in spans:
            scattered &= (shown.far_s < span.start_s - slack_s) | (
                shown.far_s > span.end_s + slack_s
            )
    count = round(shown.far * scattered.mean()) if shown.far else 0
    # A few of a driver's stale repeats are too old to be known as such, and then lie far off.
    stale = _UNSEEN_REPEATS * tally.causes.get(Cause.REPEATED, 0)
    many = count >= max(5, _OUTLIER_SHARE * tally.compared, stale)
    if many and tally.rejected + tally.down_weighted > 0.1 * count:
        yield residuals.outliers(count, tally.compared, tally.rejected, tally.down_weighted)
    elif many:
        yield residuals.jumps(count, tally.compared)
    near = np.mean(shown.rejected["nis"] < 9.0) if len(shown.rejected) else 0.0
    if tally.rejected * near > max(ENOUGH, 0.05 * tally.compared):
        yield residuals.gate_too_tight(source, tally.rejected, tally.compared)


def _unusable(run: Run, source: str) -> Iterator[Finding]:
    tally, causes = run.tallies[source], run.causes[source]
    if tally.received and not tally.fused:
        yield delivery.unused(tally.received)
    for trouble, count in causes.counts(tally).items():
        if count > _ORDINARY_SHARES.get(trouble.cause, 0.0) * tally.received:
            reason = causes.first_reasons[trouble]
            found = delivery.unusable(source, trouble, reason, count, tally.received)
            grave = count > _REFUSED_SHARE * tally.received and trouble.cause is not Cause.REPEATED
            yield found._replace(lines=_remedy(run, source, trouble.cause), doubt=DOUBTFUL * grave)


def _remedy(run: Run, source: str, cause: Cause) -> tuple[str, ...]:
    if cause is Cause.MISSING_FRAME:
        return (f"{setting(f'{source}_mount', [0.0] * 6)}  # measure it",)
    if cause is Cause.TOO_LATE:
        delays_s = [tally.recent_delay_s for tally in run.tallies.values()]
        behind_s = max(
            run.tallies[source].recent_delay_s - min(delays_s), abs(run.settings.history_length)
        )
        return (setting("history_length", 2 * behind_s, 2),) if 0 < behind_s < 300 else ()
    return ()


def _delay(run: Run, source: SourceSettings) -> Iterator[Finding]:
    tally = run.tallies[source.name]
    # A stray stamp or a jump of the clock is told elsewhere, and spoils the mean delay.
    if Cause.CLOCK in tally.causes or any(event.kind in ("clock", "reset") for event in run.events):
        return
    if any(each.kind == stamps.KIND for each in run.mistakes.get(source.name, ())):
        return
    delay_s = tally.recent_delay_s - source.stamp_offset
    if tally.received and abs(delay_s) > _LATE_S:
        found = timing.stamps_apart(source, delay_s)
        harmless = 0.0 < delay_s <= abs(run.settings.history_length)
        # What all the sources share is the recorder's clock, which does the estimate no harm.
        others_s = [
            run.tallies[other.name].recent_delay_s - other.stamp_offset
            for other in run.settings.sources
            if other is not source and run.tallies[other.name].received
        ]
        alone = bool(others_s) and delay_s < min(others_s) - _LATE_S
        found = found._replace(lines=found.lines * alone, doubt=DOUBTFUL * alone)
        yield found._replace(level=OK) if harmless else found


def _events(run: Run, timeline: Timeline) -> Iterator[tuple[str, Finding]]:
    told = [event for event in run.events if event.warning or event.kind == "reset"]
    told = [event for event in told if event.kind not in (*_ASTRAY_EVENTS, SCREENED)]
    counts = Counter((event.kind, event.source) for event in told)
    for event in told:
        if count := counts.pop((event.kind, event.source), 0):
            time_s = timeline.seconds(event.stamp_ns)
            when_s = time_s if 1.0 < time_s <= timeline.length_s else None
            yield event.source, estimate.told(event, when_s, count)
