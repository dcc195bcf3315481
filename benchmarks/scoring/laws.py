"""What must hold for any vehicle, file and start. No limit depends on the case."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence, Set
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from scoring import figures
from scoring.figures import Array

LAWS = {
    "steps": "odom never steps",
    "harm": "a good sensor does no harm",
    "frames": "frames are arbitrary",
    "copy": "a copy says nothing",
    "pause": "a pause is no journey",
    "sure": "never sure and wrong",
    "simple": "never worse than the simple thing",
}
_GLIDE_MPS, _GLIDE_SHARE, _GLIDE_RADPS = 0.7, 0.3, 1.0  # as docs/model.md states it
_STEP_M, _STEP_RAD, _STEP_SHARE = 0.02, 0.02, 0.1  # for the twist between rows, which is unseen
_PLACING_S = 3.0
_SIGMAS = 5.0
_LEAST_SIGMA_M, _LEAST_SIGMA_RAD = 0.002, 0.0005
# The concerns that explain an error of each part. A silence or a wide bound explains none, since
# the covariance should grow with it.
_EXCUSES = {
    "position": {"in_doubt", "rejected", "dispute", "slip"},
    "heading": {"in_doubt", "rejected", "slip", "heading"},
    "height": {"in_doubt", "rejected"},
    "tilt": {"in_doubt", "rejected"},
}
_PARKED_M, _PARKED_RAD = 0.1, 0.05
_DEG_PER_M = 10.0  # for the margins of a run that is scored on its tilt


class Check(NamedTuple):
    """A law is broken where the figure is over the limit."""

    figure: float
    limit: float
    words: str

    @property
    def broken(self) -> bool:
        """Whether it is, which NaN counts as."""
        return not self.figure <= self.limit


def worst(checks: Sequence[Check]) -> Check:
    """Return the one that is furthest over its limit, or else nearest to it."""
    return max(checks, key=lambda check: (check.broken, check.figure / check.limit))


def _worst_row(values: Array, limits: Array | float, times_s: Array, words: str) -> Check:
    limits = np.broadcast_to(limits, values.shape)
    row = int(np.argmax(values / limits))
    return Check(float(values[row]), float(limits[row]), f"{words} at {times_s[row]:.1f} s")


def _columns(rows: Array, *names: str) -> Array:
    return np.column_stack([rows[name] for name in names])


def _length(vectors: Array) -> Array:
    return np.linalg.norm(vectors, axis=-1)


def _horizontal_sigma_m(rows: Array) -> Array:
    """Along the longer axis of the ellipse."""
    mean, half = (rows["cov_xx"] + rows["cov_yy"]) / 2, (rows["cov_xx"] - rows["cov_yy"]) / 2
    return np.sqrt(mean + np.hypot(half, rows["cov_xy"]))


def absolute_sources(parameters: Mapping[str, Any]) -> list[str]:
    """Name the sources whose poses, fixes or ranges are fused as they are."""
    names = []
    for name in filter(re.compile(r"[a-z]+\d+").fullmatch, parameters):
        by_default = not name.startswith(("odom", "twist", "imu", "joints"))
        has_pose = any(parameters.get(f"{name}_config", [by_default])[:6])
        if has_pose and not parameters.get(f"{name}_differential"):
            names.append(name)
    return names


def odom_never_steps(
    rows: Array, odom: Array, heard_s: Sequence[float] = (), searching: Sequence[bool] = ()
) -> Check:
    """Between rows, odom -> base_link (n, 7) moves as the mean of their twists says.

    `heard_s` is when each absolute source that is fused in odom is first heard. With any, the pose
    may also glide, and each may place it once. So may the finding of the heading, in a row whose
    status says that it is `searching`. Gravity is always a source for the tilt.
    """
    dt_s, turns = np.diff(rows["t"]), Rotation.from_quat(odom[:, 3:])
    linear_mps = turns.apply(_columns(rows, "vx", "vy", "vz"))
    angular_radps = turns.apply(_columns(rows, "vroll", "vpitch", "vyaw"))

    def unexplained(change: Array, rate: Array, least: float) -> tuple[Array, Array, Array]:
        size = np.maximum(_length(rate[1:]), _length(rate[:-1]))
        slack = least + dt_s * (_STEP_SHARE * size + _length(np.diff(rate, axis=0)))
        return change - dt_s[:, None] * (rate[1:] + rate[:-1]) / 2, slack, size

    step_m, most_m, speed_mps = unexplained(np.diff(odom[:, :3], axis=0), linear_mps, _STEP_M)
    turned_rad = (turns[1:] * turns[:-1].inv()).as_rotvec()
    step_rad, most_rad, _ = unexplained(turned_rad, angular_radps, _STEP_RAD)
    glides = dt_s * bool(heard_s)
    steps = np.array([_length(step_m), np.abs(step_rad[:, 2]), _length(step_rad[:, :2])])
    limits = np.array(
        [
            most_m + glides * (_GLIDE_MPS + _GLIDE_SHARE * speed_mps),
            most_rad + glides * _GLIDE_RADPS,
            most_rad + dt_s * _GLIDE_RADPS,
        ]
    )
    placings = [(rows["t"][1:] >= t - 1e-6) & (rows["t"][1:] <= t + _PLACING_S) for t in heard_s]
    for soon in placings + [np.array(searching[1:])] * bool(heard_s and searching):
        steps[:, np.flatnonzero(soon & (steps > limits).any(axis=0))[:1]] = 0.0
    times_s, names = rows["t"][1:] - rows["t"][0], ("m", "rad of yaw", "rad of tilt")
    each = zip(steps, limits, names, strict=True)
    return worst([_worst_row(step, limit, times_s, name) for step, limit, name in each])


def never_sure_and_wrong(
    rows: Array, true: Array, concerns: Sequence[Set[str]], axes: str, from_s: float
) -> Check:
    """Each row's error is within 5 sigmas, unless its status names a cause of such an error.

    `true` and the kinds of `concerns` are at the rows' times.
    """
    times_s, scored = rows["t"] - rows["t"][0], rows["t"] >= from_s
    miss_m = _columns(rows, "x", "y", "z") - true[:, 1:4]
    miss = figures.attitudes(rows) * Rotation.from_quat(true[:, 4:]).inv()
    yaw_rad, tilt_rad = figures.yaw_and_tilt_rad(miss)
    tilt_variance = np.maximum(rows["cov_roll"], rows["cov_pitch"])
    parts = {
        "heading": (np.abs(yaw_rad), np.sqrt(rows["cov_yaw"]), _LEAST_SIGMA_RAD),
        "tilt": (tilt_rad, np.sqrt(tilt_variance), _LEAST_SIGMA_RAD),
    }
    if axes:
        parts["position"] = (_length(miss_m[:, :2]), _horizontal_sigma_m(rows), _LEAST_SIGMA_M)
        parts["height"] = (np.abs(miss_m[:, 2]), np.sqrt(rows["cov_zz"]), _LEAST_SIGMA_M)
    checks = []
    for name, (error, sigma, least) in parts.items():
        kept = scored & np.array([_EXCUSES[name].isdisjoint(kinds) for kinds in concerns])
        sigmas = np.where(kept, error / np.maximum(sigma, least), 0.0)
        checks.append(_worst_row(sigmas, _SIGMAS, times_s, f"sigmas in {name}"))
    return worst(checks)


def _margin(margin_m: float, axes: str) -> tuple[float, str]:
    return (margin_m, "m") if axes else (margin_m * _DEG_PER_M, "deg")


def never_worse(error: float, simple: Mapping[str, float], axes: str) -> Check:
    """The error is at most 1.25 times each simple thing's, plus 2 cm."""
    margin, unit = _margin(0.02, axes)
    name = min(simple, key=simple.get)
    return Check(error, 1.25 * simple[name] + margin, f"{unit}, {name} has {simple[name]:.3g}")


