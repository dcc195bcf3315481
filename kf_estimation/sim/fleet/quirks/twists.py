"""Faults in the velocity of wheels or of a Doppler log."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.spatial.transform import Rotation

from kf_estimation.messages.types import Odometry
from kf_estimation.sim.fleet.quirks.base import (
    Case,
    Quirk,
    Source,
    Stream,
    for_a_while,
    later,
    signed,
    times_s,
    with_pose,
    with_twist,
)
from kf_estimation.sim.motion import Array
from kf_estimation.sim.sensors import roll_on

_Rewrite = Callable[[Stream, Case], Stream]
_Change = Callable[[Array, Stream, Case], Array]  # of all the twists (n, 6)


def _twists(stream: Stream) -> Array:
    parts = [item.twist if isinstance(item, Odometry) else item for _, item in stream]
    return np.array([(*part.linear_mps, *part.angular_radps) for part in parts])


def _in_twist(change: _Change) -> _Rewrite:
    """The fault is in the twist alone, and any pose beside it stays right."""

    def rewrite(stream: Stream, case: Case) -> Stream:
        rows = zip(stream, change(_twists(stream), stream, case).tolist(), strict=True)
        spoilt = [
            (at_s, with_twist(item, linear_mps=row[:3], angular_radps=row[3:]))
            for (at_s, item), row in rows
        ]
        return case.taken(stream, spoilt)

    return rewrite


def _in_both(change: _Change) -> _Rewrite:
    """The driver sums its pose from the faulty twist, so the two agree."""

    def rewrite(stream: Stream, case: Case) -> Stream:
        stream = _in_twist(change)(stream, case)
        pose, summed = (0.0, 0.0, 0.0), stream[:1]
        steps = (_twists(stream)[1:, [0, 1, 5]] * case.source.period_s).tolist()
        for (at_s, item), step in zip(stream[1:], steps, strict=True):
            x, y, yaw = pose = roll_on(pose, *step)
            turn = (0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))
            summed.append((at_s, with_pose(item, position_m=(x, y, 0.0), orientation=turn)))
        return summed

    return rewrite


def _times(*factors: float) -> _Change:
    return lambda twists, *_: twists * factors + 0.0  # which turns -0.0 into 0.0


def _scaled(twists: Array, stream: Stream, case: Case) -> Array:
    return twists * case.size


def _in_world_axes(twists: Array, stream: Stream, case: Case) -> Array:
    if case.source.is_a("wheels"):
        turns = Rotation.from_quat([item.pose.orientation for _, item in stream])
    else:
        turns = Rotation.from_matrix(case.source.true(times_s(stream)).rotation)
    return np.hstack([turns.apply(twists[:, :3]), twists[:, 3:]])


def _unsigned(twists: Array, stream: Stream, case: Case) -> Array:
    return np.hstack([np.abs(twists[:, :1]), twists[:, 1:]])


def _reverses(source: Source) -> bool:
    if not source.wheel_twist:
        return False
    time_s = np.arange(source.first_s, min(source.fitted.silent_s[0], source.robot.duration_s))
    return bool((source.true(time_s).linear_mps[:, 0] < -0.1).sum() > 2)


def _left_empty(stream: Stream, case: Case) -> Stream:
    fields = {"linear_mps": (0.0,) * 3, "angular_radps": (0.0,) * 3, "covariance": (0.0,) * 36}
    return case.changed(stream, lambda item: with_twist(item, **fields))


def _nearly_empty(twists: Array, stream: Stream, case: Case) -> Array:
    """Rounding leaves crumbs, so no two messages are equal and none is exactly 0."""
    dice = case.dice()
    return np.reshape([dice.normal(case.size) for _ in range(twists.size)], twists.shape)


def _dead_band(twists: Array, stream: Stream, case: Case) -> Array:
    """A steered robot's yaw rate is worked out from its speed, and so goes with it."""
    slow = np.linalg.norm(twists[:, :3], axis=1) < case.size
    hidden = 6 if case.source.robot.course.vehicle == "car" else 3
    twists[slow, :hidden] = 0.0
    return twists


def _averaged(twists: Array, stream: Stream, case: Case) -> Array:
    count = round(case.size)
    return np.array([twists[max(0, k + 1 - count) : k + 1].mean(0) for k in range(len(twists))])


