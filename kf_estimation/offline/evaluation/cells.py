"""Text tables as loggers and spreadsheets save them: encodings, separators, numbers and dates."""

from __future__ import annotations

import calendar
import contextlib
import csv
import functools
import io
import json
import math
import re
import time
import unicodedata
from collections import Counter
from collections.abc import Generator, Sequence
from pathlib import Path

DAY_S = 86_400.0
_MAX_LINE = 100_000
_SEPARATORS = ("\t", ";", "|", " ", ",")  # the comma last: it may be a decimal mark
_MISSING = {"", "nan", "-nan(ind)", ".nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}
_DATE_FORMS = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%d %b %Y", "%b %d %Y")
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    r"|\d\d?[- ][a-z]{3,9}[- ]\d{4}|[a-z]{3,9} \d\d?,? \d{4}"
)
# dateutil would take 12:34.5 for hours and minutes, and GMT+0200 for two hours west.
_CLOCK = r"(?:(?P<h>\d+):)?(?P<m>\d\d?):(?P<s>\d\d?)(?:[.,:](?P<f>\d+))? ?(?P<half>[ap]m)?"
_ZONE = r" ?(?:z|utc|gmt)?(?:(?P<sign>[-+])(?P<zh>\d\d):?(?P<zm>\d\d)?)?"
_MOMENT = re.compile(rf"(?:(?P<date>{_DATE})(?:$|[-t _]|, ) *)?(?:{_CLOCK}{_ZONE})?", re.I)
_COMPACT = re.compile(r"(\d{4})-?(\d\d)-?(\d\d)[-T_](\d\d)[-_]?(\d\d)[-_]?(\d\d)(\.\d+)?(Z?)")
_DEGREES = re.compile(
    r"(?P<before>[-+NSEW]?) ?(?P<d>\d+(?:[.,]\d+)?) ?[°º\ufffd]? ?"
    r"(?:(?<=[°º\ufffd ])(?P<m>\d\d?(?:[.,]\d+)?) ?['\u2032]? ?"
    r"(?:(?<=['\u2032 ])(?P<s>\d\d?(?:[.,]\d+)?) ?(?:[\"\u2033]|'')?)?)? ?(?P<after>[NSEW]?)"
)


def numbered_lines(path: Path) -> Generator[tuple[int, str], None, None]:
    """Yield the lines that are not blank. Raises ValueError if the file is not text."""
    with path.open("rb") as raw:
        head = raw.peek(4)[:4]
        if head == b"PK\3\4":
            raise ValueError("it is a workbook or a zip archive: save the table as CSV")
        # A code page is taken for UTF-8: digits and headings read the same in all of them.
        with io.TextIOWrapper(raw, json.detect_encoding(head), errors="replace") as file:
            for count, line in enumerate(iter(lambda: file.readline(_MAX_LINE), ""), 1):
                if len(line) == _MAX_LINE or "\0" in line.rstrip("\n\0"):
                    raise ValueError(f"line {count} is not text from a TUM or CSV file")
                if line.strip(' \t\n\0\x1a\xa0,;|"'):
                    yield count, line.rstrip("\n\0\x1a").replace("\xa0", " ").lstrip("\ufeff")


def is_comment(line: str) -> bool:
    """Whether a line is marked as no data. It may still be the header."""
    return line.lstrip().startswith(("#", "%", "//")) and not line.lstrip().startswith("#N/A")


def split(line: str, separator: str) -> list[str]:
    """Return a line's cells. Between spaces, a date and its time of day are one."""
    if separator == " ":
        if ":" not in line:
            return [cell.strip("\"'") for cell in line.split()]
        cells = re.findall(rf"[\"']?(?:{_DATE}) +\d+:\S+(?: [ap]m\b\S?)?|\S+", line, re.I)
        return [cell.strip("\"'") for cell in cells]
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip().lstrip("'=").strip('"') for cell in cells]


def count_values(cells: Sequence[str]) -> int:
    """Return how many cells hold a number or a time."""
    return sum(
        bool(cell) and (is_number(cell) or is_moment(cell) or _is_degrees(cell)) for cell in cells
    )


def is_data(cells: Sequence[str]) -> bool:
    """Whether a row holds a pose, or a frame and its time where the tracker saw nothing."""
    count = count_values(cells)
    return count >= 3 or (count == 2 == sum(map(bool, cells)) and len(cells) > 3)


