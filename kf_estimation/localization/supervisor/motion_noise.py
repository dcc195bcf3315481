"""Learning how noisy the motion sensors are: from their scatter, and from absolute corrections.

In a well-tuned filter each correction is independent of those before it. If they keep pointing the
same way, the prediction is trusted too much; if they keep undoing each other, too little.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from kf_estimation.filters._space import Array
from kf_estimation.geometry import rotation
from kf_estimation.geometry.rotation import Components, Vector, add, inner, times
from kf_estimation.localization import priors
from kf_estimation.localization.dynamics import Dynamics
from kf_estimation.localization.measurement import Measurement, MotionDetails
from kf_estimation.localization.state.evidence import MotionNoise
from kf_estimation.localization.state.hypothesis import Hypothesis
from kf_estimation.localization.state.sources import Stream
from kf_estimation.models import state
from kf_estimation.models.state import ACCELERATION, RATE, VELOCITY, YAW, Mean


@dataclass(slots=True)
class _Pace:
    memory_s: float
    step_size: float
    highest: float  # beyond this factor the wheels are slipping, or the source is wrong
    allowance: float  # for the source's lasting errors, which also make corrections agree


# Wheels drift slowly, an inertial prediction fast, and one that no sensor drives at once.
_WHEELED, _INERTIAL = _Pace(12.0, 0.1, 10.0, 1.0), _Pace(3.0, 0.2, 400.0, 1.0)
_BLIND = _Pace(1.0, 0.1, 400.0, 0.2)
_POSE = (slice(VELOCITY),) * 2
_ONES = (1.0, 1.0, 1.0)
_SCALE_OF_AXIS = (0, 1, 1, 2, 2, 2)  # along, across or in heading


def scatter(stream: Stream, values: Components, stated: list[float]) -> list[float]:
    """Return the variance of a stream's white noise, from its second differences."""
    if stream.number < 2:
        return stream.scatter
    gain = max(1.0 / (stream.number - 1), priors.SCATTER_GAIN)
    variances = []
    for row, old in enumerate(stream.scatter):
        new, last, first = values[row], stream.last[row], stream.before_last[row]
        bend = new - 2.0 * last + first
        # A manoeuvre must count little, but none goes out and back within two readings.
        most = max(
            priors.LARGEST_LEARNED_NIS * max(old, stated[row]), (last - first) * (last - new)
        )
        variances.append(old + gain * (min(bend * bend / 6.0, most) - old))
    return variances


def adapted(
    hypothesis: Hypothesis,
    dynamics: Dynamics,
    measurement: Measurement,
    details: MotionDetails,
    stream: Stream,
) -> Array:
    """Return a measurement's noise as learned. What a sensor states is only ever raised."""
    if not dynamics.settings.learn_motion_noise:
        return measurement.noise
    noise = measurement.noise.copy()
    if details.drift is not None:  # what it states of their correlation goes too
        noise = np.diag(noise.diagonal())
    aliasing = 1.0 + math.pow(
        min(stream.period_s / priors.ALIASING_S, priors.MOST_ALIASED_PERIODS), 4.0
    )
    for row, axis in enumerate(measurement.axes):
        variance, seen, assumed = (
            noise.item(row, row),
            stream.scatter[row],
            row in details.assumed,
        )
        seasoned = stream.number > priors.LEAST_READINGS
        if assumed and details.odometer is None and not details.wheels and seasoned:
            variance *= priors.LEAST_SAMPLED_SHARE
        if measurement.gate_nis is not None:  # a gate must mean what it says
            seen = 0.0
        elif details.drift is not None:
            if seasoned:
                noise[row, row] = max(
                    priors.JITTER_SHARE * seen, priors.LEAST_JITTER_SHARE * details.drift[row]
                )
                continue
            since_ns = hypothesis.motion.opened_ns.get(details.odometer or 0, hypothesis.time_ns)
            span_s = max((hypothesis.time_ns - since_ns) * 1e-9, 1e-3)
            variance = max(variance, (priors.UNPROVEN_JITTER[axis >= RATE] / span_s) ** 2)
        elif details.difference and not _is_checked(hypothesis, axis):
            seen = 0.0  # jitter in the wheels' stamps scatters without drifting
        if details.inertial:
            seen *= aliasing
        elif details.odometer is not None and hypothesis.time_ns > stream.time_ns:
            seen *= stream.period_s / ((hypothesis.time_ns - stream.time_ns) * 1e-9)  # as a mean's
        scale = 1.0
        if axis < ACCELERATION and not details.inertial:
            scale = hypothesis.motion_noise.scales[_SCALE_OF_AXIS[axis - VELOCITY]]
            variance *= scale if assumed else max(scale, 1.0)
        # Scatter that cancels, as an encoder's rounding does, shows as a scale under 1.
        noise[row, row] = max(variance, seen * min(scale, 1.0))
    return noise


