"""The field cases, their controls and the real bags, which are not part of the repository."""

from __future__ import annotations

import functools
import importlib
import math
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from scoring import cache
from scoring.figures import Array

SHARED = Path(__file__).parents[3] / "shared"
FOLDER = Path(os.environ.get("KF_FIELD_CASES", SHARED / "field-cases"))
BY_COMMANDS = "unit_unnamed"  # the one measure that is taken of the commands' words alone
_SCRIPTS = ("cases", "driver_cases", "default_cases")  # each adds to the first one's CASES


class Case(NamedTuple):
    """One situation, and what is right in it."""

    build: Callable[[Path, bool], Path]
    measure: str
    limit: float
    after_s: float
    cause: tuple[str, ...] | None  # an error is excused where the verdict has these words


@functools.cache
def _script(name: str) -> ModuleType:
    sys.path.append(str(FOLDER))
    try:
        return importlib.import_module(name)
    finally:
        sys.path.remove(str(FOLDER))


@functools.cache
def cases() -> dict[str, Case]:
    """Return every case by its name, or none if they are not here."""
    if not all((FOLDER / f"{name}.py").exists() for name in _SCRIPTS):
        return {}
    first, drivers, _ = map(_script, _SCRIPTS)
    return {name: Case(*row, drivers.CAUSES.get(name)) for name, row in first.CASES.items()}


def is_case(name: str) -> bool:
    """Whether a run is a case or the control of one."""
    return name.startswith(("case/", "control/"))


def case_of(name: str) -> Case:
    """Return the case of `case/NAME` or `control/NAME`."""
    return cases()[name.partition("/")[2]]


def code() -> str:
    """Return a digest of the scripts that make and judge the cases."""
    return cache.code(*(FOLDER / f"{name}.py" for name in _SCRIPTS))


def folder(name: str) -> Path:
    """Return the folder that holds a case's bag, parameters and truth."""
    build, control = case_of(name).build, name.startswith("control/")
    return cache.entry(cache.digest(name, code()), lambda out: build(out, control))


def figure(name: str, rows: Array, truth: Array) -> float:
    """Return the case's measure of these rows, with nothing excused."""
    case = case_of(name)
    value = float(_script("driver_cases").score(rows, truth, case.measure, case.after_s))
    return math.inf if math.isnan(value) else value


def by_commands(name: str, kind: str) -> float:
    """Return the case's measure of the command line, whose words count."""
    case = case_of(name)
    with tempfile.TemporaryDirectory() as scratch:
        arguments = shutil.copytree(folder(name), Path(scratch, "run")), case.measure, case.after_s
        if case.cause:
            return float(_script("driver_cases").judge(*arguments, kind, case.cause))
        return float(_script("cases").judge(*arguments, kind))


def bag_names() -> list[str]:
    """Name the real bags."""
    return list(_script("real_bags").CHECKS) if (FOLDER / "real_bags.py").exists() else []


def bag_checks(name: str, kind: str) -> list[tuple[str, float, float]]:
    """Replay `bag/NAME` by the command line. Return each check's words, figure and limit."""
    script, bag = _script("real_bags"), name.removeprefix("bag/")
    found = script.results({bag: script.CHECKS[bag]}, script.FOLDER.joinpath, "--filter", kind)
    return [
        (label.removeprefix(f"{bag}: "), math.inf if math.isnan(value) else float(value), limit)
        for label, value, limit in found
    ]
