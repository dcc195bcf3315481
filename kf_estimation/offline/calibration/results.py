"""What the fit revealed, and the parameters that follow from it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kf_estimation.geometry import rotation
from kf_estimation.geometry.rigid import Rigid
from kf_estimation.localization.settings import MaskedSettings, SourceSettings
from kf_estimation.offline.calibration.graph import DELAY, Graph
from kf_estimation.offline.calibration.motion_series import veer_length_m
from kf_estimation.offline.calibration.series import Rates, Twists, Unit
from kf_estimation.offline.least_squares import Array

MOUNT = ("x", "y", "z", "roll", "pitch", "yaw")
_SIGMAS, _SHARP_SIGMAS = 3.0, 2.0
_LEAST_M = 0.002  # what the splines themselves may be off by
_TURNED_RAD = 0.35  # beyond this, an IMU's mask names other axes of the robot


class _Limits(NamedTuple):
    """A value replaces the given one if it lies three sigmas from that, or two if it is sharp."""

    revealed: float  # of its sigma
    sharp: float  # likewise: a tape or a guess would not do better
    slight: float  # a smaller change is not worth making


_PLACE_M, _HEIGHT_M = _Limits(0.25, 0.02, 0.008), _Limits(0.08, 0.02, 0.008)
_ANGLE_RAD, _DELAY_S = _Limits(0.05, 0.005, 0.002), _Limits(0.05, 0.015, 0.002)
_SHARE, _VEER = _Limits(0.03, 0.004, 0.001), _Limits(0.01, 0.001, 0.0002)


class Value(NamedTuple):
    """One number of a source."""

    name: str  # an axis of the mount, or the suffix of a key
    given: float
    found: float
    sigma: float
    revealed: bool
    adopted: bool


class Source(NamedTuple):
    """All that was found of one."""

    values: list[Value]
    mount: list[float] | None  # as it should be; None where it has none to find
    changes: dict[str, object]  # by key; None removes one
    usable: bool


class Calibration(NamedTuple):
    """The result."""

    sources: dict[str, Source]
    reference: str  # whose mount defines base_link
    clock: str  # whose stamps are taken as right
    left_out: dict[str, str]
    length_s: float


def _value(name: str, given: float, found: float, sigma: float, limits: _Limits) -> Value:
    apart = abs(math.remainder(found - given, math.tau) if name in MOUNT[3:] else found - given)
    # One that is far off is worth replacing even by a rough value.
    revealed = sigma < limits.revealed * (2.0 if apart > 2.0 * _SIGMAS * sigma else 1.0)
    enough = _SHARP_SIGMAS if sigma < limits.sharp else _SIGMAS
    adopted = revealed and apart > max(limits.slight, enough * sigma)
    return Value(name, given + 0.0, float(found), float(sigma), bool(revealed), bool(adopted))


def results(graph: Graph, sigmas: Array) -> Calibration:
    """Judge each constant of a solved graph."""
    rig, sources = graph.rig, {}
    clock, shift_s = _clock(graph, sigmas)
    for name, unit in rig.units.items():
        index = graph.units[name]
        for source in unit.sources:
            values, mount = _mount(unit, Rigid(*graph.mount(name)), sigmas[index])
            changes: dict[str, object] = {}
            if unit.usable and any(each.adopted for each in values):
                changes["mount"] = mount
                if rig.of(Rates, name) and isinstance(source, MaskedSettings):
                    changes |= _mask(source, unit.given, Rigid.from_euler(mount))
            if name != clock:
                sigma_s = math.hypot(sigmas[index[DELAY]], sigmas[graph.units[clock][DELAY]])
                found_s = source.stamp_offset + graph.x[index[DELAY]] - shift_s
                values.append(
                    _value("stamp_offset", source.stamp_offset, found_s, sigma_s, _DELAY_S)
                )
            for series in rig.of(Twists, name):
                values += _sizes(source, series, graph, sigmas, changes)
            adopted = (each for each in values if each.adopted and each.name not in MOUNT)
            changes |= {each.name: round(each.found, 5) + 0.0 for each in adopted}
            keyed = {f"{source.name}_{suffix}": value for suffix, value in changes.items()}
            sources[source.name] = Source(values, mount if unit.axes else None, keyed, unit.usable)
    start_s, end_s = rig.span_s
    return Calibration(sources, rig.reference, clock, rig.left_out, end_s - start_s)


def _clock(graph: Graph, sigmas: Array) -> tuple[str, float]:
    """Only differences of delays show. Nothing is measured after it was received, though.

    So where the reference's clock would say that, the reference is late itself.
    """
    clock, shift_s, most_s = graph.rig.reference, 0.0, 0.0
    for name, unit in graph.rig.units.items():
        index = graph.units[name][DELAY]
        early_s = graph.x[index] - max(unit.latency_s, 0.0)
        if 0.0 < sigmas[index] < _DELAY_S.revealed and early_s - _SIGMAS * sigmas[index] > most_s:
            clock, shift_s, most_s = name, graph.x[index], early_s - _SIGMAS * sigmas[index]
    return clock, float(shift_s)


def _mount(unit: Unit, found: Rigid, sigmas: Array) -> tuple[list[Value], list[float]]:
    given = [*unit.given.position_m, *rotation.to_euler(unit.given.orientation)]
    fitted = [*found.position_m, *rotation.to_euler(found.orientation)]
    if not unit.faced:  # the fit may then have settled on a mirror image
        sigmas = np.maximum(sigmas[:6], (1.0, 1.0, 0.0, 0.0, 0.0, 1.0))
    values = {
        axis: _value(
            MOUNT[axis],
            given[axis],
            fitted[axis],
            math.hypot(sigmas[axis], _LEAST_M),
            _HEIGHT_M if axis == 2 else _PLACE_M,
        )
        for axis in unit.axes
        if axis < 3
    }
    if any(abs(e.found - e.given) > _SIGMAS * e.sigma and e.adopted for e in values.values()):
        # A place that is wrong on one axis was hardly measured on the others.
        values = {axis: each._replace(adopted=each.revealed) for axis, each in values.items()}
    place_m = [fitted[k] if k in values and values[k].adopted else given[k] for k in range(3)]
    # Roll and pitch say where the vertical is, and are judged together, as Euler angles can jump.
    ups = [rotation.matrix(each.orientation)[2] for each in (unit.given, found)]
    tilt_rad = math.acos(np.clip(rotation.inner(*ups), -1.0, 1.0))
    tilt = _value("tilt", 0.0, tilt_rad, sigmas[3:5].max(), _ANGLE_RAD)
    upset = tilt_rad > _TURNED_RAD
    turn_rad = rotation.turn_about_z(found.orientation, unit.given.orientation)
    turn_rad = fitted[5] - given[5] if upset else turn_rad
    yaw = _value("yaw", given[5], given[5] + turn_rad, sigmas[5], _ANGLE_RAD)
    tilted, turned = 3 in unit.axes and tilt.adopted, 5 in unit.axes and yaw.adopted
    if upset and tilted and yaw.revealed:
        yaw, turned = yaw._replace(adopted=True), True
    if tilted:
        orientation, turn_rad = found.orientation, -turn_rad * (not turned)
    else:
        orientation, turn_rad = unit.given.orientation, turn_rad * turned
    angles_rad = rotation.to_euler(rotation.multiply(rotation.about_z(turn_rad), orientation))
    for axis in set(unit.axes) & {3, 4}:
        values[axis] = tilt._replace(name=MOUNT[axis], given=given[axis] + 0.0, found=fitted[axis])
    if 5 in unit.axes:
        values[5] = yaw._replace(found=fitted[5])
    mount = [*place_m, *(angles_rad if tilted or turned else given[3:])]
    return [values[axis] for axis in sorted(values)], [round(float(v), 4) + 0.0 for v in mount]


def _mask(source: MaskedSettings, given: Rigid, found: Rigid) -> dict[str, object]:
    """An IMU's mask names its own axes, so it must follow a mount that is turned."""
    turn = rotation.multiply(rotation.conjugate(found.orientation), given.orientation)
    if source.config is None or rotation.length(rotation.log(turn)) < _TURNED_RAD:
        return {}
    flags = np.reshape(source.config, (5, 3)).copy()
    flags[1] = np.square(rotation.matrix(turn)) @ flags[1] > 0.3
    flags[3:] = flags[3:].any(axis=1, keepdims=True)
    mask = flags.ravel().tolist()
    return {} if mask == list(source.config) else {"config": mask}


