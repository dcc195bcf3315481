"""Hold one sound robot to the laws: run it and its twins, and hand the results to the checks."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kf_estimation.geometry.geodesy import east_north_up
from kf_estimation.sim.fleet import Fitted, Robot
from kf_estimation.sim.fleet.robot import START_NS
from kf_estimation.sim.motion import about
from kf_estimation.sim.sensors import Encoders, Tracker
from scoring import figures, laws, runs, twins
from scoring.figures import Array

_START_S = START_NS / 1e9
_NOISE_DRAWS = 4
_AIDS = {"mag0": "yaw", "pressure0": "z"}
_KNOWN_HEADING_RAD2 = 1.0


def checks(
    run: runs.Run,
    result: runs.Result,
    plain_error: float,
    twin_laws: Sequence[str],
    unscented: bool = False,
    overrides: Mapping[str, Any] | None = None,
) -> dict[str, laws.Check]:
    """Return the check of each law that needs no twin, and of those that are named."""
    robot, rows, found = runs.robot_of(run.name), result.rows, {}
    absolute = laws.absolute_sources(run.parameters)
    if result.odom is not None:
        first_ns = {name: item.stamp_ns for name, item, _ in reversed(run.inputs)}
        in_odom = absolute if run.parameters["world_frame"] == "odom" else []
        heard_s = [first_ns[name] / 1e9 for name in in_odom if name in first_ns]
        searching = ["heading" in each for each in result.concerns]
        found["steps"] = laws.odom_never_steps(rows, result.odom, heard_s, searching)
    true, from_s = robot.truth(rows["t"] - _START_S), _START_S + figures.SETTLING_S
    found["sure"] = laws.never_sure_and_wrong(rows, true, result.concerns, run.axes, from_s)
    error = _error(run, rows)
    simple = [laws.never_worse(error, {"the plain EKF": plain_error}, run.axes)]
    for name, fitted in robot.sources.items():
        if name in run.parameters and (pair := _beside_source(robot, fitted, rows, run.axes)):
            simple.append(laws.never_worse(pair[0], {f"{name} alone": pair[1]}, run.axes))
    found["simple"] = laws.worst(simple)

    for law in twin_laws:
        twin = runs.load(f"{run.name}/{law}", overrides)
        try:
            check = _twin_check(law, robot, error, rows, twin, runs.execute(twin, unscented).rows)
        except Exception as failure:  # which breaks this law, and leaves the others to be judged
            check = laws.Check(math.inf, 1.0, repr(failure))
        found[law] = check._replace(words=f"{check.words}, {twin.change}")
    return found


def _error(run: runs.Run, rows: Array) -> float:
    return figures.rms(figures.errors(rows, run.truth, run.axes)[1])


def _twin_check(
    law: str, robot: Robot, error: float, rows: Array, twin: runs.Run, twin_rows: Array
) -> laws.Check:
    axes = runs.axes_of(robot.parameters)  # a source that the twin adds must not change them
    if law == "pause":
        # By order and not by time, since the clock may step back.
        from_s = _START_S + robot.course.stops_s + twins.PARKED_S - 0.3
        past = (twin_rows["t"][1:] > from_s) | (np.diff(twin_rows["t"]) < 0)
        masks = [e.mask for e in robot.fitted if e.kind in ("imu", "depth") and not e.mode]
        masks += [_AIDS[name] for name in robot.sources if name in _AIDS]
        aided = "x yaw" if robot.source != "none" else " ".join(masks)
        reckons = any(
            each.kind in ("wheels", "dvl", "visual", "tracker")
            and not each.silent_s[0] < from_s - _START_S + 1 < each.silent_s[1] + twins.PARKED_S
            for each in robot.fitted
        )
        return laws.is_no_journey(twin_rows[np.argmax(past) :], twin.truth[-1], aided, reckons)
    twin_error = figures.rms(figures.errors(twin_rows, twin.truth, axes)[1])
    if law == "harm" and twin.change.startswith(twins.WITHOUT):
        return laws.does_no_harm(twin_error, error, axes)
    if law == "harm":
        return laws.does_no_harm(error, twin_error, axes)
    if law == "frames":
        return laws.stays_the_same(error, twin_error, axes)
    return laws.says_nothing((error, twin_error), (rows, twin_rows), axes)


def _beside_source(
    robot: Robot, fitted: Fitted, rows: Array, axes: str
) -> tuple[float, float] | None:
    """Return the estimate's error just after a source's readings, and their own error.

    None for a source that gives no position by itself.
    """
    whole = fitted.kind == "visual" or (
        fitted.kind == "wheels" and robot.keys["two_d_mode"] and fitted.mask != "vx vy"
    )
    whole = whole and not isinstance(fitted.sensor, Encoders | Tracker)  # no pose of base_link
    # A source that drifts knows nothing of the world, so it is a rival only without one.
    drifts = whole and robot.source == "none" and not fitted.sensor.first_s
    if not drifts and fitted.kind not in ("slam", "rtk", "gnss"):
        return None
    # A drift that happens to be small is luck, so other draws of its noise count too.
    draws = [
        _misses_m(robot, fitted, robot.seed + 7919 * n) for n in range(1 + _NOISE_DRAWS * drifts)
    ]
    times_s = draws[0][0]
    row = np.searchsorted(rows["t"], _START_S + times_s - 1e-6)
    kept = (times_s >= figures.SETTLING_S) & (row < len(rows))
    if kept.sum() < 10:
        return None
    rows = rows[row[kept]]
    misses_m = [miss_m[kept] for _, miss_m in draws]
    if not drifts and fitted.kind != "slam":
        # An antenna tells where base_link is only once something has shown the heading.
        lever_m = robot.course.pose(times_s[kept])[1] @ fitted.sensor.mount[:3]
        misses_m[0] -= lever_m * (rows["cov_yaw"] < _KNOWN_HEADING_RAD2)[:, None]
    own = [figures.rms(np.linalg.norm(miss_m[:, : len(axes)], axis=1)) for miss_m in misses_m]
    true_m = robot.truth(rows["t"] - _START_S)[:, 1 : 1 + len(axes)]
    ours_m = np.linalg.norm(np.column_stack([rows[axis] for axis in axes]) - true_m, axis=1)
    return figures.rms(ours_m), max(own[0], figures.rms(np.array(own)))


def _misses_m(robot: Robot, fitted: Fitted, seed: int) -> tuple[Array, Array]:
    """Return the times of a source's readings, and the errors of their positions."""
    times_s, items = zip(*robot.messages(fitted, seed), strict=True)
    times_s = np.array(times_s)
    true_m = robot.course.pose(times_s)[0]
    if fitted.kind == "slam":
        return times_s, np.array([item.position_m for item in items]) - true_m
    if fitted.places:
        places_m = np.array([east_north_up(item[3:6], fitted.sensor.datum) for item in items])
        return times_s, places_m - true_m
    *start_m, yaw_rad = robot.course.start
    summed_m = np.array([item.pose.position_m for item in items])
    return times_s, summed_m @ about(2, yaw_rad).T + start_m - true_m
