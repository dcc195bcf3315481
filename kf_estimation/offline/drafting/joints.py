"""Choose the wheels' joints, for a robot that sends no odometry."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kf_estimation.diagnostics.finding import listing
from kf_estimation.messages.raw import JOINTS_TYPE
from kf_estimation.offline.drafting.sheet import Sheet
from kf_estimation.offline.drafting.streams import Array, Stream, has_word

_LEFT, _RIGHT = r"left|l|[fbr]l|l[fb]|lr", r"right|r|[fbr]r|r[fb]"
_FRONT = r"front|f|f[lr]|[lr]f"
_WHEEL, _STEERING = r"wheels?|front|rear|back|motor|drive|[fbr][lr]|[lr][fb]", r"steer\w*"
_OTHER = r"caster|castor|arm|leg|hip|knee|finger|gripper|flipper|suspension|rocker"
_SLIDING_SHARE = 0.2  # of the wheels' rates, that only a sideways motion explains


class Wheels(NamedTuple):
    """A topic's joints by what their names say, front first."""

    stream: Stream
    left: list[str]
    right: list[str]
    steering: list[str]


def choose(streams: Sequence[Stream], odometry: Stream | None, sheet: Sheet) -> Wheels | None:
    """Return the first topic whose joints make a drive."""
    chosen, taken = None, odometry.name if odometry else ""
    for stream in (each for each in streams if each.topic.type == JOINTS_TYPE):
        found = _by_name(stream)
        if not ((found.left and found.right) or (found.steering and found.left + found.right)):
            why = "no names of its joints say left wheel and right wheel; if some are, add joints0"
        elif taken:
            why = f"it may be the wheels of {taken} again; to use it in its place, add joints0"
        else:
            chosen, taken = found, stream.name
            continue
        sheet.left_out[stream.name] = why
    return chosen


def add(sheet: Sheet, wheels: Wheels) -> None:
    """Write the source, but for the sizes, which no message holds."""
    stream, left, right, steering = wheels
    rates = {name: _rates(stream, name) for name in left + right}
    mirrored = [name for name, own in rates.items() if own.sum() < -0.5 * np.abs(own).sum()]
    if left and right and mirrored in (left, right):
        sheet.assumed.append(
            f"{listing(mirrored)} count backwards, since robots mostly go forwards."
        )
    else:
        mirrored = []
    drive = "ackermann" if steering else "differential"
    if not steering and len(left) == len(right) == 2:
        each = np.array([rates[name] * (-1 if name in mirrored else 1) for name in left + right])
        if np.abs([-1, 1, 1, -1] @ each).sum() > _SLIDING_SHARE * np.abs(each).sum():
            drive = "mecanum"
        else:
            sheet.assumed.append(f"{stream.name} is no mecanum base's: it never moves sideways.")
    lists = {"left": left, "right": right, "steering": steering, "reversed": mirrored}
    values: dict[str, object] = {"joints0": stream.name, "joints0_drive": drive}
    values |= {f"joints0_{key}": names for key, names in lists.items() if names}
    sizes = ["wheel_radius", "track", *["wheelbase"] * (drive != "differential")]
    why = f"Wheel joints at {stream.rate_hz:.0f} Hz, by their names."
    sheet.add(why, values, {f"joints0_{size}": 0.0 for size in sizes})
    keys = ", ".join(f"joints0_{size}" for size in sizes)
    sheet.missing.append(f"the sizes {keys}, in metres. Within a tenth is good enough.")
    sheet.waiting.append("joints0")


def _by_name(stream: Stream) -> Wheels:
    names = sorted({name for message in stream.messages for name in message.names})
    words = {name: re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name) for name in names}
    names = [name for name in names if not has_word(words[name], _OTHER)]
    names.sort(key=lambda name: not has_word(words[name], _FRONT))
    steering = [name for name in names if has_word(words[name], _STEERING)]
    steering.sort(key=lambda name: not has_word(words[name], _LEFT))
    rolling = [name for name in names if name not in steering and has_word(words[name], _WHEEL)]
    left = [name for name in rolling if has_word(words[name], _LEFT)]
    right = [name for name in rolling if name not in left and has_word(words[name], _RIGHT)]
    # A steering wheel has an unknown ratio, and a swerve drive is no car.
    steering = [name for name in steering if "steering_wheel" not in name]
    return (
        Wheels(stream, left, right, steering) if len(steering) < 3 else Wheels(stream, [], [], [])
    )


def _rates(stream: Stream, name: str) -> Array:
    """Return a joint's rate at each message, by its positions or else its velocities."""
    rows = np.full((len(stream.messages), 2), np.nan)
    for row, message in zip(rows, stream.messages, strict=True):
        if name in message.names:
            at, count = message.names.index(name), len(message.names)
            row[:] = [each[at] if len(each) == count else np.nan for each in message[2:]]
    rows[~(np.abs(rows) < 1e9)] = np.nan
    velocities = np.nan_to_num(rows[:, 1])
    steps = np.nan_to_num(np.gradient(rows[:, 0], stream.time_s))
    return np.asarray(velocities if velocities.any() else steps)
