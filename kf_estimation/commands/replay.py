"""`kf_estimation replay`."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from kf_estimation.commands.options import add_input_arguments, truth_request
from kf_estimation.errors import printable
from kf_estimation.offline.replay import account
from kf_estimation.offline.replay.replay import replay


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add_input_arguments(parser, drafted=True)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="for the results")
    parser.add_argument("--compare", metavar="TOPIC", help="another filter's output in the bag")
    parser.add_argument("--smooth", action="store_true", help="also write smoothed.tum")
    parser.add_argument("--no-report", action="store_true", help="do not write report.html")


def run(args: argparse.Namespace) -> int:
    """Replay, and print what happened."""
    summary = replay(
        args.bag,
        args.params or [],
        args.out,
        filter_name=args.filter,
        node=args.node,
        truth=truth_request(args),
        compare=args.compare,
        smooth=args.smooth,
        start_s=args.start,
        duration_s=args.duration,
        report=not args.no_report,
        progress=True,
    )
    for line in account.verdict(summary):
        print(printable(line), flush=True)
    for line in account.remarks(summary):
        print(printable(line), file=sys.stderr)
    for line in account.figures(summary):
        print(printable(line))
    for line in account.comparison(summary):
        print(printable(line))
    where = "" if args.no_report else f"; open {args.out / 'report.html'}"
    print(f"wrote {summary['rows']} rows to {args.out}{where}")
    return 0
