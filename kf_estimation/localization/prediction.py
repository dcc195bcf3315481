"""Carrying a filter state forward in time."""

from __future__ import annotations

import math

import numpy as np

from kf_estimation.geometry import rotation
from kf_estimation.geometry.rotation import ZERO, Vector, add
from kf_estimation.localization import priors
from kf_estimation.localization.dynamics import Dynamics
from kf_estimation.localization.measurement import MotionDetails
from kf_estimation.localization.state import FOREVER_NS
from kf_estimation.localization.state.hypothesis import Hypothesis
from kf_estimation.localization.supervisor import motion_noise, standstill
from kf_estimation.models import state
from kf_estimation.models.motion import NO_COMMAND, Drive
from kf_estimation.models.state import (
    ACCELERATION,
    ATTITUDE,
    KINEMATIC_SIZE,
    RATE,
    VELOCITY,
    YAW,
    Layout,
)


def predict(hypothesis: Hypothesis, dynamics: Dynamics, time_ns: int) -> None:
    """Advance to `time_ns`, if that is later."""
    span_ns = time_ns - hypothesis.time_ns
    if span_ns <= 0:
        return
    span_s = min(span_ns * 1e-9, priors.LONGEST_COAST_S)
    if parked := has_parked(hypothesis, span_s):
        _park(hypothesis, dynamics.layout)
    elif time_ns > hypothesis.motion.rated_until_ns >= hypothesis.time_ns:
        _coast_as_published(hypothesis, dynamics.layout)
    hypothesis.motion.note_gap(span_s)
    steps = math.ceil(span_s / priors.LONGEST_STEP_S)
    motion, dt_s = dynamics.motion, span_s / steps
    for left in range(steps - 1, -1, -1):
        end_ns = time_ns - span_ns * left // steps
        notice_silence(hypothesis, dynamics.layout, end_ns, dt_s)
        mean, start_ns = hypothesis.mean, hypothesis.time_ns
        zeroed = [
            index
            for index, at_ns in hypothesis.motion.opened_ns.items()
            if at_ns == start_ns and index not in hypothesis.motion.carried
        ]
        driven = drive(hypothesis, dynamics)
        interval = motion.interval(mean, dt_s, driven, zeroed, hypothesis.sources.range_m)
        held = standstill.is_held(hypothesis)
        intensity = dynamics.intensity_at_rest if held else dynamics.intensity(hypothesis)
        hypothesis.gaussian.advance(
            end_ns, *dynamics.predict(hypothesis.gaussian, interval, intensity)
        )
    if parked:  # how it moves now says nothing of when it set off
        variances = hypothesis.covariance.diagonal()
        hypothesis.gaussian.forget(
            {axis: variances.item(axis) for axis in dynamics.layout.twist_axes}
        )
    if span_s > priors.LONGEST_STEP_S:
        _bound_turn(hypothesis, dynamics.layout)
    if span_s == priors.LONGEST_COAST_S:  # it may have gone on for all the rest, in any direction
        beyond_m = state.speed(hypothesis.mean) * (span_ns * 1e-9 - span_s)
        hypothesis.gaussian.widen({0: beyond_m * beyond_m, 1: beyond_m * beyond_m})


def _coast_as_published(hypothesis: Hypothesis, layout: Layout) -> None:
    """Go on at the smoothed yaw rate once its source is silent. The state's own is noisier."""
    motion, step = hypothesis.motion, [0.0] * layout.size
    if (told_radps := motion.told_turn_radps(hypothesis.time_ns)) is not None:
        step[RATE + 2] = told_radps - hypothesis.mean[RATE + 2]
        hypothesis.gaussian.shift(step)
        motion.publish_twist({a: each for a, each in motion.smoothed_twist.items() if a < RATE})


def _bound_turn(hypothesis: Hypothesis, layout: Layout) -> None:
    """A heading is no more than unknown. Odometers counted the same turn, so they shrink alike."""
    if (variance_rad2 := hypothesis.covariance.item(YAW, YAW)) > math.pi**2:
        turned = [start + len(layout.twist_axes) - 1 for start in layout.odometers]
        scales = np.ones(layout.size)
        scales[[YAW, *turned]] = math.pi / math.sqrt(variance_rad2)
        hypothesis.gaussian.transform(hypothesis.mean, np.diag(scales), np.diag(0.0 * scales))


