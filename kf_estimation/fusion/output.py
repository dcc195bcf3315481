"""The output predictor: carries the fused state to the present without changing it."""

from __future__ import annotations

import math

import numpy as np

from kf_estimation.filters._space import Array
from kf_estimation.fusion.dynamics import MAX_COAST_S
from kf_estimation.fusion.estimate import Estimate
from kf_estimation.fusion.headings import Bank
from kf_estimation.fusion.track import Track
from kf_estimation.messages.types import Floats
from kf_estimation.models import rotation, state
from kf_estimation.models.rigid import Rigid, chord
from kf_estimation.models.rotation import ZERO, Vector, add, cross, rotate
from kf_estimation.models.state import ACCELERATION, RATE, TIME_OFFSET, VELOCITY, YAW

# An acceleration is not trusted to last longer than this.
_ACCELERATING_S = 0.25
_OLDEST_S = 1e4  # the covariance stops growing here
_UNKNOWN_ANGLE_VARIANCE = math.pi**2 / 3.0
# Published for what is fixed, so that every covariance can be inverted.
_LEAST_VARIANCE = 1e-9
_FLOOR = _LEAST_VARIANCE * np.eye(6)
_USED = TIME_OFFSET + 1
_START = np.eye(6, _USED)
_ENTRIES = np.array(
    [row * _USED + column for row in range(3) for column in range(3, 9)]
    + [row * _USED + column for row in range(3, 6) for column in range(9, 12)]
)


class Predictor:
    """Constant twist from one fused state. Built once per state, and then cheap for each tick.

    With J = d pose / d state over the horizon, the covariance is J (P + Q dt / 3) J'.
    """

    def __init__(self, bank: Bank) -> None:
        self._track = track = bank[0]
        mean = track.mean
        self._attitude = state.attitude(mean)
        rows = east, north, up = rotation.matrix(self._attitude)
        self._velocity, self._rate = mean[VELOCITY:RATE], mean[RATE:ACCELERATION]
        self._acceleration, self._change = _accelerations(track, up)
        x, y, z = rotate(self._attitude, self._velocity)
        self._slope = np.zeros((6, _USED))
        values = [0.0, z, -y, *east, -z, 0.0, x, *north, y, -x, 0.0, *up]
        self._slope.put(_ENTRIES, [*values, *rows[0], *rows[1], *rows[2]])
        self._start = _START.copy()
        self._start[:, TIME_OFFSET] = (
            -x,
            -y,
            -z,
            *rotate(self._attitude, add(ZERO, self._rate, -1)),
        )
        self._covariance = track.covariance[:_USED, :_USED].copy()
        self._intensity = track.dynamics.at_speed(track.intensity, mean)
        self._growth = track.dynamics.output_growth(self._intensity)
        self._extra = _FLOOR if track.heading_known else _doubt(bank)

    def pose(self, time_ns: int) -> tuple[Floats, Array]:
        """Return x, y, z, qx, qy, qz, qw and their (6, 6) covariance."""
        age_s = min(max((time_ns - self._track.time_ns) * 1e-9, -1.0), _OLDEST_S)
        dt_s = min(age_s, MAX_COAST_S)
        mean = self._track.mean
        lead_s = dt_s - mean[TIME_OFFSET]
        pushed_s = min(max(dt_s, 0.0), _ACCELERATING_S)
        travel_m = add(
            add(ZERO, self._velocity, lead_s), self._change, pushed_s * (dt_s - 0.5 * pushed_s)
        )
        turn_rad = add(ZERO, self._rate, lead_s)
        position_m = add(mean, rotate(self._attitude, chord(travel_m, turn_rad)))
        orientation = rotation.multiply(self._attitude, rotation.exp(turn_rad))
        jacobian = self._slope * age_s
        jacobian += self._start
        spread = self._growth * abs(age_s)
        spread += self._covariance
        covariance = jacobian.dot(spread).dot(jacobian.T)
        covariance += self._extra
        return (*position_m, *orientation), covariance

    def estimate(self, time_ns: int) -> Estimate:
        """Return the pose with its twist and acceleration."""
        pose, pose_covariance = self.pose(time_ns)
        dt_s = min(max((time_ns - self._track.time_ns) * 1e-9, 0.0), _OLDEST_S)
        motion = self._intensity[VELOCITY:15, VELOCITY:15] * dt_s
        motion += self._covariance[VELOCITY:15, VELOCITY:15]
        motion += _MOTION_FLOOR
        return Estimate(
            time_ns,
            pose[:3],
            pose[3:],
            pose_covariance,
            add(self._velocity, self._change, min(dt_s, _ACCELERATING_S)),
            self._rate,
            motion[:6, :6],
            self._acceleration,
            motion[6:, 6:],
        )