def _sizes(
    source: SourceSettings, series: Twists, graph: Graph, sigmas: Array, changes: dict[str, object]
) -> Iterator[Value]:
    """Yield the scales of odometry, or the sizes of joints, whose scales those then replace."""
    own = graph.own[series.unit]
    gains = {name: math.exp(graph.x[index]) for name, index in own.items()}
    spreads = {name: sigmas[index] for name, index in own.items()}

    def scale(key: str, name: str) -> Iterator[Value]:
        if spreads[name]:
            given, gain = getattr(source, key), gains[name]
            share = _value(key, -math.log1p(-given), math.log(gain), spreads[name], _SHARE)
            found = float(np.clip(1.0 - 1.0 / gain, -0.9, 0.9))
            yield share._replace(given=given, found=found, sigma=share.sigma / gain)

    def size(key: str, factor: float, name: str, replaced: str) -> Iterator[Value]:
        given = getattr(source, key)
        if spreads[name]:
            share = _value(key, 0.0, math.log(factor), spreads[name], _SHARE)
            changes.update({replaced: None} if share.adopted else {})
            yield share._replace(
                given=given, found=given * factor, sigma=given * factor * share.sigma
            )

    if not series.sized:
        yield from scale("speed_scale", "speed")
        yield from scale("yaw_rate_scale", "turn")
        return
    steers, mecanum = getattr(source, "steers", False), getattr(source, "drive", "") == "mecanum"
    yield from size("wheel_radius", 1.0 / gains["speed"], "speed", "speed_scale")
    for key in ["track"] * (not steers) + ["wheelbase"] * (steers or mecanum):
        yield from size(key, gains["turn"], "turn", "yaw_rate_scale")
    yield from scale("sideways_scale", "sideways")
    if spreads["veer"]:
        key, length_m = "steering_offset" if steers else "radius_difference", veer_length_m(source)
        found, sigma = (
            length_m * gains["turn"] * v for v in (graph.x[own["veer"]], spreads["veer"])
        )
        yield _value(key, getattr(source, key), found, abs(sigma), _VEER)
