"""Finding an unknown heading with a Gaussian sum: hypotheses set off in all directions.

One Gaussian cannot hold "any direction". They only split once the robot moves, so a parked robot
costs nothing extra.
"""

from __future__ import annotations

import math

import numpy as np

from kf_estimation.geometry import rotation
from kf_estimation.geometry.rotation import ZERO, Vector, add
from kf_estimation.localization import priors
from kf_estimation.localization.measurement import Measurement
from kf_estimation.localization.state import FOREVER_NS
from kf_estimation.localization.state.alignment import Heading
from kf_estimation.localization.state.hypothesis import Hypotheses, Hypothesis
from kf_estimation.localization.supervisor import calibration, standstill
from kf_estimation.models import state
from kf_estimation.models.measurement.located import position_of
from kf_estimation.models.state import ATTITUDE, RATE, VELOCITY, YAW, Layout


def review(hypothesis: Hypothesis, layout: Layout, world_is_given: bool) -> Hypotheses:
    """Return the hypothesis, or those that it splits into if its heading must be found now."""
    coverage, alignment = hypothesis.coverage, hypothesis.alignment
    by_velocity = VELOCITY in alignment.placed
    observable = coverage.has_body_motion or alignment.sees_baseline
    if observable and (world_is_given or by_velocity):
        if (
            hypothesis.covariance.item(YAW, YAW) > priors.LOST_HEADING_RAD2
            or alignment.heading is Heading.START
        ):
            # No linear model holds at this size. The output says "unknown" in the variance's place.
            alignment.rest_heading(Heading.UNKNOWN)
            alignment.unalign()
            hypothesis.gaussian.forget({YAW: 0.1 * priors.LOST_HEADING_RAD2})
    elif (
        not coverage.followed
        and 0 in alignment.checks
        and hypothesis.time_ns - alignment.born_ns > priors.BLIND_NS
    ):
        alignment.rest_heading(Heading.UNKNOWN)  # positions say nothing of which way it faces
    if alignment.heading not in (Heading.UNKNOWN, Heading.ASSUMED):
        return (hypothesis,)
    shown = alignment.sees_baseline or (observable and standstill.is_driving(hypothesis))
    # Setting off shows the most to an accelerometer, and would spoil its tilt under a wrong guess.
    if observable and not (coverage.has_velocity or alignment.heading_known):
        shown = shown or standstill.sets_off(hypothesis)
    if hypothesis.time_ns - alignment.born_ns < priors.SETTLING_NS + priors.QUIET_NS:
        # Noise at rest is not yet known for what it is.
        shown = shown and (
            alignment.has_baseline or state.speed(hypothesis.mean) > priors.HOLDING_MPS
        )
    if alignment.heading_doubt and not alignment.has_baseline:
        shown = shown and state.speed(hypothesis.mean) > priors.CHECKING_MPS
        # Beside coarse fixes, an accelerometer's errors would decide. Lasting slip still can.
        check = alignment.checks.get(0)
        fine = check is None or check.sigma < priors.FINE_M or VELOCITY in alignment.checks
        shown = shown and (coverage.has_velocity or fine)
    if not (shown and (0 in alignment.placed or by_velocity)):
        return (hypothesis,)
    doubt, split = alignment.heading_doubt, all_round(hypothesis, layout, _course_rad(hypothesis))
    for index, twin in enumerate(split):
        twin.alignment.rest_heading(Heading.GUESSED)
        if not (doubt or coverage.has_velocity or alignment.has_baseline):
            twin.alignment.seek_heading(twin.time_ns)
        if doubt and YAW in alignment.placed:
            text = "recovered: the robot does not face as initial_pose or state_file says"
            twin.tell_if_it_wins("recovered", text)
        else:
            twin.tell_if_it_wins("heading_found", "found the heading", "", False)
        # The heading held so far is the best guess.
        twin.weigh(
            math.log(doubt / (1.0 - doubt) / (priors.HEADINGS - 1)) if doubt else -float(index > 0)
        )
    if not doubt:
        return split
    alignment.rest_heading(Heading.KNOWN)
    if not coverage.has_velocity:  # or the others would win by the room that their velocity has
        moving = (axis for axis in layout.axes if VELOCITY <= axis < RATE)
        hypothesis.gaussian.widen(dict.fromkeys(moving, priors.TURNED_VELOCITY_MPS**2))
    return hypothesis, *split[1:]