def _is_checked(hypothesis: Hypothesis, axis: int) -> bool:
    """Return whether another source measures this axis of the twist too."""
    if axis < RATE:
        return len(hypothesis.motion.live_scales(hypothesis.time_ns)) > 1
    return axis in hypothesis.coverage.sampled


def drift(
    hypothesis: Hypothesis, measurement: Measurement, least: Components, stream: Stream
) -> list[float]:
    """Return the variance that each value of a difference adds to its pose for good."""
    scales = hypothesis.motion_noise.scales
    return [
        (least[row] + priors.DRIFT_SHARES[axis >= RATE] * stream.scatter[row])
        * scales[_SCALE_OF_AXIS[axis - VELOCITY]]
        for row, axis in enumerate(measurement.axes)
    ]


def learn_scales(hypothesis: Hypothesis, before: tuple[Mean, Array]) -> None:
    """Learn from one absolute correction."""
    has_velocity, now_ns = hypothesis.coverage.has_velocity, hypothesis.time_ns
    if hypothesis.alignment.searching or (has_velocity and hypothesis.standstill.standing):
        return
    steps, variances = _correction(before[0], before[1], hypothesis, has_velocity)
    steps, variances = _whitened(steps, variances, has_velocity)
    pace = (
        _WHEELED if has_velocity else _INERTIAL if hypothesis.coverage.has_body_motion else _BLIND
    )
    old = hypothesis.motion_noise
    kept = math.exp(-abs(now_ns - old.time_ns) * 1e-9 / pace.memory_s)
    earlier, totals = times(kept, old.sums), add(variances, old.variances, kept * kept)
    agreements = add(times(2.0, _each_times(earlier, steps)), variances, -pace.allowance)
    if has_velocity:
        x, y, z = agreements
        slopes = _slope(x, totals[0]), _slope(y, totals[1]), _slope(z, totals[2])
    else:
        slopes = times(_slope(inner(agreements, _ONES), inner(totals, _ONES)), _ONES)
    x, y, z = hypothesis.motion_noise.scales
    a, b, c = (
        _rescaled(x, slopes[0], pace),
        _rescaled(y, slopes[1], pace),
        _rescaled(z, slopes[2], pace),
    )
    # The sums were gathered under a smaller noise, and would go on raising it after it is enough.
    left = math.sqrt(min(x / a, 1.0)), math.sqrt(min(y / b, 1.0)), math.sqrt(min(z / c, 1.0))
    sums = _each_times(add(steps, earlier), left)
    hypothesis.motion_noise = MotionNoise((a, b, c), sums, totals, now_ns)


def share(leader: Hypothesis, rival: Hypothesis) -> None:
    """Give another heading what the leader has learned, or that would go on winning by it alone."""
    if rival.alignment.searching:
        rival.motion_noise = leader.motion_noise


def unlearn(hypothesis: Hypothesis) -> None:
    """Forget the factors, which were those of a sensor that has fallen silent."""
    hypothesis.motion_noise = replace(hypothesis.motion_noise, scales=_ONES)


def _each_times(a: Vector, b: Vector) -> Vector:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2]


def _slope(agreement: float, variance: float) -> float:
    return max(-2.0, min(2.0, agreement / variance)) if variance > 1e-18 else 0.0


def _rescaled(scale: float, slope: float, pace: _Pace) -> float:
    return max(
        priors.LEAST_MOTION_FACTOR, min(pace.highest, scale * math.exp(pace.step_size * slope))
    )


def _whitened(steps: Vector, variances: Vector, has_velocity: bool) -> tuple[Vector, Vector]:
    """Scale a correction to unit variance, so that a large one does not drown those after it."""
    x, y, z = steps
    xx, yy, zz = variances
    level = max(xx + yy + zz * (not has_velocity), 1e-18)
    last = max(zz, 1e-18) if has_velocity else level
    root = math.sqrt(level)
    return (x / root, y / root, z / math.sqrt(last)), (xx / level, yy / level, zz / last)


def _correction(
    old: Mean, old_covariance: Array, hypothesis: Hypothesis, has_velocity: bool
) -> tuple[Vector, Vector]:
    """Return a correction and its expected variance: along, across, heading, or else x, y, z."""
    new = hypothesis.mean
    x, y, z = add(state.position(new), state.position(old), -1.0)
    gained = old_covariance[_POSE] - hypothesis.covariance[_POSE]
    xx, xy, yy = gained.item(0, 0), gained.item(0, 1), gained.item(1, 1)
    if not has_velocity:
        return (x, y, z), (xx, yy, gained.item(2, 2))
    cos, sin, _ = rotation.rotate(state.attitude(old), (1.0, 0.0, 0.0))
    along = cos * cos * xx + 2.0 * cos * sin * xy + sin * sin * yy
    turn_rad = rotation.turn_about_z(state.attitude(new), state.attitude(old))
    steps = (cos * x + sin * y, cos * y - sin * x, turn_rad)
    return steps, (along, xx + yy - along, gained.item(YAW, YAW))
