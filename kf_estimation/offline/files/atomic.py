"""Write results whole or not at all, and only in place of what this program wrote."""

from __future__ import annotations

import itertools
import logging
import os
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from kf_estimation.errors import InputError
from kf_estimation.offline.files.room import NO_ROOM, out_of_room

if sys.platform != "win32":
    import fcntl

Recogniser: TypeAlias = Callable[[Path], bool]  # whether this program wrote what is at a path

_PREFIX = ".partial-"
_SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]


def protect_inputs(targets: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Raise InputError if an input is a target or lies in one, by whatever path."""
    present = {_identity(target): target for target in targets if target.exists()}
    for path in inputs:
        for place in (path.resolve(), *path.resolve().parents) if path.exists() else ():
            if target := present.get(_identity(place)):
                raise InputError(
                    f"writing {target} would overwrite the input {path}: choose another --out"
                )


def protect_foreign(targets: Iterable[Path], ours: Recogniser) -> None:
    """Raise InputError if a target holds anything but an earlier result."""
    for path in targets:
        if os.path.lexists(path) and not _replaceable(path, ours):
            raise InputError(
                f"{path} is not an earlier result of kf_estimation, or was edited since, so it "
                "stays: choose another --out, or move it away"
            )


def write_text(path: Path, text: str, ours: Recogniser) -> None:
    """Write one file, making its folder if need be."""
    with staged(path.parent, [path.name], ours) as stage:
        (stage / path.name).write_text(text, encoding="utf-8", newline="")


@contextmanager
def staged(
    folder: Path,
    names: Sequence[str],
    ours: Recogniser,
    stale: Sequence[str] = (),
    *,
    keep_old: bool = False,
) -> Iterator[Path]:
    """Give an empty folder. On success, what it holds replaces `names` in `folder`.

    The last name is the first to go and the last to arrive, so it marks a whole result. Those of
    `stale` that an earlier run left go too. With `keep_old`, what goes is moved to a new folder.
    """
    targets = [folder / name for name in names]
    protect_foreign(targets, ours)
    with _scratch(folder) as scratch:
        yield scratch / "new"
        protect_foreign(targets, ours)  # a run can take hours
        old = [name for name in stale if _replaceable(folder / name, ours)]
        going = [folder / name for name in (*old, *names)]
        keep = keep_old and any(path.exists() and not _is_empty(path) for path in going)
        with _uninterrupted():
            aside = _make_aside(folder) if keep else scratch / "old"
            _swap(folder, scratch / "new", aside, [*old, *names])
        if keep:
            text = "The earlier results had no checksums to show an edit, so they are kept in %s"
            logging.getLogger(__name__).warning(text, aside)


def check_writable(folder: Path) -> None:
    """Raise InputError now, and not after a long run."""
    with _scratch(folder):
        pass


def sweep(folder: Path) -> None:
    """Remove the scratch folders of runs that were killed outright. A live run holds a lock."""
    for path in folder.glob(_PREFIX + "?" * 8):
        with suppress(OSError), ExitStack() as stack:
            if sorted(os.listdir(path)) == ["new", "old"] and _lock(path, stack):
                shutil.rmtree(path)


@contextmanager
def _scratch(folder: Path) -> Iterator[Path]:
    created = [parent for parent in (folder, *folder.parents) if not parent.exists()]
    stack = ExitStack()
    try:
        with _uninterrupted() as caught:
            folder.mkdir(parents=True, exist_ok=True)
            sweep(folder)
            scratch = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=folder))
            stack.callback(shutil.rmtree, scratch, ignore_errors=True)
            _lock(scratch, stack)
            (scratch / "new").mkdir()
            (scratch / "old").mkdir()
        for number in caught:
            signal.raise_signal(number)
        yield scratch
    except OSError as error:
        cause = "it is not a folder" if isinstance(error, FileExistsError) else error.strerror
        cause = out_of_room(error) if error.errno in NO_ROOM else cause
        raise InputError(f"cannot write to {folder}: {cause or error}") from error
    finally:
        with _uninterrupted():
            stack.close()
            for parent in created:
                with suppress(OSError):
                    parent.rmdir()  # only if nothing arrived


def _lock(folder: Path, stack: ExitStack) -> bool:
    if sys.platform != "win32":
        with suppress(OSError):  # it is held, or this file system has no locks
            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
    return False


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


def _replaceable(path: Path, ours: Recogniser) -> bool:
    """We make no links or devices."""
    if path.is_symlink() or not (path.is_file() or path.is_dir()):
        return False
    try:
        return _is_empty(path) or ours(path)
    except (OSError, ValueError):
        return False


def _is_empty(path: Path) -> bool:
    """An empty file, as from mktemp, has nothing to lose."""
    return path.is_file() and not path.stat().st_size


def _make_aside(folder: Path) -> Path:
    paths = (folder / f"earlier-{number}" for number in itertools.count(1))
    path = next(path for path in paths if not os.path.lexists(path))
    path.mkdir()
    return path


def _swap(folder: Path, new: Path, old: Path, names: Sequence[str]) -> None:
    if len(names) == 1:
        (new / names[0]).replace(folder / names[0])
        return
    moves = [(folder / name, old / name) for name in reversed(names)]
    moves += [(new / name, folder / name) for name in names]
    done = []
    try:
        for source, target in moves:
            if os.path.lexists(source):
                source.rename(target)
                done.append((source, target))
    except OSError:
        for source, target in reversed(done):
            target.rename(source)
        raise


@contextmanager
def _uninterrupted() -> Iterator[list[int]]:
    """Hold back Ctrl-C and its like for an instant, and give the list of those that came."""
    caught: list[int] = []
    main = threading.current_thread() is threading.main_thread()
    previous = {
        number: signal.signal(number, lambda number, _: caught.append(number))
        for number in (_SIGNALS if main else ())
    }
    try:
        yield caught
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