def is_false_start(hypothesis: Hypothesis) -> bool:
    """Return whether the robot stands, and has not travelled since the search began.

    Whatever the search has found since then, it found in the noise.
    """
    movement, alignment = hypothesis.standstill, hypothesis.alignment
    if not (movement.standing and movement.travelled_ns < alignment.sought_ns):
        return False
    measured = hypothesis.motion.velocity_until_ns != FOREVER_NS
    return not (measured or alignment.has_baseline or YAW in alignment.checks)


def give_up(hypothesis: Hypothesis) -> None:
    """Let the heading be unknown again."""
    hypothesis.take_pending()
    hypothesis.alignment.rest_heading(Heading.UNKNOWN)
    hypothesis.alignment.unalign()


def _course_rad(hypothesis: Hypothesis) -> float:
    """Return the turn onto a course that was learned in the world, since most go forwards."""
    alignment, mean = hypothesis.alignment, hypothesis.mean
    if hypothesis.coverage.has_velocity or alignment.heading_doubt or alignment.has_baseline:
        return 0.0
    x, y, _ = rotation.rotate(state.attitude(mean), state.velocity(mean))
    return math.atan2(y, x) - rotation.to_euler(state.attitude(mean))[2]


def has_only_course(hypothesis: Hypothesis) -> bool:
    """Return whether positions have shown which way the robot goes, and not which way it faces."""
    alignment = hypothesis.alignment
    seeks = alignment.heading in (Heading.UNKNOWN, Heading.GUESSED) and 0 in alignment.checks
    return seeks and not hypothesis.coverage.has_velocity and standstill.is_driving(hypothesis)


def face_along_course(hypothesis: Hypothesis, layout: Layout, measured_mps: Vector) -> None:
    """Turn the estimate so that a first velocity in base_link lies along its course."""
    (x, y, _), alignment = state.velocity(hypothesis.mean), hypothesis.alignment
    _turn(hypothesis, layout, math.atan2(y, x) - math.atan2(measured_mps[1], measured_mps[0]))
    alignment.rest_heading(Heading.GUESSED)
    hypothesis.tell_if_it_wins("heading_found", "found the heading", "", False)


def all_round(origin: Hypothesis, layout: Layout, first_rad: float = 0.0) -> Hypotheses:
    """Return hypotheses that together cover every heading, the first turned by `first_rad`."""
    twins = tuple(origin.copy() for _ in range(priors.HEADINGS))
    for index, twin in enumerate(twins):
        twin.take_over(origin)
        _turn(twin, layout, first_rad + math.tau * index / priors.HEADINGS)
        twin.alignment.rest_heading(Heading.KNOWN)
        twin.note_branching()
    return twins


def opens_baseline(
    hypothesis: Hypothesis,
    layout: Layout,
    measurement: Measurement,
    learned_share: float,
) -> bool:
    """Return whether a position is the first of a second point, while the heading is unknown.

    It is then spent on turning the estimate, since no linear update could. The source errs by
    `learned_share` of the sigma that it states.
    """
    alignment = hypothesis.alignment
    if (
        alignment.has_baseline
        or measurement.lever_m == alignment.lever_m
        or 0 not in alignment.checks
    ):
        return False
    lever_m = add(measurement.lever_m, alignment.lever_m, -1.0)
    x, y, _ = rotation.rotate(state.attitude(hypothesis.mean), lever_m)
    check = alignment.checks[0]
    sigma_m = math.hypot(math.sqrt(measurement.noise.item(0, 0)), check.sigma) * learned_share
    if math.hypot(x, y) < priors.LEAST_BASELINE_SIGMAS * sigma_m:
        return False
    alignment.note_baseline()
    if (
        alignment.heading_known
        or measurement.beacon_m is not None
        or measurement.axes[:2] != (0, 1)
    ):
        return False
    # Under the wrong heading, the receivers' slow errors took up what did not fit.
    mean, steady = hypothesis.mean.copy(), hypothesis.gaussian.steady_variances
    slow = [index for each in layout.gauss_markov for index in range(each.start, each.stop)]
    mean[:3] = add(state.position(mean), check.miss_m)
    for index in slow:
        mean[index] = 0.0
    hypothesis.gaussian.forget({index: steady[index] for index in slow}, mean)
    east_m, north_m, _ = miss_m(hypothesis, measurement)
    _turn(hypothesis, layout, math.atan2(y + north_m, x + east_m) - math.atan2(y, x))
    return True


