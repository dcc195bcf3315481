"""One entry of /diagnostics, in plain values."""

from __future__ import annotations

from typing import NamedTuple

from kf_estimation.diagnostics.finding import OK, Finding
from kf_estimation.localization.tallies import Tally

DISCOVERY_S = 3.0  # DDS needs this long to find publishers
LEAST_EVIDENCE = 10  # messages
BAD_SHARE = 0.25


class Status(NamedTuple):
    """What is wrong with one part, and its figures."""

    name: str  # 'estimate', 'timer', a source, or '<source>/<anchor>'
    findings: list[Finding]
    values: dict[str, str]

    @property
    def level(self) -> int:
        """The worst finding's."""
        return max((finding.level for finding in self.findings), default=OK)

    @property
    def message(self) -> str:
        """All the findings in one line."""
        return " | ".join(finding.text for finding in self.findings) or "OK"


def counts(tally: Tally) -> dict[str, str]:
    """Return the values that a source and an anchor both have."""
    values = {
        "fused": str(tally.fused),
        "down_weighted": str(tally.down_weighted),
        "rejected": str(tally.rejected),
        "dropped": str(tally.dropped),
    }
    if tally.compared:
        values["mean_nis"] = f"{tally.recent_nis:.2f}"
    if tally.last_refusal:
        values["last_refusal"] = tally.last_refusal.reason or tally.last_refusal.cause.value
    return values
