"""Standard types that a plug-in gets whole, and a built-in sensor as plain tuples."""

from __future__ import annotations

from typing import Any

from kf_estimation.messages.convert import Reader, header_of
from kf_estimation.messages.types import Joints, Message, Pose, Pressure

PRESSURE_TYPE = "sensor_msgs/msg/FluidPressure"
JOINTS_TYPE = "sensor_msgs/msg/JointState"
POINT_TYPE = "geometry_msgs/msg/PointStamped"


def _pressure(message: Any, receipt_ns: int) -> list[Message]:
    return [Pressure(*header_of(message, receipt_ns), message.fluid_pressure, message.variance)]


def _joints(message: Any, receipt_ns: int) -> list[Message]:
    values = (tuple(message.position.tolist()), tuple(message.velocity.tolist()))
    return [Joints(header_of(message, receipt_ns)[0], tuple(message.name), *values)]


def _point(message: Any, receipt_ns: int) -> list[Message]:
    return [Pose(*header_of(message, receipt_ns), _vector(message.point))]


def _vector(value: Any) -> tuple[float, float, float]:
    return value.x, value.y, value.z


READERS: dict[str, Reader] = {PRESSURE_TYPE: _pressure, JOINTS_TYPE: _joints, POINT_TYPE: _point}
