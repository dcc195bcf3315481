"""Choose a receiver's own velocity, which is no twist of the robot's body."""

from __future__ import annotations

from collections.abc import Sequence

from kf_estimation.offline.drafting.absolute import Receiver
from kf_estimation.offline.drafting.sheet import Sheet
from kf_estimation.offline.drafting.streams import TWIST, TWISTS, Stream
from kf_estimation.offline.drafting.wheels import why_along_the_world

_AUTOPILOTS = r"local|ins"  # their own filter's estimate, from the sensors that are fused here


def choose(streams: Sequence[Stream], receiver: Receiver | None, sheet: Sheet) -> Stream | None:
    """Return one twist along the world's axes, and leave out the others."""
    found = [s for s in streams if s.topic.type in TWISTS and why_along_the_world(s, receiver)]
    found.sort(key=lambda stream: (stream.topic.type != TWIST, len(stream.name)))
    chosen = None
    for stream in found:
        if receiver is None:
            why = "it is a receiver's velocity, and there are no fixes; add it as velocity0"
        elif stream.is_named(_AUTOPILOTS):
            why = "its name says that it is another filter's velocity"
        elif chosen is not None:
            why = f"it may be the velocity of {chosen.name} again; if not, add it as velocity1"
        else:
            chosen = stream
            continue
        sheet.left_out[stream.name] = why
    return chosen


def add(sheet: Sheet, stream: Stream, receiver: Receiver) -> None:
    """Write the source."""
    why = why_along_the_world(stream, receiver)
    values: dict[str, object] = {"velocity0": stream.name}
    if why.endswith("north and east"):
        values["velocity0_ned"] = True
    sheet.add(f"A velocity in the world at {stream.rate_hz:.1f} Hz: {why}.", values)
