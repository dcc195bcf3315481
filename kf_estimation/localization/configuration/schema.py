"""Looks keys up in the schema that the settings classes declare."""

from __future__ import annotations

import difflib
import re
from collections.abc import Container, Iterable
from typing import NamedTuple

from kf_estimation.localization.configuration.compatibility import why_unused
from kf_estimation.localization.sensors import SENSORS
from kf_estimation.localization.sensors.plug_ins import PREFIX
from kf_estimation.localization.settings import Settings, SourceSettings
from kf_estimation.parameters.declare import Parameter, Spec, parameters_of

_SOURCE_KEY = re.compile(rf"({PREFIX})(0|[1-9][0-9]{{0,8}})(?:_(.+))?")


class SourceKey(NamedTuple):
    """`imu0_config` taken apart. The key that names the topic has no suffix."""

    prefix: str
    number: int
    suffix: str

    @property
    def source(self) -> str:
        """The source's name."""
        return f"{self.prefix}{self.number}"


ANCHOR = Parameter(
    float,
    True,
    None,
    Spec(
        "Position of the anchor in the world frame. One not listed is looked up in static TF.",
        unit="m",
        low=-1e8,
        high=1e8,
        lengths=(3,),
    ),
)
LANDMARK = Parameter(
    float,
    True,
    None,
    Spec(
        "Position of the landmark in the world frame, and optionally its roll, pitch and yaw.",
        unit="m, rad",
        low=-1e8,
        high=1e8,
        lengths=(3, 6),
    ),
)
PLACES = {"anchors": ANCHOR, "landmarks": LANDMARK}  # the keys that map names to places
USE_SIM_TIME = Parameter(bool, False, False, Spec("Take the time from /clock."))


def source_type(prefix: str) -> type[SourceSettings]:
    """Return the settings class of a kind of source."""
    return SENSORS[prefix].settings_type


def source_types() -> list[type[SourceSettings]]:
    """Return the settings class of every kind, in the order of fusion."""
    return [kind.settings_type for kind in SENSORS.values()]


def suffixes_of(prefix: str) -> dict[str, Parameter]:
    """Return the parameters of a kind of source."""
    kind: type = source_type(prefix)
    return parameters_of(kind)


def split_key(key: str) -> SourceKey | None:
    """Take a source's key apart. An alias of a suffix becomes the suffix."""
    match = _SOURCE_KEY.fullmatch(key)
    if not match or match[1] not in SENSORS:
        return None
    suffix = match[3] or ""
    renamed = (name for name, entry in suffixes_of(match[1]).items() if entry.spec.alias == suffix)
    return SourceKey(match[1], int(match[2]), suffix and next(renamed, suffix))


def first_gap(parts: SourceKey, keys: Container[str]) -> str | None:
    """Return the first source that is missing in the numbering before this one."""
    earlier = (f"{parts.prefix}{number}" for number in range(parts.number))
    return next((name for name in earlier if name not in keys), None)


def is_topic_key(key: str) -> bool:
    """Whether the key names a source's topic."""
    parts = split_key(key)
    return parts is not None and not parts.suffix


def lookup(key: str) -> Parameter | None:
    """Return the schema's entry for a key, if it has one."""
    head, dot, _ = key.partition(".")
    if dot and head in PLACES:
        return PLACES[head]
    if key == "use_sim_time":
        return USE_SIM_TIME
    parts = split_key(key)
    if parts is None:
        return parameters_of(Settings).get(key)
    if parts.suffix:
        return suffixes_of(parts.prefix).get(parts.suffix)
    doc = f"Topic of type {source_type(parts.prefix).message_type}."
    return Parameter(str, False, None, Spec(doc))


def is_known(key: str) -> bool:
    """Whether the key works, or is accepted with a note."""
    return lookup(key) is not None or why_unused(key) is not None


def describe(key: str) -> str:
    """Return a key's description for ROS's parameter services, or '' if it is unknown."""
    entry = lookup(key)
    if entry is None:
        return why_unused(key) or ""
    return f"{entry.spec.doc} [{entry.spec.unit}]" if entry.spec.unit else entry.spec.doc


def nearest_key(key: str, sources: Iterable[str] = ()) -> str:
    """Return the valid key that looks most like this one."""
    lowered = key[:80].lower().removesuffix("_topic")
    head, dot, _ = lowered.partition(".")
    if dot and (meant := difflib.get_close_matches(head, PLACES)):
        return f"{meant[0]}.{key.partition('.')[2]}"
    if lowered in PLACES:
        return f"{lowered}.<name>"
    parts = split_key(lowered)
    if parts and parts.suffix:
        suffixes = suffixes_of(parts.prefix)
        return f"{parts.source}_{difflib.get_close_matches(parts.suffix, suffixes, 1, 0.0)[0]}"
    digits = re.search(r"[0-9]{1,3}", key)
    number = int(digits[0]) if digits else 0
    keys = [*parameters_of(Settings), "use_sim_time"]
    for name in sorted({*sources, *(f"{prefix}{number}" for prefix in SENSORS)}):
        prefix = name.rstrip("0123456789")
        keys += [name, *(f"{name}_{suffix}" for suffix in suffixes_of(prefix))]
    # Names that other tools use for the same thing look nothing like ours.
    for prefix in SENSORS:
        for other in source_type(prefix).other_names:
            lowered = re.sub(rf"^{re.escape(other)}(?=[0-9_]|$)", prefix, lowered)
    return difflib.get_close_matches(lowered, keys, 1, 0.0)[0]
