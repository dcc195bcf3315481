"""The sound robot of a seed, with more kinds of source beside its own or in their place."""

from __future__ import annotations

import math
from dataclasses import replace

from kf_estimation.sim import sensors
from kf_estimation.sim.fleet import outfit, parts
from kf_estimation.sim.fleet.dice import Dice
from kf_estimation.sim.fleet.robot import Fitted, Robot
from kf_estimation.sim.sensors.trackers import DRIVERS

ADDED = (
    "doppler",
    "baseline",
    "mag",
    "barometer",
    "map",
    "tracker",
)  # kinds that it could do without
_DRIVES = {"car": "ackermann", "mecanum": "mecanum"}
_WATER_PAPM = 10_052.0


def draw(seed: int) -> Robot:
    """Return the robot of `outfit.draw`, with at least one more source."""
    robot, dice = outfit.draw(seed), Dice(seed, "equipped")
    fitted = [_replaced(dice, robot, each) for each in robot.fitted]
    extras = _extras(dice, robot)
    surely = dice.one_of(*extras)
    fitted += [each for each in extras if each is surely or dice.chance(0.4)]
    return replace(robot, fitted=tuple(fitted))


def _replaced(dice: Dice, robot: Robot, old: Fitted) -> Fitted:
    sensor = old.sensor
    timing = {"rate_hz": sensor.rate_hz, "first_s": sensor.first_s}
    if isinstance(sensor, sensors.Wheels) and old.mask in ("", "vx vy vyaw") and dice.chance(0.7):
        vehicle, scale = robot.course.vehicle, 1.0 / sensor.speed_scale
        size = 4.0 if vehicle == "car" else 1.0
        unequal = dice.normal(0.002)
        joints = sensors.Encoders(
            drive=_DRIVES.get(vehicle, "differential"),
            track_m=0.4 * size,
            wheelbase_m=0.65 * size,
            radius_scales=(scale * (1.0 + unequal), scale * (1.0 - unequal)),
            track_scale=sensor.yaw_rate_scale,
            steering_offset_rad=dice.normal(0.005),
            **timing,  # type: ignore[arg-type]
        )
        return replace(old, sensor=joints, mask="")
    if isinstance(sensor, sensors.VisualOdometry) and old.mode == "differential":
        return replace(old, sensor=_tracker(dice, sensor), mask="", mode="")
    if isinstance(sensor, sensors.Depth) and robot.course.vehicle == "submarine":
        gauge = sensors.Gauge(
            submerged=True,
            sigma_pa=_WATER_PAPM * sensor.sigma_m,
            surface_pa=101_325.0,
            stated_noise=sensor.stated_noise,
            **timing,  # type: ignore[arg-type]
        )
        return replace(old, sensor=gauge, mask="")
    return old


def _tracker(dice: Dice, like: sensors.VisualOdometry) -> sensors.Tracker:
    driver = dice.one_of(*DRIVERS)
    own = {key: value for key, value in vars(like).items() if key not in ("topic", "frame")}
    if DRIVERS[driver][2] != "base_link":
        own["mount"] = (*dice.vector(0.2), 0.0, dice.normal(0.2), dice.angle())
    return sensors.Tracker.of(
        driver, resets_s=dice.one_of(math.inf, dice.between(8.0, 35.0)), **own
    )


def _extras(dice: Dice, robot: Robot) -> list[Fitted]:
    kinds = {each.kind: each for each in reversed(robot.fitted)}  # the first of each
    extras = []
    if receiver := kinds.get("rtk") or kinds.get("gnss"):
        extras += _beside_receiver(dice, receiver, "slam" not in kinds)
    # Elsewhere a field would turn the world to face east, in place of the robot's start.
    compass = any(
        e.kind == "imu" and e.fuses("yaw") and not vars(e.sensor)["from_power_on"]
        for e in robot.fitted
    )
    if robot.source != "none" or compass:
        extras.append(Fitted("mag", _magnetometer(dice, robot.source != "none")))
    if not robot.keys["two_d_mode"] and robot.course.vehicle != "submarine":
        air = sensors.Gauge(
            first_s=0.0,
            rate_hz=dice.one_of(5.0, 10.0, 20.0),
            sigma_pa=dice.scale(1.0, 6.0),
            weather_paps=dice.normal(0.02),
            temperature_k=dice.between(268.0, 305.0),
            stated_noise=dice.stated_noise(),
        )
        extras.append(Fitted("barometer", air))
    if "visual" not in kinds or not extras:
        camera = replace(parts.visual(dice), rate_hz=dice.one_of(7.0, 15.0))
        extras.append(Fitted("tracker", _tracker(dice, camera)))
    return extras


def _beside_receiver(dice: Dice, receiver: Fitted, maps: bool) -> list[Fitted]:
    fixes = receiver.sensor
    late_s = dice.one_of(0.0, dice.between(0.0, 0.15))
    doppler = sensors.Doppler(
        frame=dice.one_of(fixes.frame, "gps"),
        mount=fixes.mount,
        rate_hz=fixes.rate_hz,
        first_s=fixes.first_s,
        stamp_error_s=late_s,
        delay_s=fixes.delay_s + late_s,
        sigma_mps=dice.scale(0.02, 0.15),
        stated_noise=dice.stated_noise(),
    )
    baseline = sensors.Baseline(
        mount=(0.0, 0.0, 0.3, 0.0, 0.0, dice.one_of(0.0, math.pi / 2, dice.angle())),
        rate_hz=fixes.rate_hz,
        first_s=parts.first_s(dice, dice.one_of(0.0, dice.between(2.0, 15.0))),
        delay_s=fixes.delay_s,
        sigma_rad=dice.scale(0.002, 0.02),
        stated_noise=dice.stated_noise(),
    )
    found = [Fitted("doppler", doppler, silent_s=receiver.silent_s), Fitted("baseline", baseline)]
    origin = (*dice.shift(dice.scale(1.0, 300.0))[:2], dice.normal(3.0), dice.angle())
    slam = sensors.MappedSlam(**vars(parts.slam(dice, "slam_map")), origin=origin)
    return found + [Fitted("map", slam)] * maps


def _magnetometer(dice: Dice, placed: bool) -> sensors.Magnetometer:
    """Only positions can teach a declination."""
    level_t, declination_rad = dice.between(15e-6, 35e-6), dice.normal(0.15) * placed
    east_t, north_t = level_t * math.sin(declination_rad), level_t * math.cos(declination_rad)
    passes_s = dice.between(8.0, 30.0)
    return sensors.Magnetometer(
        first_s=0.0,
        rate_hz=dice.one_of(10.0, 10.0, 20.0),
        mount=(0.0, 0.0, 0.1, dice.one_of(0.0, math.pi), 0.0, dice.angle()),
        sigma_t=dice.scale(1e-7, 6e-7),
        field_t=(east_t, north_t, dice.between(25e-6, 45e-6) * dice.one_of(-1, -1, 1)),
        hard_iron_t=dice.vector(dice.scale(1e-6, 20e-6)),
        gains=(1.0 + dice.normal(0.02), 1.0 + dice.normal(0.02), 1.0 + dice.normal(0.02)),
        magnet_t=dice.vector(20e-6 * dice.chance(0.3)),
        magnet_s=(passes_s, passes_s + dice.between(2.0, 8.0)),
        stated_noise=dice.stated_noise(),
    )
