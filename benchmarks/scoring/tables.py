"""Figures as text."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

from scoring import drivers
from scoring.jobs import Figures
from scoring.laws import LAWS, Check
from scoring.runs import LAWFUL, POPULATIONS, robot_of

Card: TypeAlias = Mapping[str, Figures]  # by the run's name
PARTS = ("recordings", "cases", "bags", *POPULATIONS)
_WORSE_FACTOR, _WORSE_MARGIN_M = 1.25, 0.02
_LEAST_INSIDE = 0.8
_MOST_BEYOND, _MOST_BOUND_RATIO = 0.01, 6.0
_BOUND_HEAD = "  beyond bound/RMSE  not OK"
_MOST_RATIO = 100.0  # either way, so that one run that diverges cannot decide a mean
# As a share of the error.
_NOTABLE_CHANGE = {
    "recordings": 0.02,
    "cases": 0.1,
    "bags": 0.1,
    **dict.fromkeys(POPULATIONS, 0.25),
}
_NOTABLE_INSIDE = {"recordings": 0.03, "cases": 1.0, "bags": 1.0, **dict.fromkeys(POPULATIONS, 0.2)}


def part_of(name: str) -> str:
    """Return which of PARTS a run belongs to."""
    parts = {"case": "cases", "control": "cases", "bag": "bags", **{p: p for p in POPULATIONS}}
    return parts.get(name.partition("/")[0], "recordings")


def _part(card: Card, part: str) -> dict[str, Figures]:
    return {name: run for name, run in card.items() if part_of(name) == part}


def _plain_error(run: Figures) -> float:
    return run.get("plain", {}).get("error", math.inf)


def _ratio(error: float, other: float) -> float:
    if error == other:
        return 1.0
    return min(max(error / other, 1 / _MOST_RATIO), _MOST_RATIO) if other else _MOST_RATIO


def _passes(run: Figures) -> bool:
    return run["error"] <= run["limit"]


def clearly_worse(run: Figures) -> bool:
    """Whether it failed, or its error is over 1.25 times the plain EKF's plus 2 cm."""
    return "failure" in run or run["error"] > _WORSE_FACTOR * _plain_error(run) + _WORSE_MARGIN_M


def _overconfident(run: Figures) -> bool:
    return run.get("inside", 0.0) < _LEAST_INSIDE


def summary(runs: Sequence[Figures]) -> dict[str, float]:
    """Sum up several runs. `ratio` is the geometric mean of the error over the plain EKF's."""
    nees = [run["nees"] for run in runs if "nees" in run] or [math.nan]
    ratios = [_ratio(run["error"], _plain_error(run)) for run in runs]
    return {
        "worse": statistics.fmean(map(clearly_worse, runs)),
        "ratio": statistics.geometric_mean(ratios),
        "under": statistics.fmean(map(_overconfident, runs)),
        "median_nees": statistics.median(nees),
        "mean_nees": statistics.fmean(nees),
    }


def _cells(run: Figures) -> str:
    if "nees" not in run:
        return f"{'-':>8}{'':15}"
    return f"{run['error']:8.3f}{run['inside']:6.0%}{run['nees']:9.3g}"


def _attitude_cells(run: Figures) -> str:
    return f"{run['yaw_deg']:7.2f}{run['tilt_deg']:7.2f}" if "yaw_deg" in run else " " * 14


def bound_summary(runs: Sequence[Figures]) -> dict[str, float]:
    """Sum up the runs that have a bound: the mean of each share, and the median ratio."""
    bounded = [run for run in runs if "beyond" in run]
    if not bounded:
        return {}
    return {
        "beyond": statistics.fmean(run["beyond"] for run in bounded),
        "bound_ratio": statistics.median(run["bound_ratio"] for run in bounded),
        "not_ok": statistics.fmean(run["not_ok"] for run in bounded),
    }


