"""Choose a magnetometer, unless something better gives the heading."""

from __future__ import annotations

from collections.abc import Sequence

from kf_estimation.messages.raw import FIELD_TYPE
from kf_estimation.offline.drafting.mounts import Mount, Robot
from kf_estimation.offline.drafting.sheet import Sheet
from kf_estimation.offline.drafting.streams import Stream, is_alive


def why_needless(heading: str, outdoors: bool, mapped: bool) -> str:
    """Say why no field should be fused. `mapped` is whether wheels or a map define the axes."""
    if heading:
        return f"{heading} gives the heading"
    indoors = "with no fixes the robot may be indoors, where steel bends the field"
    return indoors * (mapped and not outdoors)


def add(
    sheet: Sheet,
    streams: Sequence[Stream],
    robot: Robot,
    imu: tuple[str, Mount] | None,
    needless: str,
) -> None:
    """Write one source for each frame. `imu` is that sensor's frame and mount."""
    found = [stream for stream in streams if stream.topic.type == FIELD_TYPE]
    by_frame: dict[str, str] = {}
    for stream in sorted(found, key=lambda each: (each.is_named("raw"), len(each.name))):
        frame = stream.messages[-1].frame
        if not is_alive(stream.column(lambda m: m.field_t), 0.0).any():
            sheet.left_out[stream.name] = "its field never changes"
        elif frame in by_frame:
            why = f"it is in the frame of {by_frame[frame]}, and so the same sensor"
            sheet.left_out[stream.name] = why
        elif needless:
            sheet.left_out[stream.name] = f"{needless}; to fuse it too, add it as mag0"
        else:
            name, by_frame[frame] = sheet.next_name("mag"), stream.name
            if imu is not None and imu[0] == frame:
                mount = imu[1]._replace(values={f"{name}_mount": v for v in imu[1].values.values()})
            else:
                mount = robot.mount(sheet, name, frame)
            why = f"A magnetometer at {stream.rate_hz:.0f} Hz.{mount.why}"
            why += " Its yaw_offset is the declination, which only fixes can teach."
            sheet.add(why, {name: stream.name, **mount.values}, {f"{name}_yaw_offset": 0.0})
