"""A heading, from the many types in which drivers send one."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

from kf_estimation.geometry import rotation
from kf_estimation.messages.convert import FieldPath, Reader, header_of, reader_for
from kf_estimation.messages.types import Floats, Heading, Imu, Message, Odometry, Pose

QUATERNION_TYPE = "geometry_msgs/msg/QuaternionStamped"
_ORIENTED_TYPES = (
    "sensor_msgs/msg/Imu",
    "geometry_msgs/msg/PoseStamped",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
    "nav_msgs/msg/Odometry",
)
_UBLOX_RAD = math.radians(1e-5)  # its receivers' unit
_UBLOX_UNKNOWN = 1000.0  # its driver's variance of roll and pitch, and of an invalid heading
_UBLOX_2_SIGMA = 1e-4  # what the driver 2.3.0 takes that unit for, in an accuracy
_UBLOX_2_LEAST_VARIANCE = 0.1  # 0.03 degrees there, and a useless 18 in later drivers
_UBLOX_VALID, _UBLOX_MOVING = 256, 32


class _Angle(NamedTuple):
    """The fields of a Heading after its header."""

    angle_rad: float
    variance_rad2: float = 0.0
    compass: bool = False
    guessed: bool = False


def reader(
    message_type: str, field: str = "", unit_rad: float = 1.0, valid_field: str = ""
) -> Reader | None:
    """Return a reader of headings. It raises InputError if a field path does not fit the type."""
    paths = (
        FieldPath(message_type, "field", field),
        FieldPath(message_type, "valid_field", valid_field),
    )
    standard = reader_for(message_type)

    def read(message: Any, receipt_ns: int) -> list[Message]:
        if field or message_type not in (*_ORIENTED_TYPES, *ANGLE_TYPES):
            angle = _Angle(_number(paths[0], message) * unit_rad, 0.0, unit_rad != 1.0, True)
        elif message_type in ANGLE_TYPES:
            angle = ANGLE_TYPES[message_type](message)
        else:
            angle = _of_orientation(standard(message, receipt_ns)[0])
        if valid_field and not _number(paths[1], message):
            angle = angle._replace(angle_rad=math.nan)
        stamp_ns, frame = header_of(message, receipt_ns)
        if "Pose" in message_type or "Odometry" in message_type:  # their header names the world
            frame = getattr(message, "child_frame_id", "")
        return [Heading(stamp_ns, frame, *angle)]

    return read


def _number(path: FieldPath, message: Any) -> float:
    values = path.read(message)[0]
    if len(values) != 1 or not isinstance(values[0], numbers.Real):
        raise path.mistake(message, "is not one number")
    return float(values[0])


def _yaw_rad(orientation: Floats) -> float:
    if not 0.5 < math.hypot(*orientation) < 2.0:
        return math.nan
    return rotation.to_euler(rotation.normalised(rotation.quaternion(orientation)))[2]


def _of_orientation(message: Message) -> _Angle:
    if isinstance(message, Odometry):  # as UM982 drivers send it
        return _Angle(_yaw_rad(message.pose.orientation), 0.0, True, True)
    if isinstance(message, Pose):
        return _Angle(_yaw_rad(message.orientation), message.covariance[35])
    assert isinstance(message, Imu)
    yaw_rad, stated = _yaw_rad(message.orientation), message.orientation_covariance
    if stated[0] == -1.0:
        return _Angle(math.nan)
    if is_ublox(message) and _UBLOX_2_LEAST_VARIANCE < stated[8] < _UBLOX_UNKNOWN:
        # A later driver's sigma is a whole number of the receiver's units, however large.
        sigma = math.sqrt(stated[8])
        if abs(math.remainder(sigma / _UBLOX_RAD, 1.0)) > 1e-4:
            return _Angle(yaw_rad + 0.5 * math.pi, (sigma / _UBLOX_2_SIGMA * _UBLOX_RAD) ** 2, True)
    return _Angle(yaw_rad, stated[8])


def is_ublox(message: Imu) -> bool:
    """Return whether a message is the heading of u-blox's driver, by its covariance."""
    return message.orientation_covariance[0] == message.orientation_covariance[4] == _UBLOX_UNKNOWN


def _of_quaternion(message: Any) -> _Angle:
    """nmea_navsat_driver passes the receiver's bearing on as it is."""
    turn = message.quaternion
    return _Angle(_yaw_rad((turn.x, turn.y, turn.z, turn.w)), 0.0, True, True)


def _of_azimuth(message: Any) -> _Angle:
    unit_rad = math.radians(1.0) if message.unit else 1.0
    compass = bool(message.orientation)
    return _Angle(
        message.azimuth * unit_rad, getattr(message, "variance", 0.0) * unit_rad**2, compass
    )


def _of_relative_position(message: Any) -> _Angle:
    """Against a fixed base, the same field is the bearing from that base."""
    if hasattr(message, "flags"):
        valid = message.flags & _UBLOX_VALID and message.flags & _UBLOX_MOVING
    else:
        valid = message.rel_pos_heading_valid and message.is_moving
    angle_rad = float(message.rel_pos_heading) * _UBLOX_RAD if valid else math.nan
    return _Angle(angle_rad, (float(message.acc_heading) * _UBLOX_RAD) ** 2, True)


# The types that are a heading and nothing else.
ANGLE_TYPES: dict[str, Callable[[Any], _Angle]] = {
    QUATERNION_TYPE: _of_quaternion,
    "compass_msgs/msg/Azimuth": _of_azimuth,
    "ublox_msgs/msg/NavRELPOSNED9": _of_relative_position,
    "ublox_ubx_msgs/msg/UBXNavRelPosNED": _of_relative_position,
}
