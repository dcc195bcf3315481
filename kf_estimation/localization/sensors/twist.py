"""geometry_msgs/TwistWithCovarianceStamped and TwistStamped."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kf_estimation.localization import priors
from kf_estimation.localization.frames import WORLD_AXES
from kf_estimation.localization.measurement import Measurement, State
from kf_estimation.localization.records import Cause
from kf_estimation.localization.refusal import Refusal
from kf_estimation.localization.sensors.base import Context, Sensor, Unfused
from kf_estimation.localization.sensors.twist_part import (
    TwistMemory,
    TwistNoiseSettings,
    TwistPart,
    TwistReading,
)
from kf_estimation.localization.sensors.wheels import Calibration, WheelSettings
from kf_estimation.messages.types import Message, Twist
from kf_estimation.models.measurement.located import WorldVelocityModel
from kf_estimation.models.state import VELOCITY, Mean
from kf_estimation.parameters.declare import parameter, threshold


@dataclass(frozen=True)
class TwistSettings(WheelSettings, TwistNoiseSettings):
    """A velocity, such as a Doppler log's. Without a mask all six axes are fused."""

    prefix = "twist"
    message_type = "geometry_msgs/msg/TwistWithCovarianceStamped"
    other_message_types = ("geometry_msgs/msg/TwistStamped",)
    default_axes = carried_axes = (6, 7, 8, 9, 10, 11)

    world_axes: bool = parameter(
        False,
        "The velocity is in the world frame, as from GNSS. Angular velocity is ignored.",
    )
    rejection_threshold: float | None = threshold("a twist", range(6, 12))


class TwistSensor(Sensor[TwistSettings, TwistReading, TwistMemory]):
    """Measures a twist in the frame that its header names."""

    settings_type = TwistSettings

    def __init__(self, settings: TwistSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._axes = settings.axes(6, 12)
        wheels = settings.wheels
        if wheels is None:  # what measures its climb is a Doppler log or the like
            wheels = (context.layout.planar or 2 not in self._axes) and not settings.world_axes
        self.on_wheels = wheels
        self._errors = calibration = Calibration.of(self, self._axes, wheels)
        # Encoders are read often, so a slow twist is a log's unless it is said to be of wheels.
        longest_s = math.inf if settings.wheels else priors.SLOWEST_ENCODER_S * wheels
        self._part = TwistPart(self, settings.rejection_threshold, calibration, longest_s)
        self.learn_time_offset(settings.time_offset, settings.time_offset_sigma)
        self._first_ns: list[int] = []  # the stamps that say whether it is of wheels
        self._undecided = wheels and settings.wheels is None

    def read(self, message: Message) -> TwistReading:
        """Check the selected axes."""
        assert isinstance(message, Twist)
        if self._undecided:
            self._review_kind(message)
        if message.frame != WORLD_AXES and not self.settings.world_axes:
            return self._part.read(message, self._axes)
        linear = tuple(axis for axis in self._axes if axis < 3)
        if not linear:
            raise Refusal(Cause.NO_DATA, f"{self.name}_config selects no velocity")
        reading = self._part.read(message._replace(frame=""), linear)
        reading.in_world = True
        return reading

    def _review_kind(self, message: Twist) -> None:
        """Wheels that go sideways are read often, and tell the turn too. A log need do neither."""
        stamp_ns, first_ns = message.stamp_ns, self._first_ns
        quick = bool(first_ns) and abs(stamp_ns - first_ns[-1]) * 1e-9 <= priors.SLOWEST_ENCODER_S
        turns = 5 in self._axes or message.angular_radps[2] != 0.0
        if (quick and turns) or not message.linear_mps[1]:
            self._undecided = False
            return
        first_ns.append(stamp_ns)
        if len(first_ns) >= priors.FAULTY_TICKS:
            self._undecided = self.on_wheels = False
            self._errors.leave_wheels()
            self._part.take_as_samples()
            self.context.screen_as(self)

    def preintegrate(self, reading: TwistReading, memory: TwistMemory) -> TwistMemory | None:
        """Add up the twists of fast wheels."""
        return self._part.preintegrate(reading, memory)

    def unfused(self, memory: TwistMemory, mean: Mean) -> Unfused | None:
        """Return the twists that have been added up."""
        return self._part.unfused(memory, mean)

    def measure(
        self, reading: TwistReading, state: State, memory: TwistMemory | None
    ) -> tuple[Sequence[Measurement | Refusal], TwistMemory]:
        """Return the twist."""
        if reading.in_world:
            twist, memory = self._in_world(reading, memory), TwistMemory(reading.stamp_ns)
        else:
            twist, memory = self._part.measure(reading, state, memory)
            if twist.motion is not None and reading.stamp_ns in self._first_ns:
                twist.motion.wheels = False
        return (twist, reading.unusable) if reading.unusable else (twist,), memory

    def _in_world(self, reading: TwistReading, memory: TwistMemory | None) -> Measurement:
        if memory is not None and reading.stamp_ns <= memory.stamp_ns:
            raise Refusal(Cause.REPEATED, "its stamp is not after the previous message's")
        axes = reading.geometry.axes
        unstated = np.isin(range(len(axes)), reading.unknown) * priors.DOPPLER_SIGMA_MPS**2
        return Measurement(
            reading.values,
            reading.noise + np.diag(unstated),
            WorldVelocityModel(self.mount("", reading.stamp_ns).position_m, axes),
            tuple(VELOCITY + axis for axis in axes),
            "the velocity",
            self.gate(self.settings.rejection_threshold, len(axes)),
        )
