"""The one path of an aiding measurement: a position, an orientation, a beacon or a velocity."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from kf_estimation.filters._policy import OutlierPolicy
from kf_estimation.filters._space import Array
from kf_estimation.geometry import rotation
from kf_estimation.localization import priors
from kf_estimation.localization.dynamics import Dynamics
from kf_estimation.localization.measurement import Frame, Measurement
from kf_estimation.localization.records import Outcome
from kf_estimation.localization.state import NEVER_NS
from kf_estimation.localization.state.alignment import Check, Heading
from kf_estimation.localization.state.hypothesis import Hypothesis
from kf_estimation.localization.state.sources import Channel, Sighting
from kf_estimation.localization.supervisor import (
    agility,
    calibration,
    considered,
    heading,
    hearing,
    integrity,
    lost_heading,
    motion_noise,
    own_frames,
    placing,
    relocalisation,
    slip,
    slip_window,
    source_faults,
    source_noise,
)
from kf_estimation.localization.supervisor.explanations import Disagreement
from kf_estimation.localization.supervisor.source_errors import ErrorStates
from kf_estimation.localization.update import USED, Linearised, UpdateResult, update
from kf_estimation.models.state import ATTITUDE, RATE, VELOCITY, YAW


def fuse(
    hypothesis: Hypothesis,
    dynamics: Dynamics,
    source: str,
    errors: ErrorStates,
    measurement: Measurement,
    believed: bool = False,
) -> tuple[UpdateResult, Disagreement | None]:
    """Fuse a measurement, and add its likelihood to the weight. If `believed`, it has no gate."""
    axes, now_ns, key = measurement.axes, hypothesis.time_ns, (errors.name, measurement.channel)
    layout, alignment = dynamics.layout, hypothesis.alignment
    if measurement.frame is Frame.OWN and measurement.yaw_offset is None:
        placing.begin_at(hypothesis, dynamics, measurement)
        return USED, None
    if own_frames.follow_map(hypothesis, dynamics, measurement, errors.delay is None):
        return USED, None
    before = errors.channel(hypothesis, measurement)
    before = source_noise.bounded(hypothesis, errors, before, measurement)
    before = source_noise.as_seen(hypothesis, errors, before, measurement.seen_white)
    if ATTITUDE <= axes[-1] < VELOCITY:
        agility.follow(hypothesis, axes, before.time_ns)
    elif axes[-1] < ATTITUDE:
        lost_heading.review(hypothesis)
    if measurement.yaw_offset is not None:
        own_frames.drift_at_rest(hypothesis, layout, measurement.yaw_offset, before.time_ns)
    linearised, explained = errors.linearise(hypothesis, dynamics, measurement, before)
    if axes[0] < 2:  # a height is no second antenna
        share = math.sqrt(min(before.noise[0].variance, 1.0))
        turned = heading.opens_baseline(hypothesis, layout, measurement, share)
        if alignment.has_baseline:
            hearing.follow_turning(hypothesis, [RATE + 2], 0.0)
        if turned:
            return USED, None
        checked_ns = alignment.checks[0].time_ns if 0 in alignment.checks else now_ns
        alignment.measure_at(measurement.lever_m, (now_ns - checked_ns) * 1e-9)
    elif axes[0] >= VELOCITY and hypothesis.coverage.has_velocity:
        alignment.place(axes)
        if alignment.heading in (Heading.START, Heading.UNKNOWN):
            return USED, None  # the heading's search begins once the robot moves
    sighting = None
    if measurement.beacon_m is not None:
        beacon_m = rotation.vector(measurement.beacon_m)
        sighting = Sighting(
            beacon_m, linearised.matrix, measurement, hypothesis.mean, errors.constants
        )
    if sighting is not None and placing.unplaced_axes(hypothesis, measurement):
        channel = replace(before, time_ns=now_ns, sighting=sighting)
        hypothesis.sources.put_channel(key, channel)
        cycled = before.sighting is not None or before.slot + 1 >= errors.model.channels
        result = relocalisation.start(hypothesis, source, cycled)
        return replace(result, anchor=measurement.channel), None
    if unplaced := placing.place(hypothesis, layout, measurement, linearised):
        linearised, explained = errors.linearise(hypothesis, dynamics, measurement, before)
    elif ATTITUDE <= axes[-1] < VELOCITY and sighting is None and not believed:
        agility.review(hypothesis, dynamics, axes, linearised)
    elif axes[0] == 0 and measurement.own_map is None and not believed:
        linearised = own_frames.eased(hypothesis, linearised, (now_ns - before.time_ns) * 1e-9)

    predicted, effects = (hypothesis.mean, hypothesis.covariance), None
    if believed or unplaced:
        slip_window.close(hypothesis)
    elif axes[0] == 0 and (sighting is None or axes[-1] < 3):  # in a bearing, a turn looks alike
        coarse = source_faults.is_coarse(errors.model, before)
        effects = slip_window.advance(hypothesis, linearised.matrix, coarse)
    result, covariance, disagrees = _update(
        hypothesis, dynamics, errors, measurement, linearised, believed
    )
    residual, fault, log_likelihood = linearised.residual, None, result.log_likelihood
    sample: list[float] | None = None  # a residual that shows the source's noise
    if disagrees:
        fault, log_likelihood = source_faults.extended(
            hypothesis, errors.model, measurement, before, (np.array(residual), covariance, result)
        )
        if before.fault is not None and fault.steady_count == 1 and fault.began_ns < now_ns:
            # However far off two are, how much they differ shows their white noise.
            sample = ((fault.residual - before.fault.residual) / math.sqrt(2.0)).tolist()
    elif result.outcome is not Outcome.REJECTED:
        if measurement.own_map is None:  # which could agree with any place in the world
            _confirm(hypothesis, measurement, before, errors)
        if measurement.is_distance:
            hypothesis.sources.note_range(measurement.values[0])
        if not (believed or unplaced):
            slip.follow(hypothesis, predicted[0], measurement, covariance)
            sample = residual
            oriented = hypothesis.alignment.heading_known or not hypothesis.coverage.has_body_motion
            learns = dynamics.settings.learn_motion_noise and hypothesis.slip is None
            if axes[0] == 0 and oriented and learns:
                motion_noise.learn_scales(hypothesis, predicted)
        if axes[:2] == (0, 1) and layout.speed_scales:
            strayed = errors.model.wanders and before.faulted_ns != NEVER_NS
            # Between slow fixes, a wrong scale is enough to make each one look like slip.
            jumped = unplaced or (believed and hypothesis.slip is None)
            calibration.review(hypothesis, layout, measurement, predicted[0], jumped, strayed)
    if effects is not None:
        slip_window.weigh(hypothesis, effects, (residual, covariance), log_likelihood)
    noise = before.noise
    if sample is not None:
        noise = source_noise.learned(hypothesis, errors, before, measurement, (sample, covariance))
    if not believed:
        hypothesis.weigh(log_likelihood)
    faulted_ns = now_ns if fault else before.faulted_ns
    channel = Channel(now_ns, before.slot, before.sigmas, noise, fault, sighting, faulted_ns)
    hypothesis.sources.put_channel(key, channel)
    if measurement.channel:
        _restate(result, measurement, before, explained, linearised)
    if measurement.beacon_m is None:
        integrity.note_dispute(hypothesis, source, measurement, linearised, fault)
    if fault is None:
        return result, None
    return result, Disagreement(
        source, errors, measurement, linearised, covariance, result.nis, before, fault
    )


def _restate(
    result: UpdateResult,
    measurement: Measurement,
    channel: Channel,
    explained: float,
    linearised: Linearised,
) -> None:
    """Leave the channel's own errors in a result, against the noise that was stated.

    A bad anchor then shows, although the filter has learned to live with it.
    """
    stated, slope = measurement.noise.item(0, 0), 1.0
    others = max(result.sigma * result.sigma - stated * channel.noise[0].variance, 0.0)
    if measurement.beacon_m is not None and measurement.axes[-1] >= ATTITUDE:  # it may be an angle
        slope = _slope(linearised.matrix)
    result.anchor, result.residual = measurement.channel, (result.residual + explained) / slope
    result.sigma, result.stated_sigma = (
        math.sqrt(others + stated) / slope,
        math.sqrt(stated) / slope,
    )


def _slope(matrix: Array) -> float:
    """Return how fast the first value changes with the position, or 1 if it does not."""
    return rotation.length((matrix.item(0, 0), matrix.item(0, 1), matrix.item(0, 2))) or 1.0


def _update(
    hypothesis: Hypothesis,
    dynamics: Dynamics,
    errors: ErrorStates,
    measurement: Measurement,
    linearised: Linearised,
    believed: bool,
) -> tuple[UpdateResult, Array, bool]:
    """Return the result, the innovation's covariance, and whether the measurement disagrees."""
    model, layout, residual = errors.model, dynamics.layout, linearised.residual
    consider, blind = considered.states(hypothesis, errors, measurement, linearised)
    limit_nis = source_faults.disagreement_nis(len(residual))
    gate_nis, recovers = measurement.gate_nis, dynamics.settings.recovery
    of_pose = measurement.axes[0] < VELOCITY  # a velocity is left to the weights
    if believed or (gate_nis is None and not (model.tail_dof and of_pose)):
        gate_nis = math.inf
    elif gate_nis is None and model.one_sided and (residual[0] > 0.0 or not recovers):
        gate_nis = priors.LONG_RANGE_NIS
    elif gate_nis is None:
        gate_nis = limit_nis if recovers else priors.ABSURD_NIS
    policy = _policy(gate_nis, 0.0 if believed else model.tail_dof, model.one_sided)
    scale = next((i for i in layout.range_scales if linearised.matrix.item(0, i)), None)
    # A tilt is the same under any heading, and a map of its own turns with the robot. So is a
    # height, but beside positions it is one of their axes.
    level = considered.HEIGHT_AND_TILT.issuperset(measurement.axes)
    level = level and (measurement.axes[0] > 2 or 0 not in hypothesis.alignment.checks)
    result, covariance = update(
        hypothesis,
        linearised,
        policy,
        measurement.what,
        consider,
        in_world=not (level or own_frames.is_mapped(hypothesis)),
        blind=blind,
        scale=scale,
        lever_m=measurement.lever_m if measurement.beacon_m is None else rotation.ZERO,
    )
    return result, covariance, of_pose and not believed and result.nis >= limit_nis


