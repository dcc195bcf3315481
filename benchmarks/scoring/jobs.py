"""Score runs in parallel, each beside the plain EKF."""

from __future__ import annotations

import contextlib
import gc
import json
import math
import pickle
import time
import traceback
from collections.abc import Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias
from unittest import mock

import numpy as np

from kf_estimation.errors import InputError
from scoring import cache, drivers, field, figures, plain_ekf, runs, trials, twins

# `error`, and as far as they apply: inside, nees, yaw_deg, tilt_deg, smoothed, limit, note,
# failure, cpu_s, `plain`, and `laws`: by law, the figure, the limit and words.
Figures: TypeAlias = dict[str, Any]
_TIMES = cache.FOLDER / "cpu_s.json"


class Job(NamedTuple):
    """One run to score. With several filters, the worst counts."""

    name: str
    filters: tuple[str, ...]
    overrides: Mapping[str, Any]
    smooth: bool
    every_twin: bool = False


def score_all(jobs: Sequence[Job], workers: int) -> list[Figures]:
    """Return each job's figures. Those that took longest last time start first."""
    times_s = {}
    with contextlib.suppress(OSError, ValueError):
        times_s = json.loads(_TIMES.read_text())
    order = sorted(range(len(jobs)), key=lambda index: -times_s.get(jobs[index].name, math.inf))
    with ProcessPoolExecutor(workers) as pool:
        done = dict(zip(order, pool.map(score, [jobs[index] for index in order]), strict=True))
    times_s |= {jobs[index].name: result["cpu_s"] for index, result in done.items()}
    _TIMES.parent.mkdir(parents=True, exist_ok=True)
    _TIMES.write_text(json.dumps(times_s))
    return [done[index] for index in range(len(jobs))]


def is_patch(key: str) -> bool:
    """Whether an override replaces a name in the package, and is no parameter."""
    return key.startswith("kf_estimation.")


def score(job: Job) -> Figures:
    """Return one job's figures. A run that fails has an infinite error, and says why."""
    with contextlib.ExitStack() as patches:
        for name in filter(is_patch, job.overrides):
            patches.enter_context(mock.patch(name, job.overrides[name]))
        parameters = {key: value for key, value in job.overrides.items() if not is_patch(key)}
        return _score(job._replace(overrides=parameters))


def _score(job: Job) -> Figures:
    result: Figures = {"error": math.inf, "cpu_s": 0.0}
    case = field.case_of(job.name) if field.is_case(job.name) else None
    if case or job.name.startswith("bag/"):
        result["limit"] = case.limit if case else 0.0
    # A run keeps all its messages and records, which the collector would walk again and again.
    gc.collect()
    gc.freeze()
    gc.set_threshold(100_000)
    try:
        start_s = time.monotonic()
        if job.name.startswith("bag/"):
            return result | _bag(job) | {"cpu_s": time.monotonic() - start_s}
        if case and case.measure == field.BY_COMMANDS:
            result["error"] = max(field.by_commands(job.name, kind) for kind in job.filters)
            return result | {"cpu_s": time.monotonic() - start_s}
        run = runs.load(job.name, job.overrides)
        result["plain"] = {} if job.name.startswith("drivers/") else plain_figures(run)
        start_s = time.process_time()
        each = {kind: _ours(run, kind, job, result["plain"]) for kind in job.filters}
        worst = max(each, key=lambda kind: each[kind]["error"])
        result |= {**each[worst], "filter": worst, "cpu_s": time.process_time() - start_s}
    except InputError as error:
        result["failure"] = "refused: " + " ".join(str(error).split())
    except Exception as error:  # one broken run must not cost all the others
        place = traceback.extract_tb(error.__traceback__)[-1]
        result["failure"] = f"{error!r} at {Path(place.filename).name}:{place.lineno}"
    return result


def _bag(job: Job) -> Figures:
    """The check that is furthest over its limit, or else nearest to it, stands for the bag."""
    checks = [check for kind in job.filters for check in field.bag_checks(job.name, kind)]
    _, error, limit = max(checks, key=lambda check: check[1] / (check[2] or 1e-9))
    note = "; ".join(f"{words}: {value:.3g} of {most:g}" for words, value, most in checks)
    return {"error": error, "limit": limit, "note": note}


def _figures(run: runs.Run, rows: figures.Array) -> Figures:
    if field.is_case(run.name):
        return {"error": field.figure(run.name, rows, run.truth)}
    return figures.score(rows, run.truth, run.axes, run.outage_ends_s)


def _ours(run: runs.Run, kind: str, job: Job, plain: Figures) -> Figures:
    if run.name.startswith("drivers/"):
        return drivers.score(run, kind == "ukf", job.overrides)
    smooth = job.smooth and not field.is_case(run.name)
    result = runs.execute(run, kind == "ukf", smooth)
    found = _figures(run, result.rows)
    if smooth:
        found["smoothed"] = _figures(run, result.smoothed)["error"]
    if run.name.startswith(runs.LAWFUL):
        robot, plain_error = runs.robot_of(run.name), plain.get("error", math.inf)
        chosen = twins.possible(robot) if job.every_twin else [twins.usual(robot)]
        found["laws"] = trials.checks(
            run, result, plain_error, chosen, kind == "ukf", job.overrides
        )
    if field.is_case(run.name):
        case, error = field.case_of(run.name), found["error"]
        if case.cause and error > case.limit and field.by_commands(run.name, kind) == 0.0:
            return {"error": 0.0, "note": f"{error:.3g}, but the verdict names the cause"}
    return found


def plain_figures(run: runs.Run) -> Figures:
    """Return the figures of the plain EKF, with the best of its setups."""

    def attempt(setup: plain_ekf.Setup) -> Figures:
        try:
            with np.errstate(all="ignore"):
                return _figures(run, plain_ekf.plain_rows(parameters, run.inputs, setup))
        except (ValueError, OverflowError) as error:
            return {"failure": str(error)}

    def best() -> Figures:
        attempts = map(attempt, plain_ekf.setups(parameters, run.inputs))
        return min(attempts, key=lambda result: result.get("error", math.inf))

    if run.name.startswith("equipped/"):  # it has no model of those sources, so it goes without
        run = runs.load(run.name.replace("equipped", "sound"))
    parameters = plain_ekf.known_parameters(run.parameters)
    code = cache.code(*(Path(path) for path in (plain_ekf.__file__, figures.__file__, __file__)))
    judge = field.code() if field.is_case(run.name) else ""
    ends_s = None if run.outage_ends_s is None else run.outage_ends_s.tolist()
    key = cache.digest(run.name, run.inputs_digest, parameters, ends_s, code, judge)
    return pickle.loads(cache.pickled(key, best))
