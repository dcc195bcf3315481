"""Find turn rates in degrees and accelerations in g, from the raw messages alone.

It goes by the type of a message, not by the kind of sensor that reads it.
"""

from __future__ import annotations

import bisect
import itertools
import math
from array import array
from collections.abc import Iterable, Iterator
from typing import TypeVar

import numpy as np

from kf_estimation.diagnostics.finding import Finding
from kf_estimation.diagnostics.turns import Array, Turns, scale_between
from kf_estimation.diagnostics.wording import inertial as words
from kf_estimation.localization.settings import MaskedSettings, Settings, SourceSettings
from kf_estimation.messages.types import Floats, Imu, Odometry, Pose, Twist

T = TypeVar("T")

_SAMPLE_NS = 95_000_000
_MOST_SAMPLES = 18_000  # half an hour
_LEAST_SAMPLES = 10
_RATE, _ORIENTATION, _FORCE, _VELOCITY = slice(1, 4), slice(4, 8), slice(8, 11), slice(11, 14)
_COLUMNS = 14
_RATE_AXES, _FORCE_AXES = (9, 12), (12, 15)  # in a source's mask
_NO_VECTOR, _NO_TURN = (math.nan,) * 3, (math.nan,) * 4
_ABSURD = 1e5  # beyond a 16-bit count
# Around 57.3. Skid-steered wheels overstate turns up to twofold, and 100 would be centimetres.
_DEGREES = (25.0, 80.0)
_SAME = (0.4, 2.5)
_LEAST_SWING_DEGPS = 1.0  # less may be the tilt of an orientation that has no yaw
_FASTEST_DRIVEN_RADPS = 4.0  # robots with a second source of turn rate do not keep up more
_FASTEST_GYRO_RADPS = 35.0  # 2000 deg/s, the full scale of common parts
_MOST_GRIP_MPS2 = 20.0  # of the centripetal acceleration on wheels
ONE_G = (0.85, 1.15)
_MOST_GRAVITIES = 1.3


class _Samples:
    """Rows of the time of receipt, a turn rate, an orientation, an acceleration and a velocity."""

    def __init__(self) -> None:
        self.values = array("d")
        self.due_ns: float = -math.inf

    def column(self, columns: slice) -> tuple[Array, Array]:
        """The times and values of the rows that hold this quantity."""
        rows = np.array(self.values).reshape(-1, _COLUMNS)
        rows = rows[(np.abs(rows[:, columns]) < _ABSURD).all(axis=1)]
        return rows[:, 0], rows[:, columns]


class UnitCheck:
    """Keeps about ten messages a second of each source, and compares them when asked."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._samples = {source.name: _Samples() for source in settings.sources}

    def watch(self, inputs: Iterable[tuple[str, T, int]]) -> Iterator[tuple[str, T, int]]:
        """Pass on (source, message of any type, receipt_ns), and sample the sources' messages."""
        for entry in inputs:
            self.add(entry[0], entry[1], entry[2])
            yield entry

    def add(self, source: str, message: object, receipt_ns: int) -> None:
        """Keep a message, if a sample of its source is due."""
        samples = self._samples.get(source)
        if samples and receipt_ns >= samples.due_ns and (parts := _parts(message)):
            samples.values.fromlist([receipt_ns * 1e-9, *parts[0], *parts[1], *parts[2], *parts[3]])
            full = len(samples.values) >= _COLUMNS * _MOST_SAMPLES
            samples.due_ns = math.inf if full else receipt_ns + _SAMPLE_NS

    def keep_recent(self, now_ns: int, span_s: float) -> None:
        """Forget older samples, and all those of a clock that has since jumped back."""
        for name, samples in self._samples.items():
            times_s = samples.values[::_COLUMNS]
            if times_s and times_s[-1] > now_ns * 1e-9 + 1.0:
                self._samples[name] = _Samples()
            else:
                del samples.values[: _COLUMNS * bisect.bisect(times_s, now_ns * 1e-9 - span_s)]

    def wants_more(self, source: str) -> bool:
        """Whether further messages of a source that has sent some could show anything."""
        return math.isfinite(self._samples[source].due_ns)

    def findings(self) -> dict[str, list[Finding]]:
        """Return them by source, for the quantities that are fused."""
        rates, found = self._rate_findings(), {}
        for source in self._settings.sources:
            own = [rates.get(source.name) if _fuses(source, _RATE_AXES) else None]
            own += [self._acceleration(source.name) if _fuses(source, _FORCE_AXES) else None]
            found[source.name] = [finding for finding in own if finding]
        return found

    def _rate_findings(self) -> dict[str, Finding]:
        rates, orientations = {}, {}
        for name, samples in self._samples.items():
            time_s, values = samples.column(_RATE)
            if len(values) >= _LEAST_SAMPLES and values.any():
                rates[name] = Turns.of_rates(time_s, values)
            time_s, values = samples.column(_ORIENTATION)
            unit = np.abs(np.linalg.norm(values, axis=1) - 1.0) < 0.1
            if unit.sum() >= _LEAST_SAMPLES:
                orientations[name] = Turns.of_orientations(time_s[unit], values[unit])
        found, confirmed = _compare(rates, orientations)
        for name in rates.keys() - found.keys() - confirmed:
            if rate := self._impossible_rate(name):
                found[name] = words.rates_beyond_any_robot(rate)
        return found

    def _impossible_rate(self, name: str) -> float:
        """The typical rate while it stays beyond the gyro or the wheels' grip, or 0."""
        time_s, rates = self._samples[name].column(_RATE)
        sizes = np.linalg.norm(rates, axis=1)
        excess = sizes > _FASTEST_GYRO_RADPS
        for source in self._settings.sources:
            when_s, velocities = self._samples[source.name].column(_VELOCITY)
            if source.wheeled and len(when_s):
                speed_mps = np.interp(time_s, when_s, np.linalg.norm(velocities, axis=1), 0.0, 0.0)
                excess |= (sizes > _FASTEST_DRIVEN_RADPS) & (sizes * speed_mps > _MOST_GRIP_MPS2)
        # Glitches do not stay.
        stays = np.convolve(excess, np.ones(_LEAST_SAMPLES), "same") == _LEAST_SAMPLES
        return float(np.median(sizes[stays])) if stays.any() else 0.0

    def _acceleration(self, name: str) -> Finding | None:
        sizes = np.linalg.norm(self._samples[name].column(_FORCE)[1], axis=1)
        gravity_mps2 = self._settings.gravitational_acceleration
        if len(sizes) < _LEAST_SAMPLES or gravity_mps2 < 2 * ONE_G[1]:
            return None
        lower, felt, upper = np.quantile(sizes, [0.25, 0.5, 0.75]).tolist()
        # With gravity removed, the size may pass through 1 but does not stay there.
        if _within(lower, ONE_G) and _within(upper, ONE_G):
            return words.acceleration_in_g(felt, gravity_mps2)
        if lower > _MOST_GRAVITIES * gravity_mps2:
            return words.acceleration_too_large(felt, gravity_mps2)
        return None


