"""The first state: from the parameters, the first measurements, or a pose that the user sets."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from kf_estimation.filters._space import Array
from kf_estimation.geometry import rotation
from kf_estimation.geometry.rigid import Rigid, turned_covariance
from kf_estimation.geometry.rotation import Vector, times
from kf_estimation.localization import priors, process_noise
from kf_estimation.localization.dynamics import Dynamics, kinematic_matrix
from kf_estimation.localization.records import Cause
from kf_estimation.localization.refusal import Refusal
from kf_estimation.localization.sensors.base import Context
from kf_estimation.localization.state.alignment import Alignment, Heading
from kf_estimation.localization.state.evidence import MotionNoise, Movement
from kf_estimation.localization.state.gaussian import Gaussian
from kf_estimation.localization.state.hypothesis import Hypotheses, Hypothesis
from kf_estimation.localization.state.motion import MotionStatus
from kf_estimation.localization.state.sources import Sources
from kf_estimation.localization.supervisor import calibration, modes, own_frames, slip, standstill
from kf_estimation.localization.validation import (
    MAX_POSITION_M,
    MAX_RATE_RADPS,
    MAX_SPEED_MPS,
    StatedCovariance,
    check_values,
    unit_quaternion,
)
from kf_estimation.messages.types import Pose
from kf_estimation.models import state
from kf_estimation.models.state import (
    ACCELERATION,
    ATTITUDE,
    KINEMATIC_SIZE,
    RATE,
    VELOCITY,
    YAW,
    Layout,
    Mean,
)

# With nothing to check it against, the start defines the frame, and is at rest.
_EXACT_SIGMA = 1e-4
_UNKNOWN_SIGMA_M = 1e3
_SIDES = {"auto": 0.0, "above": 1.0, "below": -1.0}


def _pose_sigmas(context: Context) -> list[float]:
    """Return the uncertainty of a pose that the user gives with no covariance."""
    checked = context.fixed_axes
    return [
        sigma if 0 in checked or axis in checked else _EXACT_SIGMA
        for axis, sigma in enumerate(priors.ROUGH_POSE_SIGMAS)
    ]


def first_state(dynamics: Dynamics, context: Context, time_ns: int) -> Hypothesis:
    """Return the state before any measurement."""
    settings, layout = dynamics.settings, dynamics.layout
    values = list(settings.initial_state or (0.0,) * KINEMATIC_SIZE)
    # robot_localization files often spell out an initial_state of zeros, which says nothing.
    given = settings.initial_pose is not None or any(values[:6])
    values[:6] = settings.initial_pose or values[:6]
    values = [
        value if axis in layout.axes or axis == 2 else 0.0 for axis, value in enumerate(values)
    ]
    mean = [*values, *layout.initial[KINEMATIC_SIZE:], 1.0]
    state.set_attitude(mean, rotation.from_euler(*values[3:6]))

    sigmas = [*_pose_sigmas(context), *priors.START_MOTION_SIGMAS]
    if context.fixed_axes.isdisjoint((0, 1, 2)):
        sigmas[VELOCITY:RATE] = [_EXACT_SIGMA] * 3
    # A relative heading says that the start defines the axes, which only a survey overrules.
    aligned = not context.beacons and any(
        YAW in source.relative_axes for source in settings.sources
    )
    if aligned and not given:
        sigmas[YAW] = min(sigmas[YAW], priors.ALIGNED_SIGMA_RAD)
    stated = settings.initial_estimate_covariance or tuple(sigma * sigma for sigma in sigmas)
    of_calibration = np.square(layout.sigmas)
    covariance = kinematic_matrix(stated, layout) + np.diag(of_calibration)
    if layout.rate_biases and settings.initial_state is None and 0 in context.fixed_axes:
        # robot_localization files state a velocity certain to be zero. If the robot is already
        # moving, its accelerometer's bias would take the blame.
        for axis in (axis for axis in layout.axes if VELOCITY <= axis < RATE):
            covariance[axis, axis] = max(covariance[axis, axis], priors.START_MOTION_SIGMAS[0] ** 2)
    publish_from_ns = time_ns + priors.OUTPUT_WAIT_NS * context.beacons
    growth = process_noise.published_growth(settings)
    first = Hypothesis(
        Gaussian(time_ns, mean, covariance, of_calibration.tolist()),
        MotionStatus(),
        Sources(),
        Alignment(time_ns, publish_from_ns, side=_SIDES[settings.tag_side], growth=growth),
        _unsettled(mean, time_ns),
        MotionNoise(),
    )
    if context.world_is_given:
        first.alignment.rest_heading(Heading.UNKNOWN)
        if given or aligned:
            doubt = priors.GIVEN_HEADING_DOUBT if given else priors.COMPASS_DOUBT
            first.alignment.rest_heading(Heading.ASSUMED, doubt)
    if given:
        first.alignment.place(range(6))
        if not context.world_is_given:
            first.alignment.rest_heading(Heading.KNOWN)
    else:
        first.gaussian.forget(
            {axis: _UNKNOWN_SIGMA_M**2 for axis in context.fixed_axes if axis < 3}
        )
    return first


def has_diverged(hypothesis: Hypothesis) -> bool:
    """Return whether it moves as no robot can. No linear update would bring it back."""
    u, v, w, p, q, r = hypothesis.mean[VELOCITY:ACCELERATION]
    return math.hypot(u, v, w) > 2.0 * MAX_SPEED_MPS or math.hypot(p, q, r) > 2.0 * MAX_RATE_RADPS


def take_up(first: Hypothesis, last: Hypothesis, layout: Layout, world_is_given: bool) -> None:
    """Put a first state where a filter was before it diverged, as no more than a guess."""
    mean = [*state.position(last.mean), *first.mean[ATTITUDE:]]
    yaw_rad = rotation.turn_about_z(state.attitude(last.mean), rotation.IDENTITY)
    state.set_attitude(mean, rotation.about_z(yaw_rad))
    unknown = {axis: _UNKNOWN_SIGMA_M**2 for axis in layout.axes if axis < ATTITUDE}
    first.gaussian.forget(unknown | {YAW: priors.LOST_HEADING_RAD2}, mean)
    first.alignment.unplace(range(VELOCITY))
    if world_is_given:
        first.alignment.rest_heading(Heading.UNKNOWN)
    text = "recovered: the filter diverged, and starts again. A wrong unit or mount can cause this"
    first.tell("recovered", text, warning=True)


def _unsettled(mean: Mean, time_ns: int) -> Movement:
    return Movement(
        time_ns + priors.SETTLING_NS,
        time_ns + priors.SETTLING_NS,
        time_ns,
        time_ns,
        state.position(mean),
    )


def under_way(first: Hypothesis, context: Context) -> Hypotheses:
    """Return the hypothesis that the robot is already at speed, which positions could tell."""
    if 0 not in context.fixed_axes or any(first.mean[VELOCITY:RATE]):
        return ()
    moving = first.branch(modes.UNDER_WAY.odds)
    moving.gaussian.widen(
        {VELOCITY: priors.UNDER_WAY_MPS**2, VELOCITY + 1: priors.UNDER_WAY_MPS**2}
    )
    standstill.disturb(moving)
    return (moving,)


def level(hypothesis: Hypothesis, force_mps2: Vector, gravity_mps2: float) -> None:
    """Find the tilt from an accelerometer's reading, unless it is known."""
    if not 0.5 < math.hypot(*force_mps2) / gravity_mps2 < 1.5:
        return
    up = rotation.rotate(state.attitude(hypothesis.mean), force_mps2)
    across = math.hypot(up[0], up[1])
    tilt_rad = math.atan2(across, up[2])
    known = ATTITUDE in hypothesis.alignment.placed or hypothesis.alignment.levelled
    sure = max(hypothesis.covariance.diagonal()[3:5]) < priors.LOST_TILT_RAD**2
    hypothesis.alignment.level()
    if known and sure and tilt_rad < priors.LOST_TILT_RAD:
        return
    axis = (up[1] / across, -up[0] / across, 0.0) if across > 1e-6 else (1.0, 0.0, 0.0)
    before, mean = state.attitude(hypothesis.mean), hypothesis.mean.copy()
    levelled = rotation.multiply(rotation.exp(times(tilt_rad, axis)), before)
    roll_rad, pitch_rad, _ = rotation.to_euler(levelled)
    state.set_attitude(mean, rotation.from_euler(roll_rad, pitch_rad, rotation.to_euler(before)[2]))
    variances = dict.fromkeys((ATTITUDE, ATTITUDE + 1), priors.LEVELLING_SIGMA_RAD**2)
    hypothesis.gaussian.forget(variances, mean)