def has_parked(hypothesis: Hypothesis, gap_s: float) -> bool:
    """Return whether the robot has stayed put while no source was heard for so long."""
    if gap_s <= priors.IMU_HOLD_S:
        return False
    if gap_s > hypothesis.motion.silence_s and is_still(hypothesis):
        return True
    return gap_s > priors.SWITCHED_OFF_S and is_at_rest(hypothesis)


def is_still(hypothesis: Hypothesis) -> bool:
    """Return whether the estimated twist may be noise alone. Wheels can tell for certain."""
    if hypothesis.standstill.standing or hypothesis.coverage.wheels:
        return hypothesis.standstill.standing and is_at_rest(hypothesis)
    if hypothesis.motion.velocity_until_ns != FOREVER_NS:
        return is_at_rest(hypothesis)
    mean, variances = hypothesis.mean, hypothesis.covariance.diagonal().tolist()
    nis = sum(mean[axis] ** 2 / max(variances[axis], 1e-12) for axis in range(VELOCITY, RATE))
    turning = rotation.length(state.turn_rate(mean)) >= priors.PARKED_MPS
    placed = 0 in hypothesis.alignment.checks
    return placed and nis < priors.STILL_NIS and not (turning and hypothesis.coverage.sampled)


def is_at_rest(hypothesis: Hypothesis) -> bool:
    """Return whether a robot that falls silent now has more likely parked than crept on."""
    mean = hypothesis.mean
    measured = hypothesis.motion.velocity_until_ns != FOREVER_NS or hypothesis.standstill.standing
    if not measured:
        return False
    if state.speed(mean) >= priors.PARKED_MPS + priors.MOST_PARKED_SIGMA:
        return False
    if hypothesis.coverage.wheels and not hypothesis.standstill.standing:
        told = hypothesis.motion.smoothed_twist.values()
        if any(abs(twist) >= priors.ROLLING_MPS for twist, _ in told):
            return False  # however vague the estimate has become since they said so
    # Between a slow source's messages, noise alone swings the estimated twist.
    variances = hypothesis.covariance.diagonal().tolist()
    for start, size in (
        (VELOCITY, state.speed(mean)),
        (RATE, rotation.length(state.turn_rate(mean))),
    ):
        sigma = math.sqrt(abs(sum(variances[start : start + 3], 0.0)))
        if size >= priors.PARKED_MPS + min(sigma, priors.MOST_PARKED_SIGMA):
            return False
    return True


def _park(hypothesis: Hypothesis, layout: Layout) -> None:
    """Only the mean stops: the covariance still allows for having driven off."""
    lose_accelerometer(hypothesis)
    step = [0.0] * layout.size
    step[VELOCITY:KINEMATIC_SIZE] = [-each for each in hypothesis.mean[VELOCITY:KINEMATIC_SIZE]]
    hypothesis.gaussian.shift(step)


def lose_accelerometer(hypothesis: Hypothesis) -> None:
    """Let the acceleration be unmeasured again."""
    axes, mean = hypothesis.motion.lose_accelerometer(), hypothesis.mean.copy()
    mean[ACCELERATION : ACCELERATION + 3] = ZERO
    hypothesis.gaussian.forget(dict.fromkeys(axes, priors.UNMEASURED_ACCELERATION_M2PS4), mean)


def _lose_tilting(hypothesis: Hypothesis) -> None:
    """Wheels keep a robot from rolling over, which positions could never show."""
    rates = [RATE, RATE + 1] * hypothesis.coverage.wheels
    hypothesis.motion.lose_tilting(rates)
    if rates:
        mean = hypothesis.mean.copy()
        mean[RATE : RATE + 2] = 0.0, 0.0
        hypothesis.gaussian.forget(dict.fromkeys(rates, 0.0), mean)


def drive(hypothesis: Hypothesis, dynamics: Dynamics) -> Drive:
    """Return what moves the robot, with the last velocity command while that is fresh."""
    if hypothesis.motion.command is None:
        return hypothesis.coverage.drive
    stamp_ns, twist = hypothesis.motion.command
    fresh = (hypothesis.time_ns - stamp_ns) * 1e-9 <= dynamics.settings.control_timeout
    command = dynamics.commanded(twist, hypothesis.mean) if fresh else NO_COMMAND
    return hypothesis.coverage.drive._replace(command=command)


def is_watched(hypothesis: Hypothesis) -> bool:
    """Return whether a position has come since the velocity fell silent, and will show a stop."""
    check, until_ns = hypothesis.alignment.checks.get(0), hypothesis.motion.velocity_until_ns
    return check is not None and check.time_ns > until_ns - round(priors.STOPPING_S * 1e9)


