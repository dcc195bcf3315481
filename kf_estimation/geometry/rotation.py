"""Vectors and quaternions (x, y, z, w) as tuples of components.

A component is a float, or an array with one entry per sigma point: `lib` is then `numpy` in
place of `math`. One state costs a tenth of what small arrays would, and a batch needs no loop.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from types import ModuleType
from typing import TypeAlias

Components: TypeAlias = Sequence[float]
Vector: TypeAlias = tuple[float, float, float]
Quaternion: TypeAlias = tuple[float, float, float, float]
Rows: TypeAlias = tuple[Vector, Vector, Vector]

IDENTITY: Quaternion = (0.0, 0.0, 0.0, 1.0)
ZERO: Vector = (0.0, 0.0, 0.0)


def vector(values: Components, start: int = 0) -> Vector:
    """Return three consecutive values."""
    return values[start], values[start + 1], values[start + 2]


def quaternion(values: Components, start: int = 0) -> Quaternion:
    """Return four consecutive values."""
    return values[start], values[start + 1], values[start + 2], values[start + 3]


def length(v: Vector) -> float:
    """Return the length of one vector."""
    x, y, z = v
    return math.sqrt(x * x + y * y + z * z)


def inner(a: Vector, b: Vector) -> float:
    """Return a . b."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def times(scale: float, v: Vector) -> Vector:
    """Return scale v."""
    return scale * v[0], scale * v[1], scale * v[2]


def cross(a: Vector, b: Vector) -> Vector:
    """Return a x b."""
    ax, ay, az = a
    bx, by, bz = b
    return ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx


def add(a: Vector, b: Vector, scale: float = 1.0) -> Vector:
    """Return a + scale b."""
    return a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2]


def multiply(a: Quaternion, b: Quaternion) -> Quaternion:
    """Return the rotation b followed by a."""
    ax, ay, az, aw = a
    bx, by, bz, bw = b
    return (
        aw * bx + ax * bw + ay * bz - az * by,
        aw * by - ax * bz + ay * bw + az * bx,
        aw * bz + ax * by - ay * bx + az * bw,
        aw * bw - ax * bx - ay * by - az * bz,
    )


def conjugate(q: Quaternion) -> Quaternion:
    """Return the inverse of a unit quaternion."""
    return -q[0], -q[1], -q[2], q[3]


def normalised(q: Quaternion, lib: ModuleType = math) -> Quaternion:
    """Return q at unit length."""
    x, y, z, w = q
    scale = 1.0 / lib.sqrt(x * x + y * y + z * z + w * w)
    return x * scale, y * scale, z * scale, w * scale


def rotate(q: Quaternion, v: Vector) -> Vector:
    """Return v turned by the unit quaternion q."""
    x, y, z, w = q
    vx, vy, vz = v
    tx, ty, tz = 2.0 * (y * vz - z * vy), 2.0 * (z * vx - x * vz), 2.0 * (x * vy - y * vx)
    return (
        vx + w * tx + y * tz - z * ty,
        vy + w * ty + z * tx - x * tz,
        vz + w * tz + x * ty - y * tx,
    )


def matrix(q: Quaternion) -> Rows:
    """Return the rows of the rotation matrix."""
    x, y, z, w = q
    x2, y2, z2 = x + x, y + y, z + z
    xx, yy, zz = x * x2, y * y2, z * z2
    xy, xz, yz, wx, wy, wz = x * y2, x * z2, y * z2, w * x2, w * y2, w * z2
    return (
        (1.0 - yy - zz, xy - wz, xz + wy),
        (xy + wz, 1.0 - xx - zz, yz - wx),
        (xz - wy, yz + wx, 1.0 - xx - yy),
    )


def entries(rows: Rows) -> list[float]:
    """Return those of a 3 x 3 matrix, row by row."""
    a, b, c = rows
    return [a[0], a[1], a[2], b[0], b[1], b[2], c[0], c[1], c[2]]


