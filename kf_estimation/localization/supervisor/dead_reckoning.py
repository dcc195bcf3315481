"""Judging a measurement of the twist or the acceleration."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache

from kf_estimation.filters._policy import OutlierPolicy
from kf_estimation.geometry import rotation
from kf_estimation.localization import prediction, priors
from kf_estimation.localization.dynamics import Dynamics
from kf_estimation.localization.measurement import Measurement, MotionDetails
from kf_estimation.localization.records import Outcome
from kf_estimation.localization.state.hypothesis import Hypothesis
from kf_estimation.localization.state.motion import HeldTurn
from kf_estimation.localization.state.sources import Stream
from kf_estimation.localization.supervisor import (
    gaps,
    hearing,
    motion_noise,
    odometers,
    speed_scales,
    spikes,
    standstill,
    wheel_slip,
)
from kf_estimation.localization.update import USED, Linearised, UpdateResult, linearise, update
from kf_estimation.models.state import ACCELERATION, RATE, VELOCITY, Layout

_AIDED = frozenset((0, VELOCITY))


def fuse(
    hypothesis: Hypothesis, dynamics: Dynamics, source: str, measurement: Measurement
) -> UpdateResult:
    """Fuse a measurement of motion, or what a standstill implies in its place."""
    details, layout = measurement.motion or MotionDetails(measurement.axes), dynamics.layout
    values, axes, gate_nis = measurement.values, measurement.axes, measurement.gate_nis
    key, now_ns = (source, measurement.what), hypothesis.time_ns
    stream = hypothesis.sources.streams.get(key)
    cover = gaps.Cover.of(hypothesis) if details.bridges else None
    if not hearing.receive(hypothesis, dynamics, details, values, stream):
        odometers.reopen(hypothesis, details)
        return USED
    if stream is None or len(stream.level) != len(values):
        zeros = [0.0] * len(values)
        first = Stream(now_ns, 0.0, 0, values, values, zeros, zeros)
        stream = replace(first, spikes=priors.LONGEST_SPIKE, yaw_rate=values[-1])
        hypothesis.motion.note_biases(dict(details.bias_axes))
    dt_s = (now_ns - stream.time_ns) * 1e-9
    noise = motion_noise.adapted(hypothesis, dynamics, measurement, details, stream)
    linearised = linearise(hypothesis, dynamics, measurement, noise)
    if cover is not None:
        linearised = gaps.along_own_path(hypothesis, layout, details, linearised)
    run, spike = 0, False
    if gate_nis is None:
        run, spike = spikes.review(hypothesis, measurement, details, linearised, stream)
    if details.inertial and not dynamics.noise_given:
        _allow_for_sample(hypothesis, dynamics, details, axes, None if spike else linearised, dt_s)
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
        result = _update(hypothesis, layout, measurement, details, linearised, stream, spike)
        if cover is not None and (gate_nis is None or result.outcome is not Outcome.REJECTED):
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
    elif steady and hypothesis.coverage.has_velocity and dynamics.settings.standstill_updates:
        standstill.fuse_no_turn(hypothesis, layout, steady)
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


def _allow_for_sample(
    hypothesis: Hypothesis,
    dynamics: Dynamics,
    details: MotionDetails,
    axes: tuple[int, ...],
    linearised: Linearised | None,
    dt_s: float,
) -> None:
    """Add the process noise that an IMU's sample implies. A spike has no `linearised`."""
    turns = [0.0] * 3
    for row, axis in enumerate(axes):
        if RATE <= axis < ACCELERATION and linearised is not None:
            turns[axis - RATE] = linearised.residual[row]
    prediction.ramp_to_sample(hypothesis, dynamics, details, rotation.vector(turns))
    # Where nothing measures the motion, only the bound on the speed holds the tilt.
    aided = hypothesis.coverage.has_velocity or not _AIDED.isdisjoint(hypothesis.alignment.checks)
    if details.load_noise and details.gravity_mps2 and aided and linearised is not None:
        load_mps2 = rotation.length(details.force_mps2) - details.gravity_mps2
        variance = (details.load_noise * load_mps2) ** 2 * min(dt_s, priors.IMU_HOLD_S)
        hypothesis.gaussian.widen(dict.fromkeys(range(VELOCITY, RATE), variance))


def _update(
    hypothesis: Hypothesis,
    layout: Layout,
    measurement: Measurement,
    details: MotionDetails,
    linearised: Linearised,
    stream: Stream,
    spike: bool,
) -> UpdateResult:
    """Gate and fuse a residual, which teaches only the calibration that another source checks."""
    gate_nis = measurement.gate_nis
    # A tracker that comes back may have missed the motion, which wheels cannot.
    suspect = spike or (details.bridges and not details.wheels and gate_nis is None)
    policy = _gate(priors.SPIKE_NIS / details.dilution**2 if suspect else gate_nis)
    teaches = details.teaches if details.drift is None else layout.turn_errors
    speeds = [] if spike or details.bridges else speed_scales.compared(hypothesis, layout, details)
    consider = [i for i in layout.motion_scales if i not in teaches and i not in speeds]
    consider += hypothesis.unobservable_biases()
    against_gyro = details.wheels and measurement.axes[-1] in hypothesis.coverage.sampled
    if against_gyro and wheel_slip.turn_changes(stream, measurement.values[-1]):
        consider += [*details.teaches[1:], *hypothesis.turning_biases()]
    what = f"a spike in {measurement.what}" if spike else measurement.what
    before = hypothesis.gaussian.copy() if speeds else None
    if speeds and details.speed_scale is not None:
        speed_scales.use_steady_speed(linearised, details.speed_scale, stream)
    result = update(hypothesis, linearised, policy, what, consider)[0]
    if before is not None:
        speed_scales.keep_shared(hypothesis.gaussian, before, layout, speeds)
    if details.odometer is None and not (details.inertial or spike):
        hypothesis.weigh(result.log_likelihood)  # a loose log does not bind them all alike
    return result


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
