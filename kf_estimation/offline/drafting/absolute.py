"""Choose a satellite receiver, or else a source of poses in a map."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kf_estimation.geometry.geodesy import east_north_up
from kf_estimation.offline.drafting import attitude
from kf_estimation.offline.drafting.mounts import Robot
from kf_estimation.offline.drafting.sheet import Sheet, mask
from kf_estimation.offline.drafting.streams import FIX, POSE, POSES, Array, Stream, is_alive

_LEAST_POSES = 5
_LEAST_FIXED_SHARE = 0.05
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


def choose_receiver(streams: Sequence[Stream], sheet: Sheet) -> Receiver | None:
    """Return the one that states the least error."""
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

    receivers.sort(key=rank)
    for other in receivers[1:]:
        sheet.left_out[other.stream.name] = (
            f"it may be the receiver of {receivers[0].stream.name} again; if not, add it as gnss1"
        )
    return receivers[0] if receivers else None


def add_receiver(sheet: Sheet, receiver: Receiver, robot: Robot) -> None:
    """Write the source."""
    stream = receiver.stream
    mount = robot.mount(sheet, "gnss0", stream.messages[-1].frame)
    why = (
        f"GNSS at {stream.rate_hz:.1f} Hz.{mount.why} The map's axes are east, north and up, from "
        "the first fix; a datum keeps that origin from run to run."
    )
    datum = [round(value, 8) for value in receiver.places[0].tolist()]
    sheet.add(why, {"gnss0": stream.name, **mount.values}, {"datum": datum})


def choose_pose(
    streams: Sequence[Stream], robot: Robot, odom_frame: str, taken: str, sheet: Sheet
) -> Stream | None:
    """Return a source in a map, unless the topic `taken` gives the world its frame already."""
    chosen = None
    poses = [stream for stream in streams if stream.topic.type in POSES]
    for stream in sorted(poses, key=lambda s: (POSES.index(s.topic.type), -len(s.messages))):
        frame = stream.messages[-1].frame
        on_robot = frame and robot.lookup(frame) and not robot.frames.latest_ns(robot.base, frame)
        if len(stream.messages) < _LEAST_POSES:
            sheet.left_out[stream.name] = f"it has only {len(stream.messages)} poses"
        elif stream.messages[-1].frame.lstrip("/") == odom_frame:
            sheet.left_out[stream.name] = f"it is in {odom_frame}, so it comes of the odometry"
        elif on_robot and stream.topic.type != POSE:
            sheet.left_out[stream.name] = f"it is in {frame}, so it is of something that is seen"
        elif taken:
            sheet.left_out[stream.name] = f"its map need not be that of {taken}; if it is, add it"
        else:
            chosen, taken = stream, stream.name
    return chosen


def is_optical(stream: Stream) -> bool:
    """Whether the poses are a camera's, with z ahead."""
    poses = stream.column(lambda m: (*m.position_m, *m.orientation))
    return attitude.is_optical(stream.messages[-1].frame, poses)


def is_flat(stream: Stream) -> bool:
    """Whether the poses have neither height nor tilt."""
    off_plane = is_alive(stream.column(lambda m: (m.position_m[2], *m.orientation[:2])))
    return not (off_plane.any() or is_optical(stream))


def add_pose(sheet: Sheet, stream: Stream, robot: Robot, planar: bool) -> None:
    """Write the source."""
    flat = planar or is_flat(stream)
    axes = ["x", "y", *["z"] * (not flat)]
    if is_alive(stream.column(lambda m: m.orientation)).any():
        axes += [*["roll", "pitch"] * (not flat), "yaw"]
    values: dict[str, object] = {"pose0": stream.name, "pose0_config": mask(axes)}
    if is_optical(stream):
        why = (
            f"A camera's poses at {stream.rate_hz:.1f} Hz. The z axis of their frame is not up, "
            f"so it is no map, and their change is fused: {', '.join(axes)}."
        )
        mount = robot.camera(sheet, "pose0", "")
        sheet.add(why, {**values, "pose0_differential": True, **mount.values})
        return
    sheet.add(f"Poses in a map at {stream.rate_hz:.1f} Hz. Fused: {', '.join(axes)}.", values)
    if stream.topic.type != POSE:
        sheet.assumed.append(
            f"{stream.name} tracks {robot.base}, which its type cannot say. If it tracks another "
            "point, give that as pose0_mount."
        )
    sheet.assumed.append(
        f"the node behind {stream.name} does not publish TF too. AMCL and SLAM nodes do: switch "
        "theirs off, or set publish_tf: false."
    )
