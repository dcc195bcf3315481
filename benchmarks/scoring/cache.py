"""Results kept between runs, each under a digest of all that it was made from."""

from __future__ import annotations

import ast
import contextlib
import functools
import hashlib
import os
import pickle
import shutil
import tempfile
import time
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

FOLDER = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "kf_estimation/scorecard")
_KEPT_S = 7 * 24 * 3600


def digest(*parts: object) -> str:
    """Return a name for these values."""
    hashed = hashlib.sha256()
    for part in parts:
        hashed.update(part if isinstance(part, bytes) else repr(part).encode())
    return hashed.hexdigest()[:24]


@functools.cache
def code(*paths: Path) -> str:
    """Return a digest of these Python files, and of those in these folders."""
    files = [f for path in paths for f in (sorted(path.rglob("*.py")) if path.is_dir() else [path])]
    return digest(*(file.read_bytes() for file in files))


@functools.cache
def functions(folder: Path, name: str) -> str:
    """Return a digest of a folder's functions of one name, and of what they use in their files."""
    texts = []
    for text in (file.read_text() for file in sorted(folder.rglob("*.py"))):
        if f"def {name}(" not in text:
            continue
        tree, defined = ast.parse(text), {}
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef):
                defined.setdefault(node.name, []).append(node)
            elif isinstance(node, ast.Assign | ast.AnnAssign) and node in tree.body:
                for target in getattr(node, "targets", None) or [node.target]:
                    defined.setdefault(ast.unparse(target), []).append(node)
        used = defined.pop(name, [])
        for node in used:  # which grows meanwhile
            texts.append(ast.unparse(node))
            for part in ast.walk(node):
                used += defined.pop(getattr(part, "id", None) or getattr(part, "attr", None), [])
    return digest(*sorted(texts))


def entry(key: str, write: Callable[[Path], object]) -> Path:
    """Return the folder of this key, which `write` fills the first time."""
    path = FOLDER / key
    if not path.exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=FOLDER) as scratch:
            (draft := Path(scratch, key)).mkdir()
            write(draft)
            with contextlib.suppress(OSError):  # another process got there first
                draft.rename(path)
    path.touch()
    return path


def pickled(key: str, make: Callable[[], Any]) -> bytes:
    """Return what `make` gives, as a pickle."""

    def write(folder: Path) -> None:
        (folder / "value").write_bytes(zlib.compress(pickle.dumps(make()), 1))

    return zlib.decompress((entry(digest(key, code(Path(__file__))), write) / "value").read_bytes())


def prune() -> None:
    """Delete what has not been used for a week."""
    for path in FOLDER.glob("*/"):
        with contextlib.suppress(OSError):
            if time.time() - path.stat().st_mtime > _KEPT_S:
                shutil.rmtree(path)
