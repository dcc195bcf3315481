"""Reads one YAML file into a tree that remembers its lines, typing scalars as ROS does.

PyYAML's own loader will not do: it reads `1e-9` as text, lets a duplicate key win silently, and
recurses without limit. So only its parser is used, which is libyaml's, like ROS's.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, NoReturn, TypeAlias

import yaml

from kf_estimation.errors import InputError
from kf_estimation.parameters.findings import ERROR, Finding

MAX_BYTES = 1 << 20
MAX_DEPTH = 32
MAX_VALUES = 100_000  # counted with aliases expanded

_TRUE = frozenset(["Y", "y", "yes", "Yes", "YES", "true", "True", "TRUE", "on", "On", "ON"])
_FALSE = frozenset(["N", "n", "no", "No", "NO", "false", "False", "FALSE", "off", "Off", "OFF"])
_INTEGERS = (
    (re.compile(r"[-+]?0[xX][0-9a-fA-F]{1,16}"), 16),
    (re.compile(r"[-+]?0[0-7]{0,21}"), 8),
    (re.compile(r"[-+]?[1-9][0-9]{0,18}"), 10),
)
_FLOAT = re.compile(r"[-+]?(([0-9]+(\.[0-9]*)?|\.[0-9]+)(e[-+]?[0-9]+)?|inf(inity)?|nan)", re.I)
_DOTTED_FLOAT = re.compile(r"[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)")
_UNDECODED = "\ufffd"

Scalar: TypeAlias = bool | int | float | str


class Node(NamedTuple):
    """A value and its line. A mapping is a tuple of (key, node), since a key may be repeated."""

    value: Scalar | list[Node] | tuple[tuple[str, Node], ...] | None
    line: int
    size: int = 1
    depth: int = 0


def typed(text: str) -> Scalar:
    """Type an unquoted scalar by the rules of ROS's parameter parser."""
    if text in _TRUE or text in _FALSE:
        return text in _TRUE
    for pattern, base in _INTEGERS:
        if pattern.fullmatch(text):
            return int(text, base)
    if _FLOAT.fullmatch(text):
        return float(text)
    return float(text.replace(".", "")) if _DOTTED_FLOAT.fullmatch(text) else text


