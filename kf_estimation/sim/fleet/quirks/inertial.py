"""Faults in an IMU's rates, accelerations and orientation."""

from __future__ import annotations

import math
from collections.abc import Callable

from scipy.spatial.transform import Rotation

from kf_estimation.messages.types import Imu
from kf_estimation.sim.fleet.dice import Dice
from kf_estimation.sim.fleet.quirks.base import (
    IDENTITY,
    ZERO,
    Case,
    Quirk,
    Source,
    Stream,
    always,
    at_first,
    for_a_while,
    from_then_on,
    signed,
    times_s,
)
from kf_estimation.sim.motion import Array
from kf_estimation.sim.sensors import GRAVITY_MPS2
from kf_estimation.sim.sensors.base import diagonal

_DEG_PER_RAD = math.degrees(1.0)
_INVALID_VARIANCE = 1000.0  # u-blox's, for a heading that it does not have


def _sets(**fields: object) -> Callable[[Stream, Case], Stream]:
    return lambda stream, case: case.changed(stream, lambda item: item._replace(**fields))


def _scaled(item: Imu, rates: float = 1.0, forces: float = 1.0) -> Imu:
    return item._replace(
        angular_radps=[rates * rate for rate in item.angular_radps],
        acceleration_mps2=[forces * force for force in item.acceleration_mps2],
    )


def _in_units(rates: float = 1.0, forces: float = 1.0) -> Callable[[Stream, Case], Stream]:
    return lambda stream, case: case.changed(stream, lambda item: _scaled(item, rates, forces))


def _raw(stream: Stream, case: Case) -> Stream:
    """As a VESC's is: in deg/s and g, and with no frame."""
    return _sets(frame="")(_in_units(_DEG_PER_RAD, 1 / GRAVITY_MPS2)(stream, case), case)


def _dead_band(stream: Stream, case: Case) -> Stream:
    def quiet(item: Imu) -> Imu:
        rates = [rate if abs(rate) > case.size else 0.0 for rate in item.angular_radps]
        return item._replace(angular_radps=rates)

    return case.changed(stream, quiet)


def _bias_steps(stream: Stream, case: Case) -> Stream:
    """It calibrates itself in a turn."""

    def biased(item: Imu) -> Imu:
        x, y, z = item.angular_radps
        return item._replace(angular_radps=(x, y, z + case.size))

    return case.changed(stream, biased)


def _with_yaws(stream: Stream, change: Callable[[Array], Array]) -> Stream:
    """Change the yaws, and keep each roll and pitch."""
    angles_rad = Rotation.from_quat([item.orientation for _, item in stream]).as_euler("xyz")
    angles_rad[:, 2] = change(angles_rad[:, 2])
    turned = zip(stream, Rotation.from_euler("xyz", angles_rad).as_quat().tolist(), strict=True)
    return [(at_s, item._replace(orientation=turn)) for (at_s, item), turn in turned]


def _turned(stream: Stream, case: Case) -> Stream:
    return case.taken(stream, _with_yaws(stream, lambda yaw_rad: yaw_rad + case.size))


def _mirrored(zero_rad: float) -> Callable[[Stream, Case], Stream]:
    return lambda stream, case: case.taken(stream, _with_yaws(stream, lambda yaw: zero_rad - yaw))


def _from_power_on(stream: Stream, case: Case) -> Stream:
    return case.taken(stream, _with_yaws(stream, lambda yaw_rad: yaw_rad - yaw_rad[0]))


def _drifts(stream: Stream, case: Case) -> Stream:
    """A filter with no magnetometer sums a bias, whether the robot drives or is parked."""
    since_s = times_s(stream) - max(case.start_s, case.source.first_s)
    return case.taken(stream, _with_yaws(stream, lambda yaw_rad: yaw_rad + case.size * since_s))


def _unset_at_first(stream: Stream, case: Case) -> Stream:
    """The identity, and then a yaw that is `size` from the sound one."""
    ready = _with_yaws(stream, lambda yaw_rad: yaw_rad + case.size) if case.size else stream
    return _sets(orientation=IDENTITY)(ready, case)


def _own_north_rad(dice: Dice, source: Source) -> float:
    """Only a yaw that is fused by its change is free to have any origin."""
    return signed(dice, 0.5, math.pi) if source.fitted.mode else 0.0


