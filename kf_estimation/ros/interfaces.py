"""Message and service types by name, since some are optional and a vendor's is only named."""

from __future__ import annotations

from importlib import import_module
from typing import Any

TF_MESSAGE = "tf2_msgs/msg/TFMessage"


def installed(name: str) -> Any:
    """Return the class of a type such as 'sensor_msgs/msg/Imu', or None if it is not installed."""
    module, _, attribute = name.rpartition("/")
    try:
        return getattr(import_module(module.replace("/", ".")), attribute)
    except (ImportError, AttributeError, ValueError):
        return None


def publisher_types(node: Any, topic: str) -> list[str]:
    """Return the type of each publisher on a topic."""
    return [info.topic_type for info in node.get_publishers_info_by_topic(topic)]
