"""Try each piece of advice on a stretch of the run, and withdraw what does harm."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np
import yaml

from kf_estimation.diagnostics.finding import Finding
from kf_estimation.diagnostics.verdict import SHOWN, keys_of
from kf_estimation.diagnostics.wording import estimate as words
from kf_estimation.errors import InputError
from kf_estimation.localization.settings import Settings
from kf_estimation.offline.evaluation import scores
from kf_estimation.offline.evaluation.truth import Truth
from kf_estimation.offline.files.spool import Table
from kf_estimation.offline.replay import trials
from kf_estimation.offline.replay.feed import TRANSFORM, Input
from kf_estimation.offline.replay.inputs import Inputs
from kf_estimation.offline.replay.trials import Trial
from kf_estimation.offline.report import agreement, overall
from kf_estimation.offline.report.evidence import SAMPLE, chi_square
from kf_estimation.offline.report.run import Run
from kf_estimation.offline.report.tracks import states_at

Found: TypeAlias = tuple[str, Finding]  # with its source, if it has one

MOST_TRIALS = 4
_MOST_MESSAGES, _LONGEST_NS = 10_000, 120 * 10**9  # of the stretch
_LONG_WAIT_NS, _RUN_UP_NS = 30 * 10**9, 10 * 10**9  # before the robot first moves
_MOVING = 0.1  # m/s and rad/s
_LEAST_LOSS = 0.02  # of log-likelihood per message
_TAIL_SIGMAS, _MORE_IN_TAIL = 2.33, 0.02  # beyond which 1% of honest innovations lie
_NARROWER = 0.7
_LARGER_ERROR, _SAME_ERROR_M = 1.05, 0.002
_ENOUGH_INSIDE, _FEWER_INSIDE = 0.9, 0.05


class Adviser:
    """Each trial adds one change to those that were kept, so they are also tried together.

    Truth only judges a trial's poses, as it does the replay's.
    """

    def __init__(
        self, run: Run, open_inputs: Callable[[Settings], Inputs], truth: Truth | None
    ) -> None:
        self._run, self._open_inputs, self._truth = run, open_inputs, truth
        # The tracks and the truth are placed about the replay's datum.
        self._values = {**run.values, **({"datum": list(run.datum)} if run.datum else {})}
        self._best: Trial | None = None
        self._skip_ns = 0

    def tried(self, findings: Sequence[Found]) -> list[Found]:
        """Return the findings, with lines only where those were tried and did no harm."""
        result, kept, count = list(findings), set[str](), 0
        for group in _groups(findings):
            own = [findings[index][1] for index in group]
            keys = {key for finding in own for key in keys_of(finding)}
            if keys == {"datum"}:  # it only names the origin that was used
                continue
            if len(kept) >= SHOWN or count == MOST_TRIALS or keys & kept:
                withdrawn = [words.untried(finding) for finding in own]
            elif harm := self._try(own, findings[group[0]][0]):
                withdrawn, count = [words.withdrawn(finding, harm) for finding in own], count + 1
            else:
                kept, count = kept | keys, count + 1
                continue
            for index, finding in zip(group, withdrawn, strict=True):
                result[index] = findings[index][0], finding
        return result

    def _try(self, findings: Sequence[Finding], source: str) -> str:
        """Take a change on, or else return the harm that it does."""
        changes = yaml.safe_load("\n".join(line for each in findings for line in each.lines))
        if self._best is None:
            self._skip_ns = _wait_ns(self._run.rows.thinned(SAMPLE))
        try:
            new = self._replay({**self._values, **changes})
        except InputError:
            return "the parameters were refused"
        if self._best is None:
            self._best = self._replay(self._values) if self._skip_ns else self._as_replayed(new)
        lower = any(each.kind == "noise_too_large" for each in findings)
        harm = self._worse_fit(new, self._best, source) or self._less_honest(new, self._best, lower)
        if not harm:
            self._values, self._best = {**self._values, **changes}, new
        return harm

    def _replay(self, values: trials.Values) -> Trial:
        settings = trials.settings_of(values)
        feed = self._open_inputs(settings)  # afresh, since a key may change how it is decoded
        stretch = _stretch(feed.inputs(), self._skip_ns)
        unscented = self._run.summary["filter"] == "ukf"
        return trials.run(settings, feed.static_transforms, stretch, unscented)

    def _as_replayed(self, like: Trial) -> Trial:
        """Return the replay's own beginning, which spares a trial with nothing changed."""
        messages = {}
        for source, rows in like.messages.items():
            blocks, missing = [np.empty(0, self._run.records[source].dtype)], len(rows)
            for block in self._run.records[source].blocks():
                blocks.append(block[:missing])
                if not (missing := missing - len(blocks[-1])):
                    break
            records = np.concatenate(blocks)
            records = records[np.argsort(records["stamp_ns"], kind="stable")]
            messages[source] = np.column_stack([records[name] for name in trials.COLUMNS])
        poses = states_at(self._run.rows.blocks(), np.unique(like.poses["time_ns"]))[1]
        return Trial(messages, {}, poses, {})

    def _worse_fit(self, new: Trial, old: Trial, source: str) -> str:
        heard = [name for name, rows in old.messages.items() if rows[:, 0].any()]
        # A change may set its own source aside, as the estimator did in the end.
        if source in heard and trials.gain(new, old, {source: 0}).lost_messages:
            heard.remove(source)
        judges = dict.fromkeys(trials.judges(self._run.settings, heard), 0)
        if trials.gain(new, old, judges).lost_messages or len(new.poses) < len(old.poses) / 2:
            return "fewer messages were used"
        loss = trials.gain(old, new, judges)
        if loss.clear and loss.total > _LEAST_LOSS * loss.messages:
            return "the estimate predicted the readings less well"
        if any(_tail(new, name) > _tail(old, name) + _MORE_IN_TAIL for name in judges):
            return "more readings lay outside the stated uncertainty"
        if dissent := sorted(self._dissent(new) - self._dissent(old)):
            return "the estimate's {1} left that of {0}".format(*dissent[0])
        return ""

    def _dissent(self, trial: Trial) -> set[tuple[str, str]]:
        blocks = [trial.poses] if len(trial.poses) else []
        checks = agreement.check(self._run.settings, self._run.tracks, lambda: blocks)
        return {(each.source, each.axis) for each in checks if each.spans_ns}

    def _less_honest(self, new: Trial, old: Trial, lowers_noise: bool) -> str:
        now, then = (self._against_truth(each.poses) for each in (new, old))
        if now is None or then is None:
            # An error that changes slowly passes into the position, and never shows in the fit.
            if lowers_noise and len(old.poses) and _sigma_m(new) < _NARROWER * _sigma_m(old):
                return "the stated error shrank, and only --truth can show that the real one does"
        elif (now[0] > _LARGER_ERROR * then[0] + _SAME_ERROR_M).any():
            return "the error against truth grew"
        elif now[1] < min(then[1], _ENOUGH_INSIDE) - _FEWER_INSIDE:
            return f"truth lay inside the 95% bound only {now[1]:.0%} of the time"
        return ""

    def _against_truth(self, poses: Table) -> tuple[Table, float] | None:
        """Return the errors, and the share of truth that is inside the bound."""
        if self._truth is None:
            return None
        pairs = scores.interpolated_pairs([poses], self._truth)
        found = scores.of_pairs(pairs, False, self._run.summary["scores"]["consistency"]["dof"])
        if found is None:
            return None
        aligned = overall.in_another_frame(self._run)
        ways = ["aligned"] if aligned else ["aligned", "unaligned"]
        errors_m = np.array([found[way]["absolute_m"]["rmse"] for way in ways])
        return errors_m, found["aligned_consistency" if aligned else "consistency"]["inside_95"]


