"""Parameter files that a verb writes. People edit them, so each carries a checksum of its text."""

from __future__ import annotations

import zlib
from collections.abc import Iterable
from pathlib import Path

from kf_estimation.errors import InputError
from kf_estimation.offline.files import atomic
from kf_estimation.parameters.yaml_file import MAX_BYTES

_SEAL = "# kf_estimation replaces this file only while it is unedited. Checksum: {:08x}\n"


def check_target(out: Path, inputs: Iterable[Path]) -> None:
    """Raise InputError if `write` would fail or replace an input. Call it before the work."""
    if out.is_dir():
        raise InputError(f"--out {out} is a folder: name a file, such as {out / 'robot.yaml'}")
    inputs = [path for path in inputs if path.exists()]
    bags = [path.parent if path.name == "metadata.yaml" else path for path in inputs]
    if out.parent.exists() and any(bag.is_dir() and bag.samefile(out.parent) for bag in bags):
        raise InputError(f"--out {out} would overwrite the input {out.parent}, or add to that bag")
    atomic.protect_inputs([out], inputs)
    atomic.protect_foreign([out], _unedited)
    atomic.check_writable(out.parent)


def write(out: Path, verb: str, text: str) -> None:
    """Write the text under a line that names the verb."""
    text = f"# Written by kf_estimation {verb}.\n{text}"
    first, _, rest = text.partition("\n")
    atomic.write_text(out, f"{first}\n{_SEAL.format(zlib.crc32(text.encode()))}{rest}", _unedited)


def _unedited(path: Path) -> bool:
    with path.open("rb") as file:
        first, second, rest = file.readline(200), file.readline(200), file.read(MAX_BYTES)
    return second == _SEAL.format(zlib.crc32(first + rest)).encode()
