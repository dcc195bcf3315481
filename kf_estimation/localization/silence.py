"""Which sources the estimate has had to do without.

It goes by stamps on steady time, so that it is the same live, in replay and in a program.
"""

from __future__ import annotations

from kf_estimation.geometry.rigid import Rigid
from kf_estimation.geometry.rotation import length, log
from kf_estimation.localization import priors
from kf_estimation.localization.estimate import DEGRADED, LOST, Concern
from kf_estimation.localization.records import Cause, Outcome
from kf_estimation.localization.settings import Settings
from kf_estimation.localization.state import NEVER_NS
from kf_estimation.localization.tallies import SourceTally


class _Source:
    """When one source was last of use."""

    def __init__(self, name: str, tally: SourceTally, least_s: float) -> None:
        self.name, self._tally, self._least_s = name, tally, least_s
        self.heard_ns = NEVER_NS  # its last message that could be compared with the estimate
        self.agreed_ns = NEVER_NS  # and the last of those that was not rejected
        self.excused_ns = NEVER_NS  # until when it had no reason to send
        self._place: tuple[int, Rigid] = NEVER_NS, Rigid()  # `heard_ns`, and the pose about then
        self._period_s = priors.UNKNOWN_PERIOD_S
        self._gain = 1.0

    def hear(self, stamp_ns: int, agreed: bool) -> None:
        if stamp_ns > self.heard_ns:
            if self.heard_ns != NEVER_NS:
                # An outage is no period, but a source that has slowed down is followed in the end.
                gap_s = min((stamp_ns - self.heard_ns) * 1e-9, self._usual_gap_s())
                self._period_s += self._gain * (gap_s - self._period_s)
                self._gain = max(self._gain / (1.0 + self._gain), priors.PERIOD_GAIN)
            self.heard_ns = stamp_ns
        if agreed and stamp_ns > self.agreed_ns:
            self.agreed_ns = stamp_ns

    def excuse(self, now_ns: int, pose: Rigid, parked: bool) -> None:
        """Do not miss a localiser while the robot has moved too little to cause a message."""
        patience_ns = self.patience_ns(priors.UNAIDED_S)
        in_time = now_ns < max(self.agreed_ns, self.excused_ns) + patience_ns
        if in_time and self._place[0] != self.heard_ns:
            self._place = self.heard_ns, pose
        if not self.agreed_ns == self.heard_ns == self._place[0] != NEVER_NS:
            return
        position_m, orientation = self._place[1].inverse().compose(pose)
        near = max(length(position_m), length(log(orientation))) < priors.LOCALISER_STEP
        if parked and (near or in_time):
            self.excused_ns = now_ns
        elif near:
            self.excused_ns = max(self.excused_ns, now_ns - patience_ns)

    def patience_ns(self, least_s: float) -> int:
        """Return how old its last stamp may be."""
        delay_s = self._tally.recent_delay_s
        delay_s = delay_s if 0.0 < delay_s < priors.LONGEST_DELAY_S else 0.0
        return round((max(self._usual_gap_s(), least_s) + delay_s) * 1e9)

    def _usual_gap_s(self) -> float:
        return max(self._least_s, priors.SILENT_PERIODS * self._period_s)


class Silence:
    """Hears each message's fate, and names the sources that are missed."""

    def __init__(self, settings: Settings, tallies: dict[str, SourceTally]) -> None:
        # Files written for robot_localization often hold 0.1 s, and a hiccup must stop no robot.
        least_s = max(priors.SILENT_S, settings.sensor_timeout or 0.0)
        self._sources = {name: _Source(name, tally, least_s) for name, tally in tallies.items()}
        placing = position_sources(settings)
        # Any one source of position will do, since anchors and satellites go out of reach.
        self._groups = [([s], 0.0) for name, s in self._sources.items() if name not in placing]
        if placing:
            self._groups.append(([self._sources[name] for name in placing], priors.UNAIDED_S))
        self._first_ns = NEVER_NS  # from when a source that was never heard is missed
        poses = (
            s for s in settings.sources if s.message_type.endswith("PoseWithCovarianceStamped")
        )
        self._localisers = [self._sources[each.name] for each in poses if each.name in placing]
        self._least_ns = round(least_s * 1e9)
        self._calm_until_ns = NEVER_NS  # no source can be missed before then

    def hear(self, source: str, stamp_ns: int, outcome: Outcome, cause: Cause) -> None:
        """Note a message. A parked robot's sources may well repeat themselves."""
        if outcome is not Outcome.DROPPED or cause is Cause.REPEATED or cause is Cause.STARTING:
            self._sources[source].hear(stamp_ns, outcome is not Outcome.REJECTED)
            if self._first_ns == NEVER_NS:
                self._first_ns = stamp_ns

    def concerns(self, now_ns: int, pose: Rigid | None, parked: bool) -> list[Concern]:
        """Return one concern if every source is silent, and otherwise at most two.

        AMCL sends nothing until the robot has moved a little, so a localiser is not missed before.
        `pose` is None unless a sensor of the velocity tells that.
        """
        if pose is not None:
            for each in self._localisers:
                each.excuse(now_ns, pose, parked)
        if now_ns <= self._calm_until_ns:
            return []
        sources = self._sources.values()
        if all(now_ns - each.heard_ns > each.patience_ns(0.0) for each in sources):
            return [Concern("blind", LOST, "every source is silent or unusable")]
        oldest_ns = min(max(each.agreed_ns for each in group) for group, _ in self._groups)
        self._calm_until_ns = max(oldest_ns, self._first_ns) + self._least_ns
        silent: list[str] = []
        rejected: list[str] = []
        for group, least_s in self._groups:
            since_ns = [now_ns - each.patience_ns(least_s) for each in group]
            pairs = list(zip(group, since_ns, strict=True))
            if all(max(each.agreed_ns, each.excused_ns, self._first_ns) < ns for each, ns in pairs):
                disagreeing = [each.name for each, ns in pairs if each.heard_ns >= ns]
                rejected += disagreeing
                silent += [] if disagreeing else [each.name for each in group]
        found = []
        if rejected:
            text = f"the estimate keeps rejecting {', '.join(rejected)}"
            found.append(Concern("rejected", DEGRADED, text))
        if silent:
            text = f"{', '.join(silent)} {'are' if silent[1:] else 'is'} silent or unusable"
            found.append(Concern("silent", DEGRADED, text))
        return found


def position_sources(settings: Settings) -> list[str]:
    """Name the sources that keep the horizontal position from drifting."""
    return [
        source.name
        for source in settings.sources
        if (0 in source.fixed_axes or 1 in source.fixed_axes) and not source.sums_motion
    ]
