"""Whether the robot is moving, which is decided here and nowhere else.

It stands once every motion sensor has read, for a while, what it would read at rest. A zero
velocity and a zero turn rate are then fused, which teach the gyro's biases and stop the covariance
from growing.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from kf_estimation.filters._policy import OutlierPolicy
from kf_estimation.filters._steps import diagonal_matrix, selection
from kf_estimation.geometry import rotation
from kf_estimation.geometry.rotation import Components, Vector
from kf_estimation.localization import priors
from kf_estimation.localization.measurement import Measurement, MotionDetails
from kf_estimation.localization.state import FOREVER_NS
from kf_estimation.localization.state.evidence import Movement
from kf_estimation.localization.state.hypothesis import Hypothesis
from kf_estimation.localization.state.sources import SteadyImu, Stream
from kf_estimation.localization.update import Linearised, UpdateResult, update
from kf_estimation.models import state
from kf_estimation.models.state import (
    ACCELERATION,
    ATTITUDE,
    KINEMATIC_SIZE,
    RATE,
    VELOCITY,
    Layout,
)

_GAUSSIAN = OutlierPolicy()


def observe(
    hypothesis: Hypothesis,
    layout: Layout,
    measurement: Measurement,
    linearised: Linearised,
    stream: Stream,
) -> tuple[list[float], SteadyImu | None]:
    """Weigh what a motion sensor says. Return its stream's new `level` and `steady`."""
    details, movement, now_ns = measurement.motion, hypothesis.standstill, hypothesis.time_ns
    period_s = stream.period_s or min((now_ns - stream.time_ns) * 1e-9, priors.UNKNOWN_PERIOD_S)
    driven_ns, felt_ns, stood_ns = movement.driven_ns, movement.felt_ns, movement.stood_ns
    has_velocity, hold_ns = (
        hypothesis.coverage.has_velocity,
        round(priors.QUIET_PERIODS * period_s * 1e9),
    )
    rows = [
        row for row, axis in enumerate(measurement.axes) if axis < ACCELERATION or not has_velocity
    ]
    slight = False
    inertial, steady = details is not None and details.inertial, None
    if not inertial:
        jitters = details is not None and details.difference and not details.wheels
        doubts = [0.0] * len(stream.level)
        quiet, level = _quiet(measurement.axes, rows, measurement.values, doubts, stream, jitters)
        quiet = quiet or not any(measurement.values)
    elif now_ns > driven_ns - priors.QUIET_NS // 2 and (
        hypothesis.motion.velocity_until_ns != FOREVER_NS or _may_have_stopped(hypothesis)
    ):
        excess, doubts = _beyond_rest(hypothesis, linearised)
        quiet, level = _quiet(measurement.axes, rows, excess, doubts, stream)
        slight = hypothesis.motion.held_turn is not None and all(
            abs(excess[row]) < priors.SLIGHT_BIAS_RADPS for row in rows
        )
        if not has_velocity or _has_only_a_log(hypothesis):
            steady, pushed = _steady_imu(measurement, stream, now_ns)
            quiet = quiet and not pushed
    else:
        quiet, level = False, [0.0] * len(stream.level)
    if not quiet:
        until_ns = now_ns + max(priors.QUIET_NS, hold_ns)
        if inertial:
            felt_ns = max(until_ns, felt_ns)
        else:
            driven_ns = until_ns
    witnessed = (hypothesis.coverage.wheels and VELOCITY in hypothesis.coverage.followed) or (
        not has_velocity
        and (movement.standing or any(hypothesis.coverage.drive.inertial))
        and bool(hypothesis.coverage.sampled or (hypothesis.coverage.wheels and inertial))
    )
    standing = witnessed and now_ns > max(driven_ns, felt_ns)
    standing = standing and (has_velocity or _may_have_stopped(hypothesis))
    stops = standing and not (has_velocity or movement.standing)
    if stops and (state.speed(hypothesis.mean) > priors.STOPPED_MPS or has_stood(hypothesis)):
        # A bend that changes sides feels like rest for a moment, as do a wave and a gentle start.
        standing = steady is not None and now_ns - steady.since_ns >= priors.STEADY_NS
    if (
        inertial
        and hypothesis.coverage.wheels
        and not (has_velocity or standing)
        and now_ns > felt_ns
    ):
        hypothesis.weigh(priors.UNFELT_ODDS_PER_S * stream.period_s)
    wait_ns = priors.SLIGHT_BIAS_NS if slight else priors.NEW_BIAS_NS
    if witnessed and has_velocity and not standing and now_ns - max(driven_ns, stood_ns) > wait_ns:
        hypothesis.gaussian.widen(
            {index: layout.sigmas[index] ** 2 for index in layout.rate_biases}
        )
        stood_ns = now_ns
    if standing or movement.standing:
        stood_ns = now_ns
    hypothesis.standstill = Movement(
        driven_ns,
        felt_ns,
        stood_ns,
        movement.travelled_ns,
        movement.place_m,
        standing,
        movement.speed_step_ns,
        0.0
        if standing
        else state.speed(hypothesis.mean)
        if has_velocity
        else movement.measured_mps,
    )
    return level, steady


