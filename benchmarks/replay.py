"""How replay's time and memory grow with the length of the bag: python benchmarks/replay.py"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from kf_estimation.offline.sim_bag import write_run
from kf_estimation.sim.robot import Scenario

# A child's ru_maxrss starts at its parent's size, so it reports its own high-water mark.
_MEASURED_COMMAND = """
import json, sys, time
from kf_estimation.cli import main
assert main(sys.argv[1:]) == 0
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(json.dumps([time.process_time(), int(peak.split()[1]) / 1024]))
"""


def cost(*arguments: object, tree: Path | None = None) -> tuple[float, float]:
    """Return a replay's CPU seconds and peak megabytes, with the package that lies in `tree`."""
    with tempfile.TemporaryDirectory() as out:
        options = [*map(str, arguments), "--out", out]
        command = [sys.executable, "-c", _MEASURED_COMMAND, "replay", *options]
        done = subprocess.run(
            command, capture_output=True, text=True, check=True, timeout=3600, cwd=tree
        )
    return tuple(json.loads(done.stdout.splitlines()[-1]))


def scaling(seconds: float) -> dict[str, list[tuple[float, float]]]:
    """Return the cost of a simulated bag and of one ten times as long, without and with truth."""
    costs = {"Without": [], "With": []}
    for duration_s in (seconds, 10 * seconds):
        with tempfile.TemporaryDirectory() as folder:
            bag, params, truth = write_run(Scenario(duration_s=duration_s), Path(folder))
            costs["Without"].append(cost(bag, "--params", params))
            costs["With"].append(cost(bag, "--params", params, "--truth", truth))
    return costs


def main() -> None:
    """Print both costs, and their ratios."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=120.0, help="the shorter bag's length")
    for how, costs in scaling(parser.parse_args().seconds).items():
        (short_s, short_mb), (long_s, long_mb) = costs
        print(f"{how} its truth, a bag ten times as long takes")
        print(f"  {long_s / short_s:.2f} times the CPU time: {short_s:.1f} to {long_s:.1f} s")
        print(f"  {long_mb / short_mb:.2f} times the memory: {short_mb:.0f} to {long_mb:.0f} MB")


if __name__ == "__main__":
    main()
