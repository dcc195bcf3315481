"""The kinds of sensor, by the prefix of their parameters."""

from __future__ import annotations

from typing import Any

from kf_estimation.fusion.sensors.base import Sensor
from kf_estimation.fusion.sensors.gnss import GnssSensor
from kf_estimation.fusion.sensors.imu import ImuSensor
from kf_estimation.fusion.sensors.odometry import OdometrySensor
from kf_estimation.fusion.sensors.pose import PoseSensor
from kf_estimation.fusion.sensors.ranging import RangeSensor
from kf_estimation.fusion.sensors.twist import TwistSensor

# Messages with equal stamps are fused in this order: motion first, then what it is checked by.
_KINDS: tuple[type[Sensor[Any]], ...] = (
    ImuSensor,
    OdometrySensor,
    TwistSensor,
    PoseSensor,
    GnssSensor,
    RangeSensor,
)
SENSORS = {kind.settings_type.prefix: kind for kind in _KINDS}
