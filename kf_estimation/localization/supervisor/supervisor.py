"""One message's way through every hypothesis, and what is believed after it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

from kf_estimation.filters._space import Array
from kf_estimation.geometry.rigid import Rigid
from kf_estimation.geometry.rotation import Components, add, length
from kf_estimation.localization import prediction, priors
from kf_estimation.localization.dynamics import Dynamics
from kf_estimation.localization.measurement import MotionDetails, Role, State
from kf_estimation.localization.records import Cause, Outcome
from kf_estimation.localization.refusal import Refusal
from kf_estimation.localization.saved_state import SavedState
from kf_estimation.localization.screening.defects import Doubt
from kf_estimation.localization.sensors.base import AnySensor, Context
from kf_estimation.localization.state.alignment import Heading
from kf_estimation.localization.state.hypothesis import Hypotheses, Hypothesis
from kf_estimation.localization.supervisor import (
    aiding,
    bank,
    constraints,
    dead_reckoning,
    explanations,
    fault_isolation,
    heading,
    misled,
    motion_noise,
    odom_frame,
    own_frames,
    parking,
    resume,
    source_errors,
    start_up,
)
from kf_estimation.localization.supervisor.explanations import Disagreement
from kf_estimation.localization.supervisor.odom_frame import NO_LAG, Lag, Reckoning
from kf_estimation.localization.update import USED, UpdateResult, combined
from kf_estimation.models import state
from kf_estimation.models.state import ATTITUDE, RATE, YAW


@dataclass(slots=True)
class Belief:
    """All that the messages so far have led to."""

    hypotheses: Hypotheses = ()
    map_to_odom: Rigid = Rigid()  # with publish_odom_tf
    lag: Lag = NO_LAG  # with the world in odom
    resumed: Rigid | None = None  # base_link in odom before a reset
    saved: SavedState | None = None  # what to start from, until there are hypotheses
    # By source: a memory that pre-integration has made newer than that of the hypotheses.
    preintegrated: dict[str, object] | None = None


class Supervisor:
    """Decides what to make of each measurement. It holds nothing that a message changes."""

    def __init__(
        self, context: Context, sensors: Iterable[AnySensor], unscented: bool, smooth: bool
    ) -> None:
        settings, layout = context.settings, context.layout
        self._context, self._smooth, self._sensors = context, smooth, list(sensors)
        self._errors = source_errors.of_sensors(self._sensors, layout)
        layout.motion_scales = [index for index in layout.motion_scales if layout.sigmas[index]]
        self._nonholonomic = constraints.Nonholonomic(settings, layout)
        self._keeps_side = not layout.planar and not any(
            2 in source.fixed_axes and not source.beacon for source in settings.sources
        )
        self._unaided = not any(0 in s.fixed_axes + s.relative_axes for s in settings.sources)
        self._in_odom = settings.world_id == settings.odom_id
        self._two_frames, self._recovers = settings.publish_odom_tf, settings.recovery
        self.dynamics = Dynamics(settings, layout, unscented)

    def started(self, belief: Belief, time_ns: int, lost: Hypothesis | None = None) -> Belief:
        """Return the belief, which begins now if it has not yet, near any state that was `lost`."""
        if belief.hypotheses:
            return belief
        first = start_up.first_state(self.dynamics, self._context, time_ns)
        if belief.saved is not None:
            restored = resume.restored(first, belief.saved, self._context, self._sensors)
            return Belief(restored, belief.saved.map_to_odom)
        if lost is not None:
            start_up.take_up(first, lost, self.dynamics.layout, self._context.world_is_given)
        starts = (first, *start_up.under_way(first, self._context))
        if belief.resumed is None:
            return Belief(starts)
        pose = odom_frame.present_pose(first.mean)
        return Belief(
            starts, odom_frame.absorbed(Rigid(), pose, odom_frame.apart(belief.resumed, pose))
        )

    def command(self, belief: Belief, stamp_ns: int, twist: Components) -> Belief:
        """Return the belief with a velocity command."""
        copies = self._predicted(belief, stamp_ns)
        for hypothesis in copies:
            hypothesis.motion.obey(stamp_ns, twist)
            hypothesis.gaussian.settle()
        return replace(belief, hypotheses=tuple(copies), preintegrated=None)

    def doubt(self, belief: Belief, doubt: Doubt) -> Belief:
        """Return the belief that a stream has misled it."""
        if not belief.hypotheses:
            return belief
        copies = self._predicted(belief, belief.hypotheses[0].time_ns)
        copies = copies[:1] if doubt.misplaced else copies
        for hypothesis in copies:
            misled.allow_for(hypothesis, self.dynamics.layout, doubt)
            hypothesis.gaussian.settle()
        return replace(belief, hypotheses=tuple(copies), preintegrated=None)

    def fuse(
        self, belief: Belief, sensor: AnySensor, stamp_ns: int, reading: object, latency_s: float
    ) -> tuple[Belief, UpdateResult]:
        """Return the belief after a reading, and its fate. The given belief is left as it was.

        `latency_s` is the time from its stamp to its receipt, if both are on one clock.
        """
        belief = self.started(belief, stamp_ns)
        if (sooner := _preintegrated(belief, sensor, reading)) is not None:
            return sooner, USED
        copies = self._predicted(belief, stamp_ns)
        leader = copies[0]
        placed, had_velocity = leader.alignment.placed, leader.coverage.has_velocity
        reckoning, unstopped = self._reckoning(leader), None
        if sensor.name == self._context.clock_owner and leader.coverage.sampled:
            for hypothesis in copies:
                hypothesis.motion.note_latency(latency_s)
        result, met, corrected = self._judge(leader, sensor, reading, reckoning)
        # What each of the others makes of it, in case one of them takes the lead.
        others = [(each, self._judge(each, sensor, reading)[0]) for each in copies[1:]]
        count = len(copies)
        cruising = parking.cruising(belief.hypotheses[0], leader, self.dynamics)
        if cruising is not None and self._recovers:
            cruising.sources.remember(belief.preintegrated or {})
            copies.append(cruising)
            unstopped = self._reckoning(cruising)
            others.append((cruising, self._judge(cruising, sensor, reading, unstopped)[0]))
        if corrected and self._recovers:
            for rival, own in self._rivals(leader, met, sensor.name):
                copies.append(rival)
                others.append((rival, own or result))
        if heading.is_false_start(leader):
            heading.give_up(leader)
            copies = [leader]
        if len(copies) == 1 or leader.alignment.heading in (Heading.UNKNOWN, Heading.ASSUMED):
            copies[:1] = heading.review(leader, self.dynamics.layout, self._context.world_is_given)
        if any(map(start_up.has_diverged, copies)):
            copies = [each for each in copies if not start_up.has_diverged(each)]
            if not copies:
                return self.started(
                    self.reset(belief), leader.time_ns, belief.hypotheses[0]
                ), result
            corrected = True  # so that those which are left are ranked
        for hypothesis in copies:
            hypothesis.gaussian.settle()
        kept = bank.reduce(copies) if corrected or len(copies) > count else tuple(copies)
        if leader.coverage.has_velocity and not had_velocity:
            kept = bank.without_twins(kept)
        result = next((own for each, own in others if each is kept[0]), result)
        if kept[0] is cruising:  # the stop never showed, so odom must not follow it
            reckoning = unstopped
        if reckoning is None:
            return Belief(kept), result
        reckoning.end(belief.hypotheses, kept)
        return self._with_odom(belief, kept, reckoning, kept[0].alignment.placed - placed), result

    def _reckoning(self, hypothesis: Hypothesis) -> Reckoning | None:
        has_odom = self._two_frames or self._in_odom
        return Reckoning(hypothesis, self.dynamics.layout.planar) if has_odom else None

    def _predicted(self, belief: Belief, stamp_ns: int) -> list[Hypothesis]:
        copies = [hypothesis.copy() for hypothesis in belief.hypotheses]
        if copies:
            parking.review(copies, self.dynamics, stamp_ns)
        for hypothesis in copies:
            if len(copies) > 1:
                hypothesis.note_rivals()
                motion_noise.share(copies[0], hypothesis)
            if belief.preintegrated:
                hypothesis.sources.remember(belief.preintegrated)
            if self._smooth and hypothesis.gaussian.trail is None and hypothesis.located:
                hypothesis.gaussian.begin_trail()
            prediction.predict(hypothesis, self.dynamics, stamp_ns)
        return copies

    def _judge(
        self,
        hypothesis: Hypothesis,
        sensor: AnySensor,
        reading: object,
        reckoning: Reckoning | None = None,
    ) -> tuple[UpdateResult, Disagreement | None, bool]:
        """Return a reading's fate, what in it disagreed, and whether it spoke of the pose."""
        name, coverage = sensor.name, hypothesis.coverage
        seen = State(
            hypothesis.time_ns,
            hypothesis.mean,
            coverage.drive,
            hypothesis.motion.opened_ns.get,
            RATE + 2 in coverage.sampled,
            hypothesis.motion.smoothed_twist,
            hypothesis.time_ns <= hypothesis.motion.turn_until_ns,
            own_frames.is_located(hypothesis),
        )
        parts, memory = sensor.measure(reading, seen, hypothesis.sources.memories.get(name))
        refusals = [part for part in parts if isinstance(part, Refusal)]
        # A sensor that sets its own reading aside has learned from it, and keeps that memory.
        if parts and len(refusals) == len(parts) and refusals[0].cause is not Cause.SCREENED:
            raise refusals[0]
        hypothesis.sources.remember({name: memory})
        whole, disagreement, corrected = None, None, False
        for part in parts:
            if isinstance(part, Refusal):
                result = UpdateResult(Outcome.DROPPED, part.cause, str(part))
            elif part.role is Role.AIDING:
                errors = self._errors[name, part.yaw_offset is not None]
                result, met = aiding.fuse(hypothesis, self.dynamics, name, errors, part)
                disagreement, corrected = disagreement or met, True
                if part.beacon_m is not None and part.axes[-1] < ATTITUDE and self._keeps_side:
                    constraints.keep_side(hypothesis)
                if reckoning is not None:
                    reckoning.follow(hypothesis)
            else:
                stream = hypothesis.sources.streams.get((name, part.what))
                result = dead_reckoning.fuse(hypothesis, self.dynamics, name, part)
                if self._unaided:
                    constraints.hold_tilt(hypothesis, self.dynamics.layout)
                self._nonholonomic.fuse(hypothesis)
                if reckoning is not None:
                    span_s = (hypothesis.time_ns - stream.time_ns) * 1e-9 if stream else 0.0
                    reckoning.follow(hypothesis, part.motion or MotionDetails(part.axes), span_s)
            whole = combined(whole, result)
        return whole or USED, disagreement, corrected

    def _rivals(
        self, leader: Hypothesis, met: Disagreement | None, source: str
    ) -> list[tuple[Hypothesis, UpdateResult | None]]:
        dynamics, layout = self.dynamics, self.dynamics.layout
        found: list[tuple[Hypothesis, UpdateResult | None]] = []
        if met is not None:
            for rival in fault_isolation.rivals(leader, layout, met):
                fused = aiding.fuse(rival, dynamics, met.source, met.errors, met.measurement, True)
                found.append((rival, fused[0]))
        found += [(rival, None) for rival in explanations.creeping(leader, source)]
        found += [(rival, None) for rival in explanations.after_long_slip(leader, layout)]
        return found

    def _with_odom(
        self, belief: Belief, kept: Hypotheses, reckoning: Reckoning, placed: frozenset[int]
    ) -> Belief:
        """Return the new belief, with the pose in odom carried on. `placed` are the new axes."""
        leader, old, left, lag = kept[0], belief.hypotheses[0], reckoning.left, belief.lag
        if lag is not NO_LAG:
            travel_m = add(state.position(reckoning.predicted), state.position(old.mean), -1.0)
            dt_s = min((leader.time_ns - old.time_ns) * 1e-9, priors.LONGEST_COAST_S)
            lag = odom_frame.carried(lag, old, travel_m, dt_s)
        if length(reckoning.tilt_rad):
            lag = lag._replace(tilt_rad=add(lag.tilt_rad, reckoning.tilt_rad))
        if self._two_frames:
            if left is NO_LAG:
                return Belief(kept, belief.map_to_odom, lag)
            pose = odom_frame.present_pose(reckoning.mean)
            return Belief(kept, odom_frame.absorbed(belief.map_to_odom, pose, left), lag)
        starting = leader.time_ns - leader.alignment.born_ns < priors.STARTING_NS
        if 0 in placed or YAW in placed or (placed and starting) or not old.located:
            return Belief(kept)
        if left is not NO_LAG:
            lag = odom_frame.added(lag, left, old, leader.time_ns)
        if 2 in placed:
            lag = lag._replace(position_m=(lag.position_m[0], lag.position_m[1], 0.0))
        return Belief(kept, lag=lag)

    def set_pose(self, belief: Belief, pose: Rigid, covariance: Array, time_ns: int) -> Belief:
        """Return the belief that the robot is at a pose."""
        belief = self.started(belief, time_ns)
        leader = self._predicted(belief, time_ns)[0]
        placed = start_up.set_pose(leader, self.dynamics, pose, covariance)
        if not self._two_frames:
            return Belief((start_up.moved_in_time(placed, time_ns),))
        before, after = (odom_frame.present_pose(odom_frame.reckoned(h)) for h in (leader, placed))
        left = odom_frame.apart(before, after)
        return Belief((placed,), odom_frame.absorbed(belief.map_to_odom, after, left))

    def paused(self, belief: Belief, time_ns: int) -> Belief:
        """Return the likeliest hypothesis alone, predicted to a time."""
        leader = self._predicted(belief, time_ns)[0]
        leader.gaussian.end_trail()
        return replace(belief, hypotheses=(leader,), preintegrated=None)

    def resumed(self, belief: Belief, time_ns: int) -> Belief:
        """Return the likeliest hypothesis alone, as if no time had passed."""
        leader = start_up.moved_in_time(belief.hypotheses[0], time_ns)
        return replace(belief, hypotheses=(leader,), preintegrated=None)

    def reset(self, belief: Belief) -> Belief:
        """Return the belief before any message. Only base_link's pose in odom is kept."""
        if not (belief.hypotheses and self._two_frames):
            return Belief(resumed=belief.resumed)
        pose = odom_frame.present_pose(odom_frame.published(belief.hypotheses))
        return Belief(resumed=odom_frame.in_odom(belief.map_to_odom, pose))


def repaired(belief: Belief) -> Belief:
    """Return the belief with covariances that rounding has damaged made positive definite."""
    copies = tuple(hypothesis.copy() for hypothesis in belief.hypotheses)
    for hypothesis in copies:
        hypothesis.gaussian.repair()
    return replace(belief, hypotheses=copies)


def _preintegrated(belief: Belief, sensor: AnySensor, reading: object) -> Belief | None:
    """Return the belief with a reading in the sensor's memory alone, if the sensor can do that."""
    name, newer = sensor.name, belief.preintegrated or {}
    memory = newer[name] if name in newer else belief.hypotheses[0].sources.memories.get(name)
    memory = None if memory is None else sensor.preintegrate(reading, memory)
    if memory is None:
        return None
    newer = {**newer, name: memory}
    return Belief(belief.hypotheses, belief.map_to_odom, belief.lag, preintegrated=newer)