_policy = lru_cache(maxsize=64)(OutlierPolicy)


def _confirm(
    hypothesis: Hypothesis, measurement: Measurement, channel: Channel, errors: ErrorStates
) -> None:
    """Note that a measurement agreed, on the axes that no better source has just confirmed."""
    now_ns, earlier, checks = hypothesis.time_ns, hypothesis.alignment.checks, {}
    unseen = errors.unseen_variances(hypothesis, channel, measurement)
    proven, miss_m = source_faults.proven_share(channel), heading.miss_m(hypothesis, measurement)
    for row, axis in enumerate(measurement.axes):
        if measurement.beacon_m is not None and axis >= ATTITUDE:
            break  # one beacon cannot tell a turn from a shift
        row = row if measurement.beacon_m is None else 0
        sigma, old = math.sqrt(measurement.noise.item(row, row)), earlier.get(axis)
        if old is None or sigma < 3.0 * old.sigma or now_ns - old.time_ns > priors.CONFIRMING_NS:
            checks[axis] = Check(now_ns, sigma, unseen[row], proven, measurement.lever_m, miss_m)
    hypothesis.alignment.confirm(checks)
    if YAW in checks and measurement.frame is Frame.WORLD and hypothesis.alignment.heading_doubt:
        hypothesis.alignment.rest_heading(Heading.KNOWN)
