"""`kf_estimation calibrate`."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from kf_estimation.commands.options import add_input_arguments
from kf_estimation.errors import printable
from kf_estimation.offline.calibration.calibrated_file import write_calibrated


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add_input_arguments(parser, scored=False)
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="the file to write")


def run(args: argparse.Namespace) -> int:
    """Calibrate, write the new parameter file, and print what was found."""
    account = write_calibrated(
        args.bag,
        args.params,
        args.out,
        lambda line: print(printable(line), file=sys.stderr),
        node=args.node,
        start_s=args.start,
        duration_s=args.duration,
    )
    print(f"{account}wrote {args.out}")
    return 0
