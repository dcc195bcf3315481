"""Messages built by hand, checked for type and shape and brought to the form that drivers give.

What the numbers say, NaN included, is left for the estimator to judge.
"""

from __future__ import annotations

import numbers
import reprlib
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from kf_estimation.messages.types import (
    MISSING,
    NO_ORIENTATION,
    Difference,
    Fix,
    Floats,
    Heading,
    Imu,
    Joints,
    MagneticField,
    Odometry,
    Pose,
    Pressure,
    Range,
    Sighting,
    Stamped,
    Transform,
    Twist,
)

T = TypeVar("T")

_LATEST_NS = 2**63 - 1
_NOT_PROVIDED = (-1.0, *(0.0,) * 8)  # how sensor_msgs/Imu marks a part
_IMU_PARTS = {
    "orientation": "orientation_covariance",
    "angular_radps": "angular_covariance",
    "acceleration_mps2": "acceleration_covariance",
}


def checked_time(name: str, value: object) -> int:
    """Return a time in nanoseconds, or raise TypeError or ValueError."""
    if not _is_integer(value):
        raise TypeError(
            f"{name} must be an integer of nanoseconds, such as round(seconds * 1e9), "
            f"not {reprlib.repr(value)}"
        )
    time_ns = _integer(name, value)
    if not 0 <= time_ns <= _LATEST_NS:
        raise ValueError(f"{name} must be from 0 to 2**63 - 1 nanoseconds, not {time_ns}")
    return time_ns


def checked(name: str, message: object, kind: type[T]) -> T:
    """Return a copy made of Python floats, or raise TypeError or ValueError."""
    if not isinstance(message, kind):
        raise TypeError(
            f"{name} must be a {kind.__name__} of {kind.__module__}, "
            f"not a {type(message).__name__} of {type(message).__module__}"
        )
    given: Any = message
    fields = {"stamp_ns": checked_time, **_FIELDS.get(kind, {})}
    values = {
        field: check(f"{kind.__name__}.{field}", getattr(given, field))
        for field, check in fields.items()
    }
    if kind is Odometry:
        for part in ("pose", "twist"):
            values[part] = values[part]._replace(stamp_ns=values["stamp_ns"])
    elif kind is Imu:
        for part, covariance in _IMU_PARTS.items():
            if getattr(given, part) is MISSING or getattr(given, part) is NO_ORIENTATION:
                values[part], values[covariance] = (0.0,) * len(values[part]), _NOT_PROVIDED
    result: T = given._replace(**values)
    return result


def _is_integer(value: object) -> bool:
    # NumPy counts a timedelta64, whatever its unit, as an integer.
    return isinstance(value, numbers.Integral) and not isinstance(value, bool | np.timedelta64)


def _integer(name: str, value: Any) -> int:
    if not _is_integer(value):
        raise TypeError(f"{name} must be an integer, not {reprlib.repr(value)}")
    return int(value)


def _text(name: str, value: object) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{name} must be a str, not {reprlib.repr(value)}")
    return str(value)


def _name(name: str, value: object) -> str:
    return str(value) if _is_integer(value) else _text(name, value)


def _flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {reprlib.repr(value)}")
    return bool(value)


def _present(name: str, value: object) -> object:
    if value is None:
        raise TypeError(f"{name} must be an object with the fields of the ROS message, not None")
    return value


def _array(name: str, value: object, wanted: str, *shapes: tuple[int, ...]) -> Any:
    try:
        # Older NumPy only warns of a ragged list, unless it is asked for floats.
        array, kind = np.asarray(value, dtype=complex), np.asarray(value).dtype.kind
    except (TypeError, ValueError, OverflowError):
        kind = "O"
    if kind not in "iuf":
        raise TypeError(f"{name} must be {wanted}, not {reprlib.repr(value)}")
    if array.shape not in shapes:
        raise ValueError(f"{name} must be {wanted}, not of shape {array.shape}")
    return array.real


def _number(name: str, value: object) -> float:
    return float(_array(name, value, "a number", ()))


def _vector(name: str, value: object) -> Floats:
    return tuple(_array(name, value, "3 numbers (x, y, z)", (3,)).tolist())


def _list(name: str, value: Any) -> Floats:
    length = len(value) if hasattr(value, "__len__") else 0
    return tuple(_array(name, value, "a list of numbers", (length,)).tolist())


def _texts(name: str, value: object) -> tuple[str, ...]:
    if not isinstance(value, list | tuple | np.ndarray):
        raise TypeError(f"{name} must be a list of str, not {reprlib.repr(value)}")
    return tuple(_text(f"each of {name}", each) for each in value)


def _quaternion(name: str, value: object) -> Floats:
    return tuple(_array(name, value, "a quaternion (x, y, z, w)", (4,)).tolist())


def _covariance(size: int, name: str, value: object) -> Floats:
    wanted = f"{size} variances, a {size} x {size} matrix, or its {size * size} values"
    array = _array(name, value, wanted, (size,), (size, size), (size * size,))
    return tuple((np.diag(array) if array.shape == (size,) else array).ravel().tolist())


_THREE, _SIX = partial(_covariance, 3), partial(_covariance, 6)
_PLACE = {"frame": _text, "position_m": _vector, "orientation": _quaternion}
_FIELDS: dict[type, dict[str, Callable[[str, Any], Any]]] = {
    Pose: {**_PLACE, "covariance": _SIX},
    Transform: {**_PLACE, "child_frame": _text},
    Twist: {"frame": _text, "linear_mps": _vector, "angular_radps": _vector, "covariance": _SIX},
    Odometry: {"pose": partial(checked, kind=Pose), "twist": partial(checked, kind=Twist)},
    Imu: {
        "frame": _text,
        "orientation": _quaternion,
        "angular_radps": _vector,
        "acceleration_mps2": _vector,
        **dict.fromkeys(_IMU_PARTS.values(), _THREE),
    },
    Range: {"anchor": _name, **dict.fromkeys(Range._fields[2:], _number)},
    Difference: {"anchor_a": _name, "anchor_b": _name, "difference_m": _number},
    Sighting: {**_PLACE, "landmark": _name, "range_m": _number, "bearing_rad": _number},
    Fix: {
        "frame": _text,
        "status": _integer,
        **dict.fromkeys(("latitude_deg", "longitude_deg", "altitude_m"), _number),
        "covariance": _THREE,
        "covariance_type": _integer,
    },
    Heading: {
        "frame": _text,
        **dict.fromkeys(("angle_rad", "variance_rad2"), _number),
        **dict.fromkeys(("compass", "guessed"), _flag),
    },
    Pressure: {"frame": _text, "pressure_pa": _number, "variance_pa2": _number},
    Joints: {"names": _texts, "positions_rad": _list, "velocities_radps": _list},
    MagneticField: {"frame": _text, "field_t": _vector, "covariance": _THREE},
    Stamped: {"frame": _text, "message": _present},
}
