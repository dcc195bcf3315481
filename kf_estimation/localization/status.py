"""Whether a robot can steer by the estimate: OK, degraded or lost, and why."""

from __future__ import annotations

import math

from kf_estimation.filters._space import Array
from kf_estimation.localization import bound, priors
from kf_estimation.localization.estimate import DEGRADED, LOST, OK, Concern, Status
from kf_estimation.localization.settings import Settings
from kf_estimation.localization.silence import Silence, position_sources
from kf_estimation.localization.state.alignment import Dispute
from kf_estimation.localization.state.hypothesis import Hypotheses, Hypothesis
from kf_estimation.localization.supervisor import slip
from kf_estimation.localization.supervisor.odom_frame import present_pose
from kf_estimation.localization.tallies import SourceTally


def unavailable(kind: str, text: str) -> Status:
    """Return the status of a filter that has no estimate of the present."""
    return Status(LOST, text, math.inf, (Concern(kind, LOST, text),))


NOT_STARTED = unavailable("starting", "not started")
DISABLED = unavailable("disabled", "input is switched off")


def alert_limit_m(settings: Settings) -> float:
    """Return the bound beyond which the robot is lost.

    With no source of position the bound grows without end, which is no fault unless the user says.
    """
    if settings.alert_limit is not None:
        return settings.alert_limit
    return priors.ALERT_LIMIT_M if position_sources(settings) else math.inf


class Monitor:
    """Raises a concern at once, and lets it go only when its cause has stayed away for a while."""

    def __init__(self, settings: Settings, tallies: dict[str, SourceTally]) -> None:
        self.silence = Silence(settings, tallies)
        self._limit_m = alert_limit_m(settings)
        self._held: dict[str, tuple[Concern, int]] = {}  # by kind, with when it was last seen

    def status(self, now_ns: int, hypotheses: Hypotheses, covariance: Array, doubt: str) -> Status:
        """Return the status at a steady time, given the published covariance and `in_doubt`."""
        leader = hypotheses[0]
        dispute = leader.alignment.dispute
        if dispute is not None and not dispute.from_ns <= now_ns <= dispute.until_ns:
            dispute = None
        bound_m = bound.bound_m(covariance, hypotheses, dispute)
        pose = present_pose(leader.mean) if leader.coverage.has_velocity else None
        found = self.silence.concerns(now_ns, pose, leader.standstill.standing)
        if doubt:
            found.append(Concern("in_doubt", DEGRADED, doubt))
        if dispute is not None:
            found += _disputed(dispute, leader)
        if slip.is_notable(leader) and leader.coverage.has_velocity:
            found.append(Concern("slip", DEGRADED, "the motion sensors are slipping"))
        if _lacks_heading(leader):
            found.append(Concern("heading", DEGRADED, "heading is not known yet"))
        if bound_m >= priors.NEAR_LIMIT_SHARE * self._limit_m:
            found.append(self._uncertain(bound_m))
        if not (found or self._held):
            return Status(OK, "", bound_m, ())
        concerns = self._hold(found, now_ns)
        level = concerns[0].level if concerns else OK
        return Status(level, "; ".join([each.text for each in concerns]), bound_m, concerns)

    def _uncertain(self, bound_m: float) -> Concern:
        text = f"the position may be off by {bound_m:.3g} m"
        limit = f"the alert limit of {self._limit_m:g} m"
        if bound_m >= self._limit_m:
            return Concern("over_limit", LOST, f"{text}, beyond {limit}")
        return Concern("near_limit", DEGRADED, f"{text}, near {limit}")

    def _hold(self, found: list[Concern], now_ns: int) -> tuple[Concern, ...]:
        """Return the concerns of now and of the last moments, the worst first."""
        for concern in found:
            self._held[concern.kind] = (concern, now_ns)
        # Either way in time, since a program may look ahead and then come back.
        self._held = {
            kind: held
            for kind, held in self._held.items()
            if abs(now_ns - held[1]) < priors.CONCERN_NS
        }
        concerns = [held[0] for held in self._held.values()]
        if "over_limit" in self._held:
            concerns = [each for each in concerns if each.kind != "near_limit"]
        return tuple(sorted(concerns, key=lambda each: -each.level))


def _disputed(dispute: Dispute, leader: Hypothesis) -> list[Concern]:
    """A place in dispute matters if the estimate's own uncertainty does not reach it."""
    apart_m = math.hypot(dispute.step[0], dispute.step[1])
    if apart_m <= bound.radius_m(leader.covariance):
        return []
    if dispute.source:
        text = f"{dispute.source} puts the robot {apart_m:.2f} m from the estimate"
    else:
        text = f"the estimate followed a jump of {apart_m:.2f} m, which may be false"
    return [Concern("dispute", DEGRADED, text)]


def _lacks_heading(leader: Hypothesis) -> bool:
    """A tag or a receiver alone tracks a position, and is not waiting for a heading."""
    alignment = leader.alignment
    if alignment.heading_known and not alignment.searching:
        return False
    return bool(leader.coverage.followed)
