"""Learning how large an absolute source's errors are, and revising what it has taught."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kf_estimation.filters._space import Array
from kf_estimation.localization import priors
from kf_estimation.localization.measurement import Measurement
from kf_estimation.localization.state import NEVER_NS
from kf_estimation.localization.state.hypothesis import Hypothesis
from kf_estimation.localization.state.sources import Channel, LearnedNoise
from kf_estimation.localization.supervisor import noise_fit, own_frames, standstill
from kf_estimation.localization.supervisor.noise_fit import Pair
from kf_estimation.localization.supervisor.source_errors import ErrorStates
from kf_estimation.models import state
from kf_estimation.models.state import ATTITUDE, RATE, TIME_OFFSET, VELOCITY, YAW, Layout


def learned(
    hypothesis: Hypothesis,
    errors: ErrorStates,
    channel: Channel,
    measurement: Measurement,
    innovation: tuple[list[float], Array],
) -> tuple[LearnedNoise, ...]:
    """Return a channel's noise after a residual with this covariance."""
    if not errors.model.learned or channel.time_ns == NEVER_NS:
        return channel.noise
    if not errors.model.per_axis:
        fits = list(channel.noise)
        for row in range(len(measurement.values)):
            fits[row] = _of_beacon(hypothesis, errors, channel, measurement, innovation, row)
        after_all = tuple(fits)
        if errors.model.pooled:
            hypothesis.sources.pool_noise(errors.name, after_all)
        return after_all
    stated, (residual, covariance) = measurement.noise, innovation
    rows, noise = errors.rows(measurement, channel.slot), list(channel.noise)
    dt_s = (hypothesis.time_ns - channel.time_ns) * 1e-9
    # A coarse receiver meets multipath sooner or later, and a compass meets iron.
    coarse = errors.model.wanders and channel.sigmas[0] > priors.FINE_M
    exposed = coarse or measurement.axes[0] >= ATTITUDE
    # An IMU's orientations are so many that the rival which first trusted them more would win.
    frozen = hypothesis.rivalled and measurement.axes[0] >= ATTITUDE
    for group in {group for group, _ in rows}:
        members = [row for row, (own, _) in enumerate(rows) if own == group]
        misses = [residual[row] / math.sqrt(stated.item(row, row)) for row in members]
        variance = sum(covariance.item(row, row) / stated.item(row, row) for row in members)
        before = noise[group]
        after = _fitted(
            hypothesis, errors, before, (misses, variance / len(members)), dt_s, exposed, frozen
        )
        offsets = [offset for own, offset in rows if own == group and offset is not None]
        if errors.correlated is not None and offsets:
            states = [errors.correlated + offset for offset in offsets]
            _rescale(hypothesis, states, before.fit.correlated, after)
            square = sum(hypothesis.mean[index] ** 2 for index in states) / len(states)
            gain = min(dt_s / errors.model.correlation_time_s, 1.0)
            after = replace(after, level=after.level + gain * (square - after.level))
            if not group:
                _reopen(hypothesis, errors.layout, after.worst / before.worst)
        noise[group] = after
    return tuple(noise)


def bounded(
    hypothesis: Hypothesis, errors: ErrorStates, channel: Channel, measurement: Measurement
) -> Channel:
    """Return a channel with new, smaller errors, if its readings allow far less than is assumed.

    Not beside a velocity, a map or a finer source. Too much noise then costs little, and a smooth
    receiver that is believed would have its multipath taken for slip.
    """
    most, first = measurement.most_white, errors.first
    overstated = priors.NEW_REGIME_FACTOR * most < channel.noise[0].fit.white
    if not (overstated and errors.model.learned):
        return channel
    check = hypothesis.alignment.checks.get(0)
    finer = check is not None and priors.NEW_REGIME_FACTOR * check.sigma < channel.sigmas[0]
    if finer or hypothesis.coverage.has_velocity or own_frames.is_mapped(hypothesis):
        return channel
    correlated = min(first.fit.correlated, most / priors.LEAST_WHITE_SHARE)
    errors.renew(hypothesis, channel.slot, math.sqrt(correlated))
    noise = replace(
        first, fit=replace(first.fit, white=most, correlated=correlated), worst=correlated
    )
    return replace(channel, noise=(noise,) * len(channel.noise))


