"""Lay the report out, and write it with its scripts inside."""

from __future__ import annotations

import importlib.util
import json
import shutil
from collections.abc import Iterator
from importlib import resources
from pathlib import Path

import numpy as np

from kf_estimation.diagnostics.finding import OK, Finding, numbers
from kf_estimation.diagnostics.verdict import LEVELS, keys_of
from kf_estimation.localization.configuration import dump_parameters
from kf_estimation.offline.comparison import wording
from kf_estimation.offline.report.assessment import Assessment
from kf_estimation.offline.report.page import Html, document, table, tag
from kf_estimation.offline.report.path_plot import path_figure
from kf_estimation.offline.report.plots import STATUSES, Plots, unit_of
from kf_estimation.offline.report.run import Run
from kf_estimation.offline.report.traces import Json
from kf_estimation.optional import how_to_install


def write_report(run: Run, assessment: Assessment, path: Path) -> None:
    """Write the report of a run. The same run gives the same bytes."""
    library = _plotly_script()
    report = _Report(run, assessment, with_plots=library is not None)
    page = document(f"Replay of {run.summary['bag']}", list(report.sections()))
    with path.open("wb") as file:
        file.write(page.encode())
        if library is not None:
            file.write(b'<script id="figures" type="application/json">')
            for part in json.JSONEncoder(separators=(",", ":")).iterencode(report.figures):
                # With no "<" left in it, no name can close the script element.
                file.write(part.replace("<", "\\u003c").encode())
            file.write(b"</script>\n")
            for script in (library, resources.files(__package__) / "report.js"):
                file.write(b"<script>")
                with script.open("rb") as source:
                    shutil.copyfileobj(source, file)
                file.write(b"</script>\n")
        file.write(b"</body>\n</html>\n")


def _plotly_script() -> Path | None:
    """Find the script that the plotly package ships, without the cost of importing it."""
    spec = importlib.util.find_spec("plotly")
    if spec is None or spec.origin is None:
        return None
    package = Path(spec.origin).parent
    scripts = [package / "package_data" / "plotly.min.js"]
    # Debian and Ubuntu move it from PREFIX/lib/python3/dist-packages/plotly to here.
    scripts += [prefix / "share/python3-plotly/plotly.js" for prefix in package.parents[3:4]]
    return next(filter(Path.is_file, scripts), None)


def _no_plots() -> str:
    if importlib.util.find_spec("plotly") is None:
        return f"The plots need the Python package plotly. {how_to_install('plotly')}"
    # pip would take the one that is there to satisfy it.
    line = how_to_install("plotly", "--ignore-installed", "--no-deps")
    return f"The plots need plotly.js, which the installed plotly lacks and PyPI's has. {line}"


def _aside(text: str) -> Html:
    return tag("p", text, class_="aside")


def _sentence(clause: str) -> str:
    """Only a plain word takes a capital: a key or a file's name keeps its spelling."""
    plain = clause.partition(" ")[0].isalpha()
    return clause and f"{clause[0].upper() if plain else clause[0]}{clause[1:].rstrip('.')}."


def _item(source: str, finding: Finding) -> Html:
    headline = _sentence(f"{source}: {finding.headline}" if source else finding.headline)
    note = finding.level == OK
    shown, level = (headline, "note") if note else (tag("strong", headline), "warning")
    advice = _sentence(finding.advice)
    lines = [
        part for line in finding.lines if line not in advice for part in (" ", tag("code", line))
    ]
    return tag("li", shown, " ", advice, *lines, class_=level, **{"data-kind": finding.kind})


