"""Faults in which messages are sent, and under which stamps."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from kf_estimation.sim.fleet.dice import Dice
from kf_estimation.sim.fleet.quirks.base import (
    Case,
    Quirk,
    Source,
    Stream,
    always,
    for_a_while,
    from_then_on,
    later,
    restamped,
    signed,
    times_s,
)
from kf_estimation.sim.fleet.robot import Fitted

_UPDATE_RAD = 0.2  # AMCL's update_min_a
_EXTRAPOLATED = 4  # poses from each scan


def _frozen(stream: Stream, case: Case) -> Stream:
    """The last reading is repeated bit for bit. A tag repeats that of each anchor."""
    held: dict[str, Any] = {}
    sent = []
    for at_s, item in stream:
        anchor = getattr(item, "anchor", "")
        if not case.active(at_s) or anchor not in held:
            held[anchor] = item
        sent.append((at_s, restamped(held[anchor], item.stamp_ns)))
    return sent


def _on_a_timer(stream: Stream, case: Case) -> Stream:
    """Each reading is sent `size` times, evenly spaced, as if it were new."""
    count = round(case.size)
    waits_s = [case.source.period_s * index / count for index in range(count)]
    return [
        (at_s + wait_s, later(item, wait_s))
        for at_s, item in stream
        for wait_s in (waits_s if case.active(at_s) else [0.0])
    ]


def _copies(dice: Dice, source: Source) -> float:
    return max(2, round(dice.one_of(10.0, 20.0, 30.0) * source.period_s))


def _stamped_on_arrival(stream: Stream, case: Case) -> Stream:
    """A reading is `size` older than usual when it arrives, and is stamped then."""
    age_s = case.size + case.source.fitted.sensor.delay_s
    return case.taken(stream, [(at_s + case.size, later(item, age_s)) for at_s, item in stream])


def _stamps_off(stream: Stream, case: Case) -> Stream:
    return case.changed(stream, lambda item: later(item, case.size))


def _only_on_motion(stream: Stream, case: Case) -> Stream:
    """As AMCL does, it says nothing until the robot has moved by `size` or turned."""
    true = case.source.robot.truth(times_s(stream))
    turns, last, sent = Rotation.from_quat(true[:, 4:]), 0, stream[:1]
    for row, (at_s, item) in enumerate(stream[1:], 1):
        moved = math.dist(true[row, 1:4], true[last, 1:4]) > case.size
        if (
            moved
            or not case.active(at_s)
            or (turns[row] * turns[last].inv()).magnitude() > _UPDATE_RAD
        ):
            last = row
            sent.append((at_s, item))
    return sent


def _extrapolated(stream: Stream, case: Case) -> Stream:
    """As Cartographer does, it fills the time between scans with guesses from the last two."""
    sent = stream[:1]
    for (_, old), (at_s, new) in itertools.pairwise(stream):
        sent.append((at_s, new))
        step_m, turn = (
            np.subtract(new.position_m, old.position_m),
            Rotation.from_quat(new.orientation),
        )
        step_rad = (turn * Rotation.from_quat(old.orientation).inv()).as_rotvec()
        for index in range(1, _EXTRAPOLATED if case.active(at_s) else 1):
            share = index / _EXTRAPOLATED
            guess = new._replace(
                position_m=(new.position_m + share * step_m).tolist(),
                orientation=(Rotation.from_rotvec(share * step_rad) * turn).as_quat().tolist(),
            )
            wait_s = share * case.source.period_s
            sent.append((at_s + wait_s, later(guess, wait_s)))
    return sent


def _two_publishers(stream: Stream, case: Case) -> Stream:
    """A parked robot of the same make shares the topic, at `size` messages a second."""
    robot, fitted = case.source
    first_s = case.source.first_s + case.dice().between(0.002, 0.018)
    other = replace(fitted.sensor, rate_hz=case.size, first_s=first_s)
    parked = replace(robot.course, sets_off_s=1e3, stops_s=2e3, current_mps=(0.0, 0.0))
    twin = replace(robot, course=parked)
    theirs = twin.messages(Fitted(fitted.kind, other), robot.seed + 1)
    return stream + [entry for entry in theirs if case.active(entry[0])]


def _latency_s(dice: Dice, source: Source) -> float:
    return dice.scale(0.08, 0.4)


def _is_pose(source: Source) -> bool:
    return source.is_a("slam", "depth")


QUIRKS = {
    "fix_freezes": Quirk(_frozen, lambda s: s.fix, for_a_while(4.0, 14.0, 0.2)),
    "pose_freezes": Quirk(_frozen, _is_pose, for_a_while(4.0, 14.0, 0.2)),
    "ranges_freeze": Quirk(_frozen, lambda s: s.is_a("ranges"), for_a_while(4.0, 14.0, 0.2)),
    "imu_freezes": Quirk(_frozen, lambda s: s.is_a("imu"), for_a_while(2.0, 10.0, 0.5)),
    "fix_on_a_timer": Quirk(_on_a_timer, lambda s: s.fix, size=_copies, unit="times"),
    "pose_on_a_timer": Quirk(_on_a_timer, _is_pose, size=_copies, unit="times"),
    "twist_repeated": Quirk(
        _on_a_timer, lambda s: s.is_a("dvl"), size=lambda d, _: d.one_of(2, 2, 3), unit="times"
    ),
    "fix_stamped_on_arrival": Quirk(
        _stamped_on_arrival, lambda s: s.fix, size=_latency_s, unit="s"
    ),
    "twist_stamped_on_arrival": Quirk(
        _stamped_on_arrival, lambda s: s.is_a("dvl"), size=_latency_s, unit="s"
    ),
    # A receiver's stamps are the host's until it knows UTC.
    "fix_clock_switches": Quirk(
        _stamps_off, lambda s: s.fix, from_then_on, lambda d, _: signed(d, 0.2, 40.0), "s"
    ),
    "twist_on_its_own_clock": Quirk(
        _stamps_off, lambda s: s.is_a("dvl"), size=lambda d, _: signed(d, 0.3, 1e4), unit="s"
    ),
    "pose_stamped_ahead": Quirk(
        _stamps_off, lambda s: s.is_a("slam"), size=lambda d, _: d.one_of(0.2, 0.5, 1.0), unit="s"
    ),
    "pose_only_on_motion": Quirk(
        _only_on_motion, lambda s: s.is_a("slam"), size=lambda d, _: d.between(0.2, 0.5), unit="m"
    ),
    "pose_extrapolated": Quirk(_extrapolated, lambda s: s.is_a("slam")),
    "two_publishers": Quirk(
        _two_publishers,
        lambda s: s.is_a("wheels"),
        lambda d, s: d.one_of(always, from_then_on)(d, s),
        lambda d, s: d.one_of(1.0, 1.0, 0.5, 0.2) / s.period_s,
        "Hz",
    ),
}
