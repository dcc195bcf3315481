"""Results that are written with a list of their checksums, so that any later edit shows."""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from kf_estimation.offline.files import atomic

_HEADING = b"# kf_estimation replaces these files only while they are unedited.\n"
_LINE = rb"[0-9a-f]{64}  [^\n]+\n"  # as `sha256sum --check` reads it
_MOST_BYTES = 1 << 16


class Seal(NamedTuple):
    """The list, in the folder of the results.

    Releases before it wrote none. What only `resembles` a result may have been edited, so it makes
    way for a new one, but is kept.
    """

    path: Path
    resembles: atomic.Recogniser

    def ours(self, path: Path) -> bool:
        """Whether a file or folder may make way. May raise OSError or ValueError."""
        if not os.path.lexists(self.path):
            return self.resembles(path)
        listed = self._listed()
        if listed is None:
            return False
        return path == self.path or all(
            file.is_file() and not file.is_symlink() and _line(file, self.path.parent) in listed
            for file in _files(path)
        )

    def protect(self, names: Sequence[str]) -> None:
        """Raise InputError if `staged` would. Call it before work that precedes that."""
        targets = [self.path, *(self.path.with_name(name) for name in names)]
        atomic.protect_foreign(targets, self.ours)

    @contextmanager
    def staged(self, names: Sequence[str], stale: Sequence[str] = ()) -> Iterator[Path]:
        """Do as `atomic.staged` does, and list what is written."""
        folder, name, unlisted = self.path.parent, self.path.name, not self.path.exists()
        with atomic.staged(folder, [name, *names], self.ours, stale, keep_old=unlisted) as stage:
            yield stage
            written = (stage / each for each in names if (stage / each).exists())
            lines = [_line(file, stage) for each in written for file in _files(each)]
            (stage / name).write_bytes(_HEADING + b"".join(lines))

    def _listed(self) -> list[bytes] | None:
        if not self.path.is_file():
            return None
        with self.path.open("rb") as file:
            text = file.read(_MOST_BYTES)
        whole = re.fullmatch(b"%s(%s)*" % (re.escape(_HEADING), _LINE), text)
        return re.findall(_LINE, text) if whole else None


def _files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    return sorted(file for file in path.iterdir() if file.name != ".DS_Store")


def _line(path: Path, folder: Path) -> bytes:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            digest.update(block)
    name = os.fsencode(path.relative_to(folder).as_posix()).replace(b"\n", b"?")
    return b"%s  %s\n" % (digest.hexdigest().encode(), name)