def moved_in_time(hypothesis: Hypothesis, time_ns: int) -> Hypothesis:
    """Return the state at another time, unpredicted, less all that refers to the old one."""
    old = hypothesis.gaussian
    return Hypothesis(
        Gaussian(time_ns, old.mean, old.covariance, old.steady_variances),
        hypothesis.motion.after_pause(time_ns + priors.SETTLING_NS),
        hypothesis.sources.after_pause(),
        hypothesis.alignment.after_pause(time_ns),
        _unsettled(old.mean, time_ns),
        MotionNoise(hypothesis.motion_noise.scales),
    )


def set_pose(
    hypothesis: Hypothesis, dynamics: Dynamics, pose: Rigid, covariance: Array
) -> Hypothesis:
    """Return the state at `pose`, whose covariance is (6, 6). The calibration is kept.

    The robot is put at rest, unless it also publishes odom, which must not feel any of this.
    """
    layout, (x, y, z), orientation = dynamics.layout, pose.position_m, pose.orientation
    keeps_moving = dynamics.settings.publish_odom_tf
    placed = hypothesis.copy() if keeps_moving else moved_in_time(hypothesis, hypothesis.time_ns)
    mean, size = placed.mean.copy(), layout.size
    transition, noise = np.eye(size), np.zeros((size, size))
    axes = [axis for axis in layout.axes if axis < VELOCITY]
    if layout.planar or (keeps_moving and placed.alignment.levelled):
        own = state.attitude(mean)
        turn = rotation.about_z(rotation.turn_about_z(orientation, own))
        orientation, axes = rotation.multiply(turn, own), [a for a in axes if a not in (3, 4)]
        transition[3:6, 3:6] = rotation.matrix(turn)
    mean[:3] = x, y, mean[2] if layout.planar else z
    state.set_attitude(mean, orientation)
    transition[axes], noise[np.ix_(axes, axes)] = 0.0, covariance[np.ix_(axes, axes)]
    if not keeps_moving:
        mean[VELOCITY:KINEMATIC_SIZE], transition[VELOCITY:KINEMATIC_SIZE] = [0.0] * 9, 0.0
        noise += kinematic_matrix(
            tuple(sigma**2 for sigma in (0.0,) * 6 + priors.START_MOTION_SIGMAS), layout
        )
        placed = replace(placed, motion=MotionStatus())
    placed.gaussian.end_trail()
    placed.take_pending()
    slip.end(placed)
    calibration.forget(placed)
    placed.motion.note_placing()
    placed.gaussian.transform(mean, transition, noise)
    own_frames.release(placed, layout)
    placed.alignment.place_by_hand(_SIDES[dynamics.settings.tag_side])
    return placed


def read_pose(pose: Pose, context: Context) -> tuple[Rigid, Array]:
    """Return a user's pose and its (6, 6) covariance in the world frame, or raise Refusal."""
    check_values(pose.position_m, MAX_POSITION_M, "position")
    orientation = unit_quaternion(pose.orientation, "orientation") or rotation.IDENTITY
    covariance, unknown = StatedCovariance("covariance", 6).read(pose.covariance, tuple(range(6)))
    sigmas = _pose_sigmas(context)
    covariance = covariance + np.diag([(axis in unknown) * sigmas[axis] ** 2 for axis in range(6)])
    world_id = context.settings.world_id
    origin = context.frames.lookup(world_id, pose.frame or world_id)
    if origin is None:
        reason = f"no transform from '{pose.frame}' to the world frame '{world_id}'"
        raise Refusal(Cause.MISSING_FRAME, reason)
    x, y, z = pose.position_m
    given = origin.compose(Rigid((x, y, z), orientation))
    return given, turned_covariance(covariance, origin.orientation)
