"""Checks one value against its entry in the schema, and converts it."""

from __future__ import annotations

import array
import math
import re
import reprlib

from kf_estimation.parameters.declare import Parameter
from kf_estimation.parameters.yaml_file import typed

_NOUNS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
_PLURALS = {bool: "booleans", int: "whole numbers", float: "numbers", str: "texts"}
# A launch file that passes YAML through PyYAML hands `1e-9` over as text.
_EXPONENT = re.compile(r"[-+]?[0-9]{1,30}(\.[0-9]{0,30})?[eE][-+]?[0-9]{1,3}")


def expected(entry: Parameter) -> str:
    """Say in words what type a parameter takes."""
    if not entry.is_list:
        return " or ".join(entry.spec.choices) or _NOUNS[entry.kind]
    count = " or ".join(map(str, entry.spec.lengths))
    return f"a list of {count + ' ' if count else ''}{_PLURALS[entry.kind]}"


def convert(entry: Parameter, value: object) -> object:
    """Return the value as the settings hold it. Raise ValueError, saying what is wrong."""
    if not entry.is_list:
        return _scalar(entry, value, expected(entry))
    if not isinstance(value, list | tuple | array.array):
        raise ValueError(f"expected {expected(entry)}, got {_show(value)}")
    items = []
    for index, item in enumerate(value):
        try:
            items.append(_scalar(entry, item, _NOUNS[entry.kind]))
        except ValueError as error:
            raise ValueError(f"value {index + 1} of the list: {error}") from None
    if entry.spec.lengths and len(items) not in entry.spec.lengths:
        raise ValueError(f"wrong length: expected {expected(entry)}, got {len(items)}")
    return tuple(items)


def _show(value: object) -> str:
    if value is None:
        return "no value"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list | tuple | array.array):
        return "a list"
    return f"the text {reprlib.repr(value)}" if isinstance(value, str) else reprlib.repr(value)


def _scalar(entry: Parameter, value: object, wanted: str) -> object:
    kind, spec = entry.kind, entry.spec
    if kind is bool and isinstance(value, bool):
        return value
    # Anchors and frames are often named by a number, which YAML does not leave as text.
    if kind is str and (isinstance(value, str) or type(value) is int):
        if not spec.choices or value in spec.choices:
            return str(value)
    elif kind in (int, float):
        value = dict(spec.named).get(value, value) if isinstance(value, str) else value
        number = float(value) if isinstance(value, str) and _EXPONENT.fullmatch(value) else value
        if isinstance(number, int | float) and not isinstance(number, bool):
            _check_range(entry, number)
            if kind is float or number == int(number):
                return kind(number)
    quoted = isinstance(value, str) and not isinstance(typed(value), str)
    raise ValueError(f"expected {wanted}, got {_show(value)}{'; write it without quotes' * quoted}")


def _check_range(entry: Parameter, number: float) -> None:
    low, high = entry.spec.low, entry.spec.high
    # Infinity is how people switch a gate off, and only gates have no upper limit.
    if math.isnan(number) or (math.isinf(number) and (low is None or entry.kind is int)):
        raise ValueError(f"expected a finite number, got {number}")
    if low is not None and number < low:
        raise ValueError(f"must be at least {low:g}, got {number:g}")
    if high is not None and number > high:
        raise ValueError(f"must be at most {high:g}, got {number:g}")
