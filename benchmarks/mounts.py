"""How often replay's verdict names a mount: a right one, and one that is half a metre off.

python benchmarks/mounts.py FIRST_SEED END_SEED [--population sound fleet drivers]
"""

from __future__ import annotations

import argparse
import math
import os
from collections import Counter

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from scoring import runs
from verdicts import verdict_of

from kf_estimation.errors import InputError

_OFF_M = 0.54


def names_a_mount(run: runs.Run) -> bool:
    """Whether the verdict does."""
    try:
        return any("its mount is wrong" in reason for reason in verdict_of(run).reasons)
    except InputError:
        return False


def main() -> None:
    """Print each false alarm, and the counts by kind of source."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("seeds", type=int, nargs=2)
    parser.add_argument("--population", nargs="+", choices=runs.POPULATIONS, default=["sound"])
    options = parser.parse_args()
    tried, alarms, misplaced, found = (Counter[str]() for _ in range(4))
    for name in (f"{p}/{seed}" for p in options.population for seed in range(*options.seeds)):
        robot = runs.robot_of(name)
        if robot.source == "none":
            continue
        tried[robot.source] += 1
        if names_a_mount(runs.load(name)):
            alarms[robot.source] += 1
            print(f"{name}: {robot.description}", flush=True)
        if name.startswith("sound/") and any(each.kind == "wheels" for each in robot.fitted):
            source, fitted = next(each for each in robot.sources.items() if each[1].places)
            x, y, *rest = fitted.sensor.mount
            wrong = [x + _OFF_M * math.cos(robot.seed), y + _OFF_M * math.sin(robot.seed), *rest]
            misplaced[robot.source] += 1
            found[robot.source] += names_a_mount(runs.load(name, {f"{source}_mount": wrong}))
    for kind in sorted(tried):
        named = f"{found[kind]} of {misplaced[kind]} wrong ones named, on wheels"
        print(f"{kind}: {alarms[kind]} false alarms in {tried[kind]}; {named}")


if __name__ == "__main__":
    main()
