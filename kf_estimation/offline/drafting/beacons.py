"""Find ranges, range differences and sightings, in a vendor's message by its fields' names."""

from __future__ import annotations

import dataclasses
import math
import numbers
import re
import statistics
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from kf_estimation.diagnostics.finding import listing
from kf_estimation.errors import InputError
from kf_estimation.geometry.rotation import ZERO
from kf_estimation.localization.sensors import SENSORS
from kf_estimation.messages.convert import FieldPath
from kf_estimation.messages.types import Transform
from kf_estimation.offline.bags import Topic
from kf_estimation.offline.drafting.mounts import Robot
from kf_estimation.offline.drafting.sheet import Sheet
from kf_estimation.offline.drafting.streams import RANGE, STANDARD, Stream

_OBSTACLES = r"sonars?\d*|ultra\w+|ir|infrared|cliff|proximity|altimeter|rangefinder"
_ID = (
    r"((anchor|beacon|landmark|marker|tag|responder|fiducial)_?)?(id|name|addr|address)s?|anchors?"
)
_DISTANCE = r"(range|dist|dis|distance)s?(_(mm|cm|m|arr))?|mm|cm"
# The fields that make each kind, by the suffix of the key that names them. The first fit is taken.
_KINDS = (
    (
        "tdoa",
        {
            "difference_field": r"(\w+_)?(difference|diff|tdoa)",
            "anchor_a_field": r"(anchor|id|anchor_id)_?[ai1]",
            "anchor_b_field": r"(anchor|id|anchor_id)_?[bj2]",
        },
    ),
    ("landmark", {"bearing_field": r"bearings?", "range_field": _DISTANCE, "id_field": _ID}),
    ("landmark", {"bearing_field": r"bearings?", "id_field": _ID}),
    ("range", {"range_field": _DISTANCE, "anchor_field": _ID}),
    ("landmark", {"position_field": r"position|translation", "id_field": _ID}),
    ("range", {"range_field": r"(range|distance)s(_(mm|cm|m))?"}),
)
_NOUNS = {"range": "Ranges", "tdoa": "Range differences", "landmark": "Sightings"}
_TAG_FRAME = re.compile(r"/?(tag[A-Za-z]*\d+h\d+:)(\d+)")  # as AprilTag's families are named
_OPTICAL = (-math.pi / 2, 0.0, -math.pi / 2)  # a level camera that looks ahead
_FURTHEST_M = 300.0
_MOST_NAMES = 256


class Beacons(NamedTuple):
    """A topic that measures from known places."""

    stream: Stream
    prefix: str
    keys: dict[str, object]  # by suffix
    names: list[str]  # of the places

    @property
    def places_key(self) -> str:
        """The mapping in which the places are listed."""
        return "landmarks" if self.prefix == "landmark" else "anchors"


def find(streams: Sequence[Stream], robot: Robot, sheet: Sheet) -> list[Beacons]:
    """Return those that the estimator can fuse."""
    found = []
    for stream in streams:
        if stream.topic.type == RANGE:
            names = sorted({message.anchor.lstrip("/") for message in stream.messages})
            on_robot = robot.frames.lookup(robot.base, names[0]) and not robot.frames.latest_ns(
                robot.base, names[0]
            )
            if stream.is_named(_OBSTACLES) or (len(names) == 1 and on_robot):
                sheet.left_out[stream.name] = "it measures from the robot to obstacles"
            else:
                unit = _unit("", [message.range_m for message in stream.messages])
                found.append(Beacons(stream, "range", unit, names[:_MOST_NAMES]))
        elif stream.topic.type not in STANDARD and (vendor := _vendor(stream)):
            if vendor.prefix in SENSORS:
                found.append(vendor)
            else:
                sheet.left_out[stream.name] = f"no kind of sensor, {vendor.prefix}N, reads it here"
    return found


def tags_on_tf(topic: Topic, transforms: Iterable[Transform]) -> list[Beacons]:
    """Return the tags that a detector gives only as frames, by family."""
    families: dict[str, list[Transform]] = {}
    for transform in transforms:
        if tag := _TAG_FRAME.fullmatch(transform.child_frame):
            families.setdefault(tag[1], []).append(transform)
    found = []
    for prefix, seen in sorted(families.items()):
        rate_hz = (len(seen) - 1) * 1e9 / max(seen[-1].stamp_ns - seen[0].stamp_ns, 10**9)
        names = sorted({each.child_frame.rpartition(":")[2] for each in seen})[:_MOST_NAMES]
        stream = Stream(topic, seen, rate_hz=rate_hz)
        found.append(Beacons(stream, "landmark", {"frame_prefix": prefix}, names))
    return found


