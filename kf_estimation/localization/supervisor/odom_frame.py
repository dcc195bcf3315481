"""Keeping odom continuous (REP-105), whatever the estimate does.

With the world in map, each jump goes into map -> odom. With the world in odom there is nowhere to
put it, so the published pose lags the estimate by the jump and glides after it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from kf_estimation.geometry import rotation
from kf_estimation.geometry.rigid import Rigid
from kf_estimation.geometry.rotation import ZERO, Vector, add, chord, times
from kf_estimation.models import state
from kf_estimation.models.state import TIME_OFFSET, Mean

# The glide: in m/s, plus this share of the robot's speed, and in rad/s.
_GLIDE_MPS, _GLIDE_SHARE, _GLIDE_RADPS = 0.7, 0.3, 1.0
AT_ONCE_S = 0.05  # a correction that the glide covers in this time is no step


class Lag(NamedTuple):
    """The published pose less the estimate."""

    position_m: Vector = ZERO
    yaw_rad: float = 0.0


NO_LAG = Lag()


def present_pose(mean: Mean) -> Rigid:
    """Return the pose that is published for a state's own time."""
    position_m, orientation = state.position(mean), state.attitude(mean)
    if lead_s := -mean[TIME_OFFSET]:
        turn_rad = times(lead_s, state.turn_rate(mean))
        travel_m = chord(times(lead_s, state.velocity(mean)), turn_rad)
        position_m = add(position_m, rotation.rotate(orientation, travel_m))
        orientation = rotation.multiply(orientation, rotation.exp(turn_rad))
    return Rigid(position_m, orientation)


def in_odom(map_to_odom: Rigid, pose: Rigid) -> Rigid:
    """Return a pose of the map frame as odom sees it."""
    back = rotation.conjugate(map_to_odom.orientation)
    position_m = rotation.rotate(back, add(pose.position_m, map_to_odom.position_m, -1.0))
    return Rigid(position_m, rotation.multiply(back, pose.orientation))


def absorbed(map_to_odom: Rigid, before: Rigid, after: Rigid) -> Rigid:
    """Return map -> odom moved by a jump, so that odom -> base_link does not feel it.

    It only ever turns about the vertical, which keeps the odom frame level.
    """
    turn = rotation.about_z(rotation.turn_about_z(after.orientation, before.orientation))
    reach_m = rotation.rotate(turn, add(map_to_odom.position_m, before.position_m, -1.0))
    orientation = rotation.normalised(rotation.multiply(turn, map_to_odom.orientation))
    return Rigid(add(after.position_m, reach_m), orientation)


def lagged(lag: Lag, before: Rigid, after: Rigid) -> Lag:
    """Return the lag with a jump added."""
    turn_rad = rotation.turn_about_z(before.orientation, after.orientation)
    position_m = add(lag.position_m, add(before.position_m, after.position_m, -1.0))
    return Lag(position_m, math.remainder(lag.yaw_rad + turn_rad, math.tau))


def glided(lag: Lag, mean: Mean, dt_s: float) -> Lag:
    """Return what is left of the lag after some time."""
    reach_m = (_GLIDE_MPS + _GLIDE_SHARE * state.speed(mean)) * dt_s
    kept = max(1.0 - reach_m / (rotation.length(lag.position_m) + 1e-30), 0.0)
    yaw_rad = math.copysign(max(abs(lag.yaw_rad) - _GLIDE_RADPS * dt_s, 0.0), lag.yaw_rad)
    return Lag(times(kept, lag.position_m), yaw_rad) if kept or yaw_rad else NO_LAG
