"""A sound robot's twins: the same drive, changed in one way that a law says must not matter."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from kf_estimation.geometry.geodesy import east_north_up
from kf_estimation.messages.types import (
    Fix,
    Heading,
    Imu,
    Joints,
    MagneticField,
    Odometry,
    Pose,
    Pressure,
    Range,
    Transform,
    Twist,
)
from kf_estimation.offline.replay.feed import Input
from kf_estimation.sim.fleet import Fitted, Robot, parts
from kf_estimation.sim.fleet.dice import Dice
from kf_estimation.sim.fleet.equipped import ADDED
from kf_estimation.sim.fleet.outfit import PLANAR_POSE, WHOLE_POSE
from kf_estimation.sim.fleet.robot import START_NS
from kf_estimation.sim.sensors import Compass
from kf_estimation.sim.vehicles import WHEELED
from scoring.figures import Array

_HUGE_VARIANCE = 1e6
_SAMPLED = ("depth", "doppler", "baseline", "mag", "barometer", "map")
WITHOUT = "without"  # begins the change of a twin that has one source less, and not one more
PARKED_S = 3.0  # with every source heard, before a pause and after it


class Drive(NamedTuple):
    """What a generated run consists of."""

    parameters: dict[str, Any]
    static_transforms: list[Transform]
    inputs: list[Input]
    truth: Array
    change: str = ""  # how a twin differs, in words


def drive_of(robot: Robot, change: str = "") -> Drive:
    """Simulate a robot."""
    return Drive(robot.parameters, robot.static_transforms(), robot.inputs(), robot.truth(), change)


def possible(robot: Robot) -> list[str]:
    """Name the twins that it has. A boat never stands, and an IMU alone has no place to keep."""
    parks = robot.course.vehicle != "boat" and any(each.kind != "imu" for each in robot.fitted)
    return [law for law in TWINS if parks or law != "pause"]


def usual(robot: Robot) -> str:
    """Name the one twin that is run by default."""
    return Dice(robot.seed, "twin").one_of(*possible(robot))


def twin(robot: Robot, law: str) -> Drive:
    """Return the twin for one of TWINS."""
    return TWINS[law](robot, Dice(robot.seed, law))


def _better_equipped(robot: Robot, dice: Dice) -> Drive:
    if added := [each for each in robot.fitted if each.kind in ADDED]:
        spare = dice.one_of(*added)
        fitted = tuple(each for each in robot.fitted if each is not spare)
        return drive_of(replace(robot, fitted=fitted), f"{WITHOUT} {spare.kind}")
    planar, vehicle = robot.keys["two_d_mode"], robot.course.vehicle
    kinds, pose = {each.kind for each in robot.fitted}, PLANAR_POSE if planar else WHOLE_POSE
    extras = []
    if robot.source != "none":  # otherwise a place in the world would change what the world is
        if "slam" not in kinds:
            extras.append(Fitted("slam", parts.slam(dice, robot.keys["world_frame"]), pose))
        if kinds.isdisjoint(("rtk", "gnss")):
            extras.append(Fitted("rtk", parts.gnss(dice, rtk=True)))
    if "imu" not in kinds:
        extras.append(Fitted("imu", parts.imu(dice), "vyaw"))
    if "wheels" not in kinds and vehicle in WHEELED:
        extras.append(Fitted("wheels", parts.wheels(dice, vehicle), "vx vy"))
    if "visual" not in kinds and kinds != {"imu"}:
        sensor = replace(parts.visual(dice), stated_variances=None)
        extras.append(Fitted("visual", sensor, pose, "differential"))
    compass = Compass(orientation_sigma_rad=dice.scale(0.005, 0.03))
    extras.append(Fitted("compass", compass, "yaw"))

    options = []
    for extra in extras:
        first_s = parts.first_s(dice, dice.one_of(0.0, dice.between(3.0, 25.0)))
        extra = replace(extra, sensor=replace(extra.sensor, stated_noise=1.0, first_s=first_s))
        options.append(((*robot.fitted, extra), f"with {extra}"))
    for each in robot.fitted:
        more = {"wheels": ["vy", "vyaw"], "imu": ["vyaw", "ax ay" if planar else "ax ay az"]}
        if each.kind == "wheels" and (vehicle == "skid" or not each.fuses("vx")):
            continue  # its turns are not correct, or its pose already says the same
        for axes in {**more, "slam": ["yaw"]}.get(each.kind, []):
            if each.mask and not each.fuses(*axes.split()):
                wider = replace(each, mask=f"{each.mask} {axes}")
                fitted = tuple(wider if other is each else other for other in robot.fitted)
                options.append((fitted, f"with {axes} of {each.kind}"))
    fitted, change = dice.one_of(*options)
    return drive_of(replace(robot, fitted=fitted), change)


def restamped(message: Any, stamp_ns: int) -> Any:
    """Return a message under another stamp."""
    if isinstance(message, Odometry):
        return Odometry(stamp_ns, *(restamped(part, stamp_ns) for part in message[1:]))
    return message._replace(stamp_ns=stamp_ns)


def _clock_stepped(drive: Drive, step_s: float, from_s: float = -math.inf) -> Drive:
    """Step the clock of all that is received after a time."""
    step_ns, from_ns = round(step_s * 1e9), START_NS + from_s * 1e9
    inputs = [
        (name, restamped(item, item.stamp_ns + step_ns), receipt_ns + step_ns)
        if receipt_ns > from_ns
        else (name, item, receipt_ns)
        for name, item, receipt_ns in drive.inputs
    ]
    truth = drive.truth.copy()
    truth[truth[:, 0] > from_ns / 1e9, 0] += step_s
    return drive._replace(inputs=inputs, truth=truth)


def _mapped(drive: Drive, changes: dict[str, Callable[[Any], Any]]) -> Drive:
    inputs = [(n, changes[n](m) if n in changes else m, at_ns) for n, m, at_ns in drive.inputs]
    return drive._replace(inputs=inputs)


def _mover(fitted: Fitted, turn: Rotation, shift_m: Array) -> Callable[[Any], Any]:
    """Return what takes a message into a frame that is turned about the vertical and shifted."""

    def moved(item: Any) -> Any:
        if isinstance(item, Odometry):
            return item._replace(pose=moved(item.pose))
        if isinstance(item, Twist):
            return item._replace(linear_mps=turn.apply(item.linear_mps).tolist())
        if isinstance(item, Heading):
            return item._replace(
                angle_rad=math.remainder(item.angle_rad + turn.as_rotvec()[2], math.tau)
            )
        if isinstance(item, Fix):
            place_m = turn.apply(east_north_up(item[3:6], fitted.sensor.datum)) + shift_m
            return Fix(*item[:3], *fitted.sensor.geodetic(place_m[None])[0].tolist(), *item[6:])
        if isinstance(item, Pose):
            item = item._replace(position_m=(turn.apply(item.position_m) + shift_m).tolist())
        orientation = turn * Rotation.from_quat(item.orientation)
        return item._replace(orientation=orientation.as_quat().tolist())

    return moved


def _in_other_frames(robot: Robot, dice: Dice) -> Drive:
    drive, sources = drive_of(robot), robot.sources
    yaw_rad, shift_m = dice.angle(), np.array(dice.shift(dice.scale(10.0, 1000.0)))
    turn, words = Rotation.from_euler("z", yaw_rad), f"turned {yaw_rad:.1f} rad"
    own = [name for name, each in sources.items() if each.mode or each.kind == "map"]
    has_world = robot.source != "none" or "initial_pose" in robot.keys
    choices = ["clock", *["world"] * 3 * has_world, *["own"] * 3 * bool(own)]
    choice = dice.one_of(*choices, *["mount"] * 2 * ("imu0" in sources))
    if choice == "clock":
        step_s = dice.one_of(100.0 - START_NS / 1e9, dice.between(1.0, 4e8))
        return _clock_stepped(drive, step_s)._replace(change=f"clock shifted {step_s:.3g} s")
    if choice == "mount":
        return _remounted(robot, drive, (dice.one_of(0.0, math.pi), 0.0, yaw_rad))
    if choice == "own":
        name = dice.one_of(*own)
        drive = _mapped(drive, {name: _mover(sources[name], turn, shift_m)})
        return drive._replace(change=f"{name}'s own frame {words} and shifted")

    moving = {
        name: _mover(each, turn, shift_m)
        for name, each in sources.items()
        if each.kind in ("slam", "rtk", "gnss", "doppler", "baseline")
        or (each.fuses("yaw") and not each.mode)
    }
    parameters, truth = dict(drive.parameters), drive.truth.copy()
    for key, value in parameters.items():
        if key.startswith("anchors.") or key == "initial_pose":
            angles = (
                [*value[3:5], math.remainder(value[5] + yaw_rad, math.tau)] if value[3:] else []
            )
            parameters[key] = [*(turn.apply(value[:3]) + shift_m).tolist(), *angles]
    if "mag0" in parameters:
        parameters["mag0_yaw_offset"] = -yaw_rad
    truth[:, 1:4] = turn.apply(truth[:, 1:4]) + shift_m
    truth[:, 4:] = (turn * Rotation.from_quat(truth[:, 4:])).as_quat()
    change = f"world {words} and shifted {np.linalg.norm(shift_m):.0f} m"
    return _mapped(drive, moving)._replace(parameters=parameters, truth=truth, change=change)


def _remounted(robot: Robot, drive: Drive, angles_rad: tuple[float, ...]) -> Drive:
    """Turn the IMU about its z axis, and perhaps over, which leaves its mask true."""
    imu, turn = robot.sources["imu0"], Rotation.from_euler("xyz", angles_rad)
    mount, matrix = imu.sensor.mount, turn.as_matrix()
    angles = (Rotation.from_euler("xyz", mount[3:]) * turn).as_euler("xyz").tolist()
    turned = replace(imu, sensor=replace(imu.sensor, mount=(*mount[:3], *angles)))
    robot = replace(robot, fitted=tuple(turned if each is imu else each for each in robot.fitted))

    def read(item: Imu) -> Imu:
        return item._replace(
            orientation=(Rotation.from_quat(item.orientation) * turn).as_quat().tolist(),
            angular_radps=(item.angular_radps @ matrix).tolist(),
            acceleration_mps2=(item.acceleration_mps2 @ matrix).tolist(),
        )

    return _mapped(drive, {"imu0": read})._replace(
        parameters=robot.parameters,
        static_transforms=robot.static_transforms(),
        change=f"imu0 mounted with a roll of {angles[0]:.1f} and a yaw of {angles[2]:.1f} rad",
    )


def _vague(item: Any) -> Any:
    """Return what a driver sends when it knows nothing: any value, with a huge variance."""
    three, six = ((_HUGE_VARIANCE * np.eye(size)).ravel().tolist() for size in (3, 6))
    zero, level = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0)
    if isinstance(item, Odometry):
        return Odometry(item.stamp_ns, _vague(item.pose), _vague(item.twist))
    if isinstance(item, Pose):
        return Pose(*item[:2], zero, level, six)
    if isinstance(item, Twist):
        return Twist(*item[:2], zero, zero, six)
    if isinstance(item, Heading):
        return item._replace(angle_rad=0.0, variance_rad2=_HUGE_VARIANCE)
    if isinstance(item, MagneticField):
        return MagneticField(*item[:2], zero, three)
    if isinstance(item, Pressure):
        return Pressure(*item[:2], item.pressure_pa + 1e3, _HUGE_VARIANCE**2)
    if isinstance(item, Imu):
        angles = item.orientation_covariance if item.orientation_covariance[0] < 0 else three
        return Imu(*item[:2], level, angles, zero, three, zero, three)
    return item._replace(latitude_deg=item.latitude_deg + 1e-3, covariance=three, covariance_type=2)


def _with_copies(robot: Robot, dice: Dice) -> Drive:
    drive = drive_of(robot)
    name, fitted = dice.one_of(*robot.sources.items())
    sent = [entry for entry in drive.inputs if entry[0] == name]
    # A rate under a new stamp may be news, and a range has no variance to state.
    ways = ["its own stamp", *["new stamps"] * 2 * (fitted.places or fitted.kind in _SAMPLED)]
    way = dice.one_of(*ways, *["a huge variance"] * (not isinstance(sent[0][1], Range | Joints)))
    period_ns, copies = round(1e9 / fitted.sensor.rate_hz), []
    for index, (_, item, receipt_ns) in enumerate(sent):
        if way == "its own stamp":
            copies.append((name, item, receipt_ns + period_ns // 4))
        elif way == "new stamps" or index % 5 == 4:
            copy = item if way == "new stamps" else _vague(item)
            for late_ns in (period_ns // 3, 2 * period_ns // 3)[: 1 + (way == "new stamps")]:
                stamp_ns = item.stamp_ns + late_ns
                copies.append((name, restamped(copy, stamp_ns), receipt_ns + late_ns))
    inputs = sorted(drive.inputs + copies, key=lambda entry: entry[2])
    return drive._replace(inputs=inputs, change=f"{name} ({fitted.kind}) again with {way}")


def _paused(robot: Robot, dice: Dice) -> Drive:
    """The run ends while the robot still stands."""
    from_s = robot.course.stops_s + PARKED_S
    # Only wheels can tell standing from drifting at a steady speed, before the others fall silent.
    partly = len(robot.fitted) > 1 and any(each.kind == "wheels" for each in robot.fitted)
    way = dice.one_of("off", "off", "back", *["silent"] * 3 * partly)
    length_s = dice.between(8.0, 25.0) if way == "silent" else 0.0
    surely = dice.one_of(*robot.fitted)
    quiet = [each for each in robot.fitted if each is surely or dice.chance(0.3)]
    course = replace(robot.course, rests_s=2 * PARKED_S + length_s + 1.0)
    robot = replace(robot, course=course, duration_s=from_s + length_s + PARKED_S)
    drive = drive_of(robot)
    if way == "silent":
        names = [name for name, each in robot.sources.items() if each in quiet]
        inputs = [
            entry
            for entry in drive.inputs
            if entry[0] not in names or not 0 < (entry[2] - START_NS) / 1e9 - from_s < length_s
        ]
        return drive._replace(inputs=inputs, change=f"{' '.join(names)} silent {length_s:.0f} s")
    step_s = dice.one_of(dice.scale(1.0, 60.0), dice.scale(400.0, 1e5))
    if way == "off":
        return _clock_stepped(drive, step_s, from_s)._replace(change=f"off for {step_s:.0f} s")
    # Without this key, a replay cannot tell the step from a bag that loops.
    parameters = {**drive.parameters, "reset_on_time_jump": False}
    drive = _clock_stepped(drive, -step_s, from_s)
    return drive._replace(parameters=parameters, change=f"clock stepped back {step_s:.0f} s")


TWINS = {
    "harm": _better_equipped,
    "frames": _in_other_frames,
    "copy": _with_copies,
    "pause": _paused,
}
