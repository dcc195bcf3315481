"""Replay a bag into a folder of results."""

from __future__ import annotations

import itertools
import json
import math
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from kf_estimation.diagnostics.verdict import Verdict
from kf_estimation.diagnostics.wording import timing
from kf_estimation.errors import InputError
from kf_estimation.localization.configuration import build_settings
from kf_estimation.localization.engine import Engine
from kf_estimation.localization.records import Event
from kf_estimation.localization.settings import Settings
from kf_estimation.messages.types import Transform
from kf_estimation.offline.bags import Bag
from kf_estimation.offline.comparison.recorded import Recorded, load_output
from kf_estimation.offline.evaluation import scores
from kf_estimation.offline.evaluation.truth import RecordedTruth, Truth, TruthRequest, load_truth
from kf_estimation.offline.evaluation.truth_clock import no_overlap
from kf_estimation.offline.files import atomic, room
from kf_estimation.offline.files.spool import Spool, Table
from kf_estimation.offline.files.tables import POSE, RECORD
from kf_estimation.offline.replay import results
from kf_estimation.offline.replay.account import unusable_lines
from kf_estimation.offline.replay.advice import Adviser
from kf_estimation.offline.replay.driver import Driver
from kf_estimation.offline.replay.feed import Feed, Input
from kf_estimation.offline.replay.inputs import Inputs, Listed
from kf_estimation.offline.replay.journal import Journal
from kf_estimation.offline.replay.other_filter import OtherFilter, mention
from kf_estimation.offline.replay.outputs import Outputs
from kf_estimation.offline.replay.own_motion import OwnMotion
from kf_estimation.offline.replay.rows import tum_text
from kf_estimation.offline.replay.setup import Setup
from kf_estimation.offline.replay.track_recorder import TrackRecorder
from kf_estimation.offline.replay.watchers import Watchers
from kf_estimation.offline.report import assess, write_report
from kf_estimation.offline.report.evidence import SAMPLE
from kf_estimation.offline.report.run import Run
from kf_estimation.parameters.findings import NOTE

FORMAT_VERSION = 1
# The smoother stores a gain for each step, at most 50 times a second: 1.5 GB an hour.
_SMOOTHER_STEPS_HZ, _SMOOTHER_STEP_BYTES = 50.0, 8300


def replay(
    bag: Path,
    parameters: Sequence[Path],
    out: Path,
    *,
    filter_name: str | None = None,
    node: str | None = None,
    truth: str | TruthRequest | None = None,
    compare: str | None = None,
    smooth: bool = False,
    start_s: float = 0.0,
    duration_s: float | None = None,
    report: bool = True,
    progress: bool = False,
) -> dict[str, Any]:
    """Do what `kf_estimation replay` does, and return summary.json's content.

    With no `parameters`, it uses what `init` would write. Raises InputError. Unless it returns,
    what `out` held is untouched.
    """
    given = Setup.read(parameters, node) if parameters else None
    request = TruthRequest(truth) if isinstance(truth, str) else truth
    inputs = [bag, *parameters, *([Path(request.name)] if request else [])]
    atomic.protect_inputs([out / name for name in results.NAMES], inputs)
    with ExitStack() as stack:
        recording = stack.enter_context(Bag(bag))
        setup = given or Setup.drafted(recording, request.name if request else "")
        wanted = {"smoothed.tum": smooth, "report.html": report, "path.geojson": _is_mapped(setup)}
        stale = [name for name, on in wanted.items() if not on]
        names = [name for name in results.NAMES if name not in stale]
        stage = stack.enter_context(results.seal(out).staged(names, stale))
        feed_for = partial(
            Feed, recording, namespace=setup.namespace, start_s=start_s, duration_s=duration_s
        )
        feed = feed_for(setup.settings)
        recorded = load_truth(request, recording, setup.namespace) if request else None
        other = load_output(recording, compare, setup.namespace) if compare is not None else None
        _check_room(feed, smooth)
        filter_name = filter_name or setup.filter_name
        job = _Job(setup, filter_name, str(bag), recording, recorded, smooth, progress, other)
        run, true_path = _run_through(job, feed, stage, stack)
        assessment = assess(run, Adviser(run, feed_for, true_path).tried)
        summary = {**run.summary, "verdict": _json_safe(assessment.verdict)}
        if report:
            write_report(run, assessment, stage / "report.html")
        (stage / "summary.json").write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    return summary


