"""Choose a driver's fault that a robot can have, and give it one."""

from __future__ import annotations

import functools
import math
from collections import Counter
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any

from kf_estimation.messages.types import Message
from kf_estimation.sim.fleet.dice import Dice
from kf_estimation.sim.fleet.outfit import draw
from kf_estimation.sim.fleet.quirks import covariances, delivery, inertial, poses, twists
from kf_estimation.sim.fleet.quirks.base import Case, Source
from kf_estimation.sim.fleet.robot import Fitted, Robot

QUIRKS = delivery.QUIRKS | inertial.QUIRKS | twists.QUIRKS | poses.QUIRKS | covariances.QUIRKS
_CENSUS = 160  # robots


@dataclass(frozen=True, kw_only=True)
class QuirkyRobot(Robot):
    """A sound robot, but for the driver of one source. `fault` is a key of QUIRKS."""

    sound: Robot
    culprit: str  # the source's name in the file
    start_s: float
    lasts_s: float
    size: float  # in its quirk's unit, or 0 where it has none

    def messages(self, fitted: Fitted, seed: int | None = None) -> list[tuple[float, Message]]:
        """Return the times at which one source's driver has each message, and the messages."""
        if fitted != self.sources[self.culprit]:
            return super().messages(fitted, seed)
        # The driver runs on while nothing of it is heard, so its silence is applied last.
        stream = super().messages(replace(fitted, silent_s=(math.inf, math.inf)), seed)
        case = Case(Source(self.sound, fitted), self.start_s, self.lasts_s, self.size)
        off_s, on_s = fitted.silent_s
        sent = sorted(QUIRKS[self.fault].rewrite(stream, case), key=itemgetter(0))
        return [e for e in sent if e[0] <= self.duration_s and not off_s <= e[0] < on_s]


def possible(robot: Robot) -> dict[str, list[str]]:
    """Name each fault that would reach what the robot's file fuses, and the sources it can hit."""
    sources = {name: Source(robot, fitted) for name, fitted in robot.sources.items()}
    hit = {
        kind: [name for name, source in sources.items() if quirk.applies(source)]
        for kind, quirk in QUIRKS.items()
    }
    return {kind: names for kind, names in hit.items() if names}


@functools.cache
def _census() -> Counter[str]:
    return Counter(kind for seed in range(_CENSUS) for kind in possible(draw(seed)))


def _any_of(kinds: list[str], seed: int) -> str:
    """A kind that few robots can have is favoured, so that all are about as common in a fleet.

    Each kind throws its own dice, so a new one changes only the robots that it wins.
    """

    def wait(kind: str) -> float:
        return -math.log1p(-Dice(seed, kind).between(0.0, 1.0)) * max(_census()[kind], 1)

    return min(kinds, key=wait)


def with_quirk(
    robot: Robot,
    kind: str | None = None,
    source: str | None = None,
    *,
    start_s: float | None = None,
    lasts_s: float | None = None,
    size: float | None = None,
) -> QuirkyRobot:
    """Return the same robot, with the same noise and file, and one driver's fault.

    What is not given is drawn by its seed. Raises ValueError for a fault that it cannot have.
    """
    options = {
        each: [source] if source else names
        for each, names in possible(robot).items()
        if kind in (None, each) and source in (None, *names)
    }
    if not options:
        whom = f"{source or 'no source'} of robot {robot.seed} {'cannot' if source else 'can'}"
        raise ValueError(f"{whom} have {kind or 'a fault'}")
    kind = kind or _any_of(list(options), robot.seed)
    quirk, dice = QUIRKS[kind], Dice(robot.seed, "quirk")
    culprit = dice.one_of(*options[kind])
    victim = Source(robot, robot.sources[culprit])
    if size is None:
        size = quirk.size(Dice(robot.seed, "quirk's size"), victim) if quirk.size else 0.0
    drawn_s = quirk.when(Dice(robot.seed, "quirk's time"), victim)
    start_s = drawn_s[0] if start_s is None else start_s
    lasts_s = drawn_s[1] if lasts_s is None else lasts_s
    words = [
        f"{culprit} {kind}",
        f"{size:.3g} {quirk.unit}".strip() * bool(quirk.size),
        f"at {start_s:.0f} s" * bool(start_s),
        f"for {lasts_s:.1f} s" * math.isfinite(lasts_s),
    ]
    fields: dict[str, Any] = {**vars(robot), "fault": kind, "event": " ".join(filter(None, words))}
    return QuirkyRobot(
        **fields, sound=robot, culprit=culprit, start_s=start_s, lasts_s=lasts_s, size=size
    )
