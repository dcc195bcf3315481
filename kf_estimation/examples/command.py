"""`kf_estimation example NAME --out DIR`."""

from __future__ import annotations

import argparse
import importlib
import tempfile
from pathlib import Path

from kf_estimation.errors import InputError

EXAMPLES = {
    "lost-at-sea": "two sightings of a boat, and the Kalman gain",
    "biker": "position and speed on a line, a control input, and fitted noise",
    "tracking": "prediction, filtering and smoothing in the plane, and a late measurement",
    "banana": "the unscented transform beside linearisation",
    "pendulum": "the EKF beside the UKF",
    "corridor": "the discrete Bayes filter",
    "two-beacons": "grid and particle filters where there are two answers",
    "manoeuvre": "IMM beside single models",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the verb's arguments."""
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = "examples:\n" + "\n".join(f"  {n:<13}{text}" for n, text in EXAMPLES.items())
    parser.add_argument("name", metavar="NAME", choices=EXAMPLES, help="one of those below")
    parser.add_argument("--out", metavar="DIR", type=Path, required=True, help="where plots go")


def run(args: argparse.Namespace) -> int:
    """Run the example. Its plots reach the folder only once all of them are drawn."""
    example = importlib.import_module(f"{__package__}.{args.name.replace('-', '_')}")
    if args.out.exists() and not args.out.is_dir():
        raise InputError(f"--out {args.out} is a file, not a folder")
    args.out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".", dir=args.out) as scratch:
        example.main(Path(scratch))
        for plot in sorted(Path(scratch).iterdir()):
            print(f"Saved {plot.replace(args.out / plot.name)}")
    print(f"The source is {example.__file__}")
    return 0
