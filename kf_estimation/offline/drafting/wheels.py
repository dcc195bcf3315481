"""Choose the odometry, and which of its fields to fuse."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from kf_estimation.localization.screening.recorded import Turns, gain
from kf_estimation.messages.types import Odometry
from kf_estimation.offline.drafting import attitude
from kf_estimation.offline.drafting.absolute import Receiver
from kf_estimation.offline.drafting.inertial import Gyro
from kf_estimation.offline.drafting.mounts import Robot
from kf_estimation.offline.drafting.sheet import Sheet, mask
from kf_estimation.offline.drafting.streams import (
    ODOMETRY,
    TWISTS,
    Array,
    Stream,
    has_word,
    is_alive,
    yaw_rad,
)

_WHEELS = r"wheels?|encoders?|controller|diff\w*|drive|base|cont|vesc|chassis"
_NOT_WHEELS = r"visual|vio|vo|vslam|slam|lidar|laser|scan|icp|lio|camera|zed\w*|t265|rtabmap|rf2o"
_RECEIVERS = r"gps|gnss|fix|navsat|ublox|rtk"
_MOST_SKID = 1.4  # as the wheels' turn over the gyro's; the estimator learns less than this
_SAME_RATE_RADPS, _SAME_HEADING_RAD = 1e-5, 0.01
_DEAD_GYRO = 20.0  # likewise: then it is the gyro's unit that is wrong, which check names
_CLIMB_M = 1.0


def choose(streams: Sequence[Stream], receiver: Receiver | None, sheet: Sheet) -> Stream | None:
    """Return the one likeliest to be the wheels' own. Others may hold those same wheels again."""
    candidates = []
    for stream in streams:
        if stream.topic.type == ODOMETRY and _is_filtered(stream):
            why = "its covariances are full and keep changing, as an earlier filter's do"
            sheet.left_out[stream.name] = why
        elif stream.topic.type in (ODOMETRY, *TWISTS):
            why = why_along_the_world(stream, receiver)
            if why and not is_alive(_poses(stream))[:2].any():
                sheet.left_out[stream.name] = f"{why}, not forward and left"
            else:
                candidates.append(stream)
    candidates.sort(
        key=lambda stream: (
            not is_alive(_twists(stream)).any() and not is_alive(_poses(stream)).any(),
            stream.is_named(_NOT_WHEELS),
            stream.topic.type != ODOMETRY,
            not stream.is_named(_WHEELS),
            len(stream.name),
        )
    )
    for other in candidates[1:]:
        sheet.left_out[other.name] = (
            f"it may measure with the same sensors as {candidates[0].name}; if not, add it"
        )
    return candidates[0] if candidates else None


def is_camera(name: str) -> bool:
    """Whether a name is that of a camera or a scanner with odometry of its own."""
    return has_word(name, _NOT_WHEELS)


def frame_of(stream: Stream) -> str:
    """Return the frame of its twist."""
    return str(_twist(stream.messages[-1]).frame)


def leaves_the_plane(stream: Stream) -> bool:
    """Whether its own pose climbs or tilts, or else its twist says that it climbs."""
    if attitude.tilts(_poses(stream)[:, 3:]):
        return True
    heights_m = _poses(stream)[:, 2:3]
    if is_alive(heights_m)[0]:
        return bool(np.nanmax(heights_m) - np.nanmin(heights_m) > _CLIMB_M)
    return bool(np.mean(np.abs(_twists(stream)[:, 2]) > 0.1) > 0.1)


def is_optical(stream: Stream) -> bool:
    """Whether it tells the motion along a camera's axes."""
    return attitude.is_optical(frame_of(stream), _poses(stream))


def turns(stream: Stream) -> Turns | None:
    """Return its account of the turns about the vertical, if it has one."""
    rates = np.nan_to_num(_twists(stream)[:, 5:])
    return Turns(stream.time_s.tolist(), rates[:, 0].tolist()) if is_alive(rates)[0] else None