def _parts(message: object) -> tuple[Floats, Floats, Floats, Floats] | None:
    """A row of `_Samples`, with NaN for what is not provided."""
    if isinstance(message, Imu):
        return (
            _NO_VECTOR if message.angular_covariance[0] == -1 else message.angular_radps,
            _NO_TURN if message.orientation_covariance[0] == -1 else message.orientation,
            _NO_VECTOR if message.acceleration_covariance[0] == -1 else message.acceleration_mps2,
            _NO_VECTOR,
        )
    if isinstance(message, Odometry):
        twist = message.twist
        return twist.angular_radps, message.pose.orientation, _NO_VECTOR, twist.linear_mps
    if isinstance(message, Twist):
        return message.angular_radps, _NO_TURN, _NO_VECTOR, message.linear_mps
    if isinstance(message, Pose):
        return _NO_VECTOR, message.orientation, _NO_VECTOR, _NO_VECTOR
    return None


def _fuses(source: SourceSettings, axes: tuple[int, int]) -> bool:
    return not isinstance(source, MaskedSettings) or bool(source.axes(*axes))


def _within(ratio: float, limits: tuple[float, float]) -> bool:
    return limits[0] < ratio < limits[1]


def _compare(
    rates: dict[str, Turns], orientations: dict[str, Turns]
) -> tuple[dict[str, Finding], set[str]]:
    """Return the findings, and the sources whose rates something else bears out."""
    # The orientation of another source of rates may only be the sum of its wrong rates.
    to_orientations = {
        (name, other): scale
        for name, other in itertools.product(rates, orientations)
        if (other == name or other not in rates)
        and (scale := scale_between(rates[name], orientations[other]))
    }
    to_rates = {
        (name, other): scale
        for name, other in itertools.permutations(rates, 2)
        if (scale := scale_between(rates[name], rates[other]))
    }
    scales = [*to_orientations.items(), *to_rates.items()]
    confirmed = {name for (name, _), scale in scales if _within(scale.ratio, _SAME)}

    found = {}
    for (name, other), (ratio, swing) in to_orientations.items():
        reference = f"the change of {'its own' if other == name else f'the {other}'} orientation"
        if name in confirmed:
            continue
        if _within(ratio, _DEGREES) and swing > _LEAST_SWING_DEGPS:
            found[name] = words.rates_in_degrees(ratio, reference)
        elif _within(1.0 / ratio, _DEGREES):
            found[name] = words.rates_converted_twice(1.0 / ratio, reference)
    blamed = set(found)
    for (large, small), (ratio, swing) in to_rates.items():
        if blamed & {large, small} or not _within(ratio, _DEGREES):
            continue
        if swing > _FASTEST_DRIVEN_RADPS:
            found[large] = words.rates_in_degrees(ratio, f"those of {small}")
        elif large in confirmed:
            found[small] = words.rates_converted_twice(ratio, f"those of {large}")
        else:
            found[large] = words.rates_differ(ratio, small)
    return found, confirmed
