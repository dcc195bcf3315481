"""How often replay's verdict, given no truth, trusts wheeled robots' sound and overconfident runs.

    python benchmarks/verdicts.py FIRST_SEED END_SEED

A sound run has no fault. An overconfident one has an absolute source, and under half of its truth
inside the 95% region.
"""

from __future__ import annotations

import argparse
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import yaml
from scoring import figures, runs

from kf_estimation.diagnostics.verdict import LEVELS
from kf_estimation.offline.replay.replay import replay
from kf_estimation.offline.sim_bag import write_run
from kf_estimation.sim.fleet import wheeled


class Judged(NamedTuple):
    """One robot's run."""

    robot: wheeled.Robot
    overconfident: bool
    trusted: bool
    reasons: list[str]


def judged(seed: int) -> Judged | None:
    """Return the verdict on a robot's run, if that is sound or overconfident."""
    robot, overconfident = wheeled.draw(seed), False
    if robot.source != "none":
        run = runs.load(f"wheeled/{seed}")
        overconfident = figures.score(runs.execute(run).rows, run.truth, run.axes)["inside"] < 0.5
    if robot.fault != "none" and not overconfident:
        return None
    with tempfile.TemporaryDirectory() as folder:
        bag, params, _ = write_run(robot.scenario, Path(folder), seed)
        params.write_text(yaml.safe_dump({"/**": {"ros__parameters": robot.parameters}}))
        verdict = replay(bag, [params], Path(folder, "out"), report=False)["verdict"]
    return Judged(robot, overconfident, verdict["level"] == LEVELS[0], verdict["reasons"])


def main() -> None:
    """Print each run that is misjudged, and the counts."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("seeds", type=int, nargs=2)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args()
    with ProcessPoolExecutor(options.jobs) as pool:
        found = list(filter(None, pool.map(judged, range(*options.seeds))))
    for robot, overconfident, trusted, reasons in found:
        if overconfident == trusted:
            print(f"{robot.seed}: {robot.description}\n    {'; '.join(reasons) or 'trusted'}")
    sound = [each.trusted for each in found if each.robot.fault == "none"]
    wrong = [each.trusted for each in found if each.overconfident]
    print(f"Trusted: {sum(sound)} of {len(sound)} sound runs")
    print(f"Trusted: {sum(wrong)} of {len(wrong)} overconfident runs")


if __name__ == "__main__":
    main()
