"""Draws of single sensors, each right within ordinary errors of calibration."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from kf_estimation.sim import sensors
from kf_estimation.sim.fleet.dice import Dice
from kf_estimation.sim.sensors import Vector
from kf_estimation.sim.vehicles import Course

_CONTROLLER_VARIANCES = (1e-3, 1e-2)  # what ros2_control's examples state
_BEFORE_ROW_S = 0.003  # so that a row shows each reading's effect at once


def _stated_slow(dice: Dice) -> float:
    """No data can show that a slow error is understated, so it is by little."""
    return dice.one_of(1.0, 1.0, dice.between(0.7, 0.9), dice.scale(2.0, 5.0), 0.0)


def _lever(dice: Dice, reach_m: float) -> tuple[float, ...]:
    x, y, z = dice.vector(reach_m * dice.chance(0.5))
    return x, y / 2, abs(z), 0.0, 0.0, 0.0


def first_s(dice: Dice, after_s: float = 0.0) -> float:
    """When a slow source is first heard."""
    return round(after_s + dice.between(0.1, 0.5), 1) - _BEFORE_ROW_S


def wheels(dice: Dice, vehicle: str) -> sensors.Wheels:
    """Skid steering overstates its turns."""
    constants = _CONTROLLER_VARIANCES if dice.chance(0.3) else None
    return sensors.Wheels(
        first_s=0.0,
        rate_hz=dice.one_of(10.0, 20.0, 20.0, 30.0, 50.0),
        distance_noise=dice.scale(0.003, 0.02),
        turn_noise=dice.scale(0.003, 0.02),
        veer_noise=dice.scale(0.001, 0.004 if vehicle == "car" else 0.01),
        speed_sigma_mps=dice.scale(0.002, 0.015),
        yaw_rate_sigma_radps=dice.scale(0.002, 0.015),
        speed_scale=1.0 + dice.normal(0.015),
        yaw_rate_scale=1.0 + (dice.between(0.1, 0.4) if vehicle == "skid" else dice.normal(0.03)),
        zero_at_rest=dice.chance(0.7),
        unmeasured=(2,) if vehicle == "mecanum" else (1, 2),
        stated_noise=1.0 if constants else dice.stated_noise(),
        stated_variances=constants,
        stated_pose_variances=constants,
    )


def imu(dice: Dice, heading: str = "", least_hz: float = 20.0) -> sensors.Ahrs:
    """`heading` is compass or power-on, or empty where it gives no orientation."""
    sigma_rad = dice.scale(0.003, 0.03)
    return sensors.Ahrs(
        first_s=0.0,
        rate_hz=max(least_hz, dice.one_of(20.0, 20.0, 30.0, 30.0, 50.0, 50.0, 50.0, 100.0)),
        mount=(*_lever(dice, 0.1)[:5], dice.one_of(0.0, 0.0, 0.0, math.pi / 2, math.pi)),
        gyro_sigma_radps=dice.scale(0.001, 0.015),
        gyro_scale=1.0 + dice.normal(0.007),
        gyro_bias_radps=dice.vector(dice.scale(0.0005, 0.01)),
        acceleration_sigma_mps2=dice.scale(0.02, 0.2),
        acceleration_bias_mps2=dice.vector(dice.scale(0.01, 0.1)),
        orientation_sigma_rad=sigma_rad if heading else None,
        from_power_on=heading == "power-on",
        yaw_drift_radps=dice.normal(2e-4) * (heading == "power-on"),
        deviation_rad=dice.normal(sigma_rad / 2) * (heading == "compass"),
        stated_noise=_stated_slow(dice) if heading else dice.stated_noise(),
    )


def dvl(dice: Dice) -> sensors.Dvl:
    """One that tracks the bottom."""
    return sensors.Dvl(
        first_s=0.0,
        rate_hz=dice.one_of(2.0, 5.0, 10.0),
        mount=_lever(dice, 0.3),
        sigma_mps=dice.scale(0.003, 0.02),
        speed_scale=1.0 + dice.normal(0.004),
        stated_noise=dice.stated_noise(),
    )


def visual(dice: Dice) -> sensors.VisualOdometry:
    """Many state a constant, or nothing."""
    return sensors.VisualOdometry(
        first_s=0.0,
        rate_hz=dice.one_of(10.0, 10.0, 20.0, 30.0),
        distance_noise=dice.scale(0.003, 0.02),
        veer_noise=dice.scale(0.001, 0.005),
        sigma_m=dice.scale(0.0005, 0.003),
        sigma_rad=dice.scale(0.0003, 0.002),
        scale=1.0 + dice.normal(0.01),
        stated_noise=dice.stated_noise(),
        stated_variances=dice.one_of(None, None, (1e-3, 1e-3)),
    )


def depth(dice: Dice, world_frame: str) -> sensors.Depth:
    """A pressure gauge."""
    return sensors.Depth(
        first_s=0.0,
        rate_hz=dice.one_of(2.0, 5.0, 10.0),
        sigma_m=dice.scale(0.01, 0.1),
        world_frame=world_frame,
        stated_noise=dice.stated_noise(),
    )


def slam(dice: Dice, world_frame: str) -> sensors.Slam:
    """Half have errors that change slowly."""
    share = dice.one_of(0.0, dice.between(0.5, 0.95))
    return sensors.Slam(
        first_s=first_s(dice),
        delay_s=dice.between(0.0, 0.2),
        rate_hz=dice.one_of(1.0, 2.0, 5.0, 10.0),
        sigma_m=dice.scale(0.02, 0.2),
        sigma_rad=dice.scale(0.005, 0.05),
        correlated_share=share,
        correlation_time_s=dice.scale(2.0, 20.0),
        world_frame=world_frame,
        stated_noise=_stated_slow(dice) if share else dice.stated_noise(),
    )


def gnss(dice: Dice, rtk: bool) -> sensors.Gnss:
    """An ordinary receiver's error is mostly slow."""
    sigma_m = dice.scale(0.01, 0.03) if rtk else dice.scale(0.5, 2.5)
    return sensors.Gnss(
        first_s=first_s(dice),
        delay_s=dice.between(0.0, 0.1),
        rate_hz=dice.one_of(1.0, 5.0, 5.0, 10.0),
        mount=_lever(dice, 0.3),
        sigma_m=(sigma_m, sigma_m, 2 * sigma_m),
        correlated_share=dice.between(0.0, 0.6) if rtk else dice.between(0.5, 0.95),
        correlation_time_s=dice.scale(10.0, 100.0),
        stated_noise=_stated_slow(dice),
    )


