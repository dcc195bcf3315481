"""`drivers/SEED`: a sound robot with one driver's fault, judged beside its sound twin."""

from __future__ import annotations

import math
import re
import statistics
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from kf_estimation.diagnostics.verdict import LEVELS, Verdict
from kf_estimation.errors import InputError
from kf_estimation.localization.records import Event
from kf_estimation.offline.replay.replay import verdict_on
from kf_estimation.sim.fleet.robot import START_NS
from scoring import figures, laws, runs

TARGET = 0.95
_SIGMAS = 5.0
# Each of these names a source, but blames the ground or a default and not the driver.
_NO_CAUSE = ("default_covariance", "slip", "recovered")


def naming(source: str, events: Iterable[Event], doubts: Iterable[str]) -> str:
    """Return the first warning or doubt that names the source, or nothing."""
    names = re.compile(rf"\b{source}(?![a-z0-9])").search  # one of its keys names it too
    warnings = [
        f"{event.kind}: {event.text}"
        for event in events
        if event.warning and event.kind not in _NO_CAUSE
        if event.source == source or names(event.text)
    ]
    return next(iter([*warnings, *(f"in doubt: {text}" for text in doubts if names(text))]), "")


def _replayed(run: runs.Run, source: str, unscented: bool) -> dict[str, Any]:
    doubts: dict[str, None] = {}
    result = runs.execute(run, unscented, watch=lambda engine: doubts.setdefault(engine.in_doubt))
    rows, found = result.rows, {"named": naming(source, result.events, doubts)}
    try:
        found |= figures.score(rows, run.truth, run.axes)
    except ValueError as error:  # the cause may be named though there is nothing to score
        return found | {"error": math.inf, "sigmas": math.inf, "note": str(error)}
    start_s = START_NS / 1e9
    true = runs.robot_of(run.name).truth(rows["t"] - start_s)
    # A doubt that names no cause excuses no row.
    unexcused, from_s = [frozenset[str]()] * len(rows), start_s + figures.SETTLING_S
    worst = laws.never_sure_and_wrong(rows, true, unexcused, run.axes, from_s)
    return found | {"sigmas": worst.figure, "note": worst.words}


def score(run: runs.Run, unscented: bool, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Return a run's figures, with `fault`, `twin`, `within`, `named` and `sigmas`.

    One that is not within, or is over 5 sigmas wrong, also gets replay's verdict, as `trusted`.
    """
    robot = runs.robot_of(run.name)
    found = _replayed(run, robot.culprit, unscented)
    sound = runs.load(f"sound/{robot.seed}", overrides)
    twin = _replayed(sound, robot.culprit, unscented)
    check = laws.never_worse(found["error"], {"its twin": twin["error"]}, run.axes)
    within = math.isfinite(found["error"]) and not check.broken
    if not within or not found["sigmas"] <= _SIGMAS:
        verdict = _verdict(run, unscented)
        found["trusted"] = verdict is not None and verdict.level == LEVELS[0]
        if verdict and not found["named"]:
            found["named"] = _blame(robot.culprit, verdict, _verdict(sound, unscented))
    return found | {
        "fault": robot.fault,
        "twin": twin["error"],
        "twin_named": twin["named"],
        "within": within,
    }


def _verdict(run: runs.Run, unscented: bool) -> Verdict | None:
    """Replay's, given no truth. There is none if the estimator never starts."""
    given = run.parameters, run.static_transforms, run.inputs
    try:
        return verdict_on(*given, filter_name="ukf" if unscented else "ekf", advise=False)
    except InputError:
        return None


def _blame(source: str, verdict: Verdict, twin: Verdict | None) -> str:
    """Return the verdict's first reason against a source that its twin's has none against."""
    ours, theirs = (
        [reason for reason in each.reasons if reason.startswith(f"{source}: ")] if each else []
        for each in (verdict, twin)
    )
    return f"verdict: {ours[0]}" if ours and not theirs else ""


def _handled(run: Mapping[str, Any]) -> bool:
    return bool(run.get("within") or run.get("named"))


def _misleads(run: Mapping[str, Any]) -> bool:
    """A run that failed counts, and so does NaN."""
    return run.get("trusted", True) and not run.get("sigmas", math.inf) <= _SIGMAS


def shares(scored: Sequence[Mapping[str, Any]]) -> tuple[float, float]:
    """Return the share within 25% or named, and the share trusted and over 5 sigmas wrong."""
    return statistics.fmean(map(_handled, scored)), statistics.fmean(map(_misleads, scored))


def change(old: Sequence[Mapping[str, Any]], new: Sequence[Mapping[str, Any]]) -> str:
    """Say how the shares differ from an earlier result's."""
    was, now = shares(old), shares(new)
    return (
        f"CHANGE in drivers ({len(new)}): within 25% or named {was[0]:.1%} -> {now[0]:.1%}, "
        f"trusted and over 5 sigmas {was[1]:.1%} -> {now[1]:.1%}"
    )


def _kind_line(kind: str, scored: Sequence[Mapping[str, Any]]) -> str:
    within, named = (sum(bool(run.get(key)) for run in scored) for key in ("within", "named"))
    ratio = statistics.median(run["error"] / max(run.get("twin", 0.0), 1e-9) for run in scored)
    counts = len(scored), within, named, sum(map(_handled, scored)), sum(map(_misleads, scored))
    return f"{kind:30}{''.join(f'{count:8}' for count in counts)}{ratio:12.3g}"


def table(card: Mapping[str, Mapping[str, Any]], every_robot: bool) -> Iterator[str]:
    """Yield the shares, a line for each kind of fault, and the robots that do badly."""
    robots, scored = {name: runs.robot_of(name) for name in card}, list(card.values())
    handled, misleads = shares(scored)
    yield f"DRIVERS' FAULTS: {len(card)}"
    yield f"within 25% of the sound twin, or named {handled:7.1%} (target {TARGET:.0%})"
    yield f"trusted and over 5 sigmas wrong        {misleads:7.1%}"
    twins_named = sum(bool(run.get("twin_named")) for run in scored)
    yield f"sound twins with that source named too {twins_named:7}"
    heads = "n", "within", "named", "either", ">5 sig"
    yield f"{'fault':30}{''.join(f'{head:>8}' for head in heads)}  error/twin"
    for kind in sorted({robot.fault for robot in robots.values()}):
        yield _kind_line(kind, [card[name] for name in card if robots[name].fault == kind])
    yield "Robots (W worse and unnamed, S over 5 sigmas and trusted): error m, twin's, sigmas"
    for name, run in card.items():
        flags = "W" * (not _handled(run)) + "S" * _misleads(run)
        if flags or every_robot:
            cells = run.get("failure") or (
                f"{run['error']:9.3f}{run['twin']:8.3f}{run['sigmas']:9.3g}"
                f" {'within' * run['within']:6} {'named' * bool(run['named']):5}"
            )
            yield f"{robots[name].seed:4} {flags:2}{cells}  {robots[name].description}"
            if run.get("named"):
                yield f"{'':8}{run['named'][:200]}"
