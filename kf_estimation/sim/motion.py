"""The true motion, in closed form.

Poses are functions of time and rates are their numerical derivatives, so truth needs no
integration and shares no equation with the estimator.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kf_estimation.sim.faults import Carried

Array: TypeAlias = NDArray[np.float64]
Kind: TypeAlias = Literal["planar", "rough", "drone", "handheld"]

# One cycle: rest, travel, rest, then a wheeled robot turns once on the spot.
_REST_S = 2.0
_TRAVEL_S = 26.0
_RAMP_S = 2.5
_SPIN_S = 8.0
_CYCLE_S = 2 * _REST_S + _TRAVEL_S + _SPIN_S
# Small enough for truncation, and large enough for rounding, to stay under 1e-5 in any rate.
_STEP_S = 1e-3
# Roll and pitch amplitudes. A hand-held tag passes through the vertical.
_TILT_RAD = {"drone": (0.25, 0.2), "handheld": (1.0, 1.9)}


class Kinematics(NamedTuple):
    """A frame's motion at n times."""

    position_m: Array  # (n, 3), in the world
    rotation: Array  # (n, 3, 3), frame to world
    linear_mps: Array  # (n, 3), in the frame, like those that follow
    angular_radps: Array
    acceleration_mps2: Array  # without gravity


def about(axis: int, angle_rad: Any) -> Array:
    """Rotation matrices about one coordinate axis, one for each angle."""
    cos, sin = np.cos(angle_rad), np.sin(angle_rad)
    first, second = (axis + 1) % 3, (axis + 2) % 3
    matrix = np.zeros((*np.shape(angle_rad), 3, 3))
    matrix[..., axis, axis] = 1.0
    matrix[..., first, first] = matrix[..., second, second] = cos
    matrix[..., second, first] = sin
    matrix[..., first, second] = -sin
    return matrix


def from_euler(roll: Any, pitch: Any, yaw: Any) -> Array:
    """Rotation matrices from REP-103's fixed-axis angles."""
    return about(2, yaw) @ about(1, pitch) @ about(0, roll)


def ease(share: Array) -> Array:
    """Go from 0 to 1 with continuous speed and acceleration."""
    x = np.clip(share, 0.0, 1.0)
    return np.asarray(x**3 * (10.0 - 15.0 * x + 6.0 * x * x))


def ramp(time_s: Array, ramp_s: float = _RAMP_S) -> Array:
    """Seconds of full-speed travel done by something that sets off smoothly at time 0."""
    x = np.clip(time_s / ramp_s, 0.0, 1.0)
    return np.asarray(ramp_s * x**4 * (2.5 - 3.0 * x + x * x) + np.maximum(time_s - ramp_s, 0.0))


def unit(vectors: Array) -> Array:
    """Scale each vector to a length of 1."""
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))


class Trajectory:
    """Poses in time, and the rates that follow from them."""

    carries: tuple[Carried, ...]

    def pose(self, time_s: Array) -> tuple[Array, Array]:
        """Positions (n, 3) and rotations (n, 3, 3) of base_link."""
        position, rotation = self._undisturbed(time_s)
        for carry in self.carries:
            pivot = self._undisturbed(np.array([carry.start_s]))[0]
            done = ease((time_s - carry.start_s) / carry.duration_s)
            turn = about(2, done * carry.turn_rad)
            position = pivot + np.einsum("nij,nj->ni", turn, position - pivot)
            position += np.outer(done, carry.shift_m)
            rotation = turn @ rotation
        return position, rotation

    def kinematics(self, time_s: Array, mount: tuple[float, ...] | None = None) -> Kinematics:
        """The motion of base_link, or of a sensor at `mount` (x, y, z, roll, pitch, yaw)."""
        position, rotation = self.pose(np.concatenate([time_s - _STEP_S, time_s, time_s + _STEP_S]))
        if mount is not None:
            position = position + rotation @ np.array(mount[:3])
            rotation = rotation @ from_euler(*mount[3:])
        before, now, after = position.reshape(3, -1, 3)
        turned_before, turned, turned_after = rotation.reshape(3, -1, 3, 3)
        spin = turned.transpose(0, 2, 1) @ (turned_after - turned_before) / (2 * _STEP_S)
        return Kinematics(
            now,
            turned,
            np.einsum("nji,nj->ni", turned, (after - before) / (2 * _STEP_S)),
            0.5 * (spin[:, [2, 0, 1], [1, 2, 0]] - spin[:, [1, 2, 0], [2, 0, 1]]),
            np.einsum("nji,nj->ni", turned, (after - 2 * now + before) / _STEP_S**2),
        )

    def over_the_floor(self) -> Trajectory:
        """The motion that wheels can see."""
        return self

    def _undisturbed(self, time_s: Array) -> tuple[Array, Array]:
        raise NotImplementedError


@dataclass(frozen=True)
class Motion(Trajectory):
    """A figure of eight about the origin, `2 * size_m` long, with a stop in every cycle."""

    kind: Kind
    size_m: float
    speed_mps: float
    carries: tuple[Carried, ...] = ()
    path_yaw_rad: float = 0.0  # turns the whole path about the origin

    def _undisturbed(self, time_s: Array) -> tuple[Array, Array]:
        position, rotation = self._figure_of_eight(time_s)
        if not self.path_yaw_rad:
            return position, rotation
        turn = about(2, self.path_yaw_rad)
        return position @ turn.T, turn @ rotation

    def _figure_of_eight(self, time_s: Array) -> tuple[Array, Array]:
        cycle, within_s = np.divmod(np.maximum(time_s, 0.0), _CYCLE_S)
        full_s = _TRAVEL_S - _RAMP_S
        travelled_s = cycle * full_s + ramp(within_s - _REST_S)
        travelled_s -= ramp(within_s - _REST_S - full_s)
        phase = 0.4 + travelled_s * self.speed_mps / self.size_m
        x, y = self.size_m * np.sin(phase), 0.5 * self.size_m * np.sin(2 * phase)

        if self.kind in _TILT_RAD:
            roll_rad, pitch_rad = _TILT_RAD[self.kind]
            z = 1.4 + 0.7 * np.sin(0.45 * travelled_s)
            rotation = from_euler(
                roll_rad * np.sin(1.1 * travelled_s),
                pitch_rad * np.sin(0.7 * travelled_s),
                0.6 + 0.15 * travelled_s + 0.9 * np.sin(0.4 * travelled_s),
            )
            return np.stack([x, y, z], axis=-1), rotation

        height_m = 0.25 if self.kind == "rough" else 0.0
        z = height_m * np.sin(0.8 * x) * np.cos(0.6 * y)
        slope_x = 0.8 * height_m * np.cos(0.8 * x) * np.cos(0.6 * y)
        slope_y = -0.6 * height_m * np.sin(0.8 * x) * np.sin(0.6 * y)
        along_x, along_y = np.cos(phase), np.cos(2 * phase)
        forward = unit(np.stack([along_x, along_y, slope_x * along_x + slope_y * along_y], -1))
        up = unit(np.stack([-slope_x, -slope_y, np.ones_like(x)], axis=-1))
        spun = ease((within_s - (_CYCLE_S - _SPIN_S)) / _SPIN_S)
        spin = about(2, 2 * math.pi * spun * (1 - 2 * (cycle % 2)))
        rotation = np.stack([forward, np.cross(up, forward), up], axis=-1) @ spin
        return np.stack([x, y, z], axis=-1), rotation
