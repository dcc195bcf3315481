"""How often replay's verdict, given no truth, trusts sound runs and runs that are sure and wrong.

    python benchmarks/verdicts.py FIRST_SEED END_SEED [--population sound fleet wheeled]

A sound run has no fault. One that is sure and wrong has an error of over 5 stated sigmas.
"""

from __future__ import annotations

import argparse
import os
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scoring import runs

from kf_estimation.diagnostics.verdict import LEVELS, Verdict
from kf_estimation.errors import InputError
from kf_estimation.offline.replay.replay import verdict_on

_WRONG_SIGMAS, _SETTLING_S, _LEAST_SIGMA_M = 5.0, 5.0, 0.01


class Judged(NamedTuple):
    """One generated run."""

    name: str
    description: str
    sound: bool
    given_process_noise: bool
    sure_and_wrong: bool  # which is looked for only in a run with a fault
    verdict: Verdict

    @property
    def trusted(self) -> bool:
        """Whether the verdict is the best of the three."""
        return self.verdict.level == LEVELS[0]


def verdict_of(run: runs.Run | str, filter_name: str = "ekf", advise: bool = False) -> Verdict:
    """Return the verdict on any run of the scorecard, such as `fleet/17`. It never sees truth."""
    run = runs.load(run) if isinstance(run, str) else run
    return verdict_on(
        run.parameters, run.static_transforms, run.inputs, filter_name=filter_name, advise=advise
    )


def worst_sigmas(run: runs.Run) -> float:
    """Return the largest horizontal error after the start, over the stated one."""
    rows = runs.execute(run).rows
    rows = rows[(rows["t"] > run.truth[0, 0] + _SETTLING_S) & (rows["t"] <= run.truth[-1, 0])]
    x, y = (rows[a] - np.interp(rows["t"], *run.truth.T[[0, k]]) for k, a in enumerate("xy", 1))
    sigmas_m = np.sqrt(np.maximum(rows["cov_xx"], rows["cov_yy"]) + _LEAST_SIGMA_M**2)
    return float(np.max(np.hypot(x, y) / sigmas_m, initial=0.0))


def judged(name: str) -> Judged:
    """Judge a generated run by its name."""
    robot, run = runs.robot_of(name), runs.load(name)
    sound, stiff = robot.fault == "none", "process_noise_covariance" in run.parameters
    try:
        verdict = verdict_of(run)
    except InputError as error:  # the estimator never started
        verdict = Verdict(LEVELS[-1], "", [str(error)], [], {}, [])
    wrong = not sound and worst_sigmas(run) > _WRONG_SIGMAS
    return Judged(name, robot.description, sound, stiff, wrong, verdict)


def _count(found: Sequence[Judged], what: str) -> None:
    if found:
        print(f"Trusted: {sum(each.trusted for each in found)} of {len(found)} {what}")


def main() -> None:
    """Print each run that is misjudged, and the counts."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("seeds", type=int, nargs=2)
    parser.add_argument("--population", nargs="+", choices=runs.POPULATIONS, default=["sound"])
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args()
    names = [f"{each}/{seed}" for each in options.population for seed in range(*options.seeds)]
    with ProcessPoolExecutor(options.jobs) as pool:
        found = list(pool.map(judged, names))
    for each in found:
        if each.sure_and_wrong if each.trusted else each.sound:
            said = "; ".join(each.verdict.reasons) or "trusted"
            print(f"{each.name}: {each.description}\n    {said}")
    sound = [each for each in found if each.sound]
    _count(sound, "sound runs")
    _count([each for each in sound if each.given_process_noise], "with process_noise_covariance")
    _count([each for each in found if not each.sound], "runs with a fault")
    _count([each for each in found if each.sure_and_wrong], "that are sure and wrong")


if __name__ == "__main__":
    main()