_MOTION_FLOOR = _LEAST_VARIANCE * np.eye(9)


def _accelerations(track: Track, up: Vector) -> tuple[Vector, Vector]:
    """Return the acceleration without gravity, and the derivative of the body velocity."""
    mean = track.mean
    inertial, gravity_mps2, command = track.driven()
    own = mean[ACCELERATION : ACCELERATION + 3]
    if not any(inertial):
        pushed = add(own, command)
        return pushed, pushed
    swing = cross(mean[RATE:ACCELERATION], mean[VELOCITY:RATE])
    x, y, z = (
        own[axis] - gravity_mps2 * up[axis] if inertial[axis] else own[axis] + command[axis]
        for axis in range(3)
    )
    change = (x - inertial[0] * swing[0], y - inertial[1] * swing[1], z - inertial[2] * swing[2])
    return (x, y, z), change


def _doubt(bank: Bank) -> Array:
    """Return the covariance that an unknown heading adds."""
    best = bank[0]
    doubt = _FLOOR.copy()
    if len(bank) == 1:
        doubt[YAW, YAW] += _UNKNOWN_ANGLE_VARIANCE
        doubt[[0, 1], [0, 1]] += math.hypot(*best.lever_m[:2]) ** 2
        if not best.seen and not best.dynamics.layout.planar:
            doubt[[3, 4], [3, 4]] += _UNKNOWN_ANGLE_VARIANCE
        return doubt
    weights = np.exp([track.log_weight - best.log_weight for track in bank])
    own = state.attitude(best.mean)
    for track, weight in zip(bank, weights / weights.sum(), strict=True):
        yaw_rad = rotation.turn_about_z(state.attitude(track.mean), own)
        apart = np.array((*add(track.mean, best.mean, -1.0), 0.0, 0.0, yaw_rad))
        doubt += weight * np.outer(apart, apart)
    return doubt


def present_pose(track: Track) -> Rigid:
    """Return the pose that is published for the track's own time."""
    mean = track.mean
    lead_s = -mean[TIME_OFFSET]
    turn_rad = add(ZERO, mean[RATE:ACCELERATION], lead_s)
    step = Rigid(chord(add(ZERO, mean[VELOCITY:RATE], lead_s), turn_rad), rotation.exp(turn_rad))
    return Rigid((mean[0], mean[1], mean[2]), state.attitude(mean)).compose(step)


def absorb_jump(track: Track, before: Rigid) -> None:
    """Move map -> odom by the jump since `before`, so that odom -> base_link does not feel it.

    It only ever turns about the vertical, which keeps the odom frame level.
    """
    after = present_pose(track)
    turn = rotation.about_z(rotation.turn_about_z(after.orientation, before.orientation))
    jump = Rigid(add(after.position_m, rotate(turn, before.position_m), -1.0), turn)
    position_m, orientation = jump.compose(track.map_to_odom)
    track.map_to_odom = Rigid(position_m, rotation.normalised(orientation))


def located(track: Track) -> bool:
    """Return whether a track is worth publishing: it has a position, or has waited long for one."""
    return 0 in track.placed or track.time_ns >= track.publish_from_ns
