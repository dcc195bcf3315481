"""Find the files of a bag, and tell their formats by content."""

from __future__ import annotations

import re
import shutil
from collections.abc import Callable
from pathlib import Path

import yaml

from kf_estimation.errors import InputError
from kf_estimation.offline.bags import mcap, ros1, sqlite
from kf_estimation.offline.bags.storage import ZSTD_MAGIC, Storage, expand_file

_NAME = re.compile(r".*\.(mcap|db3|bag|bag\.active)(\.zstd?)?")
_MAX_METADATA_BYTES = 16 << 20


def find_files(path: Path, warnings: list[str]) -> tuple[list[Path], int | None]:
    """Return a bag's files in order, and the message count that its metadata states, if any."""
    if not path.exists():
        raise InputError(f"the bag {path} does not exist")
    if path.name == "metadata.yaml":
        path = path.parent
    if not path.is_dir():
        return [path], None
    present = sorted((p for p in path.iterdir() if _NAME.fullmatch(p.name)), key=_by_number)
    # A recorder that stopped while compressing leaves both; the plain one is whole.
    present = [p for p in present if p.with_suffix("") not in present]
    names, count = _read_metadata(path / "metadata.yaml", warnings)
    listed = [path / name for name in names if (path / name).is_file()]
    missing = ", ".join(name for name in names if not (path / name).is_file())
    if not listed and not present:
        inner = sorted(str(p.parent) for p in path.glob("*/metadata.yaml"))
        cause = (
            f"lacks {missing}, which its metadata lists"
            if missing
            else ("is not a bag: it holds no .mcap, .db3 or .bag file")
        )
        raise InputError(f"{path} {cause}" + (f". Did you mean {inner[0]}?" if inner else ""))
    if listed and missing:
        warnings.append(f"{path} lacks {missing}, which its metadata lists; the rest was read")
    return listed or present, count


def open_file(path: Path, scratch: Callable[[], Path], warnings: list[str]) -> Storage:
    """Open one file. `scratch` gives a new folder for what cannot be read in place."""
    name, head = str(path), _head(path)
    if head.startswith(ZSTD_MAGIC):
        plain = scratch() / "expanded"
        if not expand_file(path, plain):
            warnings.append(f"{name} was cut short; what could be decompressed was read")
        path, head = plain, _head(plain)
    if head.startswith(mcap.MAGIC):
        return mcap.McapStorage(path, name)
    if head.startswith(ros1.MAGIC):
        return ros1.Ros1Storage(path, name)
    if head.startswith(sqlite.MAGIC):
        if journals := sqlite.journals(path):
            warnings.append(f"{name} was never closed; its journal was read too")
            folder = scratch()
            for file in (path, *journals):
                shutil.copyfile(file, folder / file.name)
            path = folder / path.name
        return sqlite.SqliteStorage(path, name)
    if head.startswith(b"#ROS"):
        raise InputError(f"{name} is a ROS 1 bag older than format 2.0: run rosbag fix on it")
    cause = "it is neither MCAP, sqlite3 nor a ROS 1 bag" if head else "it is empty"
    raise InputError(f"{name} is not a bag: {cause}")


def _head(path: Path) -> bytes:
    if not path.is_file():
        raise InputError(f"{path} is not a bag: it is not a regular file")
    with path.open("rb") as file:
        return file.read(16)


def _by_number(path: Path) -> list[str]:
    """Sort bag_2 before bag_10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", path.name)]


def _read_metadata(path: Path, warnings: list[str]) -> tuple[list[str], int | None]:
    if not path.is_file():
        return [], None
    try:
        if path.stat().st_size > _MAX_METADATA_BYTES:
            raise ValueError("too large")
        information = yaml.safe_load(path.read_bytes())["rosbag2_bagfile_information"]
        # Early versions put the folder's name in front.
        names = [Path(name).name for name in information["relative_file_paths"]]
        return list(dict.fromkeys(names)), int(information["message_count"])
    except (yaml.YAMLError, KeyError, TypeError, ValueError, OverflowError, RecursionError):
        warnings.append(f"{path} is unreadable; the files beside it were read without it")
        return [], None