def _is_mapped(setup: Setup) -> bool:
    """Whether the run may have a datum."""
    receivers = [each for each in setup.settings.sources if "datum" in each.shared_keys]
    return bool(receivers or setup.settings.datum)


def verdict_on(
    values: Mapping[str, object],
    static_transforms: Sequence[Transform],
    inputs: Sequence[Input],
    *,
    filter_name: str = "ekf",
    advise: bool = True,
) -> Verdict:
    """Judge messages in memory, with flat parameters, as `replay` does a bag. Raises InputError.

    Without `advise` it has no changes, which spares their trials and leaves the rest as it is.
    """
    setup = Setup(*build_settings(values), dict(values), "/**")
    feed_for = partial(Listed, static_transforms, inputs)
    with ExitStack() as stack:
        stage = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        run, _ = _run_through(_Job(setup, filter_name), feed_for(setup.settings), stage, stack)
        return assess(run, Adviser(run, feed_for, None).tried if advise else None).verdict


class _Job(NamedTuple):
    """What to run, and how."""

    setup: Setup
    filter_name: str
    name: str = ""
    bag: Bag | None = None
    truth: RecordedTruth | None = None
    smooth: bool = False
    progress: bool = False
    other: Recorded | None = None  # another filter's output


def _run_through(
    job: _Job, feed: Inputs, stage: Path, stack: ExitStack
) -> tuple[Run, Truth | None]:
    """Write the estimate into `stage`. The run's spools last as long as `stack`."""
    settings, findings, smooth = job.setup.settings, job.setup.findings, job.smooth
    journal = stack.enter_context(closing(Journal(feed.topics)))
    unscented = job.filter_name == "ukf"
    driver = Driver(settings, unscented, smooth, journal.add_record, journal.add_event)
    estimator = driver.estimator
    outputs = stack.enter_context(closing(Outputs(stage, estimator, journal, smooth)))
    watchers, recorder, motion = Watchers(settings), TrackRecorder(estimator), OwnMotion(estimator)
    rival = job.other and OtherFilter(job.other, settings, feed.static_transforms)
    with progress_bar("replay", feed.total, "msg", job.progress) as bar:
        watched = watchers.watch(recorder.watch(motion.watch(feed.inputs(bar.update))))
        watched = rival.watch(watched) if rival else watched
        driver.run(feed.static_transforms, watched, outputs.add_row)
        bar.update(feed.total - bar.n)
    outputs.finish()
    journal.flush()
    notes = [finding.message for finding in findings if finding.level == NOTE]
    notes += _excuse_simulated_time(journal.events, job.bag.end_ns) if job.bag else []
    if job.bag and not rival:
        notes += mention(job.bag, feed.topics.values(), job.truth.request.name if job.truth else "")
    mistakes = watchers.findings(estimator)
    said = [f"{name}: {each.text}" for name, found in mistakes.items() for each in found]

    sources = {
        name: {"topic": topic.name, **journal.describe(name, estimator.tallies[name])}
        for name, topic in feed.topics.items()
    }
    if not len(outputs.rows):
        raise _never_started(sources, journal, said)
    smoothed = stack.enter_context(closing(Spool(POSE))) if smooth else None
    if smoothed is not None:
        _write_smoothed(estimator, stage / "smoothed.tum", smoothed)
    true_path = None
    if job.truth is not None:
        sample = outputs.rows.thinned(SAMPLE)
        true_path = job.truth.beside(sample, estimator.datum, settings.two_d_mode)
    summary = {
        "format_version": FORMAT_VERSION,
        "bag": job.name,
        "filter": job.filter_name,
        "rows": len(outputs.rows),
        "start_s": outputs.span_s[0],
        "end_s": outputs.span_s[1],
        **({"datum": list(estimator.datum)} if estimator.datum else {}),
        "warnings": [
            *(finding.message for finding in findings if finding.level != NOTE),
            *(job.bag.warnings if job.bag else []),
            *(true_path.warnings if true_path else []),
            *driver.warnings(),
            *said,
        ],
        "notes": notes,
        "sources": sources,
        "log_likelihood": sum(source["log_likelihood"] for source in sources.values()),
        **_what_was_learned(estimator, journal),
    }
    pairs = _add_scores(summary, settings, outputs, smoothed, true_path) if true_path else None
    run = Run(
        settings,
        _json_safe(summary),
        outputs.rows,
        smoothed,
        journal.records,
        journal.anchor_names,
        estimator.tallies,
        journal.causes,
        mistakes,
        journal.events,
        journal.calibration,
        estimator.anchor_positions(),
        pairs,
        watchers.scatter.noises(),
        watchers.odometry.track(),
        job.setup.values,
        estimator.datum,
        recorder.tracks(),
        motion.tables(),
    )
    if rival:
        compared, their_rows = rival.compared(run, outputs.in_odom, true_path)
        summary = {**run.summary, "comparison": _json_safe(compared)}
        run = replace(run, summary=summary, their_rows=their_rows)
    return run, true_path


