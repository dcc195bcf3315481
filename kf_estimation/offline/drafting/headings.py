"""Choose the sources of a heading alone, such as two antennas."""

from __future__ import annotations

import math
from collections.abc import Sequence

from kf_estimation.messages.headings import ANGLE_TYPES, QUATERNION_TYPE, is_ublox
from kf_estimation.messages.types import Heading, Imu
from kf_estimation.offline.drafting.mounts import Robot
from kf_estimation.offline.drafting.sheet import Sheet
from kf_estimation.offline.drafting.streams import HEADINGS, IMU, POSE, Stream, is_alive


def choose(streams: Sequence[Stream], sheet: Sheet) -> list[Stream]:
    """Return the fastest of those with a header. A driver may send one heading in several types."""
    found = []
    for stream in streams:
        if stream.topic.type == QUATERNION_TYPE and not stream.is_named(HEADINGS):
            why = "it may be an IMU's attitude; if it is a heading, add it as heading0"
            sheet.left_out[stream.name] = why
        elif _is_heading(stream):
            if any(map(_is_valid, stream.messages)):
                found.append(stream)
            else:
                sheet.left_out[stream.name] = "its heading is never valid"
    found.sort(key=lambda stream: (not stream.messages[-1].frame, -round(stream.rate_hz)))
    for other in found[1:]:
        why = f"it may be the heading of {found[0].name} again; if not, add it as heading1"
        sheet.left_out[other.name] = why
    return found[:1]


def add(sheet: Sheet, stream: Stream, robot: Robot) -> None:
    """Write the source."""
    name, last = sheet.next_name("heading"), stream.messages[-1]
    mount = robot.mount(sheet, name, "" if stream.topic.type == POSE else last.frame)
    why = f"A heading at {stream.rate_hz:.1f} Hz.{mount.why}"
    why += " The yaw of its mount is that of the line between the antennas."
    offered = {}
    if isinstance(last, Heading) and last.guessed:
        why += (
            " Its type does not say which way it counts: `check --bag` tells, if the robot turns."
        )
        offered = {f"{name}_compass": last.compass}
    sheet.add(why, {name: stream.name, **mount.values}, offered)


def _is_heading(stream: Stream) -> bool:
    if stream.topic.type == IMU:
        named = stream.is_named(HEADINGS) or is_ublox(stream.messages[-1])
        return named and not is_alive(stream.column(lambda m: m.angular_radps)).any()
    if stream.topic.type == POSE:
        placed = is_alive(stream.column(lambda m: m.position_m)).any()
        return stream.is_named(HEADINGS) and not placed
    return stream.topic.type in ANGLE_TYPES


def _is_valid(message: object) -> bool:
    if isinstance(message, Imu):
        return message.orientation_covariance[0] != -1.0
    return not (isinstance(message, Heading) and math.isnan(message.angle_rad))