def _groups(findings: Sequence[Found]) -> list[list[int]]:
    """Return the indices to try together, in order. The calibration was learned as a whole."""
    groups: dict[object, list[int]] = {}
    for index, (_, finding) in enumerate(findings):
        if finding.lines:
            key = finding.kind if finding.kind == "calibration" else index
            groups.setdefault(key, []).append(index)
    return list(groups.values())


def _wait_ns(rows: Table) -> int:
    """Return how much of a long wait at the start to skip. The start's pose still holds then."""
    rates = np.hstack([rows["linear_mps"], rows["angular_radps"]])
    wait_ns = int(rows["time_ns"][np.argmax(np.abs(rates).max(axis=1) > _MOVING)])
    wait_ns -= int(rows["time_ns"][0])
    return wait_ns - _RUN_UP_NS if wait_ns > _LONG_WAIT_NS else 0


def _stretch(inputs: Iterator[Input], skip_ns: int) -> Iterator[Input]:
    start_ns, count = None, 0
    for entry in inputs:
        if entry[0] != TRANSFORM:
            start_ns = entry[2] + skip_ns if start_ns is None else start_ns
            if skip_ns and entry[2] < start_ns:
                continue
            if count == _MOST_MESSAGES or entry[2] > start_ns + _LONGEST_NS:
                return
            count += 1
        yield entry


def _tail(trial: Trial, source: str) -> float:
    dof, _, nis = trial.messages[source].T
    far = nis[dof > 0] > chi_square(dof[dof > 0].astype(int), _TAIL_SIGMAS)
    return float(far.sum() / (len(far) + 100))  # so that a few readings decide nothing


def _sigma_m(trial: Trial) -> float:
    return float(np.sqrt(np.median(np.abs(np.trace(trial.poses["position_covariance"], 0, 1, 2)))))
