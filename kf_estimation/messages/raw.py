"""Standard types that a plug-in gets whole, and a built-in sensor as plain tuples."""

from __future__ import annotations

from typing import Any

from kf_estimation.messages.convert import Reader, header_of
from kf_estimation.messages.types import Joints, MagneticField, Message, Pose, Pressure

PRESSURE_TYPE = "sensor_msgs/msg/FluidPressure"
FIELD_TYPE = "sensor_msgs/msg/MagneticField"
JOINTS_TYPE = "sensor_msgs/msg/JointState"
POINT_TYPE = "geometry_msgs/msg/PointStamped"


def _pressure(message: Any, receipt_ns: int) -> list[Message]:
    return [Pressure(*header_of(message, receipt_ns), message.fluid_pressure, message.variance)]


def _field(message: Any, receipt_ns: int) -> list[Message]:
    field, covariance = _vector(message.magnetic_field), message.magnetic_field_covariance.tolist()
    return [MagneticField(*header_of(message, receipt_ns), field, tuple(covariance))]


def _joints(message: Any, receipt_ns: int) -> list[Message]:
    values = (tuple(message.position.tolist()), tuple(message.velocity.tolist()))
    return [Joints(header_of(message, receipt_ns)[0], tuple(message.name), *values)]


def _point(message: Any, receipt_ns: int) -> list[Message]:
    return [Pose(*header_of(message, receipt_ns), _vector(message.point))]


def _vector(value: Any) -> tuple[float, float, float]:
    return value.x, value.y, value.z


READERS: dict[str, Reader] = {
    PRESSURE_TYPE: _pressure,
    FIELD_TYPE: _field,
    JOINTS_TYPE: _joints,
    POINT_TYPE: _point,
}
