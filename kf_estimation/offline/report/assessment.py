"""A run's evidence, findings and verdict, for the terminal, summary.json and the report alike."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from kf_estimation.diagnostics.finding import OK, Finding
from kf_estimation.diagnostics.verdict import Verdict, judge
from kf_estimation.diagnostics.wording.estimate import may_be_a_fault
from kf_estimation.offline.report import agreement, conventions, departures, learned, overall
from kf_estimation.offline.report.evidence import SAMPLE, Evidence, Timeline, gather
from kf_estimation.offline.report.findings import find
from kf_estimation.offline.report.mounts import with_mounts
from kf_estimation.offline.report.roles import is_absolute
from kf_estimation.offline.report.run import Run

Findings: TypeAlias = list[tuple[str, Finding]]  # each with its source if it has one

# These cast doubt, but are no sign that a sensor's readings are wrong.
_NO_FAULTS = ("noise_too_small", "heading", "vague", "gap", "overconfident", "truth_frame")


class Assessment(NamedTuple):
    """What a run shows."""

    timeline: Timeline
    evidence: dict[str, Evidence]  # by source
    findings: Findings  # warnings first
    verdict: Verdict


def assess(run: Run, tried: Callable[[Findings], Findings] | None = None) -> Assessment:
    """Judge a run. `tried` withdraws the advice that does harm; without it, none is given."""
    timeline = Timeline.of(run)
    evidence = {source: gather(run, source, timeline) for source in run.records}
    rows = run.rows.thinned(SAMPLE)
    rows = rows[rows["time_ns"].argsort(kind="stable")]
    checks = agreement.check(run.settings, run.tracks, run.rows.blocks)
    checks += overall.checks_by_residuals(run, rows)
    found = find(run, evidence, checks, timeline, rows)
    mistaken = list(conventions.mistakes(run, rows))
    found = [*mistaken, *found] if mistaken else with_mounts(run, rows, found)
    blamed = {name for name, each in found if each.doubt}
    departed = [entry for entry in departures.faults(run, rows) if entry[0] not in blamed]
    # Two sources of positions tell whose a delay is better than the motion sensors do.
    told = {each.kind for _, each in departed}
    found = [*departed, *found, *(e for e in learned.faults(run, rows) if e[1].kind not in told)]
    found += overall.never_turned(run, rows)
    found += [("", each) for each in overall.faults(run, rows)]
    found = _without_absorbing_faults(run, found)
    found += [("", each) for each in overall.conveniences(run, rows, timeline)]
    found.sort(key=lambda item: (-item[1].doubt, item[1].level == OK))
    found = tried(found) if tried else [(name, each._replace(lines=())) for name, each in found]
    found.sort(key=lambda item: item[1].level == OK)
    checked_by = overall.checked_by(run, checks)
    verdict = judge(found, overall.basis(run, rows, checked_by), checked_by)
    return Assessment(timeline, evidence, found, verdict)


def _without_absorbing_faults(run: Run, found: Findings) -> Findings:
    """Keep noise levels, and add the calibration, only where no fault may have gone into them.

    A trial cannot tell: a noise or a bias that hides a fault makes the fit better.
    """
    faulty = any(
        each.kind not in _NO_FAULTS and (each.doubt or each in run.mistakes.get(name, ()))
        for name, each in found
    )
    # A source that misleads the filter goes into the calibration of the others.
    absolute = {s.name for s in run.settings.sources if is_absolute(s, run.settings)}
    misled = any(
        each.doubt or (name in absolute and each.kind == "noise_too_small") for name, each in found
    )
    found = [
        (name, may_be_a_fault(each) if faulty and each.lines and "noise" in each.kind else each)
        for name, each in found
    ]
    return found if faulty or misled else found + [("", each) for each in overall.calibration(run)]