def as_seen(
    hypothesis: Hypothesis, errors: ErrorStates, channel: Channel, factor: float | None
) -> Channel:
    """Return a beacon's channel with errors of so many times the stated variance, if that is more.

    Otherwise most ranges would fail the gate, and pass for slip or a wrong heading, long before
    each anchor had learned its noise.
    """
    old, first = channel.noise[0], errors.first.fit
    if factor is None or not errors.model.learned:
        return channel
    factor = min(factor, priors.MOST_NOISE_FACTORS[1]) if factor > priors.HONEST_FACTOR else 1.0
    if factor == 1.0 == old.seen:
        return channel
    fit = replace(old.fit, white=factor * first.white, correlated=factor * first.correlated)
    noise = replace(old, fit=fit, worst=max(old.worst, factor), seen=factor)
    if errors.correlated is not None:
        _rescale(hypothesis, [errors.correlated + channel.slot], old.fit.correlated, noise)
    return replace(channel, noise=(noise,))


def louder(
    hypothesis: Hypothesis, errors: ErrorStates, measurement: Measurement, factor: float
) -> None:
    """Let a source's variances be so much larger, and with them the errors of what it taught."""
    key = errors.name, measurement.channel
    channel = hypothesis.sources.channels[key]
    noise, rows = list(channel.noise), errors.rows(measurement, channel.slot)
    for group in {group for group, _ in rows}:
        old, (most_white, most_slow) = noise[group].fit, priors.MOST_NOISE_FACTORS
        white, slow = min(factor * old.white, most_white), min(factor * old.correlated, most_slow)
        fit = replace(old, white=white, correlated=slow)
        noise[group] = replace(noise[group], fit=fit, worst=max(noise[group].worst, slow))
        if errors.correlated is not None:
            states = [errors.correlated + o for own, o in rows if own == group and o is not None]
            _rescale(hypothesis, states, old.correlated, noise[group])
    hypothesis.sources.put_channel(key, replace(channel, noise=tuple(noise)))
    variances = hypothesis.covariance.diagonal().tolist()
    taught = [a for a in errors.layout.axes if a < RATE and (a != YAW or YAW in measurement.axes)]
    if measurement.axes == (2,):
        taught = [axis for axis in taught if axis in (2, VELOCITY + 2)]
    hypothesis.gaussian.widen({axis: (factor - 1.0) * variances[axis] for axis in taught})


def _fitted(
    hypothesis: Hypothesis,
    errors: ErrorStates,
    before: LearnedNoise,
    innovation: tuple[list[float], float],
    dt_s: float,
    exposed: bool,
    frozen: bool,
) -> LearnedNoise:
    """Take one step of the fit. The innovation is in units of the stated noise."""
    model, (misses, variance), white = errors.model, innovation, before.fit.white
    distance_m = state.speed(hypothesis.mean) * dt_s
    kept = math.exp(-dt_s / model.correlation_time_s - distance_m / model.correlation_length_m)
    gain = min(dt_s / priors.TREND_S, priors.MOST_TREND_GAIN)
    misses = [miss - trend for miss, trend in zip(misses, before.trends, strict=False)]
    trends = [trend + gain * miss for miss, trend in zip(misses, before.trends, strict=False)]
    least = errors.least[0], max(errors.least[1], before.least)
    # A receiver that stands may freeze its output, which says nothing of its error. Nor can a
    # source be shown to be much more precise than the prediction that it meets.
    hidden = white < priors.RESOLVED_SHARE * variance and before.fit.recent_nis > priors.PLAIN_NIS
    if frozen or standstill.is_creeping(hypothesis) or hidden:
        least = (white, before.fit.correlated)
    calm = (
        not exposed
        and before.worst < priors.NEW_REGIME_FACTOR
        and noise_fit.is_gaussian(before.fit)
    )
    fit = noise_fit.stepped(before.fit, misses, variance, kept, dt_s, least, not calm)
    worst = max(before.worst, fit.correlated)
    heard_s = before.heard_s + min(dt_s, priors.TREND_S)
    return LearnedNoise(fit, (*trends, 0.0)[:2], worst, before.level, before.least, heard_s)


