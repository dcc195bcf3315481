"""sensor_msgs/NavSatFix."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from kf_estimation.filters._space import Array
from kf_estimation.geometry import rotation
from kf_estimation.geometry.geodesy import east_north_up
from kf_estimation.geometry.rotation import ZERO, Vector
from kf_estimation.localization import priors
from kf_estimation.localization.error_model import ErrorModel
from kf_estimation.localization.measurement import Measurement, State
from kf_estimation.localization.records import Cause
from kf_estimation.localization.refusal import Refusal
from kf_estimation.localization.sensors.base import Context, Sensor
from kf_estimation.localization.sensors.roughness import Roughness
from kf_estimation.localization.settings import SourceSettings
from kf_estimation.localization.validation import VAGUE_POSITION_M2, StatedCovariance, check_values
from kf_estimation.messages.types import Fix, Message
from kf_estimation.models.measurement.located import Point, PositionModel
from kf_estimation.parameters.declare import message_noise, parameter, threshold

_NO_FIX = -1  # Jazzy's default, -2, only says that the driver left the status unset
_MAX_ALTITUDE_M = 1e5
# A flat frame is of no use this far from its datum. It also catches a receiver's (0, 0).
_MAX_DISTANCE_M = 1e6


@dataclass(frozen=True)
class GnssSettings(SourceSettings):
    """A satellite receiver. The world frame is east-north-up about `datum`."""

    prefix = "gnss"
    message_type = "sensor_msgs/msg/NavSatFix"
    other_names = ("gps", "navsat", "fix")
    shared_keys = ("datum",)
    beacon = True
    noise_defaults: ClassVar[dict[str, float]] = {"sigma": 3.5}

    sigma: float | None = message_noise(
        "Horizontal standard deviation of a fix. The vertical one is twice this.", "m"
    )
    correlated_share: float = parameter(
        0.7, "Fraction of the variance that is correlated in time.", low=0.0, high=0.999
    )
    correlation_time: float = parameter(
        30.0,
        "Correlation time of the receiver's slowly varying error.",
        unit="s",
        low=1e-3,
        high=1e6,
    )
    learn_noise: bool = parameter(True, "Estimate the white and the correlated noise.")
    rejection_threshold: float | None = threshold("a fix", range(3))


class Reading(NamedTuple):
    """A fix in the world frame."""

    stamp_ns: int
    position_m: Vector
    lever_m: Vector
    covariance: Array
    guessed: bool  # neither the message nor a key states the horizontal variance


def receiver_errors(
    learned: bool = True,
    correlated_share: float = GnssSettings.correlated_share,
    correlation_time_s: float = GnssSettings.correlation_time,
) -> ErrorModel:
    """Return how a receiver errs."""
    return ErrorModel(
        white_ratio=math.sqrt(1.0 - correlated_share),
        correlated_ratio=math.sqrt(correlated_share),
        correlation_time_s=correlation_time_s,
        learned=learned,
        least_white_ratio=0.003,
        least_correlated_ratio=0.003,
        tail_dof=6.0,
        fault_time_s=0.25,
        wanders=True,
    )


def _leaning(lever_m: Vector, up: Vector) -> Vector:
    """Return an antenna's place on a slope, which the planar model has no tilt for."""
    squared = up[0] ** 2 + up[1] ** 2
    share = squared**2 / (squared**2 + priors.DOUBTFUL_TILT_RAD**4)
    return rotation.rotate(rotation.exp((share * up[1], -share * up[0], 0.0)), lever_m)


