"""The states that hold an absolute source's correlated and constant errors."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from kf_estimation.localization import priors
from kf_estimation.localization.dynamics import Dynamics
from kf_estimation.localization.error_model import ErrorModel
from kf_estimation.localization.measurement import Measurement
from kf_estimation.localization.sensors.base import AnySensor
from kf_estimation.localization.state import NEVER_NS
from kf_estimation.localization.state.hypothesis import Hypothesis
from kf_estimation.localization.state.sources import Channel, LearnedNoise
from kf_estimation.localization.supervisor import noise_fit
from kf_estimation.localization.update import Linearised, linearise
from kf_estimation.models.state import ATTITUDE, TIME_OFFSET, YAW, Layout, Mean

Rows: TypeAlias = list[tuple[int, int | None]]

_GROUPS = (0, 0, 1, 2, 2, 3, 0, 0, 1)  # by axis: horizontal, vertical, tilt and heading


class ErrorStates:
    """The states of one source's errors, in units of the standard deviation that it states."""

    def __init__(self, name: str, model: ErrorModel, axes: Sequence[int], layout: Layout) -> None:
        self.name, self.model = name, model
        self._axes, self.layout = tuple(axes), layout
        self._width = len(axes) if model.per_axis or not axes else model.values_per_channel
        count = self._width * model.channels
        self.correlated: int | None = None  # the first of those states
        self._constant: int | None = None
        self.delay: int | None = None  # the state of its delay behind the first source of positions
        self._rows: dict[tuple[tuple[int, ...], int, int], Rows] = {}
        if count and model.correlated_ratio:
            far_m = math.inf if model.per_axis or model.pooled else priors.FAR_FROM_ANCHOR_M
            decay = (model.correlation_time_s, model.correlation_length_m, far_m)
            self.correlated = layout.add_gauss_markov(count, model.correlated_ratio, *decay)
        if count and model.constant_ratio:
            self._constant = layout.add([0.0] * count, model.constant_ratio)
        factors = (model.white_ratio**2, model.correlated_ratio**2)
        localises = min(axes, default=YAW) < ATTITUDE and not model.wanders
        self.first = LearnedNoise(noise_fit.first_fit(*factors, not model.per_axis, localises))
        least = (model.least_white_ratio**2, model.least_correlated_ratio**2)
        self.least = (min(least[0], factors[0]), min(least[1], factors[1]))

    @property
    def constants(self) -> range:
        """The states of the constant errors."""
        count = 0 if self._constant is None else self._width * self.model.channels
        return range(self._constant or 0, (self._constant or 0) + count)

    def is_correlated(self, index: int) -> bool:
        """Return whether a state is one of the errors that decay."""
        start = self.correlated
        return start is not None and 0 <= index - start < self._width * self.model.channels

    def channels(self, hypothesis: Hypothesis) -> list[Channel]:
        """Return those that have been heard."""
        return [each for key, each in hypothesis.sources.channels.items() if key[0] == self.name]

    def channel(self, hypothesis: Hypothesis, measurement: Measurement) -> Channel:
        """Return a measurement's channel. A new one takes the states of the one heard longest ago.

        A source that states a very different error, as when RTK fixes, has a new error too.
        """
        sigmas = [math.sqrt(variance) for variance in measurement.noise.diagonal().tolist()]
        noise = (self.first,) * (4 if self.model.per_axis else max(len(sigmas), self._width))
        if self.model.pooled:
            noise = (*hypothesis.sources.pooled_noise.get(self.name, ()), *noise)[: len(noise)]
        other = (self.name, measurement.reference)
        if measurement.reference and other not in hypothesis.sources.channels:
            slot = self._free_slot(hypothesis, measurement.channel)
            lent = Channel(hypothesis.time_ns, slot, sigmas, noise)
            hypothesis.sources.put_channel(other, lent)
        channel = hypothesis.sources.channels.get((self.name, measurement.channel))
        if channel is not None and measurement.beacon_m is not None and not measurement.is_distance:
            # Its noise follows the geometry, and its error with it.
            kept = noise if self.model.pooled else (*channel.noise, *noise)[: len(noise)]
            return replace(channel, sigmas=sigmas, noise=kept)
        if channel is not None:
            unreliable = channel.noise[0].fit.correlated > priors.NEW_REGIME_FACTOR
            if (
                unreliable
                or 1.0 / priors.NEW_REGIME_FACTOR
                < sigmas[0] / channel.sigmas[0]
                < priors.NEW_REGIME_FACTOR
            ):
                same_rows = len(sigmas) == len(channel.sigmas)
                return channel if same_rows else replace(channel, sigmas=sigmas, fault=None)
            self.renew(hypothesis, channel.slot, self.model.correlated_ratio)
            if sigmas[0] > channel.sigmas[0] and self.model.per_axis:
                # It is no more modest now than it was, however smoothly a float fix drifts.
                least = self.first.fit.correlated * min(channel.noise[0].variance, 1.0)
                noise = (replace(self.first, least=least),) * len(noise)
            return Channel(channel.time_ns, channel.slot, sigmas, noise)
        slot = self._free_slot(hypothesis, measurement.reference)
        if self.model.pooled and self.correlated is not None:
            first = self.correlated + slot * self._width
            hypothesis.gaussian.forget(
                {first + row: noise[row].fit.correlated for row in range(self._width)}
            )
        return Channel(NEVER_NS, slot, sigmas, noise)

    def _free_slot(self, hypothesis: Hypothesis, kept: str) -> int:
        own = {
            key: each for key, each in hypothesis.sources.channels.items() if key[0] == self.name
        }
        slot = len(own)
        if slot >= self.model.channels:
            oldest = min(own, key=lambda key: (key[1] == kept, own[key].time_ns))
            hypothesis.sources.put_channels(
                {k: c for k, c in hypothesis.sources.channels.items() if k != oldest}
            )
            slot = own[oldest].slot
            self.renew(hypothesis, slot, self.model.correlated_ratio)
        return slot

    def renew(self, hypothesis: Hypothesis, slot: int, correlated_ratio: float) -> None:
        """Let a channel's errors be new ones, of which nothing is known but their size."""
        mean, variances = hypothesis.mean.copy(), {}
        ratios = (correlated_ratio, self.model.constant_ratio)
        for start, ratio in zip((self.correlated, self._constant), ratios, strict=True):
            for offset in range(self._width * (start is not None)):
                index = (start or 0) + slot * self._width + offset
                mean[index], variances[index] = 0.0, ratio**2
        hypothesis.gaussian.hold_steady(variances)
        hypothesis.gaussian.forget(variances, mean)

    def rows(self, measurement: Measurement, slot: int) -> Rows:
        """Return each row's group, and the offset of its states if it has any."""
        key = (measurement.axes, len(measurement.values), slot)
        rows = self._rows.get(key)
        if rows is None:
            rows = self._rows[key] = self._find_rows(*key)
        return rows

    def _find_rows(self, axes: tuple[int, ...], count: int, slot: int) -> Rows:
        first, own = slot * self._width, self._axes
        if not self.model.per_axis:
            return [(row, first + row if row < self._width else None) for row in range(count)]
        return [(_GROUPS[a], first + own.index(a) if a in own else None) for a in axes]

    def linearise(
        self, hypothesis: Hypothesis, dynamics: Dynamics, measurement: Measurement, channel: Channel
    ) -> tuple[Linearised, float]:
        """Return a measurement with its errors, and how much of the first value they explain."""
        rows, stated = self.rows(measurement, channel.slot), measurement.noise
        whites = [channel.noise[group].fit.white for group, _ in rows]
        if min(whites) == max(whites):
            noise = whites[0] * stated
        else:
            noise = stated * np.sqrt(np.outer(whites, whites))
        linearised = linearise(hypothesis, dynamics, measurement, noise)
        if self.delay is not None:  # which acts as the motion sensors' time offset does
            for row in range(len(linearised.residual)):
                slope = linearised.matrix.item(row, TIME_OFFSET)
                linearised.matrix[row, self.delay] = slope
                linearised.residual[row] -= slope * hypothesis.mean[self.delay]
        if measurement.reference:
            other = self.rows(
                measurement, hypothesis.sources.channels[self.name, measurement.reference].slot
            )
            self._add_errors(linearised, hypothesis.mean, other, [-each for each in channel.sigmas])
        raw = linearised.residual[0]
        self._add_errors(linearised, hypothesis.mean, rows, channel.sigmas)
        return linearised, raw - linearised.residual[0]

    def _add_errors(self, to: Linearised, mean: Mean, rows: Rows, sigmas: list[float]) -> None:
        for row, (_, offset) in enumerate(rows):
            for start in [self.correlated, self._constant]:
                if start is not None and offset is not None:
                    to.matrix[row, start + offset] = sigmas[row]
                    to.residual[row] -= sigmas[row] * mean[start + offset]

    def unseen_variances(
        self, hypothesis: Hypothesis, channel: Channel, measurement: Measurement
    ) -> list[float]:
        """Return the part of each stated variance that the learned errors leave unexplained.

        An error that hardly changes cannot be seen, so the source is taken at its word, unless
        that is far beyond all that has been seen.
        """
        if not (self.model.per_axis and self.model.learned):
            hidden_m2 = self._hidden_m2(hypothesis, measurement) if measurement.channel else 0.0
            return [self.model.place_sigma_m**2 + hidden_m2] * len(measurement.values)
        variances = []
        for (group, _), sigma in zip(self.rows(measurement, 0), channel.sigmas, strict=True):
            noise = channel.noise[group]
            seen = noise.variance
            excess = max(seen - priors.HONEST_FACTOR, 0.0)
            share = min(max(1.0 - seen, 0.0), priors.MOST_UNSEEN_FACTOR * seen)
            share += priors.UNSEEN_SHARE * noise.level + excess
            variances.append(share * sigma**2)
        return variances

    def _hidden_m2(self, hypothesis: Hypothesis, measurement: Measurement) -> float:
        """Return the variance on each axis that the beacons' lasting errors imply.

        A part of one beacon's error shows in the residuals, and the rest moves the estimate. Their
        ratio is the slope of integrity monitoring, here for beacons that lie all round.
        """
        free = len(measurement.axes)
        if self.model.pooled or measurement.axes[-1] >= ATTITUDE:
            return 0.0
        own = self.channels(hypothesis)
        suspects = [
            c for c in own if abs(c.noise[0].trends[0]) > math.sqrt(priors.USUAL_LASTING_SHARE)
        ]
        if not suspects:
            return 0.0
        usual = priors.USUAL_LASTING_SHARE + priors.AVERAGED_SHARE * min(
            [c.noise[0].fit.correlated for c in own]
        )
        shown_m2 = 0.0
        for channel in suspects:
            shown_m2 += max(channel.noise[0].trends[0] ** 2 - usual, 0.0) * channel.sigmas[0] ** 2
        return shown_m2 * free / (len(own) * max(len(own) - free - 1, 1))

    def jump(
        self,
        hypothesis: Hypothesis,
        channel: Channel,
        measurement: Measurement,
        residual: list[float],
    ) -> float | None:
        """Let the slow errors have jumped by a residual. Return that jump's NIS, if they can."""
        rows, nis, variances = self.rows(measurement, channel.slot), 0.0, {}
        unseen = self.unseen_variances(hypothesis, channel, measurement)
        for (group, offset), error, sigma, slow in zip(
            rows, residual, channel.sigmas, unseen, strict=True
        ):
            if self.correlated is None or offset is None or not self.model.wanders:
                return None
            nis += error**2 / (2.0 * (slow + sigma**2 * channel.noise[group].variance))
            variances[self.correlated + offset] = (error / sigma) ** 2
        hypothesis.gaussian.widen(variances)
        return nis