class _Report:
    def __init__(self, run: Run, assessment: Assessment, with_plots: bool) -> None:
        self._run, self._with_plots = run, with_plots
        self._assessment, self._timeline = assessment, assessment.timeline
        self._plots = Plots(run, self._timeline)
        self.figures: list[Json] = []

    def sections(self) -> Iterator[Html]:
        run, timeline = self._run, self._timeline
        yield _aside(
            f"{run.summary['filter'].upper()}, {'planar' if run.settings.two_d_mode else 'spatial'}"
            f", in frame {run.settings.world_id}. {timeline.length_s:,.1f} s of data; times count "
            f"from stamp {timeline.origin_ns * 1e-9:.3f}."
        )
        yield self._verdict()
        yield from self._comparison()
        yield from self._findings()
        yield tag("h2", "Path")
        if self._with_plots:
            yield _aside("Drag in any plot to zoom, and double-click to go back.")
        else:
            yield _aside(_no_plots())
        if run.datum is not None:
            yield _aside(
                f"x is east and y north of latitude {run.datum[0]:.8f}, longitude "
                f"{run.datum[1]:.8f}. path.geojson puts the path on a map."
            )
        yield self._plot(path_figure(run, self._plots), "plot map")
        yield from self._status()
        if self._with_plots:
            yield from self._motion()
        yield from self._error()
        yield from self._sources()
        yield from self._calibration()
        if run.events:
            yield tag("h2", "Events")
            rows = [(self._clock(e.stamp_ns), e.kind, e.source, e.text) for e in run.events]
            yield table(["Time (s)", "Kind", "Source", "What happened"], rows)
        yield tag("h2", "Parameters used")
        yield _aside("Every other key has its default.")
        yield tag("pre", dump_parameters(run.values), id="parameters")

    def _clock(self, time_ns: int) -> str:
        return f"{self._timeline.seconds(time_ns):.1f}"

    def _plot(self, figure: Json, style: str = "plot") -> Html:
        if not self._with_plots:
            return Html()
        self.figures.append(figure)
        return tag("div", class_=style, **{"data-figure": str(len(self.figures) - 1)})

    def _status(self) -> Iterator[Html]:
        rows = self._run.rows
        counts = sum(np.bincount(block["status"], minlength=3) for block in rows.blocks())
        shares = zip(STATUSES, np.divide(counts, len(rows)), strict=True)
        yield tag("h2", "Status")
        said = ", ".join(f"{name} for {share:.1%}" for name, share in shares if share)
        yield _aside(f"The status was {said} of the run.")
        yield from map(self._plot, self._plots.status())

    def _motion(self) -> Iterator[Html]:
        planar = self._run.settings.two_d_mode
        yield tag("h2", f"Velocity and {'heading' if planar else 'attitude'}")
        yield from map(self._plot, self._plots.motion())
        yield from map(self._plot, () if planar else self._plots.tilt())
        yield tag("h2", "Each source's own motion")
        yield _aside(
            "As each source reports it, fused or not, or as its fixes or poses change in a second. "
            "A source whose dots leave the line has a wrong scale, sign or delay. One away from "
            "base_link is faster or slower in turns."
        )
        yield from map(self._plot, self._plots.accounts())

    def _verdict(self) -> Html:
        level, basis, reasons, changes, *_ = self._assessment.verdict
        parts = [tag("h2", f"Verdict: {level}"), tag("p", _sentence(basis))]
        parts += [tag("p", _sentence(reason), class_="reason") for reason in reasons]
        if changes:
            items = (
                tag("li", _sentence(why), tag("pre", "\n".join(yaml))) for yaml, why in changes
            )
            parts += [tag("h3", "Most worth changing"), tag("ol", *items)]
        else:
            parts.append(_aside("No parameter is clearly worth changing."))
        return tag(
            "section", *parts, id="verdict", class_=("good", "care", "bad")[LEVELS.index(level)]
        )

    def _comparison(self) -> Iterator[Html]:
        if not (found := self._run.summary.get("comparison")):
            return
        yield tag("h2", wording.headline(found), id="comparison")
        yield tag("p", _sentence(found["why"]))
        yield from (_aside(_sentence(note)) for note in found["notes"])
        yield table(["", "Ours", "Theirs"], wording.figures(found))
        since_s, until_s = (self._clock(round(found[key] * 1e9)) for key in ("start_s", "end_s"))
        yield _aside(
            f"From {since_s} to {until_s} s, they were typically {found['apart_m']:.3f} m apart. "
            "An honest covariance has about 95% inside its bound. Their path is drawn below."
        )
        yield from map(self._plot, self._plots.beside_theirs())

    def _findings(self) -> Iterator[Html]:
        findings = self._assessment.findings
        items = [_item(source, finding) for source, finding in findings]
        if all(finding.level == OK for _, finding in findings):
            items.insert(0, tag("li", tag("strong", "No fault found."), class_="good"))
        yield tag("h2", "Findings")
        yield tag("ul", *items, id="findings")

    def _error(self) -> Iterator[Html]:
        summary = self._run.summary
        if summary.get("scores"):
            yield tag("h2", "Error against truth")
            rows = [
                [
                    f"{name}, {alignment}",
                    *(scores[way]["absolute_m"][figure] for figure in ("rmse", "median", "max")),
                    (scores[way].get("relative_m") or {}).get("rmse"),
                ]
                for name, key in (("Estimate", "scores"), ("Smoothed", "smoothed_scores"))
                if (scores := summary.get(key))
                for way, alignment in (("unaligned", "unaligned"), ("aligned", "rigidly aligned"))
            ]
            header = ["Position", "RMSE (m)", "Median (m)", "Largest (m)", "Relative RMSE (m)"]
            yield table(header, rows)
            consistency = summary["scores"].get("consistency")
            if self._plots.aligned:
                yield _aside("The plots show the error after rigid alignment.")
            elif consistency:
                yield _aside(
                    f"Truth lies inside the 95% bound {consistency['inside_95']:.1%} of the time. "
                    f"Mean NEES is {consistency['mean_nees']:.2f}; an honest covariance gives "
                    f"{consistency['dof']}. The plots show the unaligned error."
                )
        else:
            yield tag("h2", "Uncertainty")
            yield _aside("Replay with --truth to see the error as well.")
        yield from map(self._plot, self._plots.errors())

    def _sources(self) -> Iterator[Html]:
        sources = self._run.summary["sources"]
        counts = ["received", "fused", "down_weighted", "rejected", "dropped"]
        yield tag("h2", "Innovations and refusals")
        yield table(
            [
                "Source",
                "Topic",
                *(f"{c.replace('_', '-').capitalize()} (messages)" for c in counts),
                "Mean NIS (ratio)",
            ],
            [
                [name, *(source[key] for key in ["topic", *counts, "mean_nis"])]
                for name, source in sources.items()
            ],
        )
        yield _aside(
            "Fused includes down-weighted. NIS is per value compared: near 1 when the noise is as "
            "stated, and lower for wheels and IMUs in smooth motion. A range that reads long has a "
            "positive residual. Plots of long recordings show a sample."
        )
        for name, shown in self._assessment.evidence.items():
            source = sources[name]
            yield tag("h3", f"{name}: {source['topic']}")
            if source.get("causes"):
                causes = ", ".join(f"{cause} {n:,}" for cause, n in source["causes"].items())
                yield _aside(f"Refused: {causes}.")
            if partly := source["partly_unusable"]:
                causes = ", ".join(f"{cause} {each['count']:,}" for cause, each in partly.items())
                yield _aside(f"Fused without an unusable part: {causes}.")
            yield from map(self._plot, self._plots.innovations(shown))
            if source.get("anchors"):
                keys = ["fused", "rejected", "dropped", "mean_residual_m"]
                yield table(
                    [
                        "Anchor",
                        "Fused (ranges)",
                        "Rejected (ranges)",
                        "Dropped (ranges)",
                        "Mean residual (m)",
                    ],
                    [
                        [anchor, *map(tally.get, keys)]
                        for anchor, tally in source["anchors"].items()
                    ],
                )

    def _calibration(self) -> Iterator[Html]:
        advised = {
            key
            for _, each in self._assessment.findings
            if each.kind == "calibration"
            for key in keys_of(each)
        }
        rows = [
            [
                key := f"{source}_{suffix}",
                numbers(learned["value"]),
                numbers(learned["sigma"], 2),
                unit_of(key),
                "yes" if key in advised else "no",
            ]
            for source, values in self._run.summary["calibration"].items()
            for suffix, learned in values.items()
        ]
        if rows:
            yield tag("h2", "Calibration")
            yield table(["Parameter", "Value at the end", "Sigma", "Unit", "Adopt it?"], rows)
            yield _aside(
                "A value is worth adopting only if the data narrowed it, moved it clearly and held "
                "it steady, in a run that can be trusted, and if a replay with it was no worse."
            )
        for key, figure in self._plots.calibration():
            yield tag("h3", key)
            yield self._plot(figure)
