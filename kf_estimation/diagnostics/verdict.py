"""Whether a run's estimate can be trusted, and what is most worth changing."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from kf_estimation.diagnostics.finding import OK, Finding

LEVELS = ("trust it", "use it with care", "do not rely on it")  # by the worst finding's doubt
SHOWN = 3  # reasons, and changes


class Change(NamedTuple):
    """Lines for the parameter file."""

    yaml: list[str]
    why: str


class Verdict(NamedTuple):
    """All the texts are clauses."""

    level: str
    basis: str  # what the estimate rests on, and how sure it says it is
    reasons: list[str]  # against trusting it, the gravest first
    changes: list[Change]  # the most worthwhile first
    checked_by: dict[str, list[str]]  # by axis: the sources that it was compared with
    unchecked: list[str]  # the axes that have none


def keys_of(finding: Finding) -> list[str]:
    """Return the parameters that a finding would set."""
    return [line.partition(":")[0] for line in finding.lines]


def judge(
    findings: Sequence[tuple[str, Finding]], basis: str, checked_by: Mapping[str, list[str]]
) -> Verdict:
    """Sum up findings, each with its source if it has one."""
    ranked = sorted(findings, key=lambda item: (-item[1].doubt, item[1].level == OK))
    named = [(f"{source}: " * bool(source) + each.headline, each) for source, each in ranked]
    changes: dict[str, Change] = {}
    for headline, finding in named:
        if finding.lines:  # one change to a key
            changes.setdefault(keys_of(finding)[0], Change([*finding.lines], headline))
    return Verdict(
        LEVELS[max((finding.doubt for _, finding in named), default=0)],
        basis,
        [headline for headline, finding in named if finding.doubt][:SHOWN],
        list(changes.values())[:SHOWN],
        dict(checked_by),
        [axis for axis, sources in checked_by.items() if not sources],
    )
