"""The kinds of sensor, by the prefix of their parameters."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cache

from kf_estimation.localization.sensors.base import AnySensor
from kf_estimation.localization.sensors.gnss import GnssSensor
from kf_estimation.localization.sensors.heading import HeadingSensor
from kf_estimation.localization.sensors.imu import ImuSensor
from kf_estimation.localization.sensors.joints import JointsSensor
from kf_estimation.localization.sensors.landmarks import LandmarkSensor
from kf_estimation.localization.sensors.magnetometer import MagnetometerSensor
from kf_estimation.localization.sensors.odometry import OdometrySensor
from kf_estimation.localization.sensors.plug_ins import Discovery, discover
from kf_estimation.localization.sensors.pose import PoseSensor
from kf_estimation.localization.sensors.pressure import PressureSensor
from kf_estimation.localization.sensors.ranging import RangeSensor
from kf_estimation.localization.sensors.tdoa import TdoaSensor
from kf_estimation.localization.sensors.twist import TwistSensor
from kf_estimation.localization.sensors.velocity import VelocitySensor

# Messages with equal stamps are fused in this order: motion first, then what it is checked by.
_KINDS: tuple[type[AnySensor], ...] = (
    ImuSensor,
    OdometrySensor,
    TwistSensor,
    JointsSensor,
    PoseSensor,
    GnssSensor,
    RangeSensor,
    TdoaSensor,
    LandmarkSensor,
    HeadingSensor,
    VelocitySensor,
    PressureSensor,
    MagnetometerSensor,
)
_BY_PREFIX = {kind.settings_type.prefix: kind for kind in _KINDS}
# A plug-in may have had any other prefix before it was built in, and so keeps it.
_RESERVED = ("imu", "odom", "twist", "pose", "gnss", "range", "tdoa", "landmark")


@cache
def installed() -> Discovery:
    """Load the plug-ins, on first use: they import this package, so it cannot be on import."""
    return discover(_RESERVED)


class _BuiltIn(Mapping[str, type[AnySensor]]):
    """The built-in kinds that no plug-in has replaced."""

    def __contains__(self, prefix: object) -> bool:
        return prefix in _RESERVED or (prefix in _BY_PREFIX and prefix not in installed().kinds)

    def __getitem__(self, prefix: str) -> type[AnySensor]:
        if prefix not in self:
            raise KeyError(prefix)
        return _BY_PREFIX[prefix]

    def __iter__(self) -> Iterator[str]:
        return (prefix for prefix in _BY_PREFIX if prefix in self)

    def __len__(self) -> int:
        return sum(1 for _ in self)


class _Kinds(Mapping[str, type[AnySensor]]):
    """The built-in kinds, and then the plug-ins."""

    def __getitem__(self, prefix: str) -> type[AnySensor]:
        return BUILT_IN.get(prefix) or installed().kinds[prefix]

    def __iter__(self) -> Iterator[str]:
        return iter((*BUILT_IN, *installed().kinds))

    def __len__(self) -> int:
        return len(BUILT_IN) + len(installed().kinds)


BUILT_IN, SENSORS = _BuiltIn(), _Kinds()