def layout_of(lines: Sequence[str]) -> tuple[str, int] | None:
    """Return the separator and the width that make rows of numbers of the most lines.

    csv.Sniffer takes a decimal comma for the separator, and gives up on ragged or padded rows.
    """
    shapes: Counter[tuple[str, int]] = Counter()
    for line in lines:
        for separator in _SEPARATORS if not is_comment(line) else ():
            cells = split(line, separator)
            # ", " also splits at its spaces, and so do the cells of a date.
            mixed = separator == " " and any(cell.endswith((",", ";")) for cell in cells)
            if is_data(cells) and not mixed:
                shapes[separator, len(cells)] += 1
                break
    # A tie goes to the later lines, since titles come first.
    return max(reversed(shapes), key=shapes.__getitem__, default=None)


def is_number(cell: str) -> bool:
    """Whether `number` takes it."""
    try:
        number(cell)
    except ValueError:
        return False
    return True


def number(cell: str) -> float:
    """Read a number in any common notation, or NaN for a blank. Raises ValueError."""
    try:
        return float(cell)
    except ValueError:
        text = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    if text.lower() in _MISSING:
        return math.nan
    if re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+)?|[-+]?,\d+", text):
        return float(text.replace(",", "."))
    # Digit groups, where they cannot be a decimal mark.
    grouped = re.fullmatch(r"([-+]?\d{1,3}(([ ,.'])\d{3})(\3\d{3})*)(?:(?!\3)[.,](\d+))?", text)
    if grouped:
        return float(f"{grouped[1].replace(grouped[3], '')}.{grouped[5] or 0}")
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{cell[:40]!r} is not a number") from None


def _is_degrees(cell: str) -> bool:
    """A mark is needed, for a row that is split wrongly also leaves numbers between spaces."""
    return bool(re.search("[°º\ufffd]|[.,]\\d+ ?[NSEW]$", cell) and _DEGREES.fullmatch(cell))


def degrees(cell: str) -> float:
    """Read a latitude or a longitude: a number, or as in 11.5W and 48°05'59.9"N."""
    found = _DEGREES.fullmatch(cell)
    if not found or is_number(cell):
        return number(cell)
    size = sum(number(found[part] or "0") / 60**power for power, part in enumerate("dms"))
    return -size if {found["before"], found["after"]} & set("-SW") else size


def is_moment(cell: str) -> bool:
    """Whether a cell is written as a date, a time of day, or both."""
    return bool(cell and (_MOMENT.fullmatch(cell) or _COMPACT.fullmatch(cell)))


def moment(cell: str, near_s: float) -> float:
    """Return seconds since 1970 (UTC unless a zone is given), or since midnight with no date.

    Of day/month and month/day, the one nearer to `near_s` is taken. Raises ValueError.
    """
    if compact := _COMPACT.fullmatch(cell):
        cell = compact.expand(r"\1-\2-\3T\4:\5:\6\7\8")
    found = _MOMENT.fullmatch(cell)
    if not found or not cell:
        if cell.lower() in (*_MISSING, "nat"):
            return math.nan
        raise ValueError(f"{cell[:40]!r} is not a date or a time")
    hours, minutes, seconds = (int(found[part] or 0) for part in "hms")
    if found["h"] is None and not found["f"] and found["date"]:
        hours, minutes, seconds = minutes, seconds, 0
    if found["half"]:
        hours = hours % 12 + 12 * (found["half"].lower() == "pm")
    zone_s = 3600 * int(found["zh"] or 0) + 60 * int(found["zm"] or 0)
    whole_s = 3600 * hours + 60 * minutes + seconds + (zone_s if found["sign"] == "-" else -zone_s)
    midnight_s = _midnight_s(found["date"].lower(), near_s) if found["date"] else 0
    return midnight_s + whole_s + float(f"0.{found['f'] or 0}")


@functools.lru_cache(maxsize=64)
def _midnight_s(date: str, near_s: float) -> int:
    text = " ".join(word if word.isdigit() else word[:3] for word in re.findall(r"\w+", date))
    times_s = []
    for form in _DATE_FORMS:
        with contextlib.suppress(ValueError):
            times_s.append(calendar.timegm(time.strptime(text, form)))
    if not times_s:
        raise ValueError(f"{date[:40]!r} is not a date")
    return min(times_s, key=lambda time_s: abs(time_s - near_s))