def _of_beacon(
    hypothesis: Hypothesis,
    errors: ErrorStates,
    channel: Channel,
    measurement: Measurement,
    innovation: tuple[list[float], Array],
    row: int,
) -> LearnedNoise:
    residual, covariance = innovation
    before, level = channel.noise[row], 1.0
    correlated, variance = before.fit.correlated, covariance.item(row, row)
    offset = errors.rows(measurement, channel.slot)[row][1]
    index = None if errors.correlated is None or offset is None else errors.correlated + offset
    if index is not None:
        explained = max(correlated - hypothesis.covariance.item(index, index), 1e-3 * correlated)
        level = hypothesis.mean[index] * hypothesis.mean[index] / explained
    dt_s = (hypothesis.time_ns - channel.time_ns) * 1e-9
    nis = residual[row] * residual[row] / variance
    share = before.fit.white * measurement.noise.item(row, row) / variance
    elapsed = dt_s / errors.model.correlation_time_s
    if errors.model.pooled:
        elapsed += state.speed(hypothesis.mean) * dt_s / errors.model.correlation_length_m
    elapsed = min(elapsed, 1.0)
    speedup, least = _in_common(hypothesis, errors)
    fit = noise_fit.stepped_by_level(before.fit, nis, share, level, elapsed, least, speedup)
    if index is not None:
        hypothesis.gaussian.hold_steady({index: fit.correlated})
    worst = max(before.worst, (fit.white + fit.correlated) / errors.first.variance)
    if worst > before.worst and channel.sighting and not row:
        touched = np.flatnonzero(channel.sighting.matrix[0]).tolist()
        own = [each for each in touched if each >= TIME_OFFSET and not errors.is_correlated(each)]
        ratio = (worst / before.worst) ** (1.0 / errors.model.channels)
        _reopen(hypothesis, errors.layout, ratio, own)
    lasting = before.trends[0]
    if index is not None:
        lasting += min(dt_s / priors.MULTIPATH_S, 0.5) * (hypothesis.mean[index] - lasting)
    return LearnedNoise(fit, (lasting,), worst, seen=before.seen)


def _in_common(hypothesis: Hypothesis, errors: ErrorStates) -> tuple[Pair, Pair]:
    """Return how much faster a beacon's two variances are learned, and the least that they may be.

    One beacon may be noisy or quiet by chance. If all are, the source has misstated both.
    """
    if errors.model.pooled:
        return (1.0, 1.0), errors.least
    fits = [channel.noise[0].fit for channel in errors.channels(hypothesis)]
    white, correlated = errors.least
    recent, quartile = sorted([fit.recent_nis for fit in fits]), (len(fits) - 1) // 4
    if (usual := sorted([fit.white for fit in fits])[quartile]) > 1.0:
        correlated = max(correlated, usual)
    # Without wheels a slow error passes for motion, so quiet innovations do not show it small.
    quiet = hypothesis.coverage.has_velocity and recent[-1] < priors.QUIET_NIS
    if hypothesis.coverage.has_velocity and errors.correlated is not None:
        white *= min(max([fit.correlated for fit in fits]) / errors.first.fit.correlated, 1.0)
    speedup = 1.0 + priors.LOUD_GAIN_FACTOR * max(recent[quartile] - priors.LOUD_NIS, 0.0)
    return (speedup, priors.QUIET_GAIN_FACTOR if quiet else 1.0), (white, correlated)


def _rescale(hypothesis: Hypothesis, states: list[int], old: float, noise: LearnedNoise) -> None:
    """Give correlated errors a new variance, and with it all that was inferred through them.

    An error far beyond what is stated, which shows only late, is a new one. The past keeps its
    variance then, or a receiver that drifts off as it loses lock would undo all that it has taught.
    """
    new = noise.fit.correlated
    if new == old:
        return
    hypothesis.gaussian.hold_steady(dict.fromkeys(states, new))
    if noise.heard_s * 1e9 > priors.YOUNG_NS:
        old, new = (min(each, priors.NEW_REGIME_FACTOR**2) for each in (old, new))
        if new == old:
            return
    covariance, step = hypothesis.covariance, np.zeros(len(hypothesis.covariance))
    for index in states:
        column = covariance[index]
        if new > old or noise.worst > 1.0:
            weight = (new / old - 1.0) / column.item(index)
        else:  # it is better than it states: the new prior over the old measures its error as zero
            weight = -1.0 / (column.item(index) + old * new / (old - new))
            step += weight * (hypothesis.mean[index] + step.item(index)) * column
        covariance = covariance + weight * column[:, None] * column
    hypothesis.gaussian.correct(state.plus(hypothesis.mean, step.tolist()), covariance)


def _reopen(hypothesis: Hypothesis, layout: Layout, ratio: float, own: Sequence[int] = ()) -> None:
    """Doubt the pose and the calibration that a source taught while it was overrated."""
    if ratio <= 1.0 or hypothesis.time_ns - hypothesis.alignment.born_ns >= priors.YOUNG_NS:
        return
    variances = hypothesis.covariance.diagonal().tolist()
    extra = {axis: (ratio - 1.0) * variances[axis] for axis in (0, 1, YAW)}
    for index in (*layout.rate_biases, *layout.motion_scales, *own):
        widened = min(ratio * variances[index], layout.sigmas[index] ** 2)
        extra[index] = max(widened - variances[index], 0.0)
    hypothesis.gaussian.widen(extra)