def observe_unselected(
    hypothesis: Hypothesis, values: tuple[float, float], stream: Stream
) -> list[float]:
    """Weigh a sideways speed and a yaw rate that are not fused. Return their new `level`."""
    quiet, level = _quiet((VELOCITY + 1, RATE + 2), [0, 1], values, [0.0, 0.0], stream)
    if not quiet:
        until_ns = hypothesis.time_ns + priors.QUIET_NS
        until_ns = max(until_ns, hypothesis.standstill.driven_ns)
        hypothesis.standstill = replace(hypothesis.standstill, driven_ns=until_ns)
    return level


def _steady_imu(measurement: Measurement, stream: Stream, now_ns: int) -> tuple[SteadyImu, bool]:
    """Return how long an IMU has held steady, and whether its force has just changed.

    By the estimate alone, a gentle sway would pass for a bias, and setting off for a tilt.
    """
    values = measurement.values
    anew, old, period_s = SteadyImu(now_ns, values, values), stream.steady, stream.period_s
    if old is None or not period_s:
        return anew, False
    since_s = (now_ns - old.since_ns) * 1e-9
    quick, slow = (period_s / (period_s + min(since_s, time_s)) for time_s in priors.STEADY_TIMES_S)
    recent = [mean + quick * (values[row] - mean) for row, mean in enumerate(old.recent)]
    settled = [mean + slow * (values[row] - mean) for row, mean in enumerate(old.settled)]
    turned = pushed = False
    for row, axis in enumerate(measurement.axes):
        change, sigma = (
            abs(recent[row] - settled[row]),
            math.sqrt(0.5 * quick * stream.scatter[row]),
        )
        if axis < ACCELERATION:
            turned = (
                turned or change > priors.NEGLIGIBLE_MOTION[1] + priors.QUIET_LEVEL_SIGMAS * sigma
            )
        else:
            pushed = pushed or change > priors.PUSHED_MPS2 + priors.QUIET_LEVEL_SIGMAS * sigma
    return anew if turned or pushed else SteadyImu(old.since_ns, recent, settled), pushed


def _quiet(
    axes: tuple[int, ...],
    rows: list[int],
    excess: Components,
    doubts: list[float],
    stream: Stream,
    jitters: bool = False,
) -> tuple[bool, list[float]]:
    """Return whether readings that exceed those at rest by `excess` are only noise.

    The differences of a pose that `jitters` may scatter widely, for their mean is precise.
    """
    share = stream.period_s / (stream.period_s + priors.QUIET_SMOOTHING_S)
    level = [old + share * (excess[row] - old) for row, old in enumerate(stream.level)]
    quiet = True
    for row in rows:
        kind, scatter, doubt = axes[row] // 3 - 2, stream.scatter[row], abs(doubts[row])
        loud = abs(excess[row]) > priors.NEGLIGIBLE_MOTION[
            kind
        ] + priors.QUIET_READING_SIGMAS * math.sqrt(scatter + doubt)
        if loud or (scatter > priors.SHAKEN_MOTION[kind] ** 2 and not jitters):
            return False, [0.0] * len(level)
        limit = priors.NEGLIGIBLE_MOTION[kind] + priors.QUIET_LEVEL_SIGMAS * math.sqrt(
            0.5 * share * scatter + doubt
        )
        quiet = quiet and abs(level[row]) <= limit
    return quiet, level


def _may_have_stopped(hypothesis: Hypothesis) -> bool:
    """An IMU feels the same at any steady speed, so only the estimate can tell."""
    speed_mps, last_mps = state.speed(hypothesis.mean), hypothesis.standstill.measured_mps
    # However vague the estimate grows, a stop from a measured speed would have been felt.
    most_mps = priors.FASTEST_STOP_MPS
    if last_mps > priors.HOLDING_MPS and any(hypothesis.coverage.drive.inertial):
        most_mps = min(0.5 * last_mps, most_mps)
    if not priors.STOPPED_MPS < speed_mps < most_mps:
        return speed_mps < most_mps
    velocity_mps = np.array(hypothesis.mean[VELOCITY:RATE])
    block = hypothesis.covariance[VELOCITY:RATE, VELOCITY:RATE]
    spread = float((velocity_mps @ block) @ velocity_mps)
    return (
        speed_mps < priors.STOPPED_MPS + priors.STOPPED_SIGMAS * math.sqrt(abs(spread)) / speed_mps
    )


