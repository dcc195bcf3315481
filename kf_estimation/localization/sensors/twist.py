"""geometry_msgs/TwistWithCovarianceStamped."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from kf_estimation.localization import priors
from kf_estimation.localization.measurement import Measurement, State
from kf_estimation.localization.refusal import Refusal
from kf_estimation.localization.sensors.base import Context, Sensor
from kf_estimation.localization.sensors.twist_part import (
    TwistMemory,
    TwistNoiseSettings,
    TwistPart,
    TwistReading,
)
from kf_estimation.localization.sensors.wheels import Calibration, WheelSettings
from kf_estimation.messages.types import Message, Twist
from kf_estimation.parameters.declare import threshold


@dataclass(frozen=True)
class TwistSettings(WheelSettings, TwistNoiseSettings):
    """A velocity, such as a Doppler log's. Without a mask all six axes are fused."""

    prefix = "twist"
    message_type = "geometry_msgs/msg/TwistWithCovarianceStamped"
    default_axes = carried_axes = (6, 7, 8, 9, 10, 11)

    rejection_threshold: float | None = threshold("a twist", range(6, 12))


class TwistSensor(Sensor[TwistSettings, TwistReading, TwistMemory]):
    """Measures a twist in the frame that its header names."""

    settings_type = TwistSettings

    def __init__(self, settings: TwistSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._axes = settings.axes(6, 12)
        wheels = settings.wheels
        if wheels is None:  # what measures its climb is a Doppler log or the like
            wheels = context.layout.planar or 2 not in self._axes
        self.on_wheels = wheels
        calibration = Calibration.of(self, self._axes, wheels)
        # Encoders are read often, so a slow twist is a log's unless it is said to be of wheels.
        longest_s = math.inf if settings.wheels else priors.SLOWEST_ENCODER_S * wheels
        self._part = TwistPart(self, settings.rejection_threshold, calibration, longest_s)
        self.learn_time_offset(settings.time_offset, settings.time_offset_sigma)

    def read(self, message: Message) -> TwistReading:
        """Check the selected axes."""
        assert isinstance(message, Twist)
        return self._part.read(message, self._axes)

    def measure(
        self, reading: TwistReading, state: State, memory: TwistMemory | None
    ) -> tuple[Sequence[Measurement | Refusal], TwistMemory]:
        """Return the twist."""
        twist, memory = self._part.measure(reading, state, memory)
        return (twist, reading.unusable) if reading.unusable else (twist,), memory