def _bound_cells(run: Mapping[str, float]) -> str:
    if "beyond" not in run:
        return " " * len(_BOUND_HEAD)
    return f"{run['beyond']:8.2%}{run['bound_ratio']:11.3g}{run['not_ok']:8.1%}"


def _bound_line(label: str, runs: Sequence[Figures]) -> Iterator[str]:
    if total := bound_summary(runs):
        yield (
            f"{label}: beyond bound_m {total['beyond']:.2%} of the time (under {_MOST_BEYOND:.0%} "
            f"is wanted), median bound {total['bound_ratio']:.2f} times the RMSE (at most "
            f"{_MOST_BOUND_RATIO:g}), status not OK {total['not_ok']:.1%}"
        )


def _recordings(card: Card) -> Iterator[str]:
    smooth = any("smoothed" in run for run in card.values())
    head = f"{'error m':>8}{'in95':>6}{'NEES':>9}"
    head += f"   yaw°  tilt°{_BOUND_HEAD}"
    yield f"{'RECORDINGS':40}{head} | plain EKF{'':14}| CPU s" + " smoothed" * smooth
    for name, run in card.items():
        if "failure" in run:
            yield f"{name:40} {run['failure'][:150]}"
            continue
        smoothed = f"{run['smoothed']:9.3f}" if smooth else ""
        flags = " WORSE" * clearly_worse(run) + " UNDER" * _overconfident(run)
        ours = f"{_cells(run)}{_attitude_cells(run)}{_bound_cells(run)}"
        yield f"{name:40}{ours} |{_cells(run['plain'])} |{run['cpu_s']:6.1f}{smoothed}{flags}"
    yield from _bound_line("all", list(card.values()))


def _cases(card: Card, title: str) -> Iterator[str]:
    title = f"{title}: {sum(map(_passes, card.values()))} of {len(card)} pass"
    yield f"{title:49}{'figure':>8}{'':4}{'limit':>6} | plain EKF"
    for name, run in card.items():
        plain = f"{_plain_error(run):8.3f}" if "error" in run.get("plain", {}) else f"{'-':>8}"
        yield (
            f"{'pass' if _passes(run) else 'FAIL'} {name.removeprefix('case/'):44}"
            f"{run['error']:8.3f} {run.get('filter', ''):3}{run['limit']:6g} |{plain} "
            f"{run.get('failure', run.get('note', ''))[:160]}"
        ).rstrip()


def _summary_line(label: str, runs: Sequence[Figures]) -> str:
    ours, plain = summary(runs), summary([{"error": 0, **run.get("plain", {})} for run in runs])
    return (
        f"{label:16}{len(runs):4}{ours['worse']:7.1%}{ours['ratio']:7.3f}{ours['under']:9.1%}"
        f"{ours['median_nees']:9.3g}{ours['mean_nees']:9.3g}{_bound_cells(bound_summary(runs))} |"
        f"{plain['under']:9.1%}{plain['median_nees']:9.3g}"
    )


def broken_laws(run: Figures) -> dict[str, Check]:
    """Return the checks that a sound robot fails. A run that failed is worse than anything."""
    if "failure" in run:
        return {"simple": Check(math.inf, 0.0, run["failure"])}
    return {law: Check(*check) for law, check in run["laws"].items() if Check(*check).broken}


def _law_counts(runs: Sequence[Figures]) -> dict[str, int]:
    broken = [broken_laws(run).keys() for run in runs]
    counts = {law: sum(law in laws for laws in broken) for law in LAWS}
    return counts | {"any other": sum(bool(laws - {"steps"}) for laws in broken)}