def notice_silence(hypothesis: Hypothesis, layout: Layout, end_ns: int, dt_s: float) -> None:
    """Give up the sensors that are overdue at the end of a step."""
    motion = hypothesis.motion
    if end_ns > motion.gyro_until_ns:
        motion.lose_gyro()
    if end_ns > motion.accelerometer_until_ns:
        lose_accelerometer(hypothesis)
    if end_ns > motion.tilting_until_ns:
        _lose_tilting(hypothesis)
    if end_ns > motion.yawing_until_ns:
        motion.lose_yawing()
    if end_ns > motion.velocity_until_ns:
        if motion.coverage.has_velocity:
            motion.lose_velocity()
            motion_noise.unlearn(hypothesis)
        coverage = motion.coverage
        felt = hypothesis.standstill.felt_ns > end_ns
        if coverage.wheels and not (is_watched(hypothesis) or felt or any(coverage.drive.inertial)):
            # Only the mean slows down: the covariance still allows for having driven on.
            step, lost = [0.0] * layout.size, math.expm1(-dt_s / priors.STOPPING_S)
            for axis in set(layout.twist_axes) - coverage.sampled:
                step[axis] = lost * hypothesis.mean[axis]
            hypothesis.gaussian.shift(step)


def ramp_to_sample(
    hypothesis: Hypothesis, dynamics: Dynamics, details: MotionDetails, change_radps: Vector
) -> None:
    """Let the turn rates have changed, at a steady pace, since a gyro's last sample.

    Ordinary process noise would also let them wander and come back in between, and the gyro would
    then say little about the angle turned. What the trapezoid rule misses is taken from the
    sample itself: `change_radps` may have come at any instant of the interval.
    """
    layout, mean, now_ns = dynamics.layout, hypothesis.mean, hypothesis.time_ns
    rates = [axis for axis in details.follows if axis < ACCELERATION]
    dt_s = hypothesis.motion.sample_gyro(now_ns)
    if dt_s <= 0.0:
        return
    change = dynamics.settings.angular_acceleration_noise * math.sqrt(dt_s)
    turned = 0.5 * dt_s * change
    east, north, up = rotation.matrix(state.attitude(mean))
    # The body turns under a velocity that an accelerometer holds fixed in the world.
    x, y, z = state.velocity(mean)
    a, b, c = hypothesis.coverage.drive.inertial
    swings = [(0.0, b * z, -c * y), (-a * z, 0.0, c * x), (a * y, -b * x, 0.0)]
    tilt_variance = details.tilt_noise**2 * rotation.length(state.turn_rate(mean)) * dt_s
    effects = np.zeros((2 * len(rates), layout.size))  # each rate's steady change, and its abrupt
    for row, axis in enumerate(rates):
        about, steady, abrupt = axis - RATE, effects[2 * row], effects[2 * row + 1]
        turn = np.array((east[about], north[about], up[about], *swings[about]))
        stray = math.sqrt((change_radps[about] * dt_s) ** 2 / 12.0 + tilt_variance * (about < 2))
        steady[ATTITUDE:RATE], abrupt[ATTITUDE:RATE] = turned * turn, stray * turn
        steady[axis] = change
        for start, opened_ns in hypothesis.motion.opened_ns.items():
            missed = max(1.0 - (now_ns - opened_ns) * 1e-9 / dt_s, 0.0)
            index = start + layout.twist_axes.index(axis)
            steady[index], abrupt[index] = turned * (1.0 - missed * missed), stray
    hypothesis.gaussian.disturb(effects)


def add_preintegrated(
    hypothesis: Hypothesis, layout: Layout, turn_rad: Vector, push_mps: Vector
) -> None:
    """Add a known turn and change of velocity, both in base_link."""
    mean = hypothesis.mean
    if layout.planar:
        turn_rad = (0.0, 0.0, turn_rad[2])
    x, y, z = add(push_mps, rotation.cross(state.velocity(mean), turn_rad))
    a, b, c = hypothesis.coverage.drive.inertial
    step = [0.0] * layout.size
    step[3], step[4], step[5] = rotation.rotate(state.attitude(mean), turn_rad)
    step[6], step[7], step[8] = a * x, b * y, c * z
    for start in layout.odometers:
        for row, axis in enumerate(layout.twist_axes):
            if axis >= RATE:
                step[start + row] = turn_rad[axis - RATE]
    hypothesis.gaussian.shift(step)
