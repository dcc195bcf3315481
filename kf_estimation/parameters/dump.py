"""Writes flat keys as a parameter file that ROS loads."""

from __future__ import annotations

import array
import math
import re
from collections.abc import Callable, Mapping

import yaml

from kf_estimation.errors import printable
from kf_estimation.parameters.declare import Parameter
from kf_estimation.parameters.yaml_file import typed

_ROW = 15  # of a full covariance


def dump_section(
    values: Mapping[str, object], node: str, lookup: Callable[[str], Parameter | None]
) -> str:
    """Return the text of a parameter file. Keys with a dot are nested below their first part."""
    lines = [f"{_text(node)}:", "  ros__parameters:"]
    groups: dict[str, list[str]] = {}
    for key, value in values.items():
        if value is None or (isinstance(value, list | tuple) and not value):
            continue
        entry = lookup(key)
        text = _value(value, as_float=entry is not None and entry.kind is float)
        head, dot, rest = key.partition(".")
        if head and dot and head not in values:
            groups.setdefault(head, [f"    {_text(head)}:"]).append(f"      {_text(rest)}: {text}")
        else:
            lines.append(f"    {_text(key)}: {text}")
    return "\n".join([*lines, *(line for group in groups.values() for line in group), ""])


def _text(text: str) -> str:
    plain = re.fullmatch(r"[A-Za-z_/][\w/.*]*", text, re.ASCII) and text.lower() != "null"
    if plain and typed(text) == text:
        return text
    legible = printable(text) == text
    return yaml.safe_dump(text, default_style='"', allow_unicode=legible, width=math.inf).rstrip()


def _value(value: object, *, as_float: bool) -> str:
    if isinstance(value, list | tuple | array.array):
        # ROS refuses integers among floats.
        as_float = as_float or any(isinstance(item, float) for item in value)
        items = [_value(item, as_float=as_float) for item in value]
        rows = (", ".join(items[start : start + _ROW]) for start in range(0, len(items), _ROW))
        return "[" + ",\n      ".join(rows) + "]"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) or (as_float and isinstance(value, int)):
        text = repr(float(value))
        if not math.isfinite(value):
            return text.replace("inf", ".inf").replace("nan", ".nan")
        # With a point, PyYAML also reads an exponent as a number.
        return text if "." in text else text.replace("e", ".0e")
    return str(value) if isinstance(value, int) else _text(str(value))