def read_yaml(path: Path) -> tuple[list[Node], list[Finding]]:
    """Return the file's documents, and what is clear enough to read but makes ROS refuse it."""
    text, refusals = _decode(path, _read_bytes(path))
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    composer = _Composer(path, yaml.parse(text, Loader=loader), _UNDECODED in text)
    try:
        documents = composer.documents()
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_error(path, text, error)) from None
    except yaml.YAMLError:
        control = re.search(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x84\x86-\x9f]", text)
        line = text.count("\n", 0, control.start()) + 1 if control else 1
        raise InputError(f"{path}:{line}: a control character; is this a YAML file?") from None
    return documents, refusals + composer.refusals


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the parameter file {path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: too large for a parameter file (over {MAX_BYTES >> 20} MiB)")
    return data


def _decode(path: Path, data: bytes) -> tuple[str, list[Finding]]:
    encoding = json.detect_encoding(data)  # YAML tells them apart as JSON does
    # Bytes of a legacy code page do no harm in a comment. In a value they are refused later.
    text = re.sub(r"\r\n?", "\n", data.decode(encoding, errors="replace"))
    if encoding not in ("utf-8", "utf-8-sig", "utf-16"):
        problem, line = f"ROS cannot read {encoding.upper()} like this", 1
    elif _UNDECODED in text and _UNDECODED.encode() not in data:
        problem = "ROS cannot read a character on this line"
        line = text.count("\n", 0, text.index(_UNDECODED)) + 1
    else:
        return text, []
    return text, [Finding(ERROR, "", f"{problem}; save the file as UTF-8", f"{path}:{line}")]


def _syntax_error(path: Path, text: str, error: yaml.MarkedYAMLError) -> str:
    lines = text.split("\n")
    index = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
    if re.match(r" *\t", lines[index]):
        return f"{path}:{index + 1}: a tab in the indentation; YAML needs spaces"
    # Text pasted from a web page has these, and the parser may stumble only on the next line.
    for number in (index + 1, max(index, 1)):
        if "\u00a0" in lines[number - 1].partition("#")[0]:
            return f"{path}:{number}: a no-break space; type a plain space in its place"
    context = ""
    if error.context and error.context_mark and error.context_mark.line != index:
        context = f" ({error.context} that starts on line {error.context_mark.line + 1})"
    return f"{path}:{index + 1}: not valid YAML: {error.problem}{context}"


class _Composer:
    """Builds nodes from the parser's events, within the limits."""

    def __init__(self, path: Path, events: Iterator[Any], undecoded: bool) -> None:
        self.refusals: list[Finding] = []
        self._path = path
        self._events = events
        self._undecoded = undecoded  # else that character was spelled as an escape, and is meant
        self._anchors: dict[str, Node] = {}
        self._count = 0

    def documents(self) -> list[Node]:
        return [
            self._node(next(self._events), 0)
            for event in self._events
            if isinstance(event, yaml.DocumentStartEvent)
        ]

    def _fail(self, line: int, text: str) -> NoReturn:
        raise InputError(Finding(ERROR, "", text, f"{self._path}:{line}").message)

    def _spend(self, line: int, size: int, depth: int) -> None:
        self._count += size
        if depth > MAX_DEPTH:
            self._fail(line, f"nested more than {MAX_DEPTH} levels deep")
        if self._count > MAX_VALUES:
            self._fail(line, f"too large for a parameter file (over {MAX_VALUES} values)")

    def _node(self, event: Any, depth: int) -> Node:
        line = event.start_mark.line + 1
        if isinstance(event, yaml.AliasEvent):
            return self._alias(str(event.anchor), line, depth)
        self._spend(line, 1, depth)
        if isinstance(event, yaml.ScalarEvent):
            text = self._text(event)
            literal = event.style or event.tag == "tag:yaml.org,2002:str"
            node = Node(text if literal else typed(text) if text else None, line)
        else:
            before = self._count - 1
            value: list[Node] | tuple[tuple[str, Node], ...]
            if isinstance(event, yaml.SequenceStartEvent):
                value = children = [self._node(item, depth + 1) for item in self._inside()]
            else:
                value = self._mapping(depth)
                children = [child for _, child in value]
            below = 1 + max((child.depth for child in children), default=0)
            node = Node(value, line, self._count - before, below)
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _inside(self) -> Iterator[Any]:
        for event in self._events:
            if isinstance(event, yaml.CollectionEndEvent):
                return
            yield event

    def _text(self, event: Any) -> str:
        if self._undecoded and _UNDECODED in event.value:
            self._fail(event.start_mark.line + 1, "an unreadable character; save the file as UTF-8")
        return str(event.value)

    def _alias(self, name: str, line: int, depth: int) -> Node:
        if name not in self._anchors:
            self._fail(line, f"the alias *{name} is not defined before this line")
        node = self._anchors[name]
        self._spend(line, node.size, depth + node.depth)
        text = f"ROS refuses a file with a YAML alias; write *{name} out"
        self.refusals.append(Finding(ERROR, "", text, f"{self._path}:{line}"))
        return node._replace(line=line)

    def _mapping(self, depth: int) -> tuple[tuple[str, Node], ...]:
        entries: list[tuple[str, Node]] = []
        merged: dict[str, Node] = {}
        for event in self._inside():
            line = event.start_mark.line + 1
            if not isinstance(event, yaml.ScalarEvent):
                self._fail(line, "a key must be a plain name")
            key = self._text(event)
            node = self._node(next(self._events), depth + 1)
            if key == "<<" and isinstance(node.value, tuple):
                merged.update(node.value)
            else:
                entries.append((key, node._replace(line=line)))
        own = dict(entries)
        return (*(entry for entry in merged.items() if entry[0] not in own), *entries)
