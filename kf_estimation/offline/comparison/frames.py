"""Bring another filter's rows into the estimate's frames."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kf_estimation.geometry import rotation
from kf_estimation.geometry.rigid import Rigid
from kf_estimation.offline.files.spool import Table

_HEADING_LEVER_M = 0.1  # so that the headings decide the turn where the robot hardly moves
# Frames of one name differ if a fit takes this much of the distance between the paths away.
_APART_M, _APART_RATIO = 0.5, 5.0
_SAME_START_M, _SAME_START_RAD = 0.1, 0.05


class Alignment(NamedTuple):
    """A turn about the vertical, and then a shift."""

    yaw_rad: float
    translation_m: list[float]


def yaw_rad(rows: Table) -> Any:
    """Return each row's heading."""
    x, y, _ = rotation.rotate(tuple(rows["orientation"].T), (1.0, 0.0, 0.0))
    return np.arctan2(y, x)


def of_base_link(rows: Table, mount: Rigid) -> Table:
    """Return the poses and twists of base_link, given those of a frame at `mount`."""
    rows, back = rows.copy(), mount.inverse()
    turns = tuple(rows["orientation"].T)
    rows["position_m"] += np.transpose(rotation.rotate(turns, back.position_m))
    rows["orientation"] = np.transpose(rotation.multiply(turns, back.orientation))
    to_base = np.transpose(rotation.matrix(mount.orientation))
    rows["angular_radps"] = rows["angular_radps"] @ to_base
    swing_mps = np.cross(rows["angular_radps"], mount.position_m)
    rows["linear_mps"] = rows["linear_mps"] @ to_base - swing_mps
    return rows


def alignment(theirs: Table, ours: Table, same_name: bool, absolute: bool) -> Alignment | None:
    """Fit rows onto others of the same times. None if they share their frame already."""
    moving, fixed = (rows["position_m"][:, :2] @ (1, 1j) for rows in (theirs, ours))
    turns = np.exp(1j * (yaw_rad(ours) - yaw_rad(theirs)))
    weights = np.ones(len(fixed))
    for _ in range(10):  # Cauchy's weights, since either filter may have gone astray for a while
        centres = [np.average(each, weights=weights) for each in (moving, fixed)]
        products = (moving - centres[0]).conj() * (fixed - centres[1])
        turn = np.exp(1j * np.angle(weights.dot(products + _HEADING_LEVER_M**2 * turns)))
        shift = centres[1] - turn * centres[0]
        left_m = np.abs(turn * moving + shift - fixed)
        weights = 1.0 / (1.0 + (0.5 * left_m / (np.median(left_m) + 1e-9)) ** 2)
    apart_m = np.abs(moving - fixed)
    if absolute:
        shared = np.median(apart_m) <= max(_APART_M, _APART_RATIO * np.median(left_m))
    else:  # dead reckoning counts from wherever it began
        shared = apart_m[0] < _SAME_START_M and abs(np.angle(turns[0])) < _SAME_START_RAD
    if same_name and shared:
        return None
    rise_m = np.median(ours["position_m"][:, 2] - theirs["position_m"][:, 2])
    return Alignment(float(np.angle(turn)), [float(shift.real), float(shift.imag), float(rise_m)])


def aligned(rows: Table, fit: Alignment) -> Table:
    """Return rows in the frame that they were fitted onto."""
    rows, turn = rows.copy(), rotation.about_z(fit.yaw_rad)
    matrix = np.array(rotation.matrix(turn))
    rows["position_m"] = rows["position_m"] @ matrix.T + fit.translation_m
    rows["orientation"] = np.transpose(rotation.multiply(turn, tuple(rows["orientation"].T)))
    rows["position_covariance"] = matrix @ rows["position_covariance"] @ matrix.T
    return rows


def carried(rows: Table, time_ns: Any, lead_ns: int = 0) -> tuple[Table, Any]:
    """Carry the last row before each time on to it, by its own twist. Also return its age in s."""
    before = np.searchsorted(rows["time_ns"], time_ns - lead_ns) - 1
    moved = rows[np.maximum(before, 0)]
    age_s = (time_ns - moved["time_ns"]) * 1e-9
    travel_m, turn_rad = (
        np.nan_to_num(moved[name]).T * age_s for name in ("linear_mps", "angular_radps")
    )
    half = rotation.exp(tuple(0.5 * turn_rad), np)
    midway = rotation.multiply(tuple(moved["orientation"].T), half)
    moved["position_m"] += np.transpose(rotation.rotate(midway, tuple(travel_m)))
    moved["orientation"], moved["time_ns"] = np.transpose(rotation.multiply(midway, half)), time_ns
    return moved, np.where(before < 0, np.inf, age_s)
