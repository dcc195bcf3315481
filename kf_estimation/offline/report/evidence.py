"""Boil a source's records down to what findings and plots need, in bounded memory."""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri, ndtr

from kf_estimation.diagnostics.scatter import MEDIAN_SIGMAS
from kf_estimation.localization.records import Cause, Outcome
from kf_estimation.offline.files.spool import Table
from kf_estimation.offline.files.tables import CAUSES, OUTCOMES, RECORD
from kf_estimation.offline.report.run import Run

SAMPLE = 20_000
ENOUGH = 30  # readings, for a median worth quoting
_REFUSED_SAMPLE = 2_000
_FAR_SIGMAS = 3.5
_BURST_READINGS = 5
_MAX_SPANS = 200
# These carry a stamp from another clock, or the time of receipt in place of one.
_UNTIMED = [CAUSES.index(cause) for cause in (Cause.CLOCK, Cause.UNREADABLE, Cause.SHED)]


class Timeline(NamedTuple):
    """The report's time axis: seconds since the earliest output row."""

    origin_ns: int
    length_s: float

    @classmethod
    def of(cls, run: Run) -> Timeline:
        """Span the rows of a run."""
        ends = [(int(b["time_ns"].min()), int(b["time_ns"].max())) for b in run.rows.blocks()]
        first_ns = min((first for first, _ in ends), default=0)
        return cls(first_ns, (max((last for _, last in ends), default=0) - first_ns) * 1e-9)

    def seconds(self, time_ns: Any) -> Any:
        """Convert one stamp, or an array of them."""
        return (time_ns - self.origin_ns) * 1e-9


class Span(NamedTuple):
    """A stretch of time in which a source, or one anchor, was silent or far from the estimate."""

    start_s: float
    end_s: float
    anchor: int = 0
    residual: float = 0.0  # typical, in a burst
    readings: int = 0


class Bias(NamedTuple):
    """An anchor's median residual, and the noise that it should be judged against."""

    residual_m: float
    sigma_m: float
    readings: int


@dataclass
class Evidence:
    """What one source's records show."""

    sample: Table  # of RECORD: a random share of those that were compared, in order
    rejected: Table  # likewise
    dropped: Table
    noise_ratio: float | None  # the typical innovation over what the filter predicted
    biases: dict[int, Bias]
    gaps: list[Span]
    bursts: list[Span]
    far: int  # how many lay far from the estimate
    far_s: NDArray[Any]  # the times of a random share of those


def chi_square(dof: NDArray[Any], sigmas: float) -> Any:
    """The chi-square quantile that is as likely as `sigmas` on a normal."""
    # By table, since there are many records and few sizes.
    return chdtri(np.arange(int(dof.max(initial=0)) + 1), ndtr(-sigmas))[dof]


def gather(run: Run, source: str, timeline: Timeline) -> Evidence:
    """Read the records twice: for what is typical, then for what departs from it."""
    tally = run.tallies[source]
    # Random, because every nth record of anchors that take turns may all be of one anchor.
    random = np.random.default_rng(0)
    parts: list[list[Table]] = [[np.empty(0, RECORD)] for _ in range(3)]
    intervals_s = []
    for block in _timed(run, source, timeline):
        luck = random.random(len(block))
        parts[0].append(block[(block["dof"] > 0) & (luck * tally.compared < SAMPLE)])
        for part, outcome, count in (
            (parts[1], Outcome.REJECTED, tally.rejected),
            (parts[2], Outcome.DROPPED, tally.dropped),
        ):
            chosen = block["outcome"] == OUTCOMES.index(outcome)
            part.append(block[chosen & (luck * count < _REFUSED_SAMPLE)])
        steps_ns = np.diff(np.unique(block["stamp_ns"]))
        if len(steps_ns):  # a high quantile, since some drivers send in volleys
            intervals_s.append(float(np.quantile(steps_ns, 0.9)) * 1e-9)
    sample, rejected, dropped = map(np.concatenate, parts)
    sample = sample[np.isfinite(sample["nis"] + sample["residual"] + sample["sigma"])]

    biases = {
        anchor: Bias(float(np.median(own["residual"])), float(np.median(own["sigma"])), len(own))
        for anchor, own in lanes(sample)
        if anchor and len(own) >= ENOUGH
    }
    ratio = _noise_ratio(sample, biases) if len(sample) >= ENOUGH else None
    evidence = Evidence(sample, rejected, dropped, ratio, biases, [], [], 0, np.zeros(0))
    if intervals_s:
        _find_spans(evidence, _timed(run, source, timeline), timeline, min(intervals_s))
    return evidence


def _noise_ratio(sample: Table, biases: dict[int, Bias]) -> float:
    if not biases:
        return float(np.sqrt(np.median(sample["nis"] / chi_square(sample["dof"], 0.0))))
    # About each anchor's own median, so that a bias does not pass for noise.
    departures = [
        np.abs(own["residual"] - biases[anchor].residual_m) / own["sigma"]
        for anchor, own in lanes(sample)
        if anchor in biases
    ]
    return float(np.median(np.concatenate(departures))) / MEDIAN_SIGMAS


