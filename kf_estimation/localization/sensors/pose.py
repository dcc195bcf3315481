"""geometry_msgs/PoseWithCovarianceStamped, PoseStamped and PointStamped."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from kf_estimation.localization.measurement import Measurement, State
from kf_estimation.localization.refusal import Refusal
from kf_estimation.localization.sensors.base import Context, Sensor
from kf_estimation.localization.sensors.pose_part import PoseMemory, PosePart, PoseReading
from kf_estimation.localization.sensors.pose_settings import PositionSettings, changed_axes
from kf_estimation.localization.sensors.wheels import Calibration
from kf_estimation.messages import raw
from kf_estimation.messages.convert import Reader
from kf_estimation.messages.types import Message, Pose
from kf_estimation.parameters.declare import threshold


@dataclass(frozen=True)
class PoseSettings(PositionSettings):
    """A pose, such as a scan matcher's. Without a mask all six axes are fused."""

    prefix = "pose"
    message_type = "geometry_msgs/msg/PoseWithCovarianceStamped"
    other_message_types = ("geometry_msgs/msg/PoseStamped", raw.POINT_TYPE)
    default_axes = carried_axes = (0, 1, 2, 3, 4, 5)

    rejection_threshold: float | None = threshold("a pose", range(6))

    @property
    def sees_position(self) -> bool:
        """Whether a position is fused as such, and not as its change."""
        return bool(self.axes(0, 3)) and not (self.differential or self.drifts)

    def reader(self, message_type: str) -> Reader | None:
        """Read a pose, or a point as a pose with no orientation."""
        if message_type == raw.POINT_TYPE:
            return raw.READERS[message_type]
        return super().reader(message_type)


class PoseSensor(Sensor[PoseSettings, PoseReading, PoseMemory]):
    """Measures the pose of base_link, or of the sensor where a mount is given."""

    settings_type = PoseSettings

    def __init__(self, settings: PoseSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._axes = settings.pose_axes
        changed = changed_axes(settings, context)
        calibration = Calibration.of(self, changed, bool(settings.wheels)) if changed else None
        self._part = PosePart(self, settings.rejection_threshold, calibration=calibration)

    def read(self, message: Message) -> PoseReading:
        """Check the selected axes."""
        assert isinstance(message, Pose)
        return self._part.read(message, self.mount("", message.stamp_ns), self._axes)

    def measure(
        self, reading: PoseReading, state: State, memory: PoseMemory | None
    ) -> tuple[Sequence[Measurement | Refusal], PoseMemory | None]:
        """Return the pose, or its change."""
        return self._part.measure(reading, state, memory)