def antennas(dice: Dice) -> tuple[sensors.Gnss, sensors.Gnss]:
    """Two RTK receivers, fore and aft."""
    half_m = dice.between(0.3, 1.0)
    fore = replace(gnss(dice, rtk=True), mount=(half_m, 0.0, 0.3, 0.0, 0.0, 0.0))
    shared = {key: value for key, value in vars(fore).items() if key not in ("topic", "frame")}
    return fore, replace(sensors.SecondGnss(**shared), mount=(-half_m, *fore.mount[1:]))


def ranging(dice: Dice) -> sensors.Ranging:
    """A UWB tag."""
    sigma_m = dice.scale(0.03, 0.2)
    return sensors.Ranging(
        first_s=first_s(dice),
        rate_hz=dice.one_of(10.0, 20.0, 20.0, 40.0),
        mount=_lever(dice, 0.15),
        sigma_m=sigma_m,
        correlated_sigma_m=sigma_m * dice.between(0.0, 1.0),
        correlation_time_s=dice.scale(1.0, 10.0),
        scale=1.0 + dice.one_of(0.0, dice.normal(0.01)),
        offset_m=dice.one_of(0.0, dice.normal(0.1)),
        stated_noise=dice.stated_noise(),
    )


def anchors(dice: Dice, course: Course, duration_s: float, planar: bool) -> dict[str, Vector]:
    """An uneven ring around the path. In 3-D they are below and above it in turn."""
    path_m = course.pose(np.arange(duration_s))[0]
    low_m, high_m = path_m.min(axis=0).tolist(), path_m.max(axis=0).tolist()
    reach_m = math.dist(low_m[:2], high_m[:2]) / 2
    count, places = dice.one_of(4, 6, 8) if planar else dice.one_of(6, 8), {}
    for index in range(count):
        angle_rad = math.tau * (index + dice.between(0.25, 0.75)) / count
        radius_m = 2.0 + reach_m * dice.between(1.1, 1.6)
        z_m = high_m[2] + dice.between(2.0, 4.0) if index % 2 else low_m[2] - 0.3
        places[f"a{index}"] = (
            (low_m[0] + high_m[0]) / 2 + radius_m * math.cos(angle_rad),
            (low_m[1] + high_m[1]) / 2 + radius_m * math.sin(angle_rad),
            dice.between(0.3, 3.0) if planar else z_m,
        )
    return places
