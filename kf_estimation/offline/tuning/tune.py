"""Fit on the first part of a bag, in stages, and keep each stage only if the rest agrees."""

from __future__ import annotations

import itertools
import math
import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from kf_estimation.errors import InputError
from kf_estimation.localization.configuration import build_settings
from kf_estimation.localization.refusal import Refusal
from kf_estimation.offline.evaluation import scores
from kf_estimation.offline.evaluation.truth import RecordedTruth, Truth
from kf_estimation.offline.evaluation.truth_clock import no_overlap
from kf_estimation.offline.replay.feed import Feed
from kf_estimation.offline.replay.trials import Gain, Trial, Values, gain, judges
from kf_estimation.offline.tuning import knobs
from kf_estimation.offline.tuning.search import SLACK, climb
from kf_estimation.offline.tuning.worker import Problem, run_trial, start_worker

MAX_INPUTS = 100_000  # each process holds them all
_FITTED_SHARE = 0.6
_FEWEST_COMPARED = 30  # in each part
STAGES = ("measurement noise", "motion noise and time offsets", "calibration")


class Figures(NamedTuple):
    """How a parameter file does on the held-out part."""

    mean_nis: dict[str, float]  # per degree of freedom, by source
    rmse_m: float | None  # unaligned, with truth


class Tuning(NamedTuple):
    """The outcome."""

    changes: dict[str, object]
    refused: list[str]  # stages that gained on the fitted part only
    judges: list[str]  # the sources whose likelihood counts
    gain_per_message: float
    before: Figures
    after: Figures
    fitted_s: float
    held_out_s: float
    cut_short: bool
    truth: Truth | None


def tune(
    feed: Feed,
    values: Values,
    unscented: bool,
    truth: RecordedTruth | None,
    progress: Callable[[str], object],
) -> Tuning:
    """Fit `values`. `progress` is told the stage after every trial."""
    readable = (entry for entry in feed.inputs() if not isinstance(entry[1], Refusal))
    inputs = list(itertools.islice(readable, MAX_INPUTS))
    if not inputs:
        raise InputError("this stretch of the bag has no readable message")
    problem = Problem(feed.static_transforms, inputs, int(_FITTED_SHARE * len(inputs)), unscented)
    with _workers(problem) as pool:
        session = _Session(pool, values, truth, progress)
        session.improve()
    first_ns, split_ns, last_ns = (inputs[index][2] for index in (0, problem.split, -1))
    gained = gain(session.best, session.first, session.held)
    return Tuning(
        session.changes,
        session.refused,
        list(session.held),
        gained.total / max(gained.messages, 1),
        session.figures(session.first),
        session.figures(session.best),
        (split_ns - first_ns) / 1e9,
        (last_ns - split_ns) / 1e9,
        len(inputs) == MAX_INPUTS,
        session.truth,
    )


@contextmanager
def _workers(problem: Problem) -> Iterator[ProcessPoolExecutor]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    pool = ProcessPoolExecutor(
        cores, multiprocessing.get_context("spawn"), start_worker, (problem,)
    )
    try:
        yield pool
    except BrokenExecutor as error:
        raise InputError("a worker was killed, perhaps for memory: try a --duration") from error
    finally:
        pool.shutdown(cancel_futures=True)


def _start(
    pool: ProcessPoolExecutor, candidates: Sequence[Values], whole: Sequence[bool]
) -> Iterator[Trial]:
    """Start trials. New workers inherit a deafness to Ctrl-C, so only this process reports it."""
    if not hasattr(signal, "pthread_sigmask"):
        return pool.map(run_trial, candidates, whole)
    # Another thread may still take the signal, and a worker left half started prints a traceback.
    caught: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: caught.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        return pool.map(run_trial, candidates, whole)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])


