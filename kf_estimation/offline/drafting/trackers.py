"""Choose visual and lidar odometry, which is fused beside any other."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

from kf_estimation.messages.trackers import is_named, shows_a_tracker
from kf_estimation.offline.drafting import attitude
from kf_estimation.offline.drafting.mounts import Robot
from kf_estimation.offline.drafting.sheet import Sheet
from kf_estimation.offline.drafting.streams import ODOMETRY, Array, Stream, is_alive

_FLAT = 1e-6


def is_tracker(stream: Stream) -> bool:
    """Whether the estimator would take it for one."""
    if stream.topic.type != ODOMETRY or not is_alive(_poses(stream))[:3].any():
        return False
    shown = sum(shows_a_tracker(*pair) for pair in pairwise(stream.messages))
    return is_named(stream.name, stream.messages[-1]) or 2 * shown > len(stream.messages)


def is_flat(stream: Stream) -> bool:
    """Whether its poses have neither height nor tilt."""
    return not is_alive(_poses(stream), _FLAT)[2:5].any()


def choose(streams: Sequence[Stream], first: Stream | None, sheet: Sheet) -> list[Stream]:
    """Return those to fuse beside the odometry `first`."""
    chosen = [first] if first else []
    for stream in sorted(filter(is_tracker, streams), key=lambda each: len(each.name)):
        if stream is first or stream.name in sheet.left_out:
            continue
        if twin := next((each for each in chosen if _is_same(each, stream)), None):
            sheet.left_out[stream.name] = f"it seems to be {twin.name} again; if not, add it"
        else:
            chosen.append(stream)
    return chosen[1:]


def add(sheet: Sheet, stream: Stream, robot: Robot) -> None:
    """Write the source."""
    name, frame = sheet.next_name("odom"), stream.messages[-1].twist.frame
    if robot.frames.latest_ns(robot.base, frame) is not None:
        mount = robot.assume(sheet, name, f"only moving transforms link {frame} to it", (0.0,) * 3)
    elif attitude.is_optical(frame, _poses(stream)):
        mount = robot.camera(sheet, name, frame)
    else:
        mount = robot.mount(sheet, name, frame)
    why = f"Visual or lidar odometry at {stream.rate_hz:.0f} Hz: the change of its pose is fused."
    sheet.add(why + mount.why, {name: stream.name, f"{name}_drifts": True, **mount.values})


def _is_same(one: Stream, other: Stream) -> bool:
    if one.topic.type != ODOMETRY:
        return False
    copied = one.shares_values(other, lambda m: m.pose.position_m)
    return copied or (one.is_beside(other) and is_tracker(one))


def _poses(stream: Stream) -> Array:
    return stream.column(lambda m: (*m.pose.position_m, *m.pose.orientation))
