"""A calibration in words, for the terminal and the head of the file."""

from __future__ import annotations

import math
from collections.abc import Iterator

from kf_estimation.offline.calibration.results import MOUNT, Calibration, Source, Value

_UNITS = {
    **dict.fromkeys((*MOUNT[:3], "wheel_radius", "track", "wheelbase"), "m"),
    **dict.fromkeys((*MOUNT[3:], "steering_offset"), "rad"),
    "stamp_offset": "s",
}
_TURNS = "turn both ways, in tight and in wide curves, or on the spot"
_MANOEUVRES = {
    **dict.fromkeys(("x", "y", "roll", "pitch", "track", "wheelbase", "yaw_rate_scale"), _TURNS),
    "z": "drive over slopes or tilt the robot, or else measure it",
    "yaw": "speed up and brake briskly, and take curves fast",
    "stamp_offset": "start, stop and swerve often",
    **dict.fromkeys(("wheel_radius", "speed_scale"), "drive further beside an absolute source"),
    **dict.fromkeys(
        ("radius_difference", "steering_offset"), "drive straight as well as in curves"
    ),
    "sideways_scale": "drive sideways",
}


def lines(found: Calibration) -> Iterator[str]:
    """Yield each value with its standard deviation, and what became of it."""
    yield (
        f"From {found.length_s:.0f} s. Mounts are found from that of {found.reference}, which is "
        f"taken as right, and delays from the stamps of {found.clock}."
    )
    for name, source in found.sources.items():
        if source.values:
            yield f"{name}:"
            yield from _source(name, source)
    yield from (f"{name} is left as it was: {why}." for name, why in found.left_out.items())
    if not any(source.changes for source in found.sources.values()):
        yield "Nothing needs to change."


def _source(name: str, source: Source) -> Iterator[str]:
    hidden: dict[str, list[str]] = {}
    for value in source.values:
        if value.revealed:
            outcome = f"was {value.given:.4g}"
            outcome = outcome if value.adopted else f"agrees with {value.given:.4g}, which stays"
            yield f"  {value.name:18}{_number(value):32}{outcome}"
        else:
            hidden.setdefault(_MANOEUVRES[value.name], []).append(value.name)
    for manoeuvre, names in hidden.items():
        yield f"  not revealed, so left as it was: {', '.join(names)}. To reveal it, {manoeuvre}."
    if source.mount is not None:
        place, turn = (" ".join(f"{v:g}" for v in source.mount[k : k + 3]) for k in (0, 3))
        yield f'  <origin xyz="{place}" rpy="{turn}"/>'
    if not source.usable and any(each.adopted and each.name in MOUNT for each in source.values):
        yield f"  {name}_mount is not written: only a pose with an orientation can have one."
    if f"{name}_config" in source.changes:
        yield f"  {name}_config names the sensor's own axes, so it was changed with the mount."


def _number(value: Value) -> str:
    digits = min(max(1 - math.floor(math.log10(value.sigma + 1e-9)), 2), 5)
    return f"{value.found: .{digits}f} ± {value.sigma:.{digits}f} {_UNITS.get(value.name, '')}"