def _excuse_simulated_time(events: list[Event], recorded_ns: int) -> list[str]:
    """Turn the warning that a node would give into a note: only the recorder's clock differs."""
    notes = []
    for index, event in enumerate(events):
        if event.kind == "clock" and timing.is_simulated(event.stamp_ns, recorded_ns):
            notes = [timing.simulated_time().text]
            events[index] = event._replace(text=notes[0], warning=False)
    return notes


def progress_bar(label: str, total: int | None, unit: str, shown: bool) -> tqdm[Any]:
    """Return a bar on stderr that redraws seldom where that is a log file."""
    interval_s = 0.1 if sys.stderr.isatty() else 5.0
    return tqdm(total=total, desc=label, unit=unit, mininterval=interval_s, disable=not shown)


def _check_room(feed: Feed, smooth: bool) -> None:
    messages = feed.total * feed.share
    steps = min(messages, _SMOOTHER_STEPS_HZ * feed.length_s) if smooth else 0
    size_bytes = messages * RECORD.itemsize + steps * _SMOOTHER_STEP_BYTES
    room.require_temporary(size_bytes, "smoothing" if smooth else "this replay")


def _never_started(sources: dict[str, Any], journal: Journal, units: list[str]) -> InputError:
    reasons = units + unusable_lines(sources)
    reasons += [event.text for event in journal.events[:3] if event.warning]
    cause = "; ".join(reasons) or "this stretch of the bag has no message from any source"
    return InputError(f"the estimator never started: {cause}")


def _write_smoothed(estimator: Engine, path: Path, spool: Spool) -> None:
    poses: Iterator[Any] = ((t, pose[:3], pose[3:]) for t, pose in estimator.smoothed())
    with path.open("wb") as file:
        while len(block := np.array(list(itertools.islice(poses, 4096)), POSE)):
            spool.append(block)
            file.write(tum_text(block))


def _what_was_learned(estimator: Engine, journal: Journal) -> dict[str, Any]:
    return {
        "calibration": {
            source: {name: learned._asdict() for name, learned in values.items()}
            for source, values in estimator.calibration().items()
        },
        "events": [
            {
                "t": event.stamp_ns / 1e9,
                "kind": event.kind,
                "source": event.source,
                "warning": event.warning,
                "text": event.text,
            }
            for event in journal.events
        ],
    }


def _add_scores(
    summary: dict[str, Any],
    settings: Settings,
    outputs: Outputs,
    smoothed: Spool | None,
    truth: Truth,
) -> Table:
    summary["truth"] = {
        "read_as": truth.how,
        "offset_s": truth.offset_s,
        "geodetic": truth.geodetic,
    }
    summary["notes"].append(f"the truth was read as {truth.how}")
    if smoothed is not None:
        summary["smoothed_scores"] = scores.score(smoothed, truth, settings.two_d_mode)[0]
    summary["scores"], pairs = scores.score(outputs.rows, truth, settings.two_d_mode)
    if summary["scores"] is None:
        raise no_overlap(truth.time_s, outputs.span_s)
    return pairs


def _json_safe(value: Any) -> Any:
    """JSON has no NaN or infinity, and no tuples."""
    value = value._asdict() if hasattr(value, "_asdict") else value
    if isinstance(value, dict):
        return {key: _json_safe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_safe(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value