class GnssSensor(Sensor[GnssSettings, Reading, Roughness]):
    """Fuses the antenna's position."""

    settings_type = GnssSettings

    def __init__(self, settings: GnssSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._axes = (0, 1) if context.layout.planar else (0, 1, 2)
        self._stated = StatedCovariance("position_covariance", 3, VAGUE_POSITION_M2)
        self._support = 0  # fixes near the datum, less those far from it
        self.errors = receiver_errors(
            settings.learn_noise, settings.correlated_share, settings.correlation_time
        )

    def read(self, message: Message) -> Reading:
        """Check a fix, and put it in the world frame."""
        assert isinstance(message, Fix)
        context = self.context
        if message.status == _NO_FIX:
            raise Refusal(Cause.NO_DATA, "the receiver has no fix")
        altitude_m = message.altitude_m
        flat = math.isnan(altitude_m)  # a two-dimensional fix
        if flat:
            altitude_m = context.datum[2] if context.datum else 0.0
        check_values((message.latitude_deg,), 90.0, "latitude")
        check_values((message.longitude_deg,), 360.0, "longitude")
        check_values((altitude_m,), _MAX_ALTITUDE_M, "altitude")
        unconfirmed = context.datum is None or message.status < 0
        if message.latitude_deg == message.longitude_deg == 0.0 and unconfirmed:
            raise Refusal(Cause.NO_DATA, "latitude and longitude are zero, as before a first fix")
        covariance, guessed = self._covariance(message, (0, 1) if flat else self._axes)
        place = (message.latitude_deg, message.longitude_deg, altitude_m)
        position_m = self._in_world(place)
        try:
            lever_m = self.mount(message.frame, message.stamp_ns).position_m
        except Refusal as missing:  # harmless beside a fix's own error, unlike a turned IMU
            self.warn_once(message.stamp_ns, "assumed_mount", f"assuming no lever arm: {missing}")
            lever_m = ZERO
        if context.slope and abs(message.stamp_ns - context.slope[0]) * 1e-9 < priors.IMU_HOLD_S:
            lever_m = _leaning(lever_m, context.slope[1])
        return Reading(message.stamp_ns, position_m, lever_m, covariance, guessed)

    def _in_world(self, place: Vector) -> Vector:
        context = self.context
        # A first fix that the next ones outvote was wild, and must not lock them out.
        from_a_fix = context.settings.datum is None and not context.datum_is_kept
        if context.datum is None or (self._support <= -2 and from_a_fix):
            context.datum, self._support = place, 0
        position_m = east_north_up(place, context.datum)
        self._support += 1 if math.hypot(*position_m) <= _MAX_DISTANCE_M else -1
        check_values(position_m, _MAX_DISTANCE_M, "the distance from the datum")
        return position_m

    def _covariance(self, message: Fix, axes: tuple[int, ...]) -> tuple[Array, bool]:
        covariance, unknown = np.zeros((len(axes), len(axes))), axes
        if message.covariance_type and self.settings.sigma is None:
            covariance, unknown = self._stated.read(message.covariance, axes)
        if unknown:
            self.warn_unstated(message.stamp_ns, "position_covariance", ("sigma",))
        sigma_m = self.settings.noise_level("sigma")
        defaults = [(axis in unknown) * (sigma_m * (1, 1, 2)[axis]) ** 2 for axis in axes]
        return covariance + np.diag(defaults), 0 in unknown and self.settings.sigma is None

    def measure(
        self, reading: Reading, state: State, memory: Roughness | None
    ) -> tuple[Sequence[Measurement], Roughness]:
        """Return the antenna's coordinates."""
        stamp_ns, position_m, lever_m, covariance, guessed = reading
        if memory is not None and memory.stamp_ns == stamp_ns:
            raise Refusal(Cause.REPEATED, "its stamp is the previous message's")
        axes = self._axes[: len(covariance)]
        model = PositionModel(Point.on(state.entries, lever_m), axes)
        gate_nis = self.gate(self.settings.rejection_threshold, len(axes))
        values = position_m[: len(axes)]
        fix = Measurement(values, covariance, model, axes, "the fix", gate_nis, lever_m=lever_m)
        memory = (memory or Roughness()).after(stamp_ns, complex(*position_m[:2]))
        if guessed and gate_nis is None:  # a gate counts in the sigmas that are documented
            fix.most_white = memory.most_white_m2 / covariance.item(0, 0)
        return (fix,), memory
