"""The CPU that replay and the nodes take, over that of another commit, in one run.

    python benchmarks/speed.py [COMMIT] [--rounds N] [--only TEXT]

This checkout runs as it is, compiled if `make setup` did that, and as a copy of its source alone.
The three take turns, and the least of the rounds counts. It needs a quiet machine, and
KF_DATASETS for the flight.
"""

import argparse
import math
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import nodes
import rclpy
import replay
from scoring.runs import DATASETS

from kf_estimation.native.loading import BUILDS, PACKAGE, loadable
from kf_estimation.offline.sim_bag import write_run
from kf_estimation.ros.isolation import isolate
from kf_estimation.sim.robot import Scenario

Cost = tuple[float, float]  # in all, and the part that does not count
CHECKOUT = Path(__file__).resolve().parents[1]
_NODE_S, _REPLAY_S = 5.0, 81.0
_rates: list[float] = []  # of this checkout's nodes, as a share of what is set
_memories_mb: list[float] = []


def replay_s(folder: Path, tree: Path) -> Cost:
    """Return the CPU seconds of a replay, and those of its first second with the start-up."""
    arguments = (folder / "bag", "--params", folder / "params.yaml", "--duration")
    whole_s, start_s = (replay.cost(*arguments, each, tree=tree)[0] for each in (_REPLAY_S, 1.0))
    return whole_s, start_s


def node_share(kind: str, motion: str, rate_hz: float, tree: Path) -> Cost:
    """Return the share of a core that a node takes under load."""
    result = nodes.filter_node(_NODE_S, kind, motion, rate_hz, tree)
    held = result["rate_hz"] / rate_hz
    if tree == CHECKOUT:
        _rates.append(held)
        _memories_mb.append(result["memory_mb"])
    # A node that a busy machine kept from its ticks did less work, so that round cannot win.
    return result["cpu"] if held >= 0.99 else math.inf, 0.0


def least(rounds: Iterable[Cost]) -> float:
    """Return the net cost. The least difference would favour a round with a slow start-up."""
    whole, start = map(min, zip(*rounds, strict=True))
    return whole - start


def cases(scratch: Path) -> dict[str, Callable[[Path], Cost]]:
    """Return what measures each case on a source tree."""
    write_run(Scenario(duration_s=_REPLAY_S), scratch)
    found = {"Replay: wheels, IMU and ranges": partial(replay_s, scratch)}
    if (flight := DATASETS.resolve() / "flight_sine_xyz").is_dir():
        found["Replay: flight_sine_xyz"] = partial(replay_s, flight)
    return found | {
        "Planar EKF node at 1000 Hz": partial(node_share, "ekf", "planar", 1000.0),
        "Spatial UKF node at 1000 Hz": partial(node_share, "ukf", "rough", 1000.0),
        "Planar EKF node at 30 Hz": partial(node_share, "ekf", "planar", 30.0),
    }


def main() -> None:
    """Print a line for each case."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("commit", nargs="?", default="513cf92", help="default: the first release")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", default="", help="run the cases whose name holds this text")
    options = parser.parse_args()
    isolate()
    rclpy.init()
    with tempfile.TemporaryDirectory() as scratch:
        other, source, run = (Path(scratch, name) for name in ("other", "source", "run"))
        other.mkdir(), run.mkdir()
        archive = subprocess.check_output(["git", "archive", options.commit], cwd=CHECKOUT)
        subprocess.run(["tar", "-x", "-C", other], input=archive, check=True)
        shutil.copytree(PACKAGE, source / PACKAGE.name, ignore=shutil.ignore_patterns(BUILDS.name))
        trees = (
            {"compiled": CHECKOUT, "uncompiled": source} if loadable else {"uncompiled": CHECKOUT}
        )
        for name, measure in cases(run).items():
            if options.only in name:
                rounds = [
                    [measure(tree) for tree in (*trees.values(), other)]
                    for _ in range(options.rounds)
                ]
                *ours, theirs = map(least, zip(*rounds, strict=True))
                ratios = [
                    f"{how} {cost / theirs:.2f} ({cost:.3g})"
                    for how, cost in zip(trees, ours, strict=True)
                ]
                print(f"{name}: {', '.join(ratios)}, over {theirs:.3g}", flush=True)
    if _rates:
        print(
            f"The nodes kept {min(_rates):.1%} of their rate or more, in {max(_memories_mb):.0f} MB"
        )
    rclpy.shutdown()


if __name__ == "__main__":
    main()