def _sound(card: Card, title: str, every_robot: bool) -> Iterator[str]:
    counts = _law_counts(list(card.values()))
    yield f"{f'{title} ROBOTS: {len(card)}':44}broken  tried"
    for law, words in LAWS.items():
        tried = sum(law in run.get("laws", ()) for run in card.values())
        yield f"{law:8}{words:36}{counts[law]:6}{tried:7}"
    share = counts["any other"] / len(card)
    yield f"{'any law but the first':44}{counts['any other']:6}{len(card):7}{share:7.1%}"
    yield f"error over the plain EKF's: {summary(list(card.values()))['ratio']:.3f}"
    yield from _bound_line("all", list(card.values()))
    for name, run in card.items():
        checks = broken_laws(run)
        if every_robot:
            checks = {law: Check(*check) for law, check in run.get("laws", checks).items()}
        if checks:
            said = [
                f"{law.upper() if check.broken else law} {check.figure:.3g} {check.words} "
                f"(limit {check.limit:.3g})"
                for law, check in checks.items()
            ]
            yield f"{name} {' | '.join(said)} || {robot_of(name).description}"


def _fleet(card: Card, title: str, every_robot: bool) -> Iterator[str]:
    robots = {name: robot_of(name) for name in card}
    head = f"n  worse  ratio  in<80%  NEES med     mean{_BOUND_HEAD}"
    yield f"{title:19}{head} | plain: in<80%, NEES med"
    yield _summary_line("all", list(card.values()))
    groups: dict[tuple[int, str], list[Figures]] = {}
    for name, robot in robots.items():
        vehicle = [robot.course.vehicle] if hasattr(robot, "course") else []
        for label in enumerate([f"source {robot.source}", f"fault {robot.fault}", *vehicle]):
            groups.setdefault(label, []).append(card[name])
    for label in sorted(groups):
        yield _summary_line(label[1], groups[label])
    yield from _bound_line("all", list(card.values()))
    placed = [card[name] for name, robot in robots.items() if robot.source != "none"]
    yield from _bound_line("with a source of position", placed)
    if any("smoothed" in run for run in card.values()):
        ratios = [_ratio(r["smoothed"], r["error"]) for r in card.values() if "smoothed" in r]
        yield f"smoothed error over filtered: {statistics.geometric_mean(ratios):.3f}"
    yield "Robots (W clearly worse, U under 80% inside): error m, in95, NEES | plain error m"
    for name, run in card.items():
        flags = "W" * clearly_worse(run) + "U" * _overconfident(run)
        if flags or every_robot:
            robot, figures = robots[name], run.get("failure") or _cells(run)
            yield (
                f"{robot.seed:4} {flags:2} {robot.source:6}{figures} |{_plain_error(run):7.3f}"
                f"  {robot.description}"
            )


def scorecard(card: Card, every_robot: bool = False) -> Iterator[str]:
    """Yield the lines of each part that was run."""
    if recordings := _part(card, "recordings"):
        yield from _recordings(recordings)
    if cases := _part(card, "cases"):
        yield from _cases(cases, "FIELD CASES")
    if bags := _part(card, "bags"):
        yield from _cases(bags, "REAL BAGS")
    for part in LAWFUL:
        if robots := _part(card, part):
            yield from _sound(robots, part.upper(), every_robot)
    for part in ("fleet", "wheeled"):
        if robots := _part(card, part):
            yield from _fleet(robots, part.upper(), every_robot)
    if robots := _part(card, "drivers"):
        yield from drivers.table(robots, every_robot)


