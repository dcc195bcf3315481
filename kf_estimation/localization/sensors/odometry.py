"""nav_msgs/Odometry."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from kf_estimation.localization.measurement import Measurement, State
from kf_estimation.localization.records import Cause
from kf_estimation.localization.refusal import Refusal
from kf_estimation.localization.sensors.base import Context, Sensor
from kf_estimation.localization.sensors.pose_part import (
    PoseMemory,
    PosePart,
    PoseReading,
    PositionSettings,
    is_differential,
)
from kf_estimation.localization.sensors.twist_part import TwistMemory, TwistPart, TwistReading
from kf_estimation.localization.sensors.wheels import Wheels, WheelSettings
from kf_estimation.localization.validation import attempt
from kf_estimation.messages.types import Message, Odometry
from kf_estimation.parameters.declare import parameter, threshold

Reading: TypeAlias = tuple[TwistReading | Refusal | None, PoseReading | Refusal | None]
Memory: TypeAlias = tuple[TwistMemory | None, PoseMemory | None]


@dataclass(frozen=True)
class OdometrySettings(WheelSettings, PositionSettings):
    """Odometry. Without a mask its velocity and yaw rate are fused, but not its drifting pose."""

    prefix = "odom"
    message_type = "nav_msgs/msg/Odometry"
    default_axes = (6, 7, 8, 11)
    carried_axes = tuple(range(12))
    rolls = True

    pose_use_child_frame: bool = parameter(False, "The pose is that of child_frame_id.")
    pose_rejection_threshold: float | None = threshold("a pose", range(6))
    twist_rejection_threshold: float | None = threshold("a twist", range(6, 12))
    wheel_spin_time: float = parameter(
        1.5,
        "How long the wheels may spin or skid when their speed jumps. It widens the covariance.",
        unit="s",
        low=0.0,
        high=60.0,
    )


class OdometrySensor(Sensor[OdometrySettings, Reading, Memory]):
    """Measures the twist in child_frame_id, then the pose."""

    settings_type = OdometrySettings

    def __init__(self, settings: OdometrySettings, context: Context) -> None:
        super().__init__(settings, context)
        self._twist_axes = axes = settings.axes(6, 12)
        self._pose_axes = settings.pose_axes
        self._twist = self._pose = None
        posed = any(axis in context.layout.axes for axis in self._pose_axes)
        changes = self._pose_axes if posed and is_differential(settings, context) else ()
        wheels = None
        if axes or changes:  # its twist and its pose come from the same wheels
            wheels = Wheels.of(self, (*axes, *changes), settings.wheel_spin_time)
        if axes:
            self._twist = TwistPart(self, settings.twist_rejection_threshold, wheels)
        if posed:
            # Jitter in the stamps makes a difference of poses jump, which is no spin.
            wheels = wheels and replace(wheels, spin_s=0.0)
            self._pose = PosePart(self, settings.pose_rejection_threshold, wheels=wheels)
        self.learn_time_offset(settings.time_offset, settings.time_offset_sigma)

    def read(self, message: Message) -> Reading:
        """Check the selected axes of both parts."""
        assert isinstance(message, Odometry)
        twist = attempt(self._twist.read, message.twist, self._twist_axes) if self._twist else None
        pose = attempt(self._read_pose, self._pose, message) if self._pose else None
        for lost, kept, name in ((pose, twist, "twist"), (twist, pose, "pose")):
            if isinstance(lost, Refusal):
                if kept is None or isinstance(kept, Refusal):
                    raise lost
                if lost.cause is Cause.MISSING_FRAME:
                    text = f"using the {name} alone: {lost}"
                    self.warn_once(message.stamp_ns, "missing_frame", text)
        if twist is None and pose is None:
            raise Refusal(Cause.NO_DATA, f"{self.name}_config selects nothing that can be fused")
        return twist, pose

    def _read_pose(self, part: PosePart, message: Odometry) -> PoseReading:
        child = message.twist.frame if self.settings.pose_use_child_frame else ""
        mount = self.mount(child, message.stamp_ns)
        return part.read(message.pose, mount, self._pose_axes, message.twist.covariance)

    def measure(
        self, reading: Reading, state: State, memory: Memory | None
    ) -> tuple[Sequence[Measurement | Refusal], Memory]:
        """Return each part, behind its own gate."""
        (twist, pose), (last_twist, last_pose) = reading, memory or (None, None)
        parts: list[Measurement | Refusal] = [p for p in reading if isinstance(p, Refusal)]
        if self._twist is not None and isinstance(twist, TwistReading):
            measurement, last_twist = self._twist.measure(twist, state, last_twist)
            parts += (measurement, twist.unusable) if twist.unusable else (measurement,)
        if self._pose is not None and isinstance(pose, PoseReading):
            more, last_pose = self._pose.measure(pose, state, last_pose)
            parts += more
        return parts, (last_twist, last_pose)
