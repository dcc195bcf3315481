"""Faults in a pose: lost tracking, resets, jumps, and other origins or units."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from kf_estimation.messages.types import NO_ORIENTATION, Pose
from kf_estimation.sim.fleet.quirks.base import (
    IDENTITY,
    ZERO,
    Case,
    Quirk,
    Source,
    Stream,
    at_first,
    for_a_while,
    from_then_on,
    pose_of,
    restamped,
    with_pose,
    with_twist,
)
from kf_estimation.sim.sensors import Gnss
from kf_estimation.sim.sensors.base import diagonal

_LOST = diagonal(*[9999.0] * 6)  # RTAB-Map's
_UTM_M = (465_000.0, 5_250_000.0, 0.0)
_ORIGIN = Pose(0, "", ZERO, IDENTITY)


def _rebased(stream: Stream, old: Pose, new: Pose) -> Stream:
    """Move the whole track rigidly, so that the pose `old` becomes `new`."""
    turn = Rotation.from_quat(new.orientation) * Rotation.from_quat(old.orientation).inv()
    poses = [pose_of(item) for _, item in stream]
    steps_m = np.subtract([pose.position_m for pose in poses], old.position_m)
    places_m = (turn.apply(steps_m) + new.position_m).tolist()
    turns = (turn * Rotation.from_quat([pose.orientation for pose in poses])).as_quat().tolist()
    return [
        (at_s, with_pose(item, position_m=place_m, orientation=orientation))
        for (at_s, item), place_m, orientation in zip(stream, places_m, turns, strict=True)
    ]


def _first_from(stream: Stream, time_s: float) -> Pose:
    return pose_of(next((item for at_s, item in stream if at_s >= time_s), stream[-1][1]))


def _resumed(stream: Stream, case: Case) -> Stream:
    """Once it tracks again it goes on from its last pose, without the motion that it missed."""
    end_s = case.start_s + case.duration_s
    after = _rebased(stream, _first_from(stream, end_s), pose_of(case.last_good(stream)))
    return [new if new[0] >= end_s else old for old, new in zip(stream, after, strict=True)]


def _lost_frozen(stream: Stream, case: Case) -> Stream:
    last = case.last_good(stream)
    return case.changed(_resumed(stream, case), lambda item: restamped(last, item.stamp_ns))


def _lost_zero(stream: Stream, case: Case) -> Stream:
    def null(item: Any) -> Any:
        item = with_pose(item, position_m=ZERO, orientation=NO_ORIENTATION, covariance=_LOST)
        return with_twist(item, covariance=_LOST)

    return case.changed(_resumed(stream, case), null)


def _lost_silent(stream: Stream, case: Case) -> Stream:
    return [entry for entry in _resumed(stream, case) if not case.active(entry[0])]


def _lost_not_a_number(stream: Stream, case: Case) -> Stream:
    """Afterwards it finds its place again."""
    fields = {"position_m": (math.nan,) * 3, "orientation": (math.nan,) * 4}
    return case.changed(stream, lambda item: with_pose(item, **fields))


def _resets(stream: Stream, case: Case) -> Stream:
    return case.taken(stream, _rebased(stream, _first_from(stream, case.start_s), _ORIGIN))


def _jumps(stream: Stream, case: Case) -> Stream:
    """It is put `size` away and perhaps turned, and counts on from there."""
    dice, old = case.dice(), _first_from(stream, case.start_s)
    place_m = np.add(old.position_m, dice.shift(case.size)).tolist()
    turn = Rotation.from_euler("z", dice.angle() * min(1.0, case.size / 5.0) * dice.chance(0.7))
    orientation = (turn * Rotation.from_quat(old.orientation)).as_quat().tolist()
    return case.taken(stream, _rebased(stream, old, Pose(0, "", place_m, orientation)))


def _not_levelled(stream: Stream, case: Case) -> Stream:
    """Its world is its first pose, which leant by `size`."""
    lean = Rotation.from_rotvec(case.dice().shift(case.size)).as_quat().tolist()
    return case.taken(stream, _rebased(stream, _ORIGIN, Pose(0, "", ZERO, lean)))


def _in_utm(stream: Stream, case: Case) -> Stream:
    return case.taken(stream, _rebased(stream, _ORIGIN, Pose(0, "", _UTM_M, IDENTITY)))


def _in_degrees(stream: Stream, case: Case) -> Stream:
    """Longitude, latitude and altitude stand for x, y and z."""
    places = Gnss().geodetic(np.array([item.position_m for _, item in stream]))[:, [1, 0, 2]]
    pairs = zip(stream, places.tolist(), strict=True)
    return case.taken(stream, [(at_s, with_pose(item, position_m=p)) for (at_s, item), p in pairs])


def _at_origin(stream: Stream, case: Case) -> Stream:
    """A localiser starts from its configured pose, and is sure of it until it is put right."""
    fields = {"position_m": ZERO, "orientation": IDENTITY, "covariance": diagonal(*[1e-6] * 6)}
    return case.changed(stream, lambda item: with_pose(item, **fields))


def _sees(source: Source) -> bool:
    return source.is_a("visual")


QUIRKS = {
    "tracking_lost_frozen": Quirk(_lost_frozen, _sees, for_a_while(1.0, 6.0)),
    "tracking_lost_9999": Quirk(_lost_zero, _sees, for_a_while(1.0, 6.0)),
    "tracking_lost_silent": Quirk(_lost_silent, _sees, for_a_while(1.0, 6.0)),
    "tracking_lost_not_a_number": Quirk(_lost_not_a_number, _sees, for_a_while(1.0, 6.0, 0.2)),
    "pose_resets": Quirk(_resets, lambda s: s.odometry_pose, from_then_on),
    "pose_relocalises": Quirk(_jumps, _sees, from_then_on, lambda d, _: d.scale(0.3, 3.0), "m"),
    "set_odometry": Quirk(
        _jumps,
        lambda s: s.is_a("wheels") and s.odometry_pose,
        from_then_on,
        lambda d, _: d.scale(0.5, 30.0),
        "m",
    ),
    "pose_not_levelled": Quirk(
        _not_levelled,
        lambda s: _sees(s) and s.fitted.fuses("roll"),
        size=lambda d, _: d.scale(0.05, 0.4),
        unit="rad",
    ),
    # A pose that is fused as it is would only define another world.
    "pose_in_utm": Quirk(_in_utm, lambda s: s.odometry_pose and bool(s.fitted.mode)),
    "pose_in_degrees": Quirk(_in_degrees, lambda s: s.is_a("slam")),
    "pose_at_origin_at_first": Quirk(_at_origin, lambda s: s.is_a("slam"), at_first(0.3, 5.0)),
}
