"""A source's stated noise beside the scatter of its raw readings.

The estimator learns noise levels, so its innovations no longer show what a driver got wrong. Third
differences cancel any smooth motion, and leave the white noise (the variate difference method).
"""

from __future__ import annotations

import math
from array import array
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from kf_estimation.localization.settings import MaskedSettings, Settings, SourceSettings
from kf_estimation.messages.trackers import is_named, shows_a_tracker
from kf_estimation.messages.types import Fix, Imu, Odometry, Pose, Range, Twist

T = TypeVar("T")

MEDIAN_SIGMAS = 0.6745  # of the size of a normal error
_LEAST_READINGS = 30
_SLOWEST_RATES_S = 0.12  # a slower sensor of rates shows the motion itself, and not its noise
_METRES_PER_DEGREE = 111_200.0
_COLUMNS = 3  # time, value, variance
_MOST_VALUES = 20_000 * _COLUMNS
_X, _VX, _VYAW = 0, 6, 11  # in a mask


class Noise(NamedTuple):
    """Of one quantity that a source measures, in its unit."""

    suffix: str  # of the parameter that overrides the message
    stated: float  # 0 if neither the message nor the parameter says
    scatter: float  # NaN where the readings cannot show it
    to_parameter: float = 1.0  # the factor from such a deviation to that parameter


class ScatterCheck:
    """Keeps one value of each of a source's first messages."""

    def __init__(self, settings: Settings) -> None:
        self._sources = {source.name: source for source in settings.sources}
        self._rows: dict[str, array[float]] = {name: array("d") for name in self._sources}
        self._suffixes: dict[str, str] = {}
        self._last: dict[str, Odometry] = {}

    def watch(self, inputs: Iterable[tuple[str, T, int]]) -> Iterator[tuple[str, T, int]]:
        """Pass on (source, message of any type, receipt_ns)."""
        for entry in inputs:
            name, message, receipt_ns = entry
            if isinstance(message, Odometry) and name in self._rows:
                self._drop_if_tracker(name, message)
            rows = self._rows.get(name)
            if rows is not None and len(rows) < _MOST_VALUES and (reading := _reading(message)):
                self._suffixes[name], value, variance = reading
                rows.extend((receipt_ns * 1e-9, value, variance))
            yield entry

    def _drop_if_tracker(self, name: str, message: Odometry) -> None:
        """Neither the twist of visual or lidar odometry is used, nor what it states."""
        source, last = self._sources[name], self._last.get(name, message)
        self._last[name] = message
        if getattr(source, "may_track", False):
            told = getattr(source, "drifts", None) or is_named(source.topic, message)
            if told or shows_a_tracker(last, message):
                del self._rows[name]
                self._suffixes.pop(name, None)

    def noises(self) -> dict[str, Noise]:
        """Return them for the sources that fuse the quantity that was watched."""
        found = {}
        for name, suffix in self._suffixes.items():
            source, rows = self._sources[name], np.array(self._rows[name]).reshape(-1, _COLUMNS)
            rows = rows[np.abs(rows[:, 1]) < 1e9]
            if len(rows) >= _LEAST_READINGS and _fuses(source, suffix):
                found[name] = _noise(source, suffix, *rows.T)
        return found


def _reading(message: object) -> tuple[str, float, float] | None:
    if isinstance(message, Imu):
        return "gyro_noise", message.angular_radps[2], message.angular_covariance[8]
    if isinstance(message, Odometry | Twist):
        twist = message.twist if isinstance(message, Odometry) else message
        return "distance_noise", twist.linear_mps[0], twist.covariance[0]
    if isinstance(message, Range):
        return "sigma", 0.0, message.variance_m2  # anchors take turns, so its residuals must tell
    if isinstance(message, Fix) and message.status >= 0:
        variance_m2 = message.covariance[4] if message.covariance_type else 0.0
        return "sigma", message.latitude_deg * _METRES_PER_DEGREE, variance_m2
    if isinstance(message, Pose):
        return "position_noise", message.position_m[0], message.covariance[0]
    return None


def _fuses(source: SourceSettings, suffix: str) -> bool:
    axis = {"gyro_noise": _VYAW, "distance_noise": _VX}.get(suffix, _X)
    selected = not isinstance(source, MaskedSettings) or bool(source.axes(axis, axis + 1))
    return selected and hasattr(source, suffix) and not getattr(source, "differential", False)


def _noise(
    source: SourceSettings,
    suffix: str,
    time_s: np.typing.NDArray[np.float64],
    values: np.typing.NDArray[np.float64],
    variances: np.typing.NDArray[np.float64],
) -> Noise:
    step_s = float(np.mean(np.clip(np.diff(time_s), 0.0, 2.0)))
    changes = np.abs(np.diff(values, 3))
    active = changes > 0  # wheels at rest say exactly nothing
    scatter, factor = math.nan, 1.0
    is_rate = suffix in ("gyro_noise", "distance_noise")
    if active.sum() >= _LEAST_READINGS and not (is_rate and step_s > _SLOWEST_RATES_S):
        scatter = float(np.median(changes[active])) / (MEDIAN_SIGMAS * math.sqrt(20.0))
        variances = variances[3:][active]
        if suffix == "distance_noise":  # which is per root of the distance
            factor = math.sqrt(max(step_s, 1e-6) / max(np.abs(values[3:][active]).mean(), 0.01))
    given = getattr(source, suffix)
    stated = math.sqrt(float(np.median(np.clip(np.nan_to_num(variances), 0.0, 1e12))))
    return Noise(suffix, stated if given is None else given / factor, scatter, factor)
