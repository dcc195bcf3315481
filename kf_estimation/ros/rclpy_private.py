"""Every use of rclpy's private parts: where to look first when a new ROS release breaks a node.

The functions for the hot path return rclpy's own bound methods, so they add no call to it.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from rclpy.impl.implementation_singleton import rclpy_implementation as _rclpy

# Given the message type and True, it returns CDR bytes and their message info, or None.
Take: TypeAlias = Callable[[type, bool], tuple[bytes, Mapping[str, Any]] | None]

RCLError: type[Exception] = _rclpy.RCLError


def raw_taker(subscription: Any) -> Take:
    """Return what takes one message without an executor."""
    take: Take = subscription.handle.take_message
    return take


def raw_sender(publisher: Any) -> Callable[[bytes], None]:
    """Return what publishes CDR bytes, without the checks of `publish`."""
    send: Callable[[bytes], None] = publisher.handle.publish_raw
    return send


def subscription_counter(publisher: Any) -> Callable[[], int]:
    """Return what counts a publisher's subscriptions."""
    count: Callable[[], int] = publisher.handle.get_subscription_count
    return count


def parameter_overrides(node: Any) -> dict[str, Any]:
    """Return the given values by key. Declaring them automatically fails on an empty list."""
    return {key: parameter.value for key, parameter in node._parameter_overrides.items()}


def lifecycle_state(node: Any) -> str:
    """Return the label of a lifecycle node's state, such as `active`."""
    label: str = node._state_machine.current_state[1]
    return label


class RequestWatch:
    """Looks for service requests at far less than the cost of an executor's spin."""

    def __init__(self, node: Any) -> None:
        self._node = node
        self._services: list[Any] = []
        self._handles: list[Any] = []
        self._wait_set: Any = None

    def waiting(self) -> bool:
        """Whether any service of the node has a request."""
        services = self._node._services
        if not services:
            return False
        if services != self._services:
            self._services = list(services)
            self._handles = [service.handle for service in services]
            self._wait_set = _rclpy.WaitSet(0, 0, 0, 0, len(services), 0, self._node.context.handle)
        self._wait_set.clear_entities()
        for handle in self._handles:
            self._wait_set.add_service(handle)
        self._wait_set.wait(0)
        return bool(self._wait_set.get_ready_entities("service"))
