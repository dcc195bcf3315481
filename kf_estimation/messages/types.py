"""What the estimator needs of each ROS message, as plain tuples of Python floats.

Drivers fill these in as received: the estimator, not the driver, judges NaN and bad covariances.
Covariances are row-major, quaternions are (x, y, z, w), and stamps are integer nanoseconds.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple, TypeAlias

Floats: TypeAlias = Sequence[float]

# Defaults, for messages built by hand. A value that is left out must not pass for a measured zero.
MISSING: Floats = (math.nan,) * 3
NO_ORIENTATION: Floats = (0.0,) * 4
_ZERO: Floats = (0.0,) * 3
_UNKNOWN_3: Floats = (0.0,) * 9
_UNKNOWN_6: Floats = (0.0,) * 36


class Pose(NamedTuple):
    """geometry_msgs/PoseWithCovarianceStamped. An empty frame is the world frame."""

    stamp_ns: int
    frame: str = ""
    position_m: Floats = MISSING
    orientation: Floats = NO_ORIENTATION
    covariance: Floats = _UNKNOWN_6  # 6 x 6


class Twist(NamedTuple):
    """geometry_msgs/TwistWithCovarianceStamped, and commands. An empty frame is base_link."""

    stamp_ns: int
    frame: str = ""
    linear_mps: Floats = _ZERO
    angular_radps: Floats = _ZERO
    covariance: Floats = _UNKNOWN_6  # 6 x 6


class Odometry(NamedTuple):
    """nav_msgs/Odometry. The pose is in header.frame_id and the twist in child_frame_id."""

    stamp_ns: int
    pose: Pose = Pose(0)
    twist: Twist = Twist(0, "", MISSING, MISSING)


class Imu(NamedTuple):
    """sensor_msgs/Imu."""

    stamp_ns: int
    frame: str = ""
    orientation: Floats = NO_ORIENTATION
    orientation_covariance: Floats = _UNKNOWN_3  # 3 x 3
    angular_radps: Floats = MISSING
    angular_covariance: Floats = _UNKNOWN_3  # 3 x 3
    acceleration_mps2: Floats = MISSING
    acceleration_covariance: Floats = _UNKNOWN_3  # 3 x 3


class Range(NamedTuple):
    """sensor_msgs/Range, or one reading of a vendor's message."""

    stamp_ns: int
    anchor: str
    range_m: float
    min_range_m: float = 0.0
    max_range_m: float = 0.0  # no limits are stated unless this exceeds the minimum
    variance_m2: float = 0.0  # 0 if unknown: Humble's message has no such field


class Difference(NamedTuple):
    """The distance to anchor b less the distance to anchor a."""

    stamp_ns: int
    anchor_a: str
    anchor_b: str
    difference_m: float


class Sighting(NamedTuple):
    """A landmark in a sensor's frame: a range, a bearing or both, or else a point or a pose."""

    stamp_ns: int
    landmark: str
    frame: str = ""
    range_m: float = math.nan
    bearing_rad: float = math.nan  # anticlockwise from the frame's x axis
    position_m: Floats = MISSING
    orientation: Floats = NO_ORIENTATION


class Fix(NamedTuple):
    """sensor_msgs/NavSatFix."""

    stamp_ns: int
    frame: str = ""
    status: int = 0  # negative without a fix
    latitude_deg: float = math.nan
    longitude_deg: float = math.nan
    altitude_m: float = math.nan
    covariance: Floats = _UNKNOWN_3  # 3 x 3, east-north-up
    covariance_type: int = 3  # 0 means that the covariance is unknown, and so do zeros in it


class Heading(NamedTuple):
    """The direction of a sensor's x axis, such as the line between two antennas."""

    stamp_ns: int
    frame: str = ""
    angle_rad: float = math.nan  # NaN while it is invalid
    variance_rad2: float = 0.0  # 0 if unknown
    compass: bool = False  # it counts clockwise from north, and not anticlockwise from east
    guessed: bool = False  # its type does not say which, so `compass` is what most drivers send


class MagneticField(NamedTuple):
    """sensor_msgs/MagneticField."""

    stamp_ns: int
    frame: str = ""
    field_t: Floats = MISSING
    covariance: Floats = _UNKNOWN_3  # 3 x 3


class Pressure(NamedTuple):
    """sensor_msgs/FluidPressure."""

    stamp_ns: int
    frame: str = ""
    pressure_pa: float = math.nan
    variance_pa2: float = 0.0  # 0 if unknown


class Joints(NamedTuple):
    """sensor_msgs/JointState. Each list has a value for each name, or is empty."""

    stamp_ns: int
    names: Sequence[str] = ()
    positions_rad: Floats = ()
    velocities_radps: Floats = ()


class Stamped(NamedTuple):
    """A message of any other type, for a plug-in. It has the fields of its ROS definition."""

    stamp_ns: int  # its header's, or else the time of receipt
    frame: str = ""
    message: Any = None

    def __reduce__(self) -> tuple[type[Stamped], tuple[int, str, Any]]:
        # A bag's message classes are made as it is read, so another process cannot import them.
        return Stamped, (self.stamp_ns, self.frame, _portable(self.message))


def _portable(value: Any) -> Any:
    """Return a message's fields and constants, without its class."""
    if isinstance(value, list):
        return [_portable(item) for item in value]
    if not (dataclasses.is_dataclass(value) and hasattr(value, "__msgtype__")):
        return value
    names = (name for name in dir(value) if not name.startswith("_"))
    return SimpleNamespace(**{name: _portable(getattr(value, name)) for name in names})


class Transform(NamedTuple):
    """geometry_msgs/TransformStamped: the pose of `child_frame` in `frame`."""

    stamp_ns: int
    frame: str
    child_frame: str
    position_m: Floats = _ZERO
    orientation: Floats = (0.0, 0.0, 0.0, 1.0)


Message: TypeAlias = (
    Pose | Twist | Odometry | Imu | Range | Difference | Sighting | Fix | Stamped
    | Heading | MagneticField | Pressure | Joints
)  # fmt: skip