def _sigma_inflated(stream: Stream, case: Case) -> Stream:
    def vague(item: Imu) -> Imu:
        *others, yaw_variance = item.orientation_covariance
        return item._replace(orientation_covariance=(*others, yaw_variance * case.size**2))

    return case.changed(stream, vague)


def _marked_absent(stream: Stream, case: Case) -> Stream:
    return case.changed(
        stream,
        lambda item: item._replace(orientation_covariance=(-1.0, *item.orientation_covariance[1:])),
    )


def _is_compass(source: Source) -> bool:
    return source.heading and not getattr(source.fitted.sensor, "from_power_on", False)


def _has_a_world(source: Source) -> bool:
    """Without one, a compass that is turned only defines another world, which is as good."""
    robot = source.robot
    return _is_compass(source) and (robot.source != "none" or "initial_pose" in robot.keys)


QUIRKS = {
    "imu_reads_zero": Quirk(
        _sets(angular_radps=ZERO, acceleration_mps2=ZERO, orientation=IDENTITY),
        lambda s: s.is_a("imu"),
        lambda d, s: d.one_of(always, from_then_on)(d, s),
    ),
    "imu_in_degrees_and_g": Quirk(_raw, lambda s: s.rates and s.forces),
    "acceleration_in_g": Quirk(_in_units(forces=1 / GRAVITY_MPS2), lambda s: s.forces),
    "gyro_wrong_sign": Quirk(_in_units(-1.0), lambda s: s.rates),
    "gyro_in_degrees": Quirk(_in_units(_DEG_PER_RAD), lambda s: s.rates),
    "gyro_wrong_range": Quirk(
        lambda stream, case: _in_units(case.size)(stream, case),
        lambda s: s.rates,
        size=lambda d, _: 2.0 ** d.one_of(-3, -2, -1, 1, 2, 3),
        unit="times",
    ),
    "gyro_dead_band": Quirk(
        _dead_band, lambda s: s.rates, size=lambda d, _: d.scale(0.03, 0.12), unit="rad/s"
    ),
    "gyro_bias_steps": Quirk(
        _bias_steps, lambda s: s.rates, from_then_on, lambda d, _: signed(d, 0.02, 0.15), "rad/s"
    ),
    "orientation_identity": Quirk(_sets(orientation=IDENTITY), lambda s: s.heading),
    "orientation_unset_at_first": Quirk(
        _unset_at_first,
        lambda s: _is_compass(s) or (s.heading and bool(s.fitted.mode)),
        at_first(0.2, 3.0),
        _own_north_rad,
        "rad",
    ),
    "orientation_not_a_number": Quirk(
        _sets(orientation=(math.nan,) * 4), lambda s: s.heading, for_a_while(2.0, 12.0)
    ),
    "orientation_marked_absent": Quirk(_marked_absent, lambda s: s.heading),
    "heading_invalid_at_first": Quirk(
        _sets(orientation=IDENTITY, orientation_covariance=diagonal(*[_INVALID_VARIANCE] * 3)),
        _is_compass,
        at_first(3.0, 15.0),
    ),
    "heading_sigma_inflated": Quirk(
        _sigma_inflated,
        lambda s: s.heading and s.states_noise,
        size=lambda *_: 10 * _DEG_PER_RAD,  # u-blox 2.3.0
        unit="times",
    ),
    "heading_drifts": Quirk(
        _drifts,
        lambda s: s.heading and not _is_compass(s),
        size=lambda d, _: signed(d, 0.003, 0.02),
        unit="rad/s",
    ),
    "heading_jumps": Quirk(
        _turned, lambda s: s.heading, from_then_on, lambda d, _: signed(d, 0.4, math.pi), "rad"
    ),
    "heading_clockwise": Quirk(_mirrored(0.0), lambda s: s.heading),
    "heading_is_a_bearing": Quirk(_mirrored(math.pi / 2), _is_compass),
    "heading_turned": Quirk(
        _turned,
        _has_a_world,
        size=lambda d, _: d.one_of(math.pi / 2, -math.pi / 2, math.pi, signed(d, 0.3, math.pi)),
        unit="rad",
    ),
    "heading_from_power_on": Quirk(_from_power_on, _has_a_world),
}
