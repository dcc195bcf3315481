"""Put the choices together: the frames, the model and the sources."""

from __future__ import annotations

import itertools
import math
import re
import statistics
from collections.abc import Sequence

from kf_estimation.diagnostics.finding import listing
from kf_estimation.errors import InputError
from kf_estimation.localization.frames import TransformTree
from kf_estimation.messages.types import Transform
from kf_estimation.offline.bags import Bag
from kf_estimation.offline.drafting import (
    absolute,
    beacons,
    headings,
    inertial,
    joints,
    magnetometers,
    pressures,
    velocities,
    wheels,
)
from kf_estimation.offline.drafting.mounts import Robot
from kf_estimation.offline.drafting.sheet import Sheet
from kf_estimation.offline.drafting.streams import IMU, ODOMETRY, STANDARD, Stream, sample

_MOVING_TRANSFORMS = 2000  # the first, which show the frames
_SEARCHED_FOR_TAGS = 20_000  # more, since a tag may be long in coming into view
_SLOW_HZ = 2.5


def draft(bag: Bag, namespace: str = "", truth: str = "") -> Sheet:
    """Raises InputError if the bag has nothing to fuse but the topic `truth`, or several robots."""
    sheet = Sheet()
    namespace = f"/{namespace.strip('/')}/".replace("//", "/")
    streams = sample(bag, namespace, truth, sheet.left_out)
    _refuse_several_robots(streams, namespace)
    frames, transforms = _transforms(bag, namespace)

    receiver = absolute.choose_receiver(streams, sheet)
    doppler = velocities.choose(streams, receiver, sheet)
    baselines = headings.choose(streams, sheet)
    taken = {*sheet.left_out, *(each.name for each in (doppler, *baselines) if each)}
    streams = [stream for stream in streams if stream.name not in taken]
    odometry = wheels.choose(streams, receiver, sheet)
    encoders = joints.choose(streams, odometry, sheet)
    driven = bool(odometry or encoders)
    robot = Robot(_base_frame(odometry, transforms), frames)
    odom_frame = "odom"
    if odometry is not None and odometry.topic.type == ODOMETRY and not wheels.is_optical(odometry):
        odom_frame = odometry.messages[-1].pose.frame.lstrip("/") or odom_frame
    imu = inertial.choose(streams, robot, sheet)
    pose = absolute.choose_pose(
        streams, robot, odom_frame, receiver.stream.name if receiver else "", sheet
    )
    ranging = beacons.find(streams, robot, sheet)
    tf_topic = bag.topics.get(f"{namespace}tf") or bag.topics.get("/tf")
    if tf_topic and all(each.prefix != "landmark" for each in ranging):  # some send them twice
        searched = itertools.islice(bag.transforms(False, namespace), _SEARCHED_FOR_TAGS)
        ranging += beacons.tags_on_tf(tf_topic, searched)
    if not (driven or imu or receiver or pose or ranging):
        raise _nothing_to_fuse(bag, sheet, namespace)

    planar, why = _model(odometry, driven, imu, pose)
    if planar and (diver := next(filter(pressures.shows_a_dive, streams), None)):
        planar, why = False, f"Spatial, since {diver.name} shows a dive."
    sheet.add(why, {"two_d_mode": planar})
    in_map = pose if pose and not absolute.is_optical(pose) else None
    map_frame = (in_map.messages[-1].frame.lstrip("/") if in_map else "") or "map"
    _add_frames(sheet, robot.base, odom_frame, map_frame, bool(receiver or in_map or ranging))
    mount = imu.mount(sheet, robot, wheels.turns(odometry) if odometry else None) if imu else None
    if odometry is not None:
        gyro = imu.gyro(mount.pose) if imu and mount else None
        wheels.add(sheet, odometry, robot, gyro, receiver, planar)
    if encoders is not None:
        joints.add(sheet, encoders)
    heading, framed = next((each.name for each in baselines), ""), None
    if imu is not None and mount is not None:
        compass = imu.compass(mount.pose, receiver.time_s, receiver.track_m()) if receiver else ""
        inertial.add(sheet, imu, mount, planar, driven, compass)
        heading = heading or imu.stream.name * bool(compass)
        framed = imu.stream.messages[-1].frame, mount
    if receiver is not None:
        absolute.add_receiver(sheet, receiver, robot)
        if doppler is not None:
            velocities.add(sheet, doppler, receiver)
    if pose is not None:
        absolute.add_pose(sheet, pose, robot, planar)
    for stream in baselines:
        headings.add(sheet, stream, robot)
    needless = magnetometers.why_needless(
        heading, bool(receiver), bool(pose or ranging or (driven and planar))
    )
    magnetometers.add(sheet, streams, robot, framed, needless)
    pressures.add(sheet, streams, robot, planar)
    beacons.add(sheet, ranging, streams, robot, map_frame)
    if not driven and receiver is not None:
        why = "If this is a car, saying that it cannot move sideways helps greatly without fixes."
        sheet.add(why, {}, {"nonholonomic": True})
    if not (driven or receiver or pose or ranging):
        sheet.missing.append(
            "a source of speed or of position: an IMU alone drifts off in seconds."
        )
    _add_timing(sheet, [stream for stream in streams if stream.name in sheet.values.values()])
    return sheet