def add(
    sheet: Sheet, found: Sequence[Beacons], streams: Sequence[Stream], robot: Robot, world: str
) -> None:
    """Write the sources, and their places as far as the bag has them."""
    sources: dict[str, list[str]] = {}
    for stream, prefix, keys, _ in found:
        name = sheet.next_name(prefix)
        sources.setdefault(prefix, []).append(name)
        why = f"{_NOUNS[prefix]} at {stream.rate_hz:.0f} Hz."
        if any(key.endswith("_field") for key in keys):
            why += f" The fields of {stream.topic.type} were chosen by their names."
        why += " The size of its readings suggests their unit." * ("unit" in keys)
        values = {name: stream.name, **{f"{name}_{key}": value for key, value in keys.items()}}
        if prefix == "landmark":
            guess = ZERO if "bearing_field" in keys else _OPTICAL
            values |= robot.mount(sheet, name, stream.messages[-1].frame, guess).values
        else:
            sheet.assumed.append(
                f"{name}'s tag is at the origin of {robot.base}: set {name}_mount."
            )
        sheet.add(why, values)
    for key in sorted({each.places_key for each in found}):
        own = [each for each in found if each.places_key == key]
        names = sorted({name for each in own for name in each.names}, key=lambda n: (len(n), n))
        listed, origin = _published_places(streams) if key == "anchors" else ({}, "")
        in_tf = [n for n in names if n and n != world and robot.frames.lookup(world, n) is not None]
        unknown = [name for name in names if name not in listed and name not in in_tf]
        why = f"Each one's x, y, z in {world}, in metres."
        why += f" These are from {origin}." * bool(listed.keys() & names)
        why += f" TF places {listing(in_tf)}." * bool(in_tf)
        values = {f"{key}.{name}": listed[name] for name in names if name in listed}
        sheet.add(why, values, {f"{key}.{name}": [0.0, 0.0, 0.0] for name in unknown})
        if unknown:
            sheet.missing.append(
                f"the positions of the {key} {listing(unknown, 12)}. Write them under {key}, or "
                "let `kf_estimation survey` find them."
            )
        if len(unknown) == len(names):
            sheet.waiting += [n for each in {each.prefix for each in own} for n in sources[each]]


def _leaves(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each field's path and first value. A point is one field."""
    if hasattr(value, "__len__") and not isinstance(value, str | bytes):
        if len(value):
            yield from _leaves(value[0], f"{path}[]")
    elif dataclasses.is_dataclass(value) and not _is_point(value):
        for field in dataclasses.fields(value):
            if field.name != "header" and not field.name.startswith("_"):
                yield from _leaves(getattr(value, field.name), f"{path}.{field.name}".lstrip("."))
    else:
        yield path, value


def _is_point(value: Any) -> bool:
    return all(hasattr(value, axis) for axis in "xyz") and not hasattr(value, "w")


def _fields(stream: Stream, wanted: dict[str, str]) -> dict[str, str] | None:
    """Return a path for each pattern. All lie in one array, or in none."""
    leaves = {
        p: v
        for m in stream.messages[:: len(stream.messages) // 20 + 1]
        for p, v in _leaves(m.message)
    }
    paths: dict[str, str] = {}
    for suffix, pattern in wanted.items():
        depths = {path.count("[]") for path in paths.values()}
        kind: Any = (
            (str, numbers.Integral) if "id" in suffix or "anchor" in suffix else numbers.Real
        )
        fitting = [
            path
            for path, value in leaves.items()
            if re.fullmatch(pattern, path.rpartition(".")[2].removesuffix("[]").lower())
            and depths <= {path.count("[]")}
            and (_is_point(value) if suffix == "position_field" else isinstance(value, kind))
        ]
        if not fitting:
            return None
        # Of a tag's own id and an anchor's, it is the anchor's that changes.
        paths[suffix] = max(fitting, key=lambda path: len(set(map(str, _values(stream, path)))))
    return paths


def _values(stream: Stream, path: str) -> list[Any]:
    read, values = FieldPath(stream.topic.type, "", path).read, []
    for message in stream.messages:
        with suppress(ValueError, InputError):
            values += read(message.message)[0]
    return values


def _vendor(stream: Stream) -> Beacons | None:
    for prefix, wanted in _KINDS:
        paths = _fields(stream, wanted)
        if paths is None:
            continue
        ids = [path for suffix, path in paths.items() if "id" in suffix or "anchor" in suffix]
        names = sorted({str(value) for path in ids for value in _values(stream, path)})
        keys: dict[str, object] = {"type": stream.topic.type, **paths}
        if not ids:  # then an element's index names its anchor
            first = Stream(stream.topic, stream.messages[:1])
            names = [str(index) for index in range(len(_values(first, paths["range_field"])))]
        if prefix == "range":
            keys |= _unit(paths["range_field"], _values(stream, paths["range_field"]))
        # Many a message has an id and a position, and a scanner's has hundreds of ranges.
        sighted = "position_field" not in paths or stream.is_named(r"\w*(tag|marker|fiducial)\w*")
        if sighted and 1 < len(names) <= (_MOST_NAMES if ids else 32):
            return Beacons(stream, prefix, keys, names)
    return None


def _unit(path: str, ranges: Sequence[float]) -> dict[str, object]:
    typical = statistics.median([each for each in ranges if 0 < each < 1e9] or [1.0])
    if path.removesuffix("[]").endswith("cm"):
        return {"unit": 0.01}
    if path.removesuffix("[]").endswith("mm") or typical > 5 * _FURTHEST_M:
        return {"unit": 0.001}
    return {"unit": 0.01} if typical > _FURTHEST_M else {}


def _published_places(streams: Sequence[Stream]) -> tuple[dict[str, list[float]], str]:
    """Return the anchors that a driver lists on a topic of its own, and that topic."""
    for stream in streams:
        if stream.topic.type not in STANDARD and stream.is_named(r"anchor\w*|beacon\w*"):
            paths = _fields(stream, {"position_field": r"position|pos|point", "id_field": _ID})
            if paths is not None:
                names = _values(stream, paths["id_field"])
                axes = [_values(stream, f"{paths['position_field']}.{axis}") for axis in "xyz"]
                places = {
                    str(name): [round(float(value), 4) for value in place]
                    for name, *place in zip(names, *axes, strict=False)
                    if all(abs(value) < 1e8 for value in place)
                }
                if len({tuple(place) for place in places.values()}) > 2:
                    return places, stream.name
    return {}, ""