def _beyond_rest(hypothesis: Hypothesis, linearised: Linearised) -> tuple[list[float], list[float]]:
    """Return an IMU's readings less those expected at rest, and the variances of the latter."""
    mean, (inertial, gravity_mps2, _) = hypothesis.mean, hypothesis.coverage.drive
    east, north, up = rotation.matrix(state.attitude(mean))
    a, b, c = rotation.times(gravity_mps2, inertial)
    # The twist and the force less those at rest, and how the latter change with the tilt.
    motions = [0.0] * (3 * (KINEMATIC_SIZE - VELOCITY))
    motions[::3] = mean[VELOCITY:KINEMATIC_SIZE]
    for axis, weight in enumerate([a, b, c]):
        at = 3 * (ACCELERATION - VELOCITY + axis)
        motions[at] -= weight * up[axis]
        motions[at + 1], motions[at + 2] = weight * north[axis], -weight * east[axis]
    matrix = linearised.matrix.copy()
    effects = matrix[:, VELOCITY:KINEMATIC_SIZE] @ np.array(motions).reshape(-1, 3)
    matrix[:, ATTITUDE : ATTITUDE + 2], matrix[:, VELOCITY:KINEMATIC_SIZE] = effects[:, 1:], 0.0
    excess = [error + effects.item(row, 0) for row, error in enumerate(linearised.residual)]
    return excess, (matrix @ (matrix @ hypothesis.covariance).T).diagonal().tolist()


def fuse_no_travel(
    hypothesis: Hypothesis, layout: Layout, details: MotionDetails, interval_s: float
) -> UpdateResult:
    """Fuse that an odometer has stayed at zero, on the axes that some sensor watches."""
    watched = {VELOCITY + 1, *details.follows, *hypothesis.coverage.sampled}
    height = hypothesis.alignment.checks.get(2)
    unseen = height is not None and hypothesis.time_ns - height.time_ns > priors.LONGEST_ARC_NS
    if unseen and not hypothesis.coverage.drive.inertial[2]:  # nothing could show a lift now
        watched.add(VELOCITY + 2)
    start = details.odometer or 0
    states = [start + row for row, axis in enumerate(layout.twist_axes) if axis in watched]
    return _fuse_zeros(
        hypothesis, layout, states, [priors.REST_NOISE**2 * interval_s] * len(states)
    )


def fuse_no_motion(hypothesis: Hypothesis, layout: Layout, steady: SteadyImu | None) -> None:
    """Fuse that the twist is zero now. Until a gyro holds steady, it may yet sway or creep."""
    sigmas, rates = priors.REST_SIGMAS, hypothesis.coverage.sampled
    if steady is None or hypothesis.time_ns - steady.since_ns < priors.STEADY_NS:
        sigmas, rates = (priors.SWAY_MPS, math.inf), frozenset()
    axes = [axis for axis in layout.twist_axes if axis < RATE or axis in rates]
    _fuse_zeros(hypothesis, layout, axes, [sigmas[axis >= RATE] ** 2 for axis in axes])


def fuse_no_turn(hypothesis: Hypothesis, layout: Layout, steady: SteadyImu) -> None:
    """Fuse that a gyro reads its bias, if it holds steady while a log shows no travel.

    What floats may yet drift, so its velocity is left to the log.
    """
    movement, now_ns = hypothesis.standstill, hypothesis.time_ns
    rests = now_ns > max(movement.driven_ns, movement.felt_ns, steady.since_ns + priors.STEADY_NS)
    rates = sorted(hypothesis.coverage.sampled)
    if rests and all(abs(hypothesis.mean[a]) < priors.SLOWEST_PAN_RADPS for a in rates):
        _fuse_zeros(hypothesis, layout, rates, [priors.REST_SIGMAS[1] ** 2] * len(rates))


def _has_only_a_log(hypothesis: Hypothesis) -> bool:
    """Return whether the velocity is measured, and nothing but rest can show a gyro's bias."""
    return not hypothesis.coverage.wheels and bool(hypothesis.unobservable_biases())


def _fuse_zeros(
    hypothesis: Hypothesis, layout: Layout, states: list[int], variances: list[float]
) -> UpdateResult:
    residual = [-hypothesis.mean[index] for index in states]
    zeros = Linearised(residual, selection(layout.size, *states), diagonal_matrix(variances))
    return update(hypothesis, zeros, _GAUSSIAN, "the standstill", layout.motion_scales)[0]