def changes(card: Card, before: Card) -> Iterator[str]:
    """Yield what differs from an earlier result, over the runs that both have."""
    for part in PARTS:
        both = {
            name: (before[name], now) for name, now in _part(card, part).items() if name in before
        }
        if not both:
            continue
        old, new = zip(*both.values(), strict=True)
        ratios = {name: _ratio(b["error"], a["error"]) for name, (a, b) in both.items()}
        if part in ("cases", "bags"):
            yield f"CHANGE in {part}: {sum(map(_passes, old))} -> {sum(map(_passes, new))} pass"
        elif part == "drivers":
            yield drivers.change(old, new)
        else:
            was, now = summary(old), summary(new)
            was, now = was | bound_summary(old), now | bound_summary(new)
            # The plain EKF has no model for some of the recordings.
            keys = ["worse", *["ratio"] * (part in POPULATIONS), "under", "median_nees"]
            keys += [key for key in ("beyond", "bound_ratio") if key in was and key in now]
            cpu = _ratio(*(sum(run["cpu_s"] for run in runs) for runs in (new, old)))
            yield (
                f"CHANGE in {part} ({len(both)}): "
                f"error x{statistics.geometric_mean(ratios.values()):.3f}, CPU x{cpu:.2f}, "
                + ", ".join(f"{key} {was[key]:.3g} -> {now[key]:.3g}" for key in keys)
            )
        if part in LAWFUL:
            was, now = _law_counts(old), _law_counts(new)
            yield "  broken: " + ", ".join(f"{law} {was[law]} -> {now[law]}" for law in was)
        for name in sorted(both, key=ratios.get, reverse=True):
            if _notable(part, *both[name]):
                yield f"  {name:42}{_change(*both[name])}"


def _notable(part: str, old: Figures, new: Figures) -> bool:
    moved = abs(math.log(_ratio(new["error"], old["error"]))) > math.log1p(_NOTABLE_CHANGE[part])
    if part in ("cases", "bags"):
        return moved or _passes(old) != _passes(new)
    return moved or abs(new.get("inside", 0.0) - old.get("inside", 0.0)) > _NOTABLE_INSIDE[part]


def _change(old: Figures, new: Figures) -> str:
    text = f"{old['error']:8.3f} ->{new['error']:8.3f}"
    if "limit" in new:
        return f"{text}  {'pass' if _passes(new) else 'FAIL'}"
    return f"{text}{old.get('inside', 0.0):7.0%} ->{new.get('inside', 0.0):5.0%}"


def _ablation_cells(card: Card, whole: Card) -> dict[str, str]:
    cells = {}
    if recordings := _part(card, "recordings"):
        ratios = {n: _ratio(run["error"], whole[n]["error"]) for n, run in recordings.items()}
        worst = max(ratios, key=ratios.get)
        inside = statistics.fmean(run.get("inside", 0.0) for run in recordings.values())
        cells["Recordings: relative error"] = f"{statistics.geometric_mean(ratios.values()):.3f}"
        cells["Most hurt"] = f"`{worst}` {ratios[worst]:.2f}" if ratios[worst] > 1.005 else ""
        cells["Inside 95%"] = f"{inside:.0%}"
    if cases := _part(card, "cases"):
        cells["Cases passed"] = f"{sum(map(_passes, cases.values()))} of {len(cases)}"
    if robots := _part(card, "sound"):
        cells["Break a law"] = str(sum(bool(broken_laws(run)) for run in robots.values()))
    if robots := _part(card, "fleet") | _part(card, "wheeled"):
        total = summary(list(robots.values()))
        cells["Fleet: error over plain"] = f"{total['ratio']:.3f}"
        cells["Clearly worse"] = f"{total['worse']:.0%}"
        cells["Under 80% inside"] = f"{total['under']:.0%}"
    return cells


def ablation(whole: Card, without: Mapping[str, Card]) -> Iterator[str]:
    """Yield a Markdown table, with a row for each mechanism that was switched off."""
    columns = ["Switched off", *_ablation_cells(whole, whole)]
    yield f"| {' | '.join(columns)} |"
    yield "|---" * len(columns) + "|"
    for label, card in {"Nothing": whole, **without}.items():
        yield f"| {' | '.join([label, *_ablation_cells(card, whole).values()])} |"
    for label, card in without.items():
        broken = [n for n, run in card.items() if "failure" in run and "failure" not in whole[n]]
        if broken:
            yield f"\n{label}: {len(broken)} failed, as {broken[0]}: {card[broken[0]]['failure']}"