def lanes(records: Table) -> Iterator[tuple[int, Table]]:
    """Split records by anchor, keeping their order. Without anchors there is one lane, 0."""
    ordered = records[np.argsort(records["anchor"], kind="stable")]
    anchors, starts = np.unique(ordered["anchor"], return_index=True)
    yield from zip(anchors.tolist(), np.split(ordered, starts[1:]), strict=False)


def outcomes_at(records: Iterable[Table], time_ns: NDArray[np.int64]) -> NDArray[np.uint8]:
    """Return the outcome of the record that is nearest to each time."""
    outcomes, apart_ns = np.zeros(len(time_ns), np.uint8), np.full(len(time_ns), np.inf)
    for block in records:
        block = block[np.argsort(block["stamp_ns"], kind="stable")]
        after = np.searchsorted(block["stamp_ns"], time_ns)
        for rows in (np.minimum(after, len(block) - 1), np.maximum(after - 1, 0)):
            distance_ns = np.abs(block["stamp_ns"][rows] - time_ns)
            nearer = distance_ns < apart_ns
            outcomes[nearer], apart_ns[nearer] = block["outcome"][rows[nearer]], distance_ns[nearer]
    return outcomes


def merged(spans: list[Span], slack_s: float) -> list[Span]:
    """Join the spans of each anchor that lie within `slack_s` of each other."""
    joined: list[Span] = []
    for span in sorted(spans, key=lambda span: (span.anchor, span.start_s)):
        last = joined[-1] if joined else None
        if last and last.anchor == span.anchor and span.start_s - last.end_s <= slack_s:
            joined[-1] = last._replace(
                end_s=max(last.end_s, span.end_s),
                residual=max(last, span, key=lambda part: part.readings).residual,
                readings=last.readings + span.readings,
            )
        else:
            joined.append(span)
    return sorted(joined)


def _timed(run: Run, source: str, timeline: Timeline) -> Iterator[Table]:
    for block in run.records[source].blocks():
        time_s = timeline.seconds(block["stamp_ns"])
        inside = (time_s > -60.0) & (time_s < timeline.length_s + 60.0)
        yield block[inside & ~np.isin(block["cause"], _UNTIMED)]


def _find_spans(
    evidence: Evidence, blocks: Iterator[Table], timeline: Timeline, interval_s: float
) -> None:
    # Against a stated noise that is too small, everything would look like an outlier.
    inflation = max(1.0, evidence.noise_ratio or 1.0)
    source_limit_s = max(0.5, 8 * interval_s)
    anchor_limit_s = max(5.0, 20 * interval_s * len(evidence.biases))
    random, share = np.random.default_rng(0), 1.0
    heard_s = dict.fromkeys([0, *evidence.biases], 0.0)

    def listen(lane: int, time_s: NDArray[Any]) -> None:
        time_s = np.maximum(np.sort(np.append(time_s, heard_s[lane])), heard_s[lane])
        silent = np.flatnonzero(np.diff(time_s) > (anchor_limit_s if lane else source_limit_s))
        evidence.gaps += [Span(float(time_s[i]), float(time_s[i + 1]), lane) for i in silent]
        heard_s[lane] = float(time_s[-1])

    for block in blocks:
        listen(0, timeline.seconds(block["stamp_ns"]))
        for anchor, own in lanes(block):
            if anchor in evidence.biases:
                listen(anchor, timeline.seconds(own["stamp_ns"]))
            own = own[own["dof"] > 0]
            if anchor in evidence.biases:
                departure = np.abs(own["residual"] - evidence.biases[anchor].residual_m)
                departure = np.minimum(departure, np.abs(own["residual"]))
                far = departure > _FAR_SIGMAS * inflation * own["sigma"]
            else:
                far = own["nis"] > chi_square(own["dof"], _FAR_SIGMAS) * inflation**2
            evidence.bursts += _bursts(own, np.flatnonzero(far), timeline)
            evidence.far += int(far.sum())
            kept = own["stamp_ns"][far][random.random(far.sum()) < share]
            evidence.far_s = np.append(evidence.far_s, timeline.seconds(kept))
        if len(evidence.far_s) > SAMPLE:
            evidence.far_s, share = evidence.far_s[::2], share / 2
        evidence.gaps = _longest(evidence.gaps)
        evidence.bursts = _longest(merged(evidence.bursts, 1.0))
    for lane in heard_s:
        listen(lane, np.array([timeline.length_s]))


def _bursts(records: Table, far: NDArray[Any], timeline: Timeline) -> Iterator[Span]:
    """Runs of far readings, which one good reading does not break."""
    edges = np.concatenate([[0], np.flatnonzero(np.diff(far) > 2) + 1, [len(far)]])
    for run in np.flatnonzero(np.diff(edges) >= _BURST_READINGS):
        burst = records[far[edges[run] : edges[run + 1]]]
        time_s = timeline.seconds(burst["stamp_ns"])
        residual = float(np.median(burst["residual"]))
        anchor = int(burst["anchor"][0])
        yield Span(float(time_s.min()), float(time_s.max()), anchor, residual, len(burst))


def _longest(spans: list[Span]) -> list[Span]:
    return sorted(heapq.nlargest(_MAX_SPANS, spans, key=lambda span: span.end_s - span.start_s))