def apply(rows: Rows, v: Vector) -> Vector:
    """Return a 3 x 3 matrix times v, which is cheaper than `rotate` once the matrix is at hand."""
    (a, b, c), (d, e, f), (g, h, i) = rows
    x, y, z = v
    return a * x + b * y + c * z, d * x + e * y + f * z, g * x + h * y + i * z


def exp(turn_rad: Vector, lib: ModuleType = math) -> Quaternion:
    """Return the rotation about `turn_rad` by its length."""
    x, y, z = turn_rad
    angle = lib.sqrt(x * x + y * y + z * z + 1e-60)
    scale = lib.sin(0.5 * angle) / angle
    return x * scale, y * scale, z * scale, lib.cos(0.5 * angle)


def log(q: Quaternion, lib: ModuleType = math) -> Vector:
    """Return the shortest turn whose `exp` is q."""
    x, y, z, w = q
    sine = lib.sqrt(x * x + y * y + z * z + 1e-60)
    arctangent = math.atan2 if lib is math else lib.arctan2
    scale = lib.copysign(2.0, w) * arctangent(sine, abs(w)) / sine
    return x * scale, y * scale, z * scale


def about_z(yaw_rad: float) -> Quaternion:
    """Return a turn about the vertical."""
    return 0.0, 0.0, math.sin(0.5 * yaw_rad), math.cos(0.5 * yaw_rad)


def turn_about_z(a: Quaternion, b: Quaternion) -> float:
    """Return the turn about the world's vertical that brings b closest to a, at any tilt."""
    _, _, z, w = multiply(a, conjugate(b))
    return math.remainder(2.0 * math.atan2(z, w), math.tau)


def from_euler(roll_rad: float, pitch_rad: float, yaw_rad: float) -> Quaternion:
    """Return the rotation by these angles about the fixed x, y and z axes, in that order."""
    about_x = (math.sin(0.5 * roll_rad), 0.0, 0.0, math.cos(0.5 * roll_rad))
    about_y = (0.0, math.sin(0.5 * pitch_rad), 0.0, math.cos(0.5 * pitch_rad))
    return multiply(about_z(yaw_rad), multiply(about_y, about_x))


def to_euler(q: Quaternion) -> Vector:
    """Return roll, pitch and yaw. Pointing straight up or down, roll is 0."""
    top, middle, bottom = matrix(q)
    level = math.hypot(top[0], middle[0])
    pitch = math.atan2(-bottom[0], level)
    if level < 1e-8:
        return 0.0, pitch, math.atan2(-top[1], middle[1])
    return math.atan2(bottom[1], bottom[2]), pitch, math.atan2(middle[0], top[0])


def slerp(a: Quaternion, b: Quaternion, share: float) -> Quaternion:
    """Return the rotation `share` of the way from a to b."""
    return multiply(exp(times(share, log(multiply(b, conjugate(a))))), a)


def chord(travel_m: Vector, turn_rad: Vector) -> Vector:
    """Return where a constant twist ends, in the frame where it began."""
    x, y, z = turn_rad
    squared = x * x + y * y + z * z
    if squared < 1e-6:
        first, second = 0.5, 1.0 / 6.0
    else:
        angle = math.sqrt(squared)
        first = (1.0 - math.cos(angle)) / squared
        second = (angle - math.sin(angle)) / (squared * angle)
    side = cross(turn_rad, travel_m)
    return add(add(travel_m, side, first), cross(turn_rad, side), second)


def arc(chord_m: Vector, turn_rad: Vector) -> Vector:
    """Return the travel whose `chord` is given."""
    angle = math.hypot(*turn_rad)
    second = 1.0 / 12.0 if angle < 1e-3 else (1 - angle / 2 / math.tan(angle / 2)) / angle**2
    side = cross(turn_rad, chord_m)
    return add(add(chord_m, side, -0.5), cross(turn_rad, side), second)
