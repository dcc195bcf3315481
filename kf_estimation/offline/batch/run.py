"""Run what a batch has not done yet, with its progress on the terminal, and write its tables."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from contextlib import closing

from tqdm import tqdm

from kf_estimation.errors import printable
from kf_estimation.offline.batch.jobs import Job, Result
from kf_estimation.offline.batch.table import NAMES, row_of, seal, write_tables
from kf_estimation.offline.batch.workers import on_cluster, on_processes
from kf_estimation.offline.files import atomic
from kf_estimation.offline.replay import results as replay_results


def run_batch(
    jobs: Sequence[Job], processes: int | None, scheduler: str | None
) -> dict[Job, Result]:
    """Use the Dask scheduler at an address, or else local processes: by default one a core."""
    out = jobs[0].out
    tables = [out / name for name in NAMES]
    # One run's input may be another's result.
    written = [job.folder / name for job in jobs for name in replay_results.NAMES]
    atomic.protect_inputs([*tables, *written], {path for job in jobs for path in job.inputs})
    seal(out).protect(NAMES)
    atomic.check_writable(out / "runs")

    results = {job: result for job in jobs if (result := job.earlier_result())}
    if results:
        print(f"{len(results)} of {len(jobs)} runs are done already, and are kept.", flush=True)
    if todo := [job for job in jobs if job not in results]:
        (out / "runs").mkdir(parents=True, exist_ok=True)
        if scheduler:
            finished = on_cluster(todo, scheduler)
        else:
            finished = on_processes(todo, processes or _cores())
        bar = tqdm(total=len(jobs), initial=len(results), unit="run", desc="batch", disable=None)
        with closing(finished), bar:
            for job, result in finished:
                results[job] = result
                atomic.sweep(job.folder)  # its worker may have been killed
                bar.write(_line(job, result), sys.stderr if result.error else sys.stdout)
                bar.update()

    write_tables({job: results[job] for job in jobs}, out)
    return results


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _line(job: Job, result: Result) -> str:
    rmse_m = row_of(job, result)["rmse_m"]
    outcome = "done" if rmse_m is None else f"RMSE {rmse_m:.3f} m, unaligned"
    if result.summary is None:
        outcome = f"FAILED: {result.error}"
    return printable(f"{', '.join(job.label)}: {outcome}")