def does_no_harm(error: float, twin_error: float, axes: str) -> Check:
    """With one more correct source, the error grows by at most a half, plus 5 cm."""
    margin, unit = _margin(0.05, axes)
    return Check(twin_error, 1.5 * error + margin, f"{unit}, from {error:.3g}")


def stays_the_same(error: float, twin_error: float, axes: str) -> Check:
    """The error changes by at most a tenth of the lesser, plus 2 cm."""
    margin, unit = _margin(0.02, axes)
    words = f"{unit} of change, from {error:.3g} to {twin_error:.3g}"
    return Check(abs(twin_error - error), 0.1 * min(error, twin_error) + margin, words)


def says_nothing(errors: Sequence[float], rows: Sequence[Array], axes: str) -> Check:
    """With copies, the error stays the same and the median sigma shrinks by at most a fifth."""
    before, after = (
        float(np.median(_horizontal_sigma_m(each) if axes else np.sqrt(each["cov_roll"])))
        for each in rows
    )
    surer = Check(before / max(after, 1e-12), 1.25, "times as sure")
    return worst([stays_the_same(*errors, axes), surer])


def is_no_journey(rows: Array, true: Array, aided: str, reckons: bool) -> Check:
    """The pose stays. `rows` run from just before the pause, and `true` is the one true pose.

    Along the `aided` axes (z, yaw, or x for all of the position), an absolute source may correct
    the error that there was, and scatter by 3 sigmas, which the pause may at most double. A robot
    that measures no motion of its own cannot know that it stands, so only its last row counts.
    """
    rows = rows if reckons else rows[[0, -1]]
    ends, turns = rows[[0, -1]], figures.attitudes(rows)
    position_m = _columns(rows, "x", "y", "z")
    most_m, most_rad = _PARKED_M, _PARKED_RAD

    def scatter(variances: Array) -> float:
        return 3 * math.sqrt(min(variances.max(), 4 * variances[0]))

    if "x" in aided.split():
        most_m += math.dist(position_m[0], true[1:4])
        most_m += scatter(ends["cov_xx"] + ends["cov_yy"] + ends["cov_zz"])
    elif "z" in aided.split():
        most_m += abs(position_m[0, 2] - true[3]) + scatter(ends["cov_zz"])
    if "yaw" in aided.split():
        miss = turns[:1] * Rotation.from_quat(true[4:]).inv()
        most_rad += abs(figures.yaw_and_tilt_rad(miss)[0][0]) + scatter(ends["cov_yaw"])
    yaw_rad, times_s = figures.yaw_and_tilt_rad(turns * turns[0].inv())[0], rows["t"] - rows["t"][0]
    moved = _worst_row(_length(position_m - position_m[0]), most_m, times_s, "m moved")
    return worst([moved, _worst_row(np.abs(yaw_rad), most_rad, times_s, "rad turned")])
