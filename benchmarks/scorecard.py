"""Accuracy and honesty on recordings, field cases and a fleet of random robots, beside a plain EKF.

    python benchmarks/scorecard.py --quick --save before.json
    python benchmarks/scorecard.py 'nclt*' 'case/rtk_*' fleet/17 --against before.json
    python benchmarks/scorecard.py recordings --set initial_pose=null --smooth
    python benchmarks/scorecard.py sound --seeds 1000:1300 --twins

The error is the position's RMSE, unaligned, from 10 s on; for `NAME/outages` it is the RMS at the
outages' ends, and with an IMU alone it is the tilt in degrees. `control/NAME` is a case's control,
which runs only when asked for. `bag/NAME` runs by the command line, so --set does not reach it.
in95 is the share of truth inside the 95% region, and NEES its mean per degree of
freedom. KF_DATASETS and KF_FIELD_CASES name the folders of the recordings and the field cases.
"""

from __future__ import annotations

import argparse
import contextlib
import json
import os
import re
import sys
import time
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
if any(each.startswith("--ab") or "kf_estimation." in each for each in sys.argv[1:]):
    os.environ["KF_ESTIMATION_NATIVE"] = "0"  # compiled code does not see a name that is replaced

import yaml
from scoring import cache, field, runs, tables
from scoring.ablations import ABLATIONS, NEEDS
from scoring.jobs import Figures, Job, is_patch, score_all

from kf_estimation.errors import InputError
from kf_estimation.localization.configuration import build_settings

SEEDS, QUICK_SEEDS = range(120), range(30)
SLOW = (
    *("flight_sine*", "labyrinth", "nclt/*", "nclt_nov04*", "rtk_drive", "rtk_drive/outages"),
    *("other_beacons/*", "case/gyro_in_wrong_unit", "bag/*", "vehicles/*/*", "vehicles/*+*"),
)