def hold(hypothesis: Hypothesis, layout: Layout) -> None:
    """Let the robot stand, though no sensor says so any more."""
    mean, old = hypothesis.mean.copy(), hypothesis.standstill
    felt = hypothesis.coverage.followed.difference(layout.twist_axes)  # an accelerometer's stay
    axes = [axis for axis in layout.axes if axis >= VELOCITY and axis not in felt]
    for axis in axes:
        mean[axis] = 0.0
    hypothesis.gaussian.forget(dict.fromkeys(axes, priors.REST_NOISE**2), mean)
    hypothesis.standstill = replace(old, standing=True, stood_ns=hypothesis.time_ns)


def end(hypothesis: Hypothesis) -> None:
    """Let the robot be free to move."""
    hypothesis.standstill = replace(hypothesis.standstill, standing=False)


def is_held(hypothesis: Hypothesis) -> bool:
    """Return whether it stands though nothing measures its velocity or its acceleration."""
    return hypothesis.standstill.standing and not hypothesis.coverage.has_body_motion


def disturb(hypothesis: Hypothesis) -> None:
    """Note that an absolute source has seen the robot move, whatever an IMU felt."""
    if not hypothesis.coverage.has_velocity:
        until_ns = hypothesis.time_ns + (
            priors.REFUTED_NS if has_stood(hypothesis) else priors.TRAVEL_NS
        )
        until_ns = max(until_ns, hypothesis.standstill.felt_ns)
        hypothesis.standstill = replace(hypothesis.standstill, felt_ns=until_ns, standing=False)


def refute(hypothesis: Hypothesis, velocity_mps: Vector) -> None:
    """Let a robot that an IMU took to stand have about this velocity in the world."""
    back = rotation.conjugate(state.attitude(hypothesis.mean))
    step = [0.0] * len(hypothesis.covariance)
    step[VELOCITY:RATE] = rotation.rotate(back, velocity_mps)
    hypothesis.gaussian.shift(step)
    hypothesis.gaussian.widen(
        dict.fromkeys((VELOCITY, VELOCITY + 1), math.hypot(*velocity_mps) ** 2)
    )
    disturb(hypothesis)


def has_stood(hypothesis: Hypothesis) -> bool:
    """Return whether the robot stands, or did a moment ago."""
    stood_ns = hypothesis.standstill.stood_ns
    return hypothesis.standstill.standing or (
        hypothesis.alignment.born_ns < stood_ns
        and hypothesis.time_ns - stood_ns < priors.STOOD_LATELY_NS
    )


def sets_off(hypothesis: Hypothesis) -> bool:
    """Return whether the robot stood a moment ago, and no longer does."""
    return has_stood(hypothesis) and not hypothesis.standstill.standing


def has_travelled(hypothesis: Hypothesis) -> bool:
    """Return whether positions may teach the heading and the calibration.

    Without wheels, the estimate of a robot that stays put still jitters, and a filter takes that
    for travel.
    """
    if hypothesis.coverage.has_velocity:
        return True
    old, here_m, covariance = (
        hypothesis.standstill,
        state.position(hypothesis.mean),
        hypothesis.covariance,
    )
    sigma_m = math.sqrt(abs(covariance.item(0, 0) + covariance.item(1, 1)))
    moved_m = rotation.length(rotation.add(here_m, old.place_m, -1.0))
    if moved_m > max(priors.TRAVEL_SIGMAS * sigma_m, priors.LEAST_TRAVEL_M) or is_driving(
        hypothesis, priors.TRAVEL_SIGMAS
    ):
        hypothesis.standstill = replace(old, travelled_ns=hypothesis.time_ns, place_m=here_m)
    return hypothesis.time_ns - hypothesis.standstill.travelled_ns <= priors.TRAVEL_NS


def is_creeping(hypothesis: Hypothesis) -> bool:
    """Return whether the robot is so slow that a receiver may take it to be standing."""
    speed_mps = state.speed(hypothesis.mean)
    return hypothesis.standstill.standing or speed_mps < priors.HOLDING_MPS


def is_driving(hypothesis: Hypothesis, sigmas: float = 2.0) -> bool:
    """Return whether the robot moves fast enough for its path to show its heading."""
    least_mps = priors.DRIVING_MPS
    if not hypothesis.coverage.has_velocity:
        sigma_mps = math.sqrt(abs(hypothesis.covariance.item(VELOCITY, VELOCITY)))
        least_mps = max(priors.DRIFTING_MPS, sigmas * sigma_mps)
    speed_mps = state.speed(hypothesis.mean)
    return speed_mps >= least_mps and not hypothesis.standstill.standing


def restore(hypothesis: Hypothesis, before: Movement) -> None:
    """Take back what a rejected reading seemed to show."""
    hypothesis.standstill = before


def note_speed_step(hypothesis: Hypothesis) -> None:
    """Note a step in the wheels' speed."""
    hypothesis.standstill = replace(hypothesis.standstill, speed_step_ns=hypothesis.time_ns)
