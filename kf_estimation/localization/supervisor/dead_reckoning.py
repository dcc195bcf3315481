"""Judging a measurement of the twist or the acceleration."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache

from kf_estimation.filters._policy import OutlierPolicy
from kf_estimation.geometry import rotation
from kf_estimation.geometry.rotation import Components
from kf_estimation.localization import prediction, priors
from kf_estimation.localization.dynamics import Dynamics
from kf_estimation.localization.measurement import Measurement, MotionDetails
from kf_estimation.localization.records import Outcome
from kf_estimation.localization.state.hypothesis import Hypothesis
from kf_estimation.localization.state.motion import HeldTurn
from kf_estimation.localization.state.sources import Stream
from kf_estimation.localization.supervisor import (
    gaps,
    heading,
    motion_noise,
    odometers,
    own_frames,
    speed_scales,
    spikes,
    standstill,
    start_up,
    wheel_slip,
)
from kf_estimation.localization.update import USED, UpdateResult, linearise, update
from kf_estimation.models.state import ACCELERATION, RATE, VELOCITY, YAW, Layout

_AIDED = frozenset((0, VELOCITY))


def fuse(
    hypothesis: Hypothesis, dynamics: Dynamics, source: str, measurement: Measurement
) -> UpdateResult:
    """Fuse a measurement of motion, or what a standstill implies in its place."""
    details, layout = measurement.motion or MotionDetails(measurement.axes), dynamics.layout
    values, axes, gate_nis = measurement.values, measurement.axes, measurement.gate_nis
    key, now_ns, size = (source, measurement.what), hypothesis.time_ns, len(values)
    stream = hypothesis.sources.streams.get(key)
    held = standstill.is_held(hypothesis) and not details.inertial
    stops = details.wheels and size > 0 and math.hypot(*values) < priors.PARKED_MPS
    cover = gaps.Cover.of(hypothesis) if details.bridges else None
    faced = stream is None and VELOCITY in details.follows and heading.has_only_course(hypothesis)
    if faced and not size:  # the course must last until a pose's first change
        odometers.reopen(hypothesis, details)
        return USED
    if faced := faced and math.hypot(*details.first_mps) > priors.DRIFTING_MPS:
        heading.face_along_course(hypothesis, layout, details.first_mps)
        size *= not details.difference  # its odometer has counted along the old axes
    _follow(hypothesis, dynamics, details, stream, held, stops, faced)
    if held and details.bridges and (missed := _missed(hypothesis, details, values, stream)):
        # It did not stay, so a rival that drove off must take over.
        hypothesis.weigh(priors.HOPELESS_WEIGHT)
        hypothesis.gaussian.widen({0: missed, 1: missed, YAW: min(missed, 1.0)})
        size = 0
    if details.bridges and gaps.was_watched(hypothesis, details):
        size = 0
    if not size:
        odometers.reopen(hypothesis, details)
        return USED
    if stream is None or len(stream.level) != size:
        zeros = [0.0] * size
        stream = Stream(
            now_ns,
            0.0,
            0,
            values,
            values,
            zeros,
            zeros,
            spikes=priors.LONGEST_SPIKE,
            yaw_rate=values[-1],
        )
        hypothesis.motion.note_biases(dict(details.bias_axes))
    dt_s = (now_ns - stream.time_ns) * 1e-9
    noise = motion_noise.adapted(hypothesis, dynamics, measurement, details, stream)
    linearised = linearise(hypothesis, dynamics, measurement, noise)
    reckoned = details.bridges and gaps.was_reckoned(hypothesis, details.odometer or 0)
    if reckoned:
        linearised = gaps.along_own_path(hypothesis, layout, details.odometer or 0, linearised)
    run, spike = 0, False
    if gate_nis is None:
        run, spike = spikes.review(hypothesis, measurement, details, linearised, stream)
    if details.inertial and not dynamics.noise_given:
        turns = [0.0] * 3
        for row, axis in enumerate(axes):
            if RATE <= axis < ACCELERATION and not spike:
                turns[axis - RATE] = linearised.residual[row]
        prediction.ramp_to_sample(hypothesis, dynamics, details, rotation.vector(turns))
        # Where nothing measures the motion, only the bound on the speed holds the tilt.
        aided = hypothesis.coverage.has_velocity or not _AIDED.isdisjoint(
            hypothesis.alignment.checks
        )
        if details.load_noise and details.gravity_mps2 and aided and not spike:
            load_mps2 = rotation.length(details.force_mps2) - details.gravity_mps2
            variance = (details.load_noise * load_mps2) ** 2 * min(dt_s, priors.IMU_HOLD_S)
            hypothesis.gaussian.widen(dict.fromkeys(range(VELOCITY, RATE), variance))
    scales = details.teaches[:1] if details.wheels else ()
    for scale in scales:
        linearised = wheel_slip.allow_for_scale(hypothesis, linearised, scale, stream, values[-1])
    against_gyro = details.wheels and axes[-1] in hypothesis.coverage.sampled
    yaw_residual = 0.0
    yaw_rate = (
        wheel_slip.smoothed(stream.yaw_rate, values[-1], dt_s) if against_gyro else values[-1]
    )
    if against_gyro and not dynamics.noise_given:
        linearised, yaw_residual = wheel_slip.defer_to_gyro(
            hypothesis, linearised, scales, stream, values[-1]
        )

    before = hypothesis.standstill
    if details.unselected != (0.0, 0.0):
        _watch_unselected(hypothesis, source, details.unselected)
    level, steady = standstill.observe(hypothesis, layout, measurement, linearised, stream)
    standing = hypothesis.standstill.standing and dynamics.settings.standstill_updates
    opened_ns = hypothesis.motion.opened_ns.get(details.odometer or 0, now_ns)
    # Wheels that come back at rest do not say that the robot stood while they were silent.
    unbroken = details.difference or dt_s <= priors.MISSED_PERIODS * (stream.period_s or dt_s)
    if standing and unbroken and opened_ns < now_ns and details.drift is None:
        result = standstill.fuse_no_travel(hypothesis, layout, details, (now_ns - opened_ns) * 1e-9)
    else:
        # A tracker that comes back may have missed the motion, which wheels cannot.
        suspect = spike or (details.bridges and not details.wheels and gate_nis is None)
        policy = _gate(priors.SPIKE_NIS / details.dilution**2 if suspect else gate_nis)
        teaches = details.teaches if details.drift is None else layout.turn_errors
        speeds = speed_scales.compared(hypothesis, layout, details) * (
            not (spike or details.bridges)
        )
        if speeds and details.speed_scale is not None:
            speed_scales.use_steady_speed(linearised, details.speed_scale, stream)
        consider = [i for i in layout.motion_scales if i not in teaches and i not in speeds]
        consider += hypothesis.unobservable_biases()
        if against_gyro and wheel_slip.turn_changes(stream, values[-1]):
            consider += [*details.teaches[1:], *hypothesis.turning_biases()]
        what = f"a spike in {measurement.what}" if spike else measurement.what
        predicted = hypothesis.gaussian.copy()
        result = update(hypothesis, linearised, policy, what, consider)[0]
        if speeds:
            speed_scales.keep_shared(hypothesis.gaussian, predicted, layout, speeds)
        if details.odometer is None and not (details.inertial or spike):
            hypothesis.weigh(result.log_likelihood)  # a loose log does not bind them all alike
        if reckoned and cover is not None:
            result = gaps.bridge(hypothesis, layout, details, cover, result)
    if result.outcome is Outcome.REJECTED:
        standstill.restore(hypothesis, before)
        hypothesis.sources.put_stream(key, replace(stream, spikes=run, spike=values))
        if details.difference or not spike:  # otherwise the next twist stands in for this one
            odometers.reopen(hypothesis, details)
        return result

    if details.preintegrated is not None:
        turn_rad, push_mps = details.preintegrated
        prediction.add_preintegrated(hypothesis, layout, turn_rad, push_mps)
    if standing and details.inertial and not hypothesis.coverage.has_velocity:
        standstill.fuse_no_motion(hypothesis, layout, steady)
    if details.wheel_spin_s and stream.number and axes[0] == VELOCITY:
        wheel_slip.allow_for_spin(hypothesis, details, linearised, stream)
    if not details.inertial:
        odometers.smooth_twist(hypothesis, layout, measurement, details, stream)
    if details.drift is not None and opened_ns < now_ns and not details.bridges:
        drift = motion_noise.drift(hypothesis, measurement, details.drift, stream)
        odometers.carry(hypothesis, layout, measurement, details.odometer or 0, drift)
    else:
        odometers.reopen(hypothesis, details)
    period_s = stream.period_s or dt_s
    if details.wheels and details.odometer is not None and RATE + 2 in details.follows:
        turned = details.odometer + len(layout.twist_axes) - 1
        until_ns = now_ns + round(priors.MISSED_PERIODS * period_s * 1e9)
        rate_radps = hypothesis.mean[RATE + 2]
        if unbroken and opened_ns < now_ns and details.drift is None and not details.bridges:
            rate_radps = hypothesis.mean[turned] / ((now_ns - opened_ns) * 1e-9)
        hypothesis.motion.hold_turn(
            HeldTurn(rate_radps, details.odometer, turned, now_ns, until_ns)
        )
    period_s += 0.2 * (min(dt_s, priors.MISSED_PERIODS * period_s) - period_s)
    scatter = motion_noise.scatter(stream, values, measurement.noise.diagonal().tolist())
    stream = Stream(
        now_ns, period_s, stream.number + 1, values, stream.last, scatter, level, yaw_residual, 0,
        steady, None, details.gravity_mps2, yaw_rate,
        wheel_slip.smoothed(stream.speed, values[0], dt_s),
    )  # fmt: skip
    hypothesis.sources.put_stream(key, stream)
    return result


def _missed(
    hypothesis: Hypothesis, details: MotionDetails, values: Components, stream: Stream | None
) -> float:
    """Return the square of a pose's change over a gap, or 0 if its jitter explains that."""
    now_ns = hypothesis.time_ns
    span_s = (now_ns - hypothesis.motion.opened_ns.get(details.odometer or 0, now_ns)) * 1e-9
    jitter = 0.0 if stream is None else stream.period_s * math.sqrt(sum(stream.scatter, 0.0))
    change = math.hypot(*values) * span_s
    return change**2 * (change > priors.MISSED_M + priors.QUIET_LEVEL_SIGMAS * jitter)


def _watch_unselected(hypothesis: Hypothesis, source: str, values: tuple[float, float]) -> None:
    """Let the axes that a mask leaves out show that the robot does not stand."""
    key, now_ns = (source, "the unselected axes"), hypothesis.time_ns
    old = hypothesis.sources.streams.get(key)
    old = old or Stream(now_ns, 0.0, 0, values, values, [0.0, 0.0], [0.0, 0.0])
    period_s = min((now_ns - old.time_ns) * 1e-9, priors.UNKNOWN_PERIOD_S)
    level = standstill.observe_unselected(hypothesis, values, old)
    scatter = motion_noise.scatter(old, values, [priors.UNSELECTED_VARIANCE] * 2)
    new = Stream(now_ns, period_s, old.number + 1, values, old.last, scatter, level)
    hypothesis.sources.put_stream(key, new)


@lru_cache(maxsize=64)
def _gate(nis: float | None) -> OutlierPolicy:
    return OutlierPolicy(math.inf if nis is None else nis)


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
