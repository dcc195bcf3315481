"""Choose the satellite receivers, and the sources of poses."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kf_estimation.geometry.geodesy import east_north_up
from kf_estimation.geometry.rigid import Rigid
from kf_estimation.messages.trackers import is_tracker_name
from kf_estimation.offline.drafting import attitude, trackers
from kf_estimation.offline.drafting.mounts import Robot
from kf_estimation.offline.drafting.sheet import Sheet, mask
from kf_estimation.offline.drafting.streams import (
    FIX,
    POSE,
    POSES,
    RECEIVERS,
    Array,
    Stream,
    has_word,
    is_alive,
)

_LEAST_POSES = 5
_LEAST_FIXED_SHARE = 0.05
_APART_M = 0.05  # two antennas
_CHORD_M = 5.0  # long beside the scatter of fixes
_SAME_CHORD = 0.4  # as the misfit over the length


class Receiver(NamedTuple):
    """A topic's valid fixes."""

    stream: Stream
    time_s: Array
    places: Array  # latitude, longitude, altitude

    def track_m(self) -> Array:
        """Return east and north from the first."""
        flat = (self.places * (1, 1, 0)).tolist()
        return np.array([east_north_up(place, flat[0])[:2] for place in flat])

    def axes_of(self, time_s: Array, velocity_mps: Array) -> str | None:
        """Name the world's axes that x and y of a velocity are along, if its sum follows the fixes.

        Returns nothing if it does not, and None if the path cannot tell: it is too short, or a
        robot that drives it forwards would read the same.
        """
        velocity = velocity_mps @ (1.0, 1.0j)
        steps_m = np.diff(time_s) * (velocity[1:] + velocity[:-1]) / 2
        shared = (self.time_s >= time_s[0]) & (self.time_s <= time_s[-1])
        summed_m, travelled_m = (
            np.interp(self.time_s[shared], time_s, np.append(0, np.cumsum(each)))
            for each in (steps_m, np.abs(steps_m))
        )
        ends = np.searchsorted(travelled_m, travelled_m + _CHORD_M)
        starts = np.flatnonzero(ends < len(ends))
        if not len(starts):
            return None
        fixes_m = self.track_m()[shared] @ (1.0, 1.0j)
        ours, theirs = (each[ends[starts]] - each[starts] for each in (summed_m, fixes_m))
        for axes, chords in (("east and north", theirs), ("north and east", 1j * theirs.conj())):
            if np.mean(np.abs(ours - chords) < _SAME_CHORD * np.abs(ours)) > 0.8:
                return axes if np.mean(np.abs(np.angle(ours**2)) > 1.0) > 0.2 else None
        return ""


def find_receivers(streams: Sequence[Stream], sheet: Sheet) -> list[Receiver]:
    """Return those that have fixes, the one that states the least error first."""
    receivers = []
    for stream in streams:
        if stream.topic.type == FIX:
            rows = stream.column(
                lambda m: (m.latitude_deg, m.longitude_deg, m.altitude_m, m.status)
            )
            valid = (rows[:, 3] != -1) & (np.abs(rows[:, :2]).sum(axis=1) > 0)
            if valid.mean() < _LEAST_FIXED_SHARE or valid.sum() < 2:
                sheet.left_out[stream.name] = "it has hardly a fix"
            else:
                receivers.append(
                    Receiver(stream, stream.time_s[valid], np.nan_to_num(rows[valid, :3]))
                )

    def rank(receiver: Receiver) -> tuple[float, int]:
        variances_m2 = np.nan_to_num(receiver.stream.column(lambda m: m.covariance[:1]))
        return float(np.median(variances_m2)) or np.inf, -len(receiver.places)

    return sorted(receivers, key=rank)


def add_receivers(sheet: Sheet, receivers: Sequence[Receiver], robot: Robot) -> None:
    """Write the first, and each other whose antenna TF places apart from those before it."""
    antennas: dict[str, Rigid | None] = {}
    for receiver in receivers:
        stream, frame = receiver.stream, receiver.stream.messages[-1].frame
        own = robot.lookup(frame)
        twins = (
            topic
            for topic, other in antennas.items()
            if not (own and other and math.dist(own.position_m, other.position_m) > _APART_M)
        )
        if twin := next(twins, ""):
            sheet.left_out[stream.name] = (
                f"TF does not put its antenna apart from that of {twin}, so it may be that "
                "receiver again; if not, add it as gnss1, with both mounts"
            )
            continue
        name, antennas[stream.name] = sheet.next_name("gnss"), own
        mount, offered = robot.mount(sheet, name, frame), {}
        why = f"GNSS at {stream.rate_hz:.1f} Hz.{mount.why}"
        if receiver is receivers[0]:
            offered = {"datum": [round(value, 8) for value in receiver.places[0].tolist()]}
            why += (
                " The map's axes are east, north and up, from the first fix; a datum keeps that "
                "origin from run to run."
            )
        sheet.add(why, {name: stream.name, **mount.values}, offered)


