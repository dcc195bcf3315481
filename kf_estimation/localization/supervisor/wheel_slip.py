"""Slip that the wheels give away by themselves, or beside a gyro."""

from __future__ import annotations

import math

import numpy as np

from kf_estimation.geometry import rotation
from kf_estimation.localization import priors
from kf_estimation.localization.measurement import MotionDetails
from kf_estimation.localization.state.hypothesis import Hypothesis
from kf_estimation.localization.state.sources import Stream
from kf_estimation.localization.supervisor import standstill
from kf_estimation.localization.update import Linearised
from kf_estimation.models import state
from kf_estimation.models.state import RATE


def allow_for_scale(
    hypothesis: Hypothesis, linearised: Linearised, scale: int, stream: Stream, read_radps: float
) -> Linearised:
    """Give the scale's column a rate whose noise is not the residual's. The rest is noise.

    A gyro's will do while the turn changes by more than that noise. Otherwise, and beside any
    rougher source, earlier readings stand in.
    """
    last = len(linearised.residual) - 1
    if RATE + 2 not in hypothesis.coverage.sampled:
        least_radps = priors.NOISY_TURN_RADPS + 2.0 * math.sqrt(stream.scatter[last])
        earlier_radps = stream.before_last[last]
        linearised.matrix[last, scale] = earlier_radps * (abs(earlier_radps) > least_radps)
    elif not turn_changes(stream, read_radps):
        steady_radps = stream.yaw_rate
        linearised.matrix[last, scale] = steady_radps * (
            abs(steady_radps) > priors.NOISY_TURN_RADPS
        )
    beyond_radps = read_radps - linearised.matrix.item(last, scale)
    more = beyond_radps * beyond_radps * hypothesis.covariance.item(scale, scale)
    noise = linearised.noise.copy()
    noise[last, last] += more
    return Linearised(linearised.residual, linearised.matrix, noise)


def smoothed(old: float, reading: float, dt_s: float) -> float:
    """Return a stream's new `yaw_rate` or `speed`."""
    return old + dt_s / (dt_s + priors.YAW_SLIP_WINDOW_S) * (reading - old)


def turn_changes(stream: Stream, read_radps: float) -> bool:
    """Return whether a lag between the wheels and a gyro would now pass for a bias."""
    least_radps = priors.STEADY_TURN_RADPS2 * priors.YAW_SLIP_WINDOW_S
    return abs(read_radps - stream.yaw_rate) > least_radps + 3.0 * math.sqrt(stream.scatter[-1])


def defer_to_gyro(
    hypothesis: Hypothesis,
    linearised: Linearised,
    scales: tuple[int, ...],
    stream: Stream,
    read_radps: float,
) -> tuple[Linearised, float]:
    """Widen the noise of a yaw rate that a gyro contradicts, now or on average: the wheels slip.

    If that lasts through a turn, the ground may have changed, so their scale is learned again.
    """
    dt_s = (hypothesis.time_ns - stream.time_ns) * 1e-9
    error, last = linearised.residual[-1], len(linearised.residual) - 1
    unsampled = priors.USUAL_RADPS2 * (hypothesis.time_ns - hypothesis.motion.gyro_ns) * 1e-9
    variance = white = linearised.noise.item(last, last) + unsampled * unsampled
    row = linearised.matrix[last]
    predicted = abs(float(row @ (row @ hypothesis.covariance)))
    share = dt_s / (dt_s + priors.YAW_SLIP_WINDOW_S)
    smoothed = stream.yaw_residual + share * (error - stream.yaw_residual)
    readings = 2.0 / max(share, 1e-3) - 1.0
    for residual, count in [(error, 1.0), (smoothed, readings)]:
        excess = residual * residual / (white / count + predicted) - priors.YAW_SLIP_NIS
        variance += max(excess, 0.0) * count * residual * residual
    for scale in scales if excess > 0.0 and not turn_changes(stream, read_radps) else ():
        rate_radps = linearised.matrix.item(last, scale)
        if rate_radps and hypothesis.covariance.item(scale, scale):
            miss = min((smoothed / rate_radps) ** 2, priors.SKID_CHANGE**2)
            hypothesis.gaussian.widen({scale: miss * dt_s / priors.SKID_CHANGE_S})
    noise = linearised.noise.copy()
    noise[last, last] = variance
    return Linearised(linearised.residual, linearised.matrix, noise), smoothed


def allow_for_spin(
    hypothesis: Hypothesis, details: MotionDetails, linearised: Linearised, stream: Stream
) -> None:
    """Doubt the distance driven when the wheels change speed faster than robots usually do."""
    variance = stream.scatter[0]
    moving_s = (hypothesis.time_ns - hypothesis.standstill.stood_ns) * 1e-9
    if min(stream.number, moving_s / max(stream.period_s, 1e-6)) <= priors.LEAST_READINGS:
        variance = max(variance, linearised.noise.item(0, 0))  # wheels at rest show none of it
    dt_s = (hypothesis.time_ns - stream.time_ns) * 1e-9
    usual_mps = priors.USUAL_MPS2 * dt_s + priors.SPEED_STEP_SIGMAS * math.sqrt(variance)
    if (excess_m2ps2 := linearised.residual[0] ** 2 - usual_mps**2) > 0.0:
        way = np.zeros((1, len(hypothesis.covariance)))
        ahead_m = (details.wheel_spin_s * math.sqrt(excess_m2ps2), 0.0, 0.0)
        way[0, :3] = rotation.rotate(state.attitude(hypothesis.mean), ahead_m)
        hypothesis.gaussian.disturb(way)
        standstill.note_speed_step(hypothesis)
