"""Noting which of the motion a source reveals as it is heard, and until when."""

from __future__ import annotations

import math

from kf_estimation.geometry.rotation import Components
from kf_estimation.localization import priors
from kf_estimation.localization.dynamics import Dynamics
from kf_estimation.localization.measurement import MotionDetails
from kf_estimation.localization.state.hypothesis import Hypothesis
from kf_estimation.localization.state.sources import Stream
from kf_estimation.localization.supervisor import (
    gaps,
    heading,
    own_frames,
    standstill,
    start_up,
)
from kf_estimation.models.state import ACCELERATION, RATE, VELOCITY, YAW, Layout


def receive(
    hypothesis: Hypothesis,
    dynamics: Dynamics,
    details: MotionDetails,
    values: Components,
    stream: Stream | None,
) -> bool:
    """Note that a source is heard, and return whether its values are to be fused."""
    held = standstill.is_held(hypothesis) and not details.inertial
    stops = details.wheels and len(values) > 0 and math.hypot(*values) < priors.PARKED_MPS
    faced = stream is None and VELOCITY in details.follows and heading.has_only_course(hypothesis)
    if faced and not len(values):  # the course must last until a pose's first change
        return False
    if faced := faced and math.hypot(*details.first_mps) > priors.DRIFTING_MPS:
        heading.face_along_course(hypothesis, dynamics.layout, details.first_mps)
    _follow(hypothesis, dynamics, details, stream, held, stops, faced)
    if held and details.bridges and (missed := _missed(hypothesis, details, values, stream)):
        # It did not stay, so a rival that drove off must take over.
        hypothesis.weigh(priors.HOPELESS_WEIGHT)
        hypothesis.gaussian.widen({0: missed, 1: missed, YAW: min(missed, 1.0)})
        return False
    if faced and details.difference:  # its odometer has counted along the old axes
        return False
    return len(values) > 0 and not (details.bridges and gaps.was_watched(hypothesis, details))


def _missed(
    hypothesis: Hypothesis, details: MotionDetails, values: Components, stream: Stream | None
) -> float:
    """Return the square of a pose's change over a gap, or 0 if its jitter explains that."""
    now_ns = hypothesis.time_ns
    span_s = (now_ns - hypothesis.motion.opened_ns.get(details.odometer or 0, now_ns)) * 1e-9
    jitter = 0.0 if stream is None else stream.period_s * math.sqrt(sum(stream.scatter, 0.0))
    change = math.hypot(*values) * span_s
    return change**2 * (change > priors.MISSED_M + priors.QUIET_LEVEL_SIGMAS * jitter)


def _follow(
    hypothesis: Hypothesis,
    dynamics: Dynamics,
    details: MotionDetails,
    stream: Stream | None,
    held: bool,
    stops: bool,
    faced: bool,
) -> None:
    """Note which axes a sensor reveals, and until when. Those that none did become unknown."""
    follows, coverage, now_ns = details.follows, hypothesis.coverage, hypothesis.time_ns
    if not follows:
        return
    period_s = stream.period_s if stream and stream.period_s else priors.UNKNOWN_PERIOD_S
    least_s = priors.IMU_HOLD_S if details.inertial else priors.STOPPING_S
    if stops or (now_ns > hypothesis.standstill.driven_ns and not details.inertial):
        least_s = priors.PARKING_S
    until_ns = now_ns + round(max(least_s, priors.MISSED_PERIODS * period_s) * 1e9)
    brief_ns = now_ns + round(max(priors.GYRO_HOLD_S, priors.MISSED_PERIODS * period_s) * 1e9)
    rates = [axis for axis in follows if RATE <= axis < ACCELERATION]
    if follows[0] < RATE:
        hypothesis.motion.hear_velocity(until_ns, details.wheels, details.unselected[0])
        if details.speed_scale is not None:
            hypothesis.motion.hear_speed(details.speed_scale, brief_ns)
        if RATE + 2 not in follows:  # what drives can turn
            follow_turning(hypothesis, [RATE + 2], 0.0)
    if VELOCITY + 2 in follows:
        hypothesis.motion.hear_climb(until_ns)
    if rates and hypothesis.motion.held_turn is not None and not details.wheels:
        hypothesis.motion.hear_turning(rates, brief_ns)
    elif rates:
        hypothesis.motion.hear_turning(rates, until_ns)
    if RATE + 2 in rates and not details.wheels:
        hypothesis.motion.hear_turn(until_ns)
    if follows[-1] >= ACCELERATION:
        if stream is not None and stream.gravity_mps2 != details.gravity_mps2:
            _revise_gravity(hypothesis, dynamics.layout, stream, details.gravity_mps2)
            coverage = hypothesis.coverage
        hypothesis.motion.hear_accelerometer(until_ns)
    fresh = [axis for axis in follows if axis not in coverage.followed]
    if fresh:
        # A speed that was only coasted keeps its tie to the distance, which this reading corrects.
        # One that an accelerometer and positions have followed is known already.
        tracked = any(coverage.drive.inertial) and own_frames.is_located(hypothesis)
        tracked = tracked or faced
        unknown = [a for a in fresh if a >= RATE or (stream is None and not tracked) or held]
        variances = {axis: priors.UNKNOWN_MOTION_VARIANCES[axis // 3 - 2] for axis in unknown}
        if coverage.wheels and coverage.has_velocity:  # they roll, so no other speed is large
            variances |= {a: priors.START_MOTION_SIGMAS[0] ** 2 for a in unknown if a < RATE}
        hypothesis.gaussian.forget(variances)
        gravity_mps2 = 0.0 if dynamics.layout.planar else details.gravity_mps2
        hypothesis.motion.follow(fresh, gravity_mps2)
        if fresh[-1] >= ACCELERATION and gravity_mps2:
            start_up.level(hypothesis, details.force_mps2, gravity_mps2)
    if not details.inertial:
        follow_turning(hypothesis, rates, 1.0)
        if rates:
            hypothesis.motion.hear_rates(until_ns)
    elif rates:
        if hypothesis.motion.held_turn is not None:  # wheels can take over at once
            until_ns = brief_ns
        silent = stream is not None and now_ns - stream.time_ns > priors.RESTART_NS
        if silent and hypothesis.motion.held_turn is not None:  # which can tell its new bias
            sigmas = dynamics.layout.sigmas
            hypothesis.gaussian.widen(
                {i: (0.5 * sigmas[i]) ** 2 for i in hypothesis.turning_biases()}
            )
        hypothesis.motion.hear_gyro(rates, until_ns)


def _revise_gravity(
    hypothesis: Hypothesis, layout: Layout, stream: Stream, gravity_mps2: float
) -> None:
    """Doubt what an accelerometer has driven, since its first readings belied the rest."""
    hypothesis.motion.lose_accelerometer()
    if not layout.planar:
        span_s = stream.number * (stream.period_s or priors.IMU_HOLD_S)
        miss_mps = abs(gravity_mps2 - stream.gravity_mps2) * span_s
        hypothesis.gaussian.widen({VELOCITY + 2: miss_mps**2})


def follow_turning(hypothesis: Hypothesis, rates: list[int], agility: float) -> None:
    """Let some turn rates change as fast as a source can follow, as a share of their noise."""
    for axis in rates:
        coverage = hypothesis.coverage
        if axis not in coverage.followed:
            hypothesis.gaussian.forget({axis: priors.GENTLE_TURN_RAD2PS2})
        elif coverage.agility[axis - RATE] >= agility:
            continue
        hypothesis.motion.follow_turning(axis, agility)