def choose_poses(
    streams: Sequence[Stream],
    robot: Robot,
    odometries: Sequence[Stream],
    odom_frame: str,
    receiver: str,
    sheet: Sheet,
) -> list[Stream]:
    """Return those in one map, or beside the topic `receiver` in any, and those that drift."""
    chosen: list[Stream] = []
    poses = [stream for stream in streams if stream.topic.type in POSES]
    for stream in sorted(poses, key=lambda s: (POSES.index(s.topic.type), -len(s.messages))):
        frame = _frame(stream)
        on_robot = frame and robot.lookup(frame) and not robot.frames.latest_ns(robot.base, frame)
        tracked = (each for each in odometries if trackers.is_tracker(each))
        twin = next((each for each in (*tracked, *chosen) if stream.is_beside(each)), None)
        twin = twin or next((each for each in chosen if _is_same(each, stream)), None)
        maps = [each for each in chosen if not drifts(each)]
        own = is_tracker_name(stream.name) and not any(map(trackers.is_tracker, odometries))
        if len(stream.messages) < _LEAST_POSES:
            why = f"it has only {len(stream.messages)} poses"
        elif twin is not None:
            why = f"it seems to come of the same sensors as {twin.name}; if not, add it"
        elif odometries and (frame == odom_frame or _is_summed(stream)) and not own:
            why = f"it is in {frame}, so it comes of the odometry"
        elif on_robot and stream.topic.type != POSE:
            why = f"it is in {frame}, so it is of something that is seen"
        elif receiver and stream.is_named(RECEIVERS):
            why = f"its name says that it comes of a receiver, as {receiver} does"
        elif receiver and not _is_oriented(stream):
            why = f"it has no yaw, and its map need not be that of {receiver}; if it is, add it"
        elif maps and not (receiver or drifts(stream)) and frame != _frame(maps[0]):
            why = f"its map need not be that of {maps[0].name}; if it is, add it"
        else:
            chosen.append(stream)
            continue
        sheet.left_out[stream.name] = why
    return chosen


def map_frame(poses: Sequence[Stream], geodetic: bool) -> str:
    """Return the world's name. Beside a receiver it must differ from those of the poses' maps."""
    frames = [_frame(each) for each in poses if not drifts(each)]
    if geodetic:
        return "map_enu" if "map" in frames else "map"
    return next(iter(frames), "") or "map"


def drifts(stream: Stream) -> bool:
    """Whether its poses are a sum of steps, and in no map."""
    return is_optical(stream) or _is_summed(stream)


def _frame(stream: Stream) -> str:
    return str(stream.messages[-1].frame).lstrip("/")


def _is_summed(stream: Stream) -> bool:
    return has_word(_frame(stream), "odom|camera_init") and _is_oriented(stream)


def _is_oriented(stream: Stream) -> bool:
    return bool(is_alive(stream.column(lambda m: m.orientation)).any())


def _is_same(one: Stream, other: Stream) -> bool:
    """A bare pose is most often a localiser's, sent again in a simpler type."""
    bare = other.topic.type != POSE and _frame(one) == _frame(other)
    return bare or one.shares_values(other, lambda m: m.position_m)


def is_optical(stream: Stream) -> bool:
    """Whether the poses are a camera's, with z ahead."""
    poses = stream.column(lambda m: (*m.position_m, *m.orientation))
    return attitude.is_optical(stream.messages[-1].frame, poses)


def is_flat(stream: Stream) -> bool:
    """Whether the poses have neither height nor tilt."""
    off_plane = is_alive(stream.column(lambda m: (m.position_m[2], *m.orientation[:2])))
    return not (off_plane.any() or is_optical(stream))


def add_pose(sheet: Sheet, stream: Stream, robot: Robot, planar: bool, geodetic: bool) -> None:
    """Write the source."""
    name, flat = sheet.next_name("pose"), planar or is_flat(stream)
    axes = ["x", "y", *["z"] * (not flat)]
    if _is_oriented(stream):
        axes += [*["roll", "pitch"] * (not flat), "yaw"]
    values: dict[str, object] = {name: stream.name, f"{name}_config": mask(axes)}
    rate, fused = f"{stream.rate_hz:.1f} Hz", ", ".join(axes)
    if is_optical(stream):
        why = (
            f"A camera's poses at {rate}. The z axis of their frame is not up, so it is no map, "
            f"and their change is fused: {fused}."
        )
        mount = robot.camera(sheet, name, "")
        sheet.add(why, {**values, f"{name}_differential": True, **mount.values})
        return
    if _is_summed(stream):
        why = f"Odometry as poses at {rate}. They drift, so their change is fused: {fused}."
        values[f"{name}_drifts"] = True
    else:
        why = f"Poses in a map at {rate}. Fused: {fused}."
        why += " That map's place on the Earth is learned, and replay tells it." * geodetic
    sheet.add(why, values)
    if stream.topic.type != POSE:
        sheet.assumed.append(
            f"{stream.name} tracks {robot.base}, which its type cannot say. If it tracks another "
            f"point, give that as {name}_mount."
        )
    sheet.assumed.append(
        f"the node behind {stream.name} does not publish TF too. AMCL and SLAM nodes do: switch "
        "theirs off, or set publish_tf: false."
    )
