"""`kf_estimation init`."""

from __future__ import annotations

import argparse
import shlex
from pathlib import Path

from kf_estimation.errors import printable
from kf_estimation.offline.bags import Bag
from kf_estimation.offline.check.files import check_files
from kf_estimation.offline.drafting.draft import draft
from kf_estimation.offline.files import parameter_file
from kf_estimation.parameters.findings import NOTE


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add("bag", type=Path, metavar="BAG", help="a rosbag2 folder, .mcap or .db3 file, or ROS 1 bag")
    add("--out", type=Path, required=True, metavar="FILE", help="the parameter file to write")
    add("--namespace", default="", metavar="NS", help="the robot, in a bag that holds several")


def run(args: argparse.Namespace) -> int:
    """Write the file, and print its reasons and what `check` makes of it."""
    parameter_file.check_target(args.out, [args.bag])
    with Bag(args.bag) as bag:
        sheet = draft(bag, args.namespace)
    parameter_file.write(args.out, "init", sheet.text())
    for line in (*sheet.reasons(), *sheet.remarks()):
        print(printable(line))
    for finding in check_files([args.out], bag=args.bag)[0]:
        if finding.level != NOTE and finding.key.partition("_")[0] not in sheet.waiting:
            print(finding)
    bag_name, out = (shlex.quote(str(path)) for path in (args.bag, args.out))
    then = "Add what is missing, and then" if sheet.missing else "Next"
    print(f"wrote {out}. {then}: kf_estimation replay {bag_name} --params {out} --out result")
    return 0
