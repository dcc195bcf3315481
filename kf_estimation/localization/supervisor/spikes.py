"""Telling a spike in a motion sensor's readings from a sharp manoeuvre."""

from __future__ import annotations

import math

from kf_estimation.localization import priors
from kf_estimation.localization.measurement import Measurement, MotionDetails
from kf_estimation.localization.state.hypothesis import Hypothesis
from kf_estimation.localization.state.sources import Stream
from kf_estimation.localization.update import Linearised
from kf_estimation.models.state import RATE, VELOCITY


def review(
    hypothesis: Hypothesis,
    measurement: Measurement,
    details: MotionDetails,
    linearised: Linearised,
    stream: Stream,
) -> tuple[int, bool]:
    """Return for how many messages a reading has jumped, and whether it is still a spike."""
    if details.continuous:
        return 0, False
    # An accelerometer would have felt this source's velocity change.
    felt = not details.inertial and any(hypothesis.coverage.drive.inertial)
    run = _run_of_jumps(hypothesis, measurement, details, linearised, stream, felt)
    if run <= priors.LONGEST_SPIKE:
        return run, run > 0
    if felt and stream.number:
        _doubt_velocity(hypothesis, details, linearised, stream)
    return run, False


def _run_of_jumps(
    hypothesis: Hypothesis,
    measurement: Measurement,
    details: MotionDetails,
    linearised: Linearised,
    stream: Stream,
    felt: bool,
) -> int:
    """Return for how many messages a reading has been further off than robots change at once."""
    span_s = (hypothesis.time_ns - stream.time_ns) * 1e-9
    most = max(priors.ABSURD_SPIKE, span_s / priors.ABSURD_SPIKE_S)
    # It may be the last reading that was wrong, as a driver's first often is.
    settled = stream.number > 1 and math.dist(stream.last, stream.before_last) < priors.ABSURD_SPIKE
    most = most if settled and not (details.inertial or details.difference) else math.inf
    slack = 1.0 + (min(span_s, priors.FELT_S) if felt else span_s) / priors.SPIKE_DOUBLING_S
    # Wheels may spin up at once, so their innovations are no test.
    predictable = not (details.wheels or details.inertial) and stream.number > priors.LEAST_READINGS
    jumps, stays = False, True
    for row, axis in enumerate(measurement.axes):
        value, error = measurement.values[row], details.dilution * linearised.residual[row]
        limit, jitter = slack * priors.SPIKES[axis // 3 - 2], 0.0
        if predictable and axis < RATE:
            limit = min(limit, _unlikely_mps(hypothesis, details, linearised, row, span_s))
        elif details.difference:
            jitter = slack * priors.STAMP_JITTER_SHARE * abs(value - error)
        jumps = jumps or abs(error) > limit + jitter
        if abs(error) > most * priors.SPIKES[axis // 3 - 2]:
            return 1
        stays = stays and (stream.spike is None or abs(value - stream.spike[row]) <= limit)
    if not jumps:
        return 0
    return stream.spikes + 1 if stays or details.inertial else 1


def _unlikely_mps(
    hypothesis: Hypothesis, details: MotionDetails, linearised: Linearised, row: int, span_s: float
) -> float:
    """Return the residual of a velocity that neither the noise nor a manoeuvre explains."""
    slopes = linearised.matrix[row]
    reach_m2ps2 = priors.SPIKE_NIS * abs(slopes @ hypothesis.covariance @ slopes)
    if details.odometer is None and not any(hypothesis.coverage.drive.inertial):
        # The process noise allows for wheels that jolt, and a log is on a boat.
        reach_m2ps2 = min(reach_m2ps2, (priors.HARD_MANOEUVRE_MPS2 * span_s) ** 2)
    noise_m2ps2 = priors.SPIKE_NIS * linearised.noise.item(row, row)
    # A tracker's small steps correct its own drift.
    step_mps = priors.MISSED_M / max(span_s, 1e-3) if details.difference else 0.0
    return priors.LEAST_SPIKE_MPS + step_mps + math.sqrt(reach_m2ps2 + noise_m2ps2)


def _doubt_velocity(
    hypothesis: Hypothesis, details: MotionDetails, linearised: Linearised, stream: Stream
) -> None:
    """Let a jump that lasts be the velocity's own, or the tilt and the biases would take it."""
    speeds = [axis for axis in details.follows if axis < RATE]
    jump = math.hypot(*linearised.residual)
    if details.odometer is None or jump > priors.ABSURD_SPIKE:  # no wheel spins up so at once
        hypothesis.gaussian.widen(dict.fromkeys(speeds, jump**2))
    if details.odometer is not None and jump > priors.ABSURD_SPIKE:
        span_s = (hypothesis.time_ns - stream.time_ns) * 1e-9
        counted = [details.odometer + axis - VELOCITY for axis in speeds]
        hypothesis.gaussian.widen(dict.fromkeys([0, 1, *counted], (jump * span_s) ** 2))