def runnable(sheet: Sheet) -> dict[str, object]:
    """Return the keys without the sources that wait for something. Raises InputError."""
    values = {k: v for k, v in sheet.values.items() if k.partition("_")[0] not in sheet.waiting}
    sources = [key for key in values if re.fullmatch(r"[a-z]+\d+", key)]
    if sheet.waiting and all(key.startswith("imu") for key in sources):
        raise InputError(
            f"the bag alone is not enough, for it lacks {sheet.missing[0]} "
            "`kf_estimation init` writes the rest of the parameter file"
        )
    if sheet.waiting and all(key.startswith(("imu", "odom", "twist")) for key in sources):
        values = {k: v for k, v in values.items() if k not in ("world_frame", "publish_odom_tf")}
    return values


def _refuse_several_robots(streams: Sequence[Stream], namespace: str) -> None:
    """Two namespaces are two robots if each has two kinds of sensor, or they differ by a number."""
    kinds: dict[str, set[str]] = {}
    for stream in streams:
        first, _, rest = stream.name.removeprefix(namespace).partition("/")
        if rest and stream.topic.type in STANDARD:
            kinds.setdefault(first, set()).add(stream.topic.type)
    driven = [name for name, types in kinds.items() if ODOMETRY in types]
    numbered = len({re.sub(r"\d+", "", name) for name in driven}) < len(driven)
    robots = [name for name in driven if IMU in kinds[name] and not wheels.is_camera(name)]
    if numbered or len(robots) > 1:
        names = listing([namespace + name for name in (driven if numbered else robots)], 20)
        raise InputError(
            f"the bag seems to hold several robots ({names}): choose one with "
            "`kf_estimation init --namespace`"
        )


def _transforms(bag: Bag, namespace: str) -> tuple[TransformTree, list[Transform]]:
    frames, static = TransformTree(), list(bag.transforms(True, namespace))
    moving = list(itertools.islice(bag.transforms(False, namespace), _MOVING_TRANSFORMS))
    for transforms in (moving, static):
        for transform in transforms:
            frames.add(transform, static=transforms is static)
    return frames, static + moving


def _base_frame(odometry: Stream | None, transforms: Sequence[Transform]) -> str:
    """The frame that odometry moves. A camera's odometry moves the camera, which is mounted."""
    stated = wheels.frame_of(odometry).lstrip("/") if odometry else ""
    if odometry is not None and wheels.is_optical(odometry):
        stated = ""
    names = sorted({name.lstrip("/") for t in transforms for name in (t.frame, t.child_frame)})
    bases = [n for leaf in ("base_footprint", "base_link") for n in names if n.endswith(leaf)]
    if stated and (stated in bases or stated not in names or not bases):
        return stated
    return bases[0] if bases else "base_link"


def _model(
    odometry: Stream | None, driven: bool, imu: inertial.Imu | None, pose: Stream | None
) -> tuple[bool, str]:
    if not driven:
        if pose is not None and absolute.is_flat(pose):
            return True, f"Planar, since the poses of {pose.name} are."
        return False, "Spatial, since there are no wheels. If the robot keeps to a floor, say true."
    if odometry is not None and wheels.is_optical(odometry):
        return False, f"Spatial, since {odometry.name} is along a camera's axes, with z ahead."
    if odometry is not None and wheels.leaves_the_plane(odometry):
        return False, f"Spatial, since {odometry.name} climbs or tilts."
    if imu is not None and imu.tilts():
        return False, f"Spatial, since {imu.stream.name} often tilts by over 10 degrees."
    return True, "Planar, since the odometry is, and nothing shows steep slopes."


def _add_frames(sheet: Sheet, base: str, odom: str, map_frame: str, located: bool) -> None:
    values: dict[str, object] = {"base_link_frame": base, "odom_frame": odom}
    why = "The frames are the bag's. This filter publishes "
    if located and odom != map_frame:
        values |= {"map_frame": map_frame, "world_frame": map_frame, "publish_odom_tf": True}
        why += f"{map_frame} -> {odom} -> {base}"
    else:
        why += f"{odom} -> {base}, which drifts since nothing gives a position"
        values |= {"map_frame": f"{odom}_global"} if odom == "map" else {}
    sheet.add(f"{why}: on the robot, switch off any other publisher of that.", values)


def _add_timing(sheet: Sheet, fused: Sequence[Stream]) -> None:
    fastest_hz = max(stream.rate_hz for stream in fused)
    if 0 < fastest_hz < _SLOW_HZ:
        why = "The sensors are slow, so a faster output would only predict."
        sheet.add(why, {"frequency": float(max(round(5 * fastest_hz), 1))})
    delays_s = {stream.name: statistics.median(stream.delays_s) for stream in fused}
    latest = max(delays_s, key=delays_s.__getitem__)
    behind_s = delays_s[latest] - min(delays_s.values())
    if 0.6 < behind_s < 10.0:  # more is another clock, which check names
        why = f"{latest} arrives {behind_s:.1f} s later than other topics."
        sheet.add(why, {"history_length": float(math.ceil(1.5 * behind_s + 0.5))})


def _nothing_to_fuse(bag: Bag, sheet: Sheet, namespace: str) -> InputError:
    reasons = "".join(f" {line}" for line in sheet.remarks()[:10])
    topics = [f"{topic.name} ({topic.type}, {topic.messages})" for topic in bag.topics.values()]
    where = f" under {namespace}" * (namespace != "/")
    return InputError(
        f"the bag has nothing to fuse{where}: no odometry, IMU, GNSS, poses or ranges.{reasons} "
        f"It has: {listing(topics, 30) or 'no topic'}"
    )