def _held(twists: Array, stream: Stream, case: Case) -> Array:
    """Each new pose is sent with the latest twist, which comes less often."""
    count = round(case.size)
    return twists[np.arange(len(twists)) // count * count]


def _commanded(twists: Array, stream: Stream, case: Case) -> Array:
    """In open loop it has no noise, and the robot follows `size` later and a little short."""
    source = case.source
    true = source.robot.course.over_the_floor().kinematics(times_s(stream) + case.size)
    wanted = np.hstack([true.linear_mps, true.angular_radps]) * case.dice().between(1.02, 1.12)
    return np.where(twists.any(axis=0), wanted.round(5), 0.0)


def _through_water(twists: Array, stream: Stream, case: Case) -> Array:
    """It has lost the bottom and tracks the water, which flows at `size`."""
    rotation = case.source.true(times_s(stream)).rotation
    twists[:, :3] -= np.array(case.dice().shift(case.size)) @ rotation
    return twists


def _uneven_stamps(stream: Stream, case: Case) -> Stream:
    """Packets arrive `size` at a time. Each step is divided by the time since the last arrival."""
    count, period_s = round(case.size), case.source.period_s
    place = np.arange(len(stream)) % count
    waits_s = (count - 1 - place) * period_s + place * case.dice().between(0.001, 0.003)
    waits_s *= [case.active(at_s) for at_s, _ in stream]
    # A batch that the fault's end cuts short must not be overtaken.
    arrivals_s = np.maximum.accumulate(times_s(stream) + waits_s)
    gaps_s = np.diff(arrivals_s, prepend=arrivals_s[0] - period_s).clip(0.001)
    divided = _in_twist(lambda twists, *_: twists * (period_s / gaps_s)[:, None])(stream, case)
    pairs = zip(divided, arrivals_s.tolist(), strict=True)
    return [(arrival_s, later(item, arrival_s - at_s)) for (at_s, item), arrival_s in pairs]


def _is_dvl(source: Source) -> bool:
    return source.is_a("dvl")


def _wheel_twist(source: Source) -> bool:
    return source.wheel_twist


def _is_wheels(source: Source) -> bool:
    return source.is_a("wheels")


QUIRKS = {
    "twist_in_world_axes": Quirk(_in_twist(_in_world_axes), lambda s: s.twist),
    "twist_unsigned": Quirk(_in_twist(_unsigned), _reverses),
    "twist_left_empty": Quirk(_left_empty, _wheel_twist),
    "twist_nearly_empty": Quirk(_in_twist(_nearly_empty), _wheel_twist, size=lambda *_: 1e-12),
    "twist_dead_band": Quirk(
        _in_twist(_dead_band),
        _wheel_twist,
        size=lambda d, s: d.scale(0.05, min(0.5, 0.7 * s.robot.course.speed_mps)),
        unit="m/s",
    ),
    "twist_averaged": Quirk(_in_twist(_averaged), _wheel_twist, size=lambda *_: 10, unit="cycles"),
    "twist_held": Quirk(
        _in_twist(_held), _wheel_twist, size=lambda d, _: d.one_of(2, 3, 5), unit="cycles"
    ),
    "twist_over_uneven_stamps": Quirk(
        _uneven_stamps, _wheel_twist, size=lambda d, _: d.one_of(2, 3, 4, 5), unit="at a time"
    ),
    "twist_is_the_command": Quirk(
        _in_both(_commanded), _is_wheels, size=lambda d, _: d.between(0.1, 0.4), unit="s"
    ),
    "speed_negated": Quirk(_in_both(_times(-1, 1, 1, 1, 1, 1)), _is_wheels),
    "yaw_rate_left_zero": Quirk(_in_both(_times(1, 1, 1, 1, 1, 0)), lambda s: s.wheel_turn),
    "wheel_radius_wrong": Quirk(
        _in_both(_scaled), _is_wheels, size=lambda d, _: 1 + signed(d, 0.1, 0.3), unit="times"
    ),
    "twist_z_down": Quirk(_in_twist(_times(1, -1, -1, 1, -1, -1)), _is_dvl),
    "twist_zero_without_lock": Quirk(_in_twist(_times(*[0] * 6)), _is_dvl, for_a_while(2.0, 8.0)),
    "twist_through_water": Quirk(
        _in_twist(_through_water),
        _is_dvl,
        for_a_while(5.0, 15.0),
        lambda d, _: d.between(0.1, 0.5),
        "m/s",
    ),
    "speed_of_sound_wrong": Quirk(
        _in_twist(_scaled), _is_dvl, size=lambda d, _: 1 + signed(d, 0.015, 0.04), unit="times"
    ),
}
