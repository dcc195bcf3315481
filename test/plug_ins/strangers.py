"""Plug-ins as another package would write them, from the public names and the manual alone."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from kf_estimation.localization import (
    Cause,
    ErrorModel,
    Measurement,
    Refusal,
    Sensor,
    SourceSettings,
    parameter,
)


@dataclass(frozen=True)
class PrismSettings(SourceSettings):
    prefix = "prism"
    message_type = "geometry_msgs/msg/PointStamped"
    beacon = True


class Prism(Sensor):
    """A total station tracks a prism on the robot."""

    settings_type = PrismSettings

    def measure(self, reading, state, memory):
        if reading.stamp_ns == memory:
            raise Refusal(Cause.REPEATED, "its stamp is the previous message's")
        lever_m = self.mount(reading.frame, reading.stamp_ns).position_m
        position = Measurement(
            reading.message,
            0.03**2 * np.eye(3),
            lambda state: state.position_m(lever_m),
            (0, 1, 2),
            lever_m=lever_m,
        )
        return [position], reading.stamp_ns


@dataclass(frozen=True)
class DopplerSettings(SourceSettings):
    prefix = "doppler"
    message_type = "geometry_msgs/msg/Vector3Stamped"

    scale: float = parameter(0.0, "Share by which it reads high.")
    scale_sigma: float = parameter(0.1, "Standard deviation of scale at the start.")


class Doppler(Sensor):
    """The velocity over the ground, in base_link."""

    settings_type = DopplerSettings

    def __init__(self, settings, context):
        super().__init__(settings, context)
        self._scale = self.learn("scale")

    def measure(self, reading, state, memory):
        def model(state):
            return (1.0 + state.mean[self._scale]) * np.array(state.linear_mps)

        return [Measurement(reading.message, 0.02**2 * np.eye(3), model, (6, 7, 8))], None


@dataclass(frozen=True)
class CourseSettings(SourceSettings):
    prefix = "course"
    message_type = "geometry_msgs/msg/Vector3Stamped"


class Course(Sensor):
    """The velocity along the world's axes, as a receiver's Doppler gives it."""

    settings_type = CourseSettings

    def measure(self, reading, state, memory):
        def model(state):
            return Rotation.from_quat(state.orientation).apply(state.linear_mps)

        return [Measurement(reading.message, 0.05**2 * np.eye(3), model, (6, 7, 8))], None


@dataclass(frozen=True)
class PingerSettings(SourceSettings):
    prefix = "pinger"
    message_type = "acoustics/msg/Echo"
    beacon = True
    shared_keys = ("anchors",)


class Pinger(Sensor):
    """The time that sound takes from a transponder."""

    settings_type = PingerSettings
    errors = ErrorModel(per_axis=False, channels=6, one_sided=True)

    def measure(self, reading, state, memory):
        name, time_s = reading.message
        place_m = self.context.settings.anchors[name]
        distance = Measurement(
            [1500.0 * time_s],
            [[0.05**2]],
            lambda state: [math.dist(state.position_m(), place_m)],
            (0, 1, 2),
            channel=name,
            beacon_m=place_m,
        )
        return [distance], None


@dataclass(frozen=True)
class CompassSettings(SourceSettings):
    prefix = "compass"
    message_type = "std_msgs/msg/Float64"
    fixed_axes = (5,)


class Compass(Sensor):
    """The heading, from 0 to 2 pi."""

    settings_type = CompassSettings

    def measure(self, reading, state, memory):
        def yaw(state):
            return Rotation.from_quat(state.orientation).as_euler("xyz")[2:]

        return [Measurement([reading.message], [[0.02**2]], yaw, (5,))], None
