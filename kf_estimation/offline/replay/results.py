"""Tell the files that a replay wrote, in any release, from a user's own of the same names."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Any

from kf_estimation.offline.bags import mcap_writer
from kf_estimation.offline.files.sealed import Seal
from kf_estimation.offline.replay import geojson
from kf_estimation.offline.replay.rows import CSV_HEADERS
from kf_estimation.offline.report.page import is_document

# summary.json is last, since it marks a whole result.
NAMES = (
    *("estimate.tum", "estimate.csv", "smoothed.tum", "path.geojson"),
    *("bag", "report.html", "summary.json"),
)

_SUMMARY_KEYS = {"format_version", "bag", "filter", "rows", "start_s", "sources"}
_MOST_SUMMARY_BYTES = 64 << 20
_TUM_ROW = re.compile(rb"-?\d+\.\d{9}( -?\d+\.\d{6}){3}( -?\d\.\d{9}){4}\n")


def seal(folder: Path) -> Seal:
    """Return the list of the checksums of a replay's results."""
    return Seal(folder / "results.sha256", _resembles_result)


def _resembles_result(path: Path) -> bool:
    if path.name == "bag":
        present = {file.name for file in path.iterdir()} - {".DS_Store"}
        ours = {mcap_writer.FILE_NAME, "metadata.yaml"}
        return not present or (mcap_writer.FILE_NAME in present and present <= ours)
    if path.name == "report.html":
        return is_document(path, "Replay of ")
    summary = _summary(path.with_name("summary.json"))
    if path.name == "summary.json":
        return summary is not None
    first, count = _first_line_and_count(path)
    if path.name == "path.geojson":
        return first.startswith(geojson.BEGINNING.encode())
    if path.name == "estimate.csv":
        return first in CSV_HEADERS and (summary is None or count == summary["rows"] + 1)
    if not _TUM_ROW.fullmatch(first):
        return False
    # TUM has no header, and other tools write it too: it must also have the rows of its run.
    if summary is not None:
        return bool(
            count == summary["rows"] and abs(float(first.split()[0]) - summary["start_s"]) < 1e-5
        )
    header, lines = _first_line_and_count(path.with_name("estimate.csv"))
    return header in CSV_HEADERS and count == lines - 1


def _summary(path: Path) -> dict[str, Any] | None:
    try:
        small = path.is_file() and path.stat().st_size < _MOST_SUMMARY_BYTES
        found = json.loads(path.read_bytes()) if small else None
    except (ValueError, RecursionError):
        return None
    if not isinstance(found, dict) or not found.keys() >= _SUMMARY_KEYS:
        return None
    return found if type(found["rows"]) is int and type(found["start_s"]) is float else None


def _first_line_and_count(path: Path) -> tuple[bytes, int]:
    if not path.is_file():
        return b"", 0
    with path.open("rb") as file:
        first = last = file.readline(1000)
        count = 1
        while block := file.read(1 << 20):
            count, last = count + block.count(b"\n"), block
    return first, count + (not last.endswith(b"\n"))
