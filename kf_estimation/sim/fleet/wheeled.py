"""A narrow fleet: wheels and a gyro, at most one absolute source, and at most one fault.

Any 30 consecutive seeds hold each pairing of source and fault once. All else is drawn.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from kf_estimation.sim import faults
from kf_estimation.sim.fleet.dice import Dice
from kf_estimation.sim.robot import Scenario
from kf_estimation.sim.sensors import Gnss, Inertial, Ranging, Sensor, Slam, Vector, Wheels

SOURCES = ("none", "slam", "rtk", "gnss", "ranges")
FAULTS = ("none", "slip", "dragged", "outage", "outliers", "absurd")

_MASKS = {Wheels.name: (6, 7, 11), Inertial.name: (11,), Slam.name: (0, 1, 5)}
_CONTROLLER_VARIANCES = (1e-3, 1e-2)  # what ros2_control's examples state for a twist


@dataclass(frozen=True)
class Robot:
    """One draw. Its messages are `simulate(robot.scenario, robot.seed)`."""

    seed: int
    source: str  # one of SOURCES
    fault: str  # one of FAULTS
    scenario: Scenario
    parameters: dict[str, object]  # only what its owner would know
    description: str


def draw(seed: int) -> Robot:
    """Return the robot of this seed."""
    dice = Dice(seed)
    source, fault = SOURCES[seed % len(SOURCES)], FAULTS[seed // len(SOURCES) % len(FAULTS)]
    speed_mps = dice.scale(0.2, 3.0)
    scenario = Scenario(
        speed_mps=speed_mps,
        size_m=speed_mps * dice.scale(4.0, 15.0),
        path_yaw_rad=dice.between(-math.pi, math.pi),
        wheels=_wheels(dice),
        imu=_gyro(dice),
        ranging=None,
    )
    scenario = _with_source(dice, scenario, source)
    parameters = _owners_parameters(dice, scenario)
    event = "no fault"
    if fault != "none":
        drawn, event = _fault(dice, scenario, fault)
        start_s = dice.between(12.0, 42.0)
        scenario = replace(scenario, faults=(replace(drawn, start_s=start_s),))
        event += f" at {start_s:.0f} s"
        if math.isfinite(drawn.duration_s):
            event += f" for {drawn.duration_s:.0f} s"
    words = [event, f"{speed_mps:.1f} m/s", *map(_describe, scenario.sensors.values())]
    if "initial_pose" not in parameters:
        words.append("no initial_pose")
    return Robot(seed, source, fault, scenario, parameters, "; ".join(words))


def _wheels(dice: Dice) -> Wheels:
    constants = dice.chance(0.25)
    # Some robots skid as they steer, and overstate their turns.
    yaw_rate_error = dice.between(0.1, 0.4) if dice.chance(0.1) else dice.normal(0.04)
    return Wheels(
        rate_hz=dice.one_of(10.0, 20.0, 30.0, 50.0),
        distance_noise=dice.scale(0.003, 0.03),
        turn_noise=dice.scale(0.005, 0.04),
        veer_noise=dice.scale(0.002, 0.02),
        speed_sigma_mps=dice.scale(0.002, 0.02),
        yaw_rate_sigma_radps=dice.scale(0.003, 0.03),
        speed_scale=1.0 + dice.normal(0.02),
        yaw_rate_scale=1.0 + yaw_rate_error,
        zero_at_rest=dice.chance(0.7),
        stated_noise=1.0 if constants else dice.stated_noise(),
        stated_variances=_CONTROLLER_VARIANCES if constants else None,
    )


def _gyro(dice: Dice) -> Inertial:
    return Inertial(
        rate_hz=dice.one_of(20.0, 30.0, 50.0, 100.0),
        gyro_sigma_radps=dice.scale(0.001, 0.02),
        gyro_scale=1.0 + dice.normal(0.01),
        gyro_bias_radps=(0.0, 0.0, dice.normal(dice.scale(0.001, 0.02))),
        stated_noise=dice.stated_noise(),
    )


def _with_source(dice: Dice, scenario: Scenario, source: str) -> Scenario:
    if source == "slam":
        slam = Slam(
            rate_hz=dice.one_of(1.0, 2.0, 5.0, 10.0),
            sigma_m=dice.scale(0.02, 0.2),
            sigma_rad=dice.scale(0.005, 0.05),
            correlated_share=dice.one_of(0.0, dice.between(0.5, 0.95)),
            correlation_time_s=dice.scale(2.0, 20.0),
            stated_noise=dice.stated_noise(),
        )
        return replace(scenario, slam=slam)
    if source in ("rtk", "gnss"):
        rtk = source == "rtk"
        sigma_m = dice.scale(0.01, 0.03) if rtk else dice.scale(0.5, 3.0)
        gnss = Gnss(
            rate_hz=dice.one_of(1.0, 5.0, 10.0),
            sigma_m=(sigma_m, sigma_m, 2 * sigma_m),
            correlated_share=dice.between(0.0, 0.6) if rtk else dice.between(0.5, 0.95),
            correlation_time_s=dice.scale(10.0, 100.0),
            stated_noise=dice.stated_noise(),
        )
        return replace(scenario, gnss=gnss)
    if source == "ranges":
        sigma_m = dice.scale(0.03, 0.2)
        ranging = Ranging(
            rate_hz=dice.one_of(5.0, 10.0, 20.0, 40.0),
            sigma_m=sigma_m,
            correlated_sigma_m=sigma_m * dice.between(0.0, 1.0),
            correlation_time_s=dice.scale(1.0, 10.0),
            scale=1.0 + dice.one_of(0.0, dice.normal(0.02)),
            offset_m=dice.one_of(0.0, dice.normal(0.15)),
            stated_noise=dice.stated_noise(),
        )
        return replace(scenario, ranging=ranging, anchors=_anchors(dice, scenario.size_m))
    return scenario


def _anchors(dice: Dice, size_m: float) -> dict[str, Vector]:
    """An uneven ring around the path."""
    count, anchors = dice.one_of(4, 4, 6, 8), {}
    for index in range(count):
        angle_rad = 2 * math.pi * (index + dice.between(0.25, 0.75)) / count
        radius_m = 2.0 + size_m * dice.between(1.1, 1.8)
        x_m, y_m = radius_m * math.cos(angle_rad), radius_m * math.sin(angle_rad)
        anchors[f"a{index}"] = (x_m, y_m, dice.between(0.3, 3.0))
    return anchors


def _owners_parameters(dice: Dice, scenario: Scenario) -> dict[str, object]:
    values = {**scenario.parameters(), "frequency": 20.0}
    values.pop(f"{Gnss.name}_correlated_share", None)
    for name, axes in _MASKS.items():
        if name in values:
            values[f"{name}_config"] = [axis in axes for axis in range(15)]
    # With no absolute source, the exact start is what puts the estimate in the frame of truth.
    if values["world_frame"] == "map":
        x_m, y_m, *level, yaw_rad = scenario.initial_pose()
        rough = [x_m + dice.normal(0.1), y_m + dice.normal(0.1), *level]
        values["initial_pose"] = [*rough, yaw_rad + dice.normal(0.05)]
        if dice.chance(0.3):
            del values["initial_pose"]
    return values


def _fault(dice: Dice, scenario: Scenario, kind: str) -> tuple[faults.Fault, str]:
    """Return a fault, which is yet to be given its start, and its description."""
    absolute = scenario.slam or scenario.gnss or scenario.ranging
    motion_source = dice.one_of(Wheels.name, Inertial.name)
    if kind == "slip":
        speed_mps = scenario.speed_mps * dice.between(0.3, 1.5)
        turn_radps = dice.one_of(0.0, dice.normal(0.3))
        slip = faults.WheelSlip(speed_mps, turn_radps, duration_s=dice.between(1.0, 4.0))
        return slip, f"slip of {speed_mps:.1f} m/s and {turn_radps:.1f} rad/s"
    if kind == "dragged":
        length_m, turn_rad = dice.scale(0.5, 4.0), dice.one_of(0.0, dice.between(-1.5, 1.5))
        carried = faults.Carried(
            duration_s=dice.between(2.0, 5.0), shift_m=dice.shift(length_m), turn_rad=turn_rad
        )
        return carried, f"dragged {length_m:.1f} m and {turn_rad:.1f} rad"
    if kind == "outage":
        if absolute is not None and dice.chance(0.7):
            gap = faults.Gap(absolute.name, duration_s=dice.between(5.0, 15.0))
        else:
            gap = faults.Gap(motion_source, duration_s=dice.between(1.0, 6.0))
        return gap, f"{gap.source} silent"
    if kind == "absurd":
        name = absolute.name if absolute is not None and dice.chance(0.5) else motion_source
        size = dice.scale(5.0, 200.0) if name == motion_source else dice.scale(30.0, 3000.0)
        return faults.Absurd(name, size), f"one {name} off by {size:.0f}"
    return _burst(dice, scenario, motion_source if absolute is None else absolute.name)


def _burst(dice: Dice, scenario: Scenario, name: str) -> tuple[faults.Fault, str]:
    duration_s, size = dice.between(2.0, 8.0), dice.scale(0.7, 4.0)
    sigma_m = scenario.gnss.sigma_m[0] if scenario.gnss else 0.0
    size *= max(1.0, 5.0 * sigma_m)  # so that it stands out from a receiver's own noise
    if name in (Wheels.name, Inertial.name) or dice.chance(0.5):
        share = dice.between(0.2, 0.6)
        scattered = faults.Outliers(name, share, size, duration_s=duration_s)
        return scattered, f"{share:.0%} of {name} off by {size:.1f}"
    if name == Ranging.name:
        return faults.LongAnchor("a0", size, duration_s=duration_s), f"a0 {size:.1f} m long"
    # An RTK receiver that loses its fix often says so, though it understates the error.
    stated_m = size / 4 if 0.0 < sigma_m < 0.1 and dice.chance(0.5) else None
    offset = faults.Offset(name, dice.shift(size), stated_sigma_m=stated_m, duration_s=duration_s)
    return offset, f"{name} shifted {size:.1f} m" + (" as RTK float" if stated_m else "")


def _describe(sensor: Sensor) -> str:
    stated = {0.0: "none", 1.0: "true"}.get(sensor.stated_noise, f"x{sensor.stated_noise:.2g}")
    errors = ""
    if isinstance(sensor, Wheels):
        errors = f"v{sensor.speed_scale - 1:+.1%} w{sensor.yaw_rate_scale - 1:+.0%}"
        stated = "constants" if sensor.stated_variances else stated
    elif isinstance(sensor, Inertial):
        errors = f"bias {sensor.gyro_bias_radps[2]:+.3f} w{sensor.gyro_scale - 1:+.1%}"
    elif isinstance(sensor, Slam | Gnss):
        errors = f"{np.ravel(sensor.sigma_m)[0]:.2f} m {sensor.correlated_share:.0%} slow"
    elif isinstance(sensor, Ranging):
        errors = f"{sensor.sigma_m:.2f} m r{sensor.scale - 1:+.1%}{sensor.offset_m:+.2f}"
    return f"{sensor.name} {sensor.rate_hz:.0f} Hz {errors} states {stated}"