def add(
    sheet: Sheet,
    stream: Stream,
    robot: Robot,
    gyro: Gyro | None,
    receiver: Receiver | None,
    planar: bool,
) -> None:
    """Write the source. Its travel and its turns each come from a field that is filled in."""
    name = sheet.next_name("odom" if stream.topic.type == ODOMETRY else "twist")
    moves, travels = is_alive(_twists(stream)), is_alive(_poses(stream))
    values: dict[str, object] = {name: stream.name}
    optical, along_the_world = is_optical(stream), why_along_the_world(stream, receiver)
    # A camera's yaw is about its y axis, and it drives along its z.
    linear, yaw = (slice(0, 3), 4) if optical else (slice(0, 2), 5)
    doubled = "" if optical else _why_not_its_turns(stream, gyro)
    pose_turns, at_rest = travels[3:].any(), not (moves.any() or travels.any())
    turning = moves[yaw] or pose_turns or (not moves.any() and not (gyro and travels.any()))
    turns_by_pose = pose_turns and not moves[yaw] and not doubled
    angles = ["yaw"] * bool(turning and not doubled)
    if not planar and (optical or (gyro is None and attitude.tilts(_poses(stream)[:, 3:]))):
        angles = ["roll", "pitch", "yaw"]
    elif not planar and gyro is None and moves[3:5].all():
        angles = ["roll", "pitch", *angles]
    places = ["x", "y", *["z"] * (not planar)]
    if travels[linear].any() and (along_the_world or turns_by_pose or not moves[linear].any()):
        axes = places + angles
        values[f"{name}_differential"] = True
        why = "Its twist is not filled in, so the change of its pose is fused"
        if along_the_world:
            why = f"The change of its pose is fused, since {along_the_world}"
    elif turns_by_pose:
        axes = angles + [f"v{axis}" for axis in places]
        values[f"{name}_drifts"] = True
        why = "It fills in no position and no turn rate, so its speed and drifting yaw are fused"
    else:
        axes = [f"v{axis}" for axis in places + angles]
        why = "A pose from odometry drifts, so the twist is fused"
    values[f"{name}_config"] = mask(axes)
    why = f"Odometry at {stream.rate_hz:.0f} Hz. {why}: {', '.join(axes)}."
    if doubled or (moves.any() and not turning):
        why += f" Not its turns: {doubled or 'they are not filled in'}."
    if at_rest:
        sheet.assumed.append(f"{stream.name} works: it shows no motion in this bag.")
    frame = frame_of(stream)
    mount = robot.camera(sheet, name, frame) if optical else robot.mount(sheet, name, frame)
    if optical and not mount.values and f"{name}_differential" in values:
        values[f"{name}_pose_use_child_frame"] = True
    sheet.add(why + mount.why, values | mount.values)


def _twist(message: Any) -> Any:
    return message.twist if isinstance(message, Odometry) else message


def _twists(stream: Stream) -> Array:
    return stream.column(lambda m: (*_twist(m).linear_mps, *_twist(m).angular_radps))


def _poses(stream: Stream) -> Array:
    if stream.topic.type != ODOMETRY:
        return np.zeros((len(stream.messages), 7))
    return stream.column(lambda m: (*m.pose.position_m, *m.pose.orientation))


def _is_filtered(stream: Stream) -> bool:
    """Wheel drivers state constants, or a diagonal. A Kalman filter states neither."""
    if stream.is_named(_NOT_WHEELS):
        return False
    poses = stream.column(lambda m: m.pose.covariance).reshape(-1, 6, 6)
    twists = stream.column(lambda m: m.twist.covariance).reshape(-1, 6, 6)
    across = ~np.eye(6, dtype=bool)
    return bool(all(is_alive(each[:, across], 0.0).any() for each in (poses, twists)))


def why_along_the_world(stream: Stream, receiver: Receiver | None) -> str:
    """Say what shows that its velocity is along the world's axes, as a receiver's is."""
    twists = np.nan_to_num(_twists(stream))
    axes = receiver.axes_of(stream.time_s, twists[:, :2]) if receiver else None
    if receiver and axes:
        return f"its velocity is that of the fixes of {receiver.stream.name}, along {axes}"
    # Where the path cannot tell, the company that it keeps must. No receiver measures turns.
    if axes is None and not is_alive(twists[:, 3:]).any() and is_alive(twists)[1]:
        frames = [receiver.stream.messages[-1].frame] if receiver else []
        own = frame_of(stream)
        if has_word(f"{stream.name}/{own}", _RECEIVERS) or (own in frames and "base" not in own):
            return "it seems to be a receiver's velocity, which is along east and north"
    return ""


def _why_not_its_turns(stream: Stream, gyro: Gyro | None) -> str:
    if gyro is None:
        return ""
    time_s, imu_s = stream.time_s, gyro.stream.time_s
    rates = _twists(stream)[:, 5]
    own, copied = turns(stream), f"they are those of {gyro.stream.name}, which would count twice"
    if own is not None:
        apart = np.abs(np.interp(time_s, imu_s, gyro.yaw_rates_radps) - rates)[rates != 0]
        if np.mean(apart < _SAME_RATE_RADPS) > 0.3:
            return copied
    # As on a TurtleBot3, whose odometry takes its heading from the IMU.
    headings = yaw_rad(_poses(stream)[:, 3:]), yaw_rad(gyro.stream.column(lambda m: m.orientation))
    if all(np.isfinite(each).all() and np.ptp(np.unwrap(each)) > 1.0 for each in headings):
        apart = np.unwrap(headings[0]) - np.interp(time_s, imu_s, np.unwrap(headings[1]))
        if np.median(np.abs(apart - np.median(apart))) < _SAME_HEADING_RAD:
            return copied
    if own is not None and _MOST_SKID < (ratio := gain(own, gyro.turns)) < _DEAD_GYRO:
        return f"they are {ratio:.1f} times the gyro's, as when wheels skid"
    return ""
