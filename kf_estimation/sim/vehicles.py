"""How each kind of vehicle moves along a closed path, with one stop, in closed form."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from kf_estimation.sim.faults import Carried
from kf_estimation.sim.motion import Array, Trajectory, about, ease, from_euler, ramp, unit
from kf_estimation.sim.sensors import GRAVITY_MPS2

WHEELED = ("differential", "skid", "car", "mecanum")
VEHICLES = (*WHEELED, "boat", "drone", "submarine", "handheld")
_BUSY_S = 6.0  # of a turn on the spot, or a ride in a lift
_ACCELERATION_MPS2 = 1.5  # the mean, in setting off
_DRAG_PER_S = 0.15  # a drone's
_STEP_S = 0.02  # of the differences that give a drone's thrust


@dataclass(frozen=True, kw_only=True)
class Course(Trajectory):
    """It travels, stands, perhaps turns on the spot or rides a lift, and travels on."""

    vehicle: str  # one of VEHICLES
    speed_mps: float = 1.0  # typical
    size_m: float = 8.0  # half the path's length
    width: float = 0.5  # over its length; the sign is the way round
    lobes: int = 2  # 1 is an oval, and 2 a figure of eight
    phase_rad: float = 0.4
    start: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 0.0)  # x, y, z and yaw at time 0
    sets_off_s: float = 2.0  # well below 0 for a start at speed
    stops_s: float = 20.0  # when it has come to rest
    rests_s: float = 3.0
    spin_rad: float = 0.0
    lift_m: float = 0.0
    slope: float = 0.0  # the steepest, of the ground or of a climb
    current_mps: tuple[float, float] = (0.0, 0.0)  # which carries a boat
    waves_rad: float = 0.0  # which rock it
    carries: tuple[Carried, ...] = ()

    def over_the_floor(self) -> Trajectory:
        """A lift's floor rises with the wheels."""
        return _InLift(self) if self.lift_m else self

    def _undisturbed(self, time_s: Array) -> tuple[Array, Array]:
        position, rotation = self._local(np.append(time_s, 0.0))
        turn = about(2, self.start[3] - np.arctan2(rotation[-1, 1, 0], rotation[-1, 0, 0]))
        return (position[:-1] - position[-1]) @ turn.T + self.start[:3], turn @ rotation[:-1]

    def busy(self, time_s: Array) -> Array:
        """The share that is done of the turn on the spot or the ride."""
        return ease((time_s - self.stops_s - self.rests_s) / _BUSY_S)

    def _travelled_s(self, time_s: Array) -> Array:
        ramp_s = max(2.5, self.speed_mps / _ACCELERATION_MPS2)
        resumes_s = self.stops_s + self.rests_s + _BUSY_S * bool(self.spin_rad or self.lift_m)
        first_s = ramp(time_s - self.sets_off_s, ramp_s)
        first_s -= ramp(time_s - self.stops_s + ramp_s, ramp_s)
        return first_s + ramp(time_s - resumes_s, ramp_s)

    def _path(self, time_s: Array) -> tuple[Array, Array, Array]:
        """Return the seconds travelled, the position, and the path's direction in plan."""
        done_s = self._travelled_s(time_s)
        phase = self.phase_rad + done_s * self.speed_mps / self.size_m
        across = self.lobes * phase + np.pi / 2 * (self.lobes == 1)
        x, y = self.size_m * np.sin(phase), self.size_m * self.width * np.sin(across)
        course_rad = np.arctan2(self.lobes * self.width * np.cos(across), np.cos(phase))
        z = self.slope * self.speed_mps / 0.3 * np.sin(0.3 * done_s)
        return done_s, np.stack([x, y, z], axis=-1), course_rad

    def _local(self, time_s: Array) -> tuple[Array, Array]:
        done_s, position, course_rad = self._path(time_s)
        free_rad = 0.1 * done_s + 0.9 * np.sin(0.3 * done_s)  # a heading that ignores the path
        if self.vehicle in WHEELED:
            yaw_rad = free_rad if self.vehicle == "mecanum" else course_rad
            position[:, 2], up = self._ground(position[:, 0], position[:, 1])
            position[:, 2] += self.lift_m * self.busy(time_s)
            return position, _upright(up, yaw_rad + self.spin_rad * self.busy(time_s))
        if self.vehicle == "boat":
            position[:, :2] += np.outer(time_s, self.current_mps)
            position[:, 2] = 2.0 * self.waves_rad * np.sin(1.3 * time_s)
            roll, pitch = self.waves_rad * np.sin(np.outer([1.7, 1.1], time_s))
            return position, from_euler(roll, 0.5 * pitch, course_rad)
        if self.vehicle == "submarine":
            # Its nose follows the dive, and it slides outwards of its heading.
            pitch = -np.arctan(self.slope * np.cos(0.3 * done_s))
            slide_rad = 0.15 * np.sin(0.2 * done_s)
            return position, from_euler(0.05 * np.sin(0.5 * done_s), pitch, course_rad + slide_rad)
        if self.vehicle == "drone":
            before, after = self._path(time_s - _STEP_S)[1], self._path(time_s + _STEP_S)[1]
            thrust = (after - 2 * position + before) / _STEP_S**2 + (0.0, 0.0, GRAVITY_MPS2)
            thrust += _DRAG_PER_S * (after - before) / (2 * _STEP_S)
            return position, _upright(unit(thrust), free_rad)
        position[:, 2] += 0.015 * np.sin(9.0 * done_s)  # footsteps
        roll, pitch, glance = np.sin(np.outer([1.3, 0.8, 1.9], done_s))
        return position, from_euler(0.5 * roll, 0.6 * pitch, free_rad + 0.4 * glance)

    def _ground(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Return its height and its normal."""
        length_m = self.size_m / 2
        u, v = x / length_m, 0.7 * y / length_m
        rise = self.slope * np.array([np.cos(u) * np.cos(v), -0.7 * np.sin(u) * np.sin(v)])
        up = unit(np.stack([*-rise, np.ones_like(x)], axis=-1))
        return self.slope * length_m * np.sin(u) * np.cos(v), up


class _InLift(Trajectory):
    """A course as seen from the lift's floor."""

    def __init__(self, course: Course) -> None:
        self._course, self.carries = replace(course, carries=()), course.carries

    def _undisturbed(self, time_s: Array) -> tuple[Array, Array]:
        position, rotation = self._course.pose(time_s)
        position[:, 2] -= self._course.lift_m * self._course.busy(time_s)
        return position, rotation


def _upright(up: Array, yaw_rad: Array) -> Array:
    """Rotations whose z axis is `up`, and whose x axis has this heading in plan."""
    cos, sin = np.cos(yaw_rad), np.sin(yaw_rad)
    forward = unit(np.stack([cos, sin, -(up[:, 0] * cos + up[:, 1] * sin) / up[:, 2]], axis=-1))
    return np.stack([forward, np.cross(up, forward), up], axis=-1)
