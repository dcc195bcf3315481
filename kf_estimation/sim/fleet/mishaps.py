"""Give a sound robot one fault."""

from __future__ import annotations

import math
from dataclasses import replace

from kf_estimation.sim import faults
from kf_estimation.sim.fleet.dice import Dice
from kf_estimation.sim.fleet.robot import Fitted, Robot
from kf_estimation.sim.sensors import Gnss

FAULTS = ("slip", "dragged", "outage", "outliers", "absurd")


def with_fault(robot: Robot) -> Robot:
    """Return the same robot, with the same noise, and a fault that its vehicle can have."""
    dice, course = Dice(robot.seed, "fault"), robot.course
    has_wheels = any(each.kind == "wheels" for each in robot.fitted)
    light = has_wheels and course.vehicle != "car"
    kind = dice.one_of(*["slip"] * 2 * has_wheels, *["dragged"] * 2 * light, *FAULTS[2:])
    start_s = dice.between(12.0, 28.0)
    # A pose that wheels sum does not hold the faults of their twist.
    hit = [each for each in robot.fitted if each.kind != "wheels" or each.mask != "x y yaw"]
    victim = dice.one_of(*hit, *(each for each in hit if each.places)) if hit else robot.fitted[0]
    if kind == "outage":
        length_s = dice.between(5.0, 12.0) if victim.places else dice.between(1.0, 5.0)
        silent = replace(victim, silent_s=(start_s, start_s + length_s))
        fitted = tuple(silent if each is victim else each for each in robot.fitted)
        event = f"{victim.kind} silent at {start_s:.0f} s for {length_s:.0f} s"
        return replace(robot, fitted=fitted, fault=kind, event=event)
    fault, event = _fault(dice, kind, victim, course.speed_mps)
    fault = replace(fault, start_s=start_s)
    event += f" at {start_s:.0f} s"
    if math.isfinite(fault.duration_s):
        event += f" for {fault.duration_s:.0f} s"
    if isinstance(fault, faults.Carried):
        course = replace(course, carries=(fault,))
    return replace(robot, course=course, faults=(fault,), fault=kind, event=event)


def _fault(dice: Dice, kind: str, victim: Fitted, speed_mps: float) -> tuple[faults.Fault, str]:
    name = victim.sensor.name
    if kind == "slip":
        extra_mps = min(speed_mps, 3.0) * dice.between(0.3, 1.5)
        turn_radps = dice.one_of(0.0, dice.normal(0.3))
        slip = faults.WheelSlip(extra_mps, turn_radps, duration_s=dice.between(1.0, 4.0))
        return slip, f"slip of {extra_mps:.1f} m/s and {turn_radps:.1f} rad/s"
    if kind == "dragged":
        length_m, turn_rad = dice.scale(0.5, 4.0), dice.one_of(0.0, dice.between(-1.5, 1.5))
        carried = faults.Carried(
            duration_s=dice.between(2.0, 5.0), shift_m=dice.shift(length_m), turn_rad=turn_rad
        )
        return carried, f"dragged {length_m:.1f} m and {turn_rad:.1f} rad"
    if kind == "absurd":
        size = dice.scale(30.0, 3000.0) if victim.places else dice.scale(5.0, 200.0)
        return faults.Absurd(name, size), f"one {victim.kind} off by {size:.0f}"

    duration_s, size = dice.between(2.0, 8.0), dice.scale(0.7, 4.0)
    if isinstance(victim.sensor, Gnss):
        size *= max(1.0, 5.0 * victim.sensor.sigma_m[0])  # to stand out from its own noise
    if not victim.places or dice.chance(0.5):
        share = dice.between(0.2, 0.6)
        scattered = faults.Outliers(name, share, size, duration_s=duration_s)
        return scattered, f"{share:.0%} of {victim.kind} off by {size:.1f}"
    if victim.kind == "ranges":
        return faults.LongAnchor("a0", size, duration_s=duration_s), f"a0 {size:.1f} m long"
    # An RTK receiver that loses its fix often says so, though it understates the error.
    stated_m = size / 4 if victim.kind == "rtk" and dice.chance(0.5) else None
    offset = faults.Offset(name, dice.shift(size), stated_sigma_m=stated_m, duration_s=duration_s)
    return offset, f"{victim.kind} shifted {size:.1f} m" + " as RTK float" * bool(stated_m)