class _Session:
    """The best parameters so far, and their run over the whole bag."""

    def __init__(
        self,
        pool: ProcessPoolExecutor,
        values: Values,
        truth: RecordedTruth | None,
        progress: Callable[[str], object],
    ) -> None:
        self._pool, self._values, self._progress = pool, values, progress
        self._stage = STAGES[0]
        self._settings = build_settings(values)[0]
        self.changes: dict[str, object] = {}
        self.refused: list[str] = []
        whole, fitted = _start(pool, [values] * 2, [True, False])
        self.first = self.best = whole
        self._split = {source: len(rows) for source, rows in fitted.messages.items()}
        usable = [
            source
            for source, split in self._split.items()
            if min(map(np.count_nonzero, np.split(whole.messages[source][:, 0], [split])))
            >= _FEWEST_COMPARED
        ]
        if not usable:
            raise InputError(
                f"too little to tune on: no source has {_FEWEST_COMPARED} usable messages in each "
                "part of the bag. kf_estimation replay shows what became of them"
            )
        self.held = {source: self._split[source] for source in judges(self._settings, usable)}
        planar = self._settings.two_d_mode
        self.truth = truth.beside(whole.poses, whole.datum, planar) if truth else None
        self.figures(whole)  # refuses truth that misses the held-out part, before the long search

    def improve(self) -> None:
        """Run every stage."""
        held = list(self.held)
        self._climb(knobs.noise_knobs(self._settings, held), rounds=6, wide=True)

        self._stage = STAGES[1]
        settings = build_settings({**self._values, **self.changes})[0]
        others = [source for source in self._split if source not in held]
        motion = knobs.motion_knobs(settings) + knobs.noise_knobs(settings, others)
        self._climb(motion + knobs.offset_knobs(settings, held[0], self.best.calibration), rounds=4)

        self._stage = STAGES[2]
        values = {**self._values, **self.changes}
        (old,) = self._run([values])
        learned = knobs.calibration_values(settings, old.calibration)
        if learned and self._fitted_gain(self._run([{**values, **learned}])[0], old).total > 0:
            # A better start is forgotten by the held-out part, which need only be no worse.
            self._consider(learned, lambda gained: gained.total > -1.0)

    def figures(self, trial: Trial) -> Figures:
        """Sum up a whole run's held-out part."""
        mean_nis = {}
        for source, rows in trial.messages.items():
            dof, _, nis = rows[self._split[source] :].T
            if dof.any():
                mean_nis[source] = float(np.minimum(nis[dof > 0] / dof[dof > 0], 100.0).mean())
        if self.truth is None:
            return Figures(mean_nis, None)
        poses = trial.poses[int(_FITTED_SHARE * len(trial.poses)) :]
        pairs = scores.interpolated_pairs([poses], self.truth)
        if not len(pairs):
            times_s = poses["time_ns"] / 1e9 if len(poses) else [math.nan]
            raise no_overlap(self.truth.time_s, (times_s[0], times_s[-1]), "the held-out part")
        errors_m = pairs["position_m"] - pairs["true_position_m"]
        return Figures(mean_nis, math.sqrt(np.mean(np.sum(errors_m**2, axis=1))))

    def _run(self, candidates: Sequence[Values], whole: bool = False) -> list[Trial]:
        trials = []
        for trial in _start(self._pool, candidates, [whole] * len(candidates)):
            trials.append(trial)
            self._progress(self._stage)
        return trials

    def _fitted_gain(self, new: Trial, old: Trial) -> Gain:
        return gain(new, old, dict.fromkeys(self.held, 0))

    def _climb(self, chosen: Sequence[knobs.Knob], rounds: int, wide: bool = False) -> None:
        values = {**self._values, **self.changes}
        found = climb(values, chosen, rounds, self._run, self._fitted_gain, wide)
        if not found:
            return
        if wide and all(found.get(knob.key, math.inf) > knob.start for knob in chosen):
            # The margin above the peak costs likelihood, and by the held-out part the estimator
            # has itself learned much of a noise that was too small.
            self._consider(found, lambda gained: gained.total > -SLACK * gained.messages)
        else:
            self._consider(found, lambda gained: gained.clear)

    def _consider(self, found: Values, enough: Callable[[Gain], bool]) -> None:
        (trial,) = self._run([{**self._values, **self.changes, **found}], whole=True)
        likelier = enough(gain(trial, self.best, self.held))
        error_m, old_error_m = self.figures(trial).rmse_m, self.figures(self.best).rmse_m
        if likelier and (error_m or 0.0) <= 1.005 * (old_error_m or 0.0):
            self.changes.update(found)
            self.best = trial
        else:
            self.refused.append(self._stage)
