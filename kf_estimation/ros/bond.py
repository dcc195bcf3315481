"""The heartbeat that Nav2's lifecycle manager expects of each node that it activates."""

from __future__ import annotations

import uuid
from typing import Any

from kf_estimation.ros.interfaces import installed
from kf_estimation.ros.rclpy_private import subscription_counter
from kf_estimation.ros.reporting import stamp

HEARTBEAT_HZ = 10.0
_TIMEOUT_S = 4.0  # Nav2's default; the other side only displays it


class Bond:
    """Our half of a bond. It does nothing where the `bond` package is not installed.

    Like Nav2's own servers, the node carries on if the manager dies, so it need not listen.
    """

    def __init__(self, node: Any) -> None:
        self._name = node.get_name()
        self._type = installed("bond/msg/Status")
        # Advertised early, since the manager allows only seconds from activation.
        self._publisher = self._type and node.create_publisher(self._type, "bond", 5)
        self._listeners = self._publisher and subscription_counter(self._publisher)
        self._instance = ""

    def beat(self, now_ns: int) -> None:
        """Say that the node is active, forming a new bond if there is none."""
        self._instance = self._instance or str(uuid.uuid4())
        self._send(now_ns, active=True)

    def end(self, now_ns: int) -> None:
        """Break the bond, if there is one."""
        if self._instance:
            self._send(now_ns, active=False)
        self._instance = ""

    def _send(self, now_ns: int, *, active: bool) -> None:
        if self._publisher and self._listeners():
            status = self._type(
                id=self._name,
                instance_id=self._instance,
                active=active,
                heartbeat_timeout=_TIMEOUT_S,
                heartbeat_period=1.0 / HEARTBEAT_HZ,
            )
            status.header.stamp = stamp(now_ns)
            self._publisher.publish(status)