def miss_m(hypothesis: Hypothesis, measurement: Measurement) -> Vector:
    """Return how far a position is from its estimate in the plane, while the heading is unknown."""
    plain = measurement.beacon_m is None and measurement.axes[:2] == (0, 1)
    if hypothesis.alignment.heading_known or not plain:
        return ZERO
    x, y, _ = position_of(hypothesis.mean, measurement.lever_m)
    return measurement.values[0] - x, measurement.values[1] - y, 0.0


def _turn(twin: Hypothesis, layout: Layout, turn_rad: float) -> None:
    """Turn about the point whose position is known, and know the heading only roughly."""
    turn, old = rotation.about_z(turn_rad), twin.mean
    mean, before = old.copy(), state.attitude(old)
    state.set_attitude(mean, rotation.multiply(turn, before))
    size = len(twin.covariance)
    transition, variances = np.eye(size), np.zeros(size)
    transition[ATTITUDE:VELOCITY, ATTITUDE:VELOCITY] = rotation.matrix(turn)
    transition[YAW, YAW] = 0.0
    effect = np.zeros(size)  # of an error of the new heading
    effect[YAW] = 1.0
    effect[:3] = rotation.cross(
        rotation.rotate(state.attitude(mean), twin.alignment.lever_m), (0.0, 0.0, 1.0)
    )
    if not twin.coverage.has_velocity:  # the velocity was learned in the world frame
        back = rotation.multiply(rotation.conjugate(state.attitude(mean)), before)
        mean[VELOCITY:RATE] = rotation.rotate(back, state.velocity(mean))
        transition[VELOCITY:RATE, VELOCITY:RATE] = rotation.matrix(back)
        moving = [axis for axis in layout.axes if VELOCITY <= axis < RATE]
        # Its error was tied to the old heading's, and is now tied to the new one's.
        up = rotation.matrix(state.attitude(old))[2]
        swing = rotation.cross(state.velocity(old), up)
        transition[VELOCITY:RATE, YAW] = add(ZERO, rotation.rotate(back, swing), -1.0)
        up = rotation.matrix(state.attitude(mean))[2]
        effect[VELOCITY:RATE] = rotation.cross(state.velocity(mean), up)
        variances[moving] = priors.TURNED_VELOCITY_MPS**2
        if twin.coverage.drive.gravity_mps2 and not twin.alignment.heading_known:
            tilt_rad = state.speed(old) * priors.TURNED_TILT_RAD_PER_MPS
            variances[ATTITUDE:YAW] = min(tilt_rad, priors.LEVELLING_SIGMA_RAD) ** 2
    shift_m = rotation.add(
        position_of(twin.mean, twin.alignment.lever_m),
        position_of(mean, twin.alignment.lever_m),
        -1.0,
    )
    mean[:2] = rotation.add(state.position(mean), shift_m)[:2]
    for offset in twin.alignment.aligned:  # what a source reads in its own frame stays as it was
        mean[offset] = math.remainder(mean[offset] - turn_rad, math.tau)
        transition[offset, YAW], effect[offset] = 1.0, -1.0
    noise = np.diag(variances) + (0.8 * math.pi / priors.HEADINGS) ** 2 * np.outer(effect, effect)
    twin.gaussian.transform(mean, transition, noise)
    calibration.forget(twin)
    twin.motion.note_placing()