def of_sensors(sensors: Iterable[AnySensor], layout: Layout) -> dict[tuple[str, bool], ErrorStates]:
    """Add every source's states. The keys are its name, and whether they are of its own yaw."""
    found: dict[tuple[str, bool], ErrorStates] = {}
    shared: dict[object, ErrorStates] = {}
    delays: dict[str, int | None] = {}
    for sensor in sensors:
        name, model = sensor.name, sensor.errors
        axes = [axis for axis in sensor.settings.fixed_axes if axis in layout.axes]
        if sensor.has_yaw_offset:
            found[name, True] = ErrorStates(f"{name} yaw", model, [YAW] * (YAW in axes), layout)
            axes = [axis for axis in axes if axis != YAW]
        key = name if model.shared_by is None else model
        if key not in shared:
            shared[key] = ErrorStates(name, model, axes, layout)
        found[name, False] = shared[key]
        if axes[:2] == [0, 1] and not sensor.settings.sums_motion:
            # Beacons of one kind share a clock, as two receivers do.
            clock = sensor.settings.prefix if sensor.settings.beacon else name
            if clock not in delays:
                delays[clock] = layout.add([0.0], priors.DELAY_SIGMA_S) if delays else None
            shared[key].delay = delays[clock]
    layout.delays = [index for index in delays.values() if index is not None]
    return found