def _override(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    with contextlib.suppress(yaml.YAMLError):
        if key and equals and value:
            return key, yaml.safe_load(value)
    raise argparse.ArgumentTypeError(f"{text!r} is not KEY=VALUE, with a value in YAML")


def _seeds(text: str) -> range:
    first, _, stop = text.partition(":")
    if not (first.isdecimal() and stop.isdecimal() and int(first) < int(stop)):
        raise argparse.ArgumentTypeError(f"{text!r} is not A:B, with A below B")
    return range(int(first), int(stop))


def _saved(text: str) -> dict[str, Figures]:
    try:
        return json.loads(Path(text).read_text())["runs"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise argparse.ArgumentTypeError(f"{text} is not a saved scorecard: {error}") from error


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("names", nargs="*", help=f"recordings, cases, bags, {', '.join(runs.POPULATIONS)}, globs")
    add("--quick", action="store_true", help="30 robots, no slow recordings, and one filter")
    add("--filter", choices=("ekf", "ukf"), help="default: ekf, and both for the field cases")
    add("--seeds", type=_seeds, metavar="A:B", help="the robots', without B; default: 0:120")
    add("--set", type=_override, action="append", default=[], metavar="KEY=VALUE",
        help="override a parameter wherever its source exists; null removes it")  # fmt: skip
    add("--smooth", action="store_true", help="add the smoother's error")
    add("--twins", action="store_true", help="run every twin of a sound robot, not one")
    add("--robots", action="store_true", help="list every robot, not only those that do badly")
    add("--ablate", nargs="?", const="*", metavar="GLOB", help="switch off each mechanism in turn")
    add("--save", type=Path, metavar="FILE", help="write the figures as JSON")
    add("--against", type=_saved, metavar="FILE", help="say what changed since that result")
    add("--jobs", type=int, default=os.cpu_count(), help="processes; default: one for each core")
    return parser


def _accepted(name: str) -> bool:
    """Whether the estimator knows every source of a recording."""
    try:
        parameters = runs.parameters_of(name)
        known = {source.name for source in build_settings(parameters)[0].sources}
        named = [
            key for key, topic in parameters.items() if re.fullmatch(r"[a-z]+\d+", key) and topic
        ]
        unknown = [key for key in named if key not in known]
        reason = f"{unknown[0]} is not a known source" if unknown else ""
    except InputError as error:
        reason = " ".join(str(error).split())[:90]
    if reason:
        print(f"skipped {name}: {reason}")
    return not reason


def _warn_of(overrides: dict[str, Any], names: list[str]) -> None:
    """A misspelt key would otherwise pass for a mechanism that earns nothing."""
    unseen = {key for key, value in overrides.items() if value is not None and not is_patch(key)}
    for name in names:
        if not unseen:
            return
        with contextlib.suppress(InputError):
            parameters = runs.parameters_of(name, {k: overrides[k] for k in unseen})
            keys, unseen = unseen & set(parameters), unseen - set(parameters)
            for finding in build_settings(parameters)[1] if keys else ():
                if finding.key in keys:
                    print(f"warning: {finding.message}")
    for key in sorted(unseen):
        print(f"warning: no chosen run has the source of {key}")


def choose(patterns: list[str], seeds: range, quick: bool) -> list[str]:
    """Return the names of the runs that are asked for. Raises InputError for one that is none."""
    names = runs.recording_names()
    if not names:
        print(f"no recordings in {runs.DATASETS}: set KF_DATASETS")
    if not field.cases():
        print(f"no field cases in {field.FOLDER}: set KF_FIELD_CASES")
    kinds = ["case", *["control"] * any(p.startswith("control/") for p in patterns)]
    names += [f"{kind}/{case}" for kind in kinds for case in field.cases()]
    names += [f"bag/{bag}" for bag in field.bag_names()]
    for population in runs.POPULATIONS:
        asked = [p.partition("/")[2] for p in patterns if p.partition("/")[0] == population]
        if asked or population not in ("wheeled", "drivers", "equipped"):
            named = {int(seed) for seed in asked if seed.isdecimal()}
            names += [f"{population}/{seed}" for seed in sorted({*seeds, *named})]
    chosen = set()
    for pattern in patterns or ["*"]:
        found = {n for n in names if fnmatch(n, pattern) or tables.part_of(n) == pattern}
        if not found:
            raise InputError(f"no run is called {pattern}")
        chosen |= found
    if quick:
        chosen -= {n for n in chosen if n not in patterns and any(fnmatch(n, s) for s in SLOW)}
    chosen = [name for name in names if name in chosen]
    return [name for name in chosen if tables.part_of(name) != "recordings" or _accepted(name)]


def _differs(job: Job, label: str) -> bool:
    try:
        before = runs.parameters_of(job.name, job.overrides)
    except InputError:
        return False
    reached = label not in NEEDS or not NEEDS[label].isdisjoint(before)
    return reached and runs.overridden(before, ABLATIONS[label]) != before


def _ablate(jobs: list[Job], card: tables.Card, pattern: str, workers: int) -> dict[str, Any]:
    """Return a card for each mechanism. A run that has none of its keys is not repeated."""
    labels = [label for label in ABLATIONS if fnmatch(label.lower(), pattern.lower())]
    for label in labels:
        _warn_of(ABLATIONS[label], [job.name for job in jobs])
    pairs = [(label, job) for label in labels for job in jobs if _differs(job, label)]
    again = [job._replace(overrides={**job.overrides, **ABLATIONS[label]}) for label, job in pairs]
    without = {label: dict(card) for label in labels}
    for (label, job), figures in zip(pairs, score_all(again, workers), strict=True):
        without[label][job.name] = figures
    return without


def main() -> None:
    """Run what is asked for, and print it."""
    parser, start_s = _parser(), time.monotonic()
    options = parser.parse_intermixed_args()
    if options.jobs < 1:
        parser.error("--jobs must be at least 1")
    if options.save and not options.save.parent.is_dir():
        parser.error(f"--save: there is no folder {options.save.parent}")
    seeds = options.seeds or (QUICK_SEEDS if options.quick else SEEDS)
    try:
        names = choose(options.names, seeds, options.quick)
    except InputError as error:
        parser.error(str(error))
    _warn_of(dict(options.set), names)
    cache.prune()
    one = (options.filter or "ekf",)
    both = one if options.filter or options.quick else ("ekf", "ukf")
    choices = dict(options.set), options.smooth, options.twins
    jobs = [Job(name, both if field.is_case(name) else one, *choices) for name in names]
    card = dict(zip(names, score_all(jobs, options.jobs), strict=True))
    saved = {"arguments": sys.argv[1:], "runs": card}
    if options.ablate:
        saved["ablations"] = _ablate(jobs, card, options.ablate, options.jobs)
    if options.save:
        options.save.write_text(json.dumps(saved, indent=1) + "\n")
    if options.ablate:
        lines = [*tables.ablation(card, saved["ablations"]), ""]
    else:
        by_name = any("/" in name and runs.is_robot(name) for name in options.names)
        lines = [*tables.scorecard(card, options.robots or by_name)]
    lines += tables.changes(card, options.against or {})
    print(*lines, f"{len(jobs)} runs in {time.monotonic() - start_s:.0f} s", sep="\n")


if __name__ == "__main__":
    main()
