"""A source whose stamps are not on the robot's clock. Its times of arrival stand in for that."""

from __future__ import annotations

from kf_estimation.localization import priors
from kf_estimation.localization.screening import wording
from kf_estimation.localization.screening.defects import Defect, Remedy

KIND = "clock"
_ADVICE = "synchronise the clocks, and give every node the same use_sim_time"


def on_another_clock(source: str, ahead_s: float) -> Defect:
    """Its stamps keep pace with the other sources', but not their time."""
    headline = (
        f"clock mismatch: its stamps are {abs(ahead_s):.2f} s "
        f"{'ahead of' if ahead_s > 0.0 else 'behind'} receipt, so its times of arrival line it up"
    )
    fits = abs(ahead_s) < priors.MOST_STAMP_OFFSET_S
    line = wording.line(source, "stamp_offset", round(-ahead_s, 2)) if fits else ""
    return Defect(source, KIND, Remedy.CORRECTED, headline, _ADVICE, line)


def never_set(source: str) -> Defect:
    """Its stamps are all zero."""
    headline = "its stamp is zero, so its times of arrival are used"
    return Defect(source, KIND, Remedy.CORRECTED, headline, "make the driver set it")
