"""Standard types that a plug-in gets whole, and a built-in sensor as plain tuples."""

from __future__ import annotations

from typing import Any

from kf_estimation.messages.convert import Reader, header_of
from kf_estimation.messages.types import Message, Pressure

PRESSURE_TYPE = "sensor_msgs/msg/FluidPressure"


def _pressure(message: Any, receipt_ns: int) -> list[Message]:
    return [Pressure(*header_of(message, receipt_ns), message.fluid_pressure, message.variance)]


READERS: dict[str, Reader] = {PRESSURE_TYPE: _pressure}
