"""`localization/status`: whether to steer by the estimate, on each change and once a second."""

from __future__ import annotations

from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
from rclpy.qos import DurabilityPolicy, QoSProfile

from kf_estimation.errors import printable
from kf_estimation.localization.estimate import Status
from kf_estimation.localization.status import unavailable
from kf_estimation.ros.pacing import Cadence

INACTIVE = unavailable("inactive", "the node is not active")
_LATEST = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class StatusTopic:
    """A new number in a text is no change: that waits for the next second."""

    def __init__(self, node: Any) -> None:
        self._node = node
        self._publisher = node.create_publisher(DiagnosticStatus, "localization/status", _LATEST)
        self._each_second = Cadence(1.0)
        self._kinds: list[str] | None = None  # of the last message

    def close(self) -> None:
        """Withdraw the topic."""
        self._node.destroy_publisher(self._publisher)

    def offer(self, status: Status, wall_ns: int) -> None:
        """Publish a status if it is news, or if one is due."""
        kinds = [concern.kind for concern in status.concerns]
        if not self._each_second.due(wall_ns) and kinds == self._kinds:
            return
        self._kinds = kinds
        values = {"bound_m": f"{status.bound_m:.6g}", "concerns": " ".join(kinds)}
        message = DiagnosticStatus(
            level=bytes([status.level]),
            name=f"{self._node.get_name()}: localization",
            message=printable(status.cause or "OK"),
            hardware_id=self._node.get_fully_qualified_name(),
            values=[KeyValue(key=key, value=value) for key, value in values.items()],
        )
        self._publisher.publish(message)
