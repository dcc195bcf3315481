"""Draw a vehicle, a set of sources that can follow it, and a file that an owner could ship."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

from scipy.spatial.transform import Rotation

from kf_estimation.sim.fleet import parts
from kf_estimation.sim.fleet.dice import Dice
from kf_estimation.sim.fleet.robot import Fitted, Robot
from kf_estimation.sim.vehicles import VEHICLES, WHEELED, Course

PLACES = ("none", "slam", "rtk", "gnss", "ranges")
PLANAR_POSE, WHOLE_POSE = "x y yaw", "x y z roll pitch yaw"
_INDOORS_OR_OUT = ("none", "none", "none", "slam", "slam", "rtk", "gnss", "ranges", "antennas")
# The range of speeds in m/s, and what may place it.
_KINDS = {
    "differential": ((0.2, 1.5), _INDOORS_OR_OUT),
    "skid": ((0.3, 2.0), _INDOORS_OR_OUT),
    "car": ((3.0, 12.0), ("none", "slam", "rtk", "gnss", "gnss", "antennas")),
    "mecanum": ((0.2, 1.2), ("none", "none", "slam", "slam", "ranges")),
    "boat": ((1.0, 4.0), ("none", "rtk", "gnss", "gnss", "antennas")),
    "drone": ((1.0, 6.0), ("none", "slam", "rtk", "gnss", "ranges")),
    "submarine": ((0.4, 2.0), ("none", "none", "slam")),
    "handheld": ((0.4, 1.4), ("none", "none", "slam", "ranges")),
}
# robot_localization's example, which most of its users' files keep.
_PROCESS_NOISE = [n / 1000 for n in (50, 50, 60, 30, 30, 60, 25, 25, 40, 10, 10, 20, 10, 10, 15)]


class _Plan(NamedTuple):
    """The choices that the others must agree with."""

    vehicle: str
    planar: bool
    place: str
    lift: bool
    heading: str  # of the IMU's orientation: compass, power-on or none
    told: bool  # the file has initial_pose
    world_frame: str

    @property
    def from_origin(self) -> bool:
        """Whether the world is the frame in which the robot was switched on."""
        return self.place == "none" and self.heading != "compass" and not self.told


def draw(seed: int) -> Robot:
    """Return the sound robot of this seed. Any 8 consecutive seeds hold each vehicle once."""
    dice, vehicle = Dice(seed, "outfit"), VEHICLES[seed % len(VEHICLES)]
    planar = vehicle in (*WHEELED, "boat") and dice.chance(0.7)
    lift = not planar and vehicle in ("differential", "skid", "mecanum") and dice.chance(0.35)
    place = "slam" if lift else dice.one_of(*_KINDS[vehicle][1])
    heading = dice.one_of("", "", "compass", "compass" if vehicle not in WHEELED else "power-on")
    world_frame = "map" if place != "none" and dice.chance(0.8) else "odom"
    plan = _Plan(vehicle, planar, place, lift, heading, dice.chance(0.4), world_frame)

    course, fitted = _course(dice, plan), _dead_reckoning(dice, plan)
    fitted = _come_and_go(dice, plan, fitted + _absolute(dice, plan))
    robot = Robot(seed, course, tuple(fitted), {})
    if place == "ranges":
        robot = replace(robot, anchors=parts.anchors(dice, course, robot.duration_s, planar))
    return replace(robot, keys=_keys(dice, plan, robot))


def _course(dice: Dice, plan: _Plan) -> Course:
    vehicle = plan.vehicle
    speed_mps = dice.scale(*_KINDS[vehicle][0])
    if plan.place == "ranges":
        speed_mps = min(speed_mps, 2.0)  # or the hall would be too large for its radio
    x_m, y_m, _ = dice.shift(dice.scale(1.0, 100.0) * (plan.told or plan.place != "none"))
    z_m = -dice.between(8.0, 30.0) if vehicle == "submarine" else 0.0
    spins = vehicle in ("differential", "skid", "mecanum") and not plan.lift
    afloat = vehicle == "boat"
    return Course(
        vehicle=vehicle,
        speed_mps=speed_mps,
        size_m=speed_mps * dice.scale(9.0 if vehicle in ("car", "boat") else 4.0, 20.0),
        width=dice.between(0.45, 0.7) * dice.one_of(-1, 1),
        lobes=dice.one_of(1, 2, 2),
        phase_rad=dice.angle(),
        start=(x_m, y_m, z_m, 0.0 if plan.from_origin else dice.angle()),
        sets_off_s=-20.0 if dice.chance(0.35) else dice.between(1.0, 4.0),
        stops_s=dice.between(20.0, 26.0),
        spin_rad=math.pi * dice.one_of(0, 0, 1, -1, 2, -2) * spins,  # after half a turn it reverses
        lift_m=dice.between(3.0, 5.0) * dice.one_of(-1, 1) * plan.lift,
        slope=0.0 if plan.planar or plan.lift or afloat else dice.between(0.03, 0.2),
        current_mps=dice.shift(dice.between(0.05, 0.4) * afloat)[:2],
        waves_rad=dice.between(0.02, 0.1) * (afloat and not plan.planar),
    )


def _dead_reckoning(dice: Dice, plan: _Plan) -> list[Fitted]:
    vehicle, alone = plan.vehicle, plan.place == "none"
    needs_imu = (
        not plan.planar or plan.heading or vehicle == "skid" or (alone and vehicle == "boat")
    )
    has_imu = bool(needs_imu) or dice.chance(0.65)
    fitted = []
    if vehicle in WHEELED and (alone or dice.chance(0.7 if vehicle == "car" else 0.9)):
        fitted.append(_wheels(dice, plan, has_imu))
    if vehicle == "submarine" or (vehicle == "boat" and (alone or dice.chance(0.25))):
        fitted.append(Fitted("dvl", parts.dvl(dice), "vx vy" if plan.planar else "vx vy vz"))
    sees = {"drone": 1.0 if alone else 0.2, "handheld": 0.6 if alone else 0.2, "boat": 0.0}
    if vehicle != "submarine" and dice.chance(sees.get(vehicle, 0.15)):
        # Only one drifting pose can be the world's.
        free = plan.from_origin and not any(each.fuses("x") for each in fitted)
        modes = ["differential", *[""] * free, *["relative"] * (free and plan.planar)]
        mask = PLANAR_POSE if plan.planar else WHOLE_POSE
        fitted.append(Fitted("visual", parts.visual(dice), mask, dice.one_of(*modes)))
    if has_imu:
        fitted.append(_imu(dice, plan, has_speed=bool(fitted)))
    return fitted


def _wheels(dice: Dice, plan: _Plan, has_imu: bool) -> Fitted:
    sensor = parts.wheels(dice, plan.vehicle)
    if plan.planar and dice.chance(0.3):
        mode = dice.one_of("", "", "relative", "differential")
        if plan.from_origin and mode != "differential":
            return Fitted("wheels", sensor, PLANAR_POSE + dice.one_of("", " vx vy vyaw"), mode)
        return Fitted("wheels", sensor, PLANAR_POSE, "differential")
    masks = ["vx vy vyaw", "vx vy vyaw", "", *["vx vy"] * has_imu]
    masks += ["vx vyaw"] * (plan.vehicle != "mecanum")
    masks += ["vx vy vz vyaw"] * (not plan.planar and not plan.lift)
    return Fitted("wheels", sensor, dice.one_of(*masks))


def _imu(dice: Dice, plan: _Plan, has_speed: bool) -> Fitted:
    agile = plan.vehicle in ("drone", "handheld")
    sensor = parts.imu(dice, plan.heading, 50.0 if agile else 20.0)
    angles, rates, forces = "roll pitch yaw", "vroll vpitch vyaw", "ax ay az"
    if plan.planar:
        angles, rates, forces = "yaw", "vyaw", "ax ay"
    mode = ""
    if plan.heading == "power-on":
        # A relative yaw starts at 0, which would contradict an initial_pose.
        modes = ["differential", *["relative"] * (not plan.told), *[""] * plan.from_origin]
        mode = dice.one_of(*modes)
    needs_gravity = not plan.planar and (not plan.heading or mode == "differential")
    feels = needs_gravity or agile or plan.lift or dice.chance(0.3 if has_speed else 0.7)
    if not plan.heading and feels and dice.chance(0.3):
        return Fitted("imu", sensor)  # the default mask is the rates and the accelerations
    rated = not (plan.heading and plan.planar) or dice.chance(0.75)
    chosen = [angles * bool(plan.heading), rates * rated, forces * feels]
    return Fitted("imu", sensor, " ".join(filter(None, chosen)), mode)


def _absolute(dice: Dice, plan: _Plan) -> list[Fitted]:
    fitted = []
    if plan.place == "slam":
        mask = PLANAR_POSE if plan.planar else dice.one_of(WHOLE_POSE, "")
        if plan.vehicle == "submarine" or dice.chance(0.2):
            mask = "x y" if plan.planar else "x y z"
        fitted.append(Fitted("slam", parts.slam(dice, plan.world_frame), mask))
        if plan.vehicle in ("skid", "car", "drone") and not plan.lift and dice.chance(0.4):
            fitted.append(Fitted("gnss", parts.gnss(dice, rtk=False)))
    elif plan.place in ("rtk", "gnss"):
        fitted.append(Fitted(plan.place, parts.gnss(dice, plan.place == "rtk")))
    elif plan.place == "antennas":
        fitted += [Fitted("rtk", antenna) for antenna in parts.antennas(dice)]
    elif plan.place == "ranges":
        fitted.append(Fitted("ranges", parts.ranging(dice)))
    if plan.vehicle == "submarine" or (plan.vehicle == "drone" and dice.chance(0.3)):
        fitted.append(Fitted("depth", parts.depth(dice, plan.world_frame), "z"))
    return fitted


def _come_and_go(dice: Dice, plan: _Plan, fitted: list[Fitted]) -> list[Fitted]:
    """One source may come late or fall silent, where the others can carry the estimate."""
    index = dice.one_of(*range(len(fitted)))
    chosen, others = fitted[index], fitted[:index] + fitted[index + 1 :]
    reckons = any(each.kind in ("wheels", "dvl", "visual") for each in others)
    placed = any(each.places for each in others)
    turns = any(e.kind == "visual" or (e.kind == "wheels" and e.mask != "vx vy") for e in others)
    if chosen.kind == "imu":
        spare = plan.planar and turns and plan.vehicle != "skid" and (placed or not plan.heading)
    elif chosen.places:
        spare = (reckons or placed) and not plan.lift
    else:
        spare = chosen.kind != "depth" and (placed or (reckons and chosen.mode == "differential"))
    begins_s = dice.between(12.0, 30.0)
    if spare and dice.chance(0.4):
        latest_s = 20.0 if plan.told or placed or not chosen.places else 6.0
        first_s = parts.first_s(dice, dice.between(2.0, latest_s))
        chosen = replace(chosen, sensor=replace(chosen.sensor, first_s=first_s))
    elif spare and dice.chance(0.6):
        length_s = dice.one_of(dice.between(3.0, 12.0), dice.between(3.0, 12.0), math.inf)
        chosen = replace(chosen, silent_s=(begins_s, begins_s + length_s))
    elif chosen.kind == "dvl" and dice.chance(0.5):  # it loses the bottom
        chosen = replace(chosen, silent_s=(begins_s, begins_s + dice.between(2.0, 8.0)))
    return [*others[:index], chosen, *others[index:]]


def _keys(dice: Dice, plan: _Plan, robot: Robot) -> dict[str, object]:
    keys: dict[str, object] = {
        "frequency": 10.0,
        "two_d_mode": plan.planar,
        "world_frame": plan.world_frame,
    }
    if plan.world_frame == "map" and dice.chance(0.7):
        keys["publish_odom_tf"] = True
    if plan.told:
        _, x_m, y_m, z_m, *orientation = robot.truth()[0].tolist()
        roll, pitch, yaw = Rotation.from_quat(orientation).as_euler("xyz").tolist()
        rough = plan.world_frame == "map"  # in odom the key defines the frame
        x_m, y_m = x_m + rough * dice.normal(0.1), y_m + rough * dice.normal(0.1)
        keys["initial_pose"] = [x_m, y_m, z_m, roll, pitch, yaw + rough * dice.normal(0.05)]
    if dice.chance(0.25):
        keys["process_noise_covariance"] = list(_PROCESS_NOISE)
    if plan.vehicle == "car" and robot.fitted[0].kind == "imu" and dice.chance(0.6):
        keys["nonholonomic"] = True
    return keys
