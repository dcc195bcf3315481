"""The comparison table, as CSV and HTML."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from kf_estimation.offline.batch.jobs import Job, Result
from kf_estimation.offline.files.sealed import Seal
from kf_estimation.offline.report.page import document, is_document, table, tag

NAMES = ("comparison.html", "comparison.csv")

# Each column's title in HTML, and its path in summary.json. Counts are summed over the sources.
_FIGURES = {
    "rmse_m": ("RMSE (m)", "scores.unaligned.absolute_m.rmse"),
    "max_error_m": ("Largest error (m)", "scores.unaligned.absolute_m.max"),
    "aligned_rmse_m": ("Aligned RMSE (m)", "scores.aligned.absolute_m.rmse"),
    "smoothed_rmse_m": ("Smoothed RMSE (m)", "smoothed_scores.unaligned.absolute_m.rmse"),
    "inside_95": ("Share inside 95%", "scores.consistency.inside_95"),
    "mean_nees": ("Mean NEES", "scores.consistency.mean_nees"),
    "log_likelihood": ("Log-likelihood", "log_likelihood"),
}
_COUNTS = ("received", "fused", "rejected", "dropped")
_COLUMNS = ("bag", "params", "filter", "status", *_FIGURES, *_COUNTS, "folder", "error")
# A spreadsheet may split on semicolons, tabs or line ends, whatever the quotes say.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])""")


def write_tables(results: Mapping[Job, Result], out: Path) -> None:
    """Write both tables, with a row for each job in the order given."""
    rows = [row_of(job, result) for job, result in results.items()]
    with seal(out).staged(NAMES) as stage:
        for name, text in zip(NAMES, (_html(rows), _csv(rows)), strict=True):
            (stage / name).write_bytes(text.encode("utf-8", "backslashreplace"))


def seal(out: Path) -> Seal:
    """Return the list of the tables' checksums."""
    return Seal(out / "comparison.sha256", _resembles_table)


def _resembles_table(path: Path) -> bool:
    if path.suffix == ".html":
        return is_document(path, "Comparison")
    with path.open("rb") as file:
        return file.readline(1000) == f"{','.join(_COLUMNS)}\r\n".encode()


def row_of(job: Job, result: Result) -> dict[str, Any]:
    """A value for each column; None where there is none."""
    row: dict[str, Any] = dict.fromkeys(_COLUMNS)
    row.update(zip(("bag", "params", "filter"), job.label, strict=True))
    if result.summary is None:
        return {**row, "status": "failed", "error": result.error}
    for column, (_, path) in _FIGURES.items():
        value: Any = result.summary
        for key in path.split("."):
            value = value.get(key) if value else None
        row[column] = value
    for count in _COUNTS:
        row[count] = sum(source[count] for source in result.summary["sources"].values())
    return {**row, "status": "ok", "folder": job.folder.relative_to(job.out).as_posix()}


def _csv(rows: list[dict[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(_COLUMNS)
    for row in rows:
        writer.writerow(_FORMULA.sub(r"\1'", v) if isinstance(v, str) else v for v in row.values())
    return text.getvalue()


def _html(rows: list[dict[str, Any]]) -> str:
    shown = [name for name in (*_FIGURES, *_COUNTS) if any(row[name] is not None for row in rows)]
    titles = [_FIGURES[name][0] if name in _FIGURES else name.capitalize() for name in shown]
    cells = [
        [
            row["bag"],
            row["params"],
            row["filter"],
            *(row[name] for name in shown),
            tag("a", "report", href=f"{row['folder']}/report.html") if row["folder"] else "failed",
        ]
        for row in rows
    ]
    failures = [
        tag(
            "li",
            tag("strong", f"{row['bag']}, {row['params']}, {row['filter']}: "),
            row["error"],
            class_="warning",
        )
        for row in rows
        if row["error"] is not None
    ]
    note = (
        f"{len(rows) - len(failures)} of {len(rows)} runs finished. Errors are of position, and "
        "unaligned unless the column says otherwise. Of runs that compare the same messages, the "
        "one with the higher log-likelihood explains them better."
    )
    body = [
        tag("p", note, class_="aside"),
        table(["Bag", "Parameters", "Filter", *titles, ""], cells),
    ]
    if failures:
        body += [tag("h2", "Failed runs"), tag("ul", *failures, id="findings")]
    return document("Comparison", [tag("main", *body, class_="wide")])
