"""An estimate's rows, and their figures against truth."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation, Slerp

Array: TypeAlias = NDArray[Any]
# Named as in replay's estimate.csv, which lacks the last two.
_COVARIANCES = (
    *("cov_xx", "cov_xy", "cov_xz", "cov_yy", "cov_yz", "cov_zz"),
    *("cov_yaw", "cov_roll", "cov_pitch"),
)
_STATES = ("x", "y", "z", "roll", "pitch", "yaw", "vx", "vy", "vz", "vroll", "vpitch", "vyaw")
ROW = np.dtype([(name, "f8") for name in ("t", *_STATES, *_COVARIANCES, "bound_m", "status")])
SETTLING_S = 10.0
_CHI_SQUARE_95 = {2: 5.991, 3: 7.815}
_LEAST_COVERED = 0.95
_BEFORE_RETURN_S = 0.25  # so that no row after an outage is interpolated into its last error


def as_rows(
    times_s: Sequence[float], states: Any, pose_covariances: Any, statuses: Any = None
) -> Array:
    """Make ROW from poses and twists (n, 12), covariances (n, 6, 6), and any bounds and levels."""
    covariances = np.reshape(pose_covariances, (-1, 6, 6))
    kept = covariances[:, [0, 0, 0, 1, 1, 2, 5, 3, 4], [0, 1, 2, 1, 2, 2, 5, 3, 4]]
    said = np.full((len(kept), 2), np.nan) if statuses is None else np.reshape(statuses, (-1, 2))
    table = np.column_stack([times_s, np.reshape(states, (-1, 12)), kept, said])
    return np.ascontiguousarray(table).view(ROW)[:, 0]


def attitudes(rows: Array) -> Rotation:
    """Return each row's orientation."""
    return Rotation.from_euler("xyz", np.column_stack([rows["roll"], rows["pitch"], rows["yaw"]]))


def yaw_and_tilt_rad(miss: Rotation) -> tuple[Array, Array]:
    """Split errors about the world's axes into a turn about the vertical and a tilt of it."""
    yaw_rad = np.angle(np.exp(2j * np.arctan2(*miss.as_quat()[:, 2:].T)))
    return yaw_rad, np.arccos(miss.as_matrix()[:, 2, 2].clip(-1, 1))


def _scored(rows: Array, truth: Array) -> Array:
    if not len(rows):
        raise ValueError("there is no estimate")
    wanted = truth[truth[:, 0] >= truth[0, 0] + SETTLING_S]
    truth = wanted[(wanted[:, 0] >= rows["t"][0]) & (wanted[:, 0] <= rows["t"][-1])]
    if len(truth) < _LEAST_COVERED * len(wanted):
        raise ValueError("the estimate does not cover the run")
    return truth


def attitude_errors(rows: Array, truth: Array) -> tuple[Array, Array, Array]:
    """Return the truth's stamps from 10 s on, and the errors of yaw and tilt at each, in rad."""
    truth = _scored(rows, truth)
    rows = rows[np.unique(rows["t"], return_index=True)[1]]
    estimated = Slerp(rows["t"], attitudes(rows))(truth[:, 0])
    return truth[:, 0], *yaw_and_tilt_rad(estimated * Rotation.from_quat(truth[:, 4:]).inv())


def errors(rows: Array, truth: Array, axes: str) -> tuple[Array, Array, Array]:
    """Return the truth's stamps from 10 s on, and the distance and NEES at each.

    With no axes, the tilt in degrees stands for the distance.
    """
    if not axes:
        times_s, _, tilt_rad = attitude_errors(rows, truth)
        variance = np.interp(times_s, rows["t"], (rows["cov_roll"] + rows["cov_pitch"]) / 2)
        return times_s, np.degrees(tilt_rad), tilt_rad**2 / np.maximum(variance, 1e-12)
    truth = _scored(rows, truth)

    def column(name: str) -> Array:
        return np.interp(truth[:, 0], rows["t"], rows[name])

    error = np.column_stack([column(axis) for axis in axes]) - truth[:, 1 : 1 + len(axes)]
    covariance = np.array([[column("cov_" + "".join(sorted(a + b))) for a in axes] for b in axes]).T
    if not (np.isfinite(error).all() and np.isfinite(covariance).all()):
        raise ValueError("the estimate is not finite")
    nees = (error * np.linalg.solve(covariance, error[..., None])[..., 0]).sum(axis=1)
    return truth[:, 0], np.linalg.norm(error, axis=1), nees


def score(rows: Array, truth: Array, axes: str, ends_s: Array | None = None) -> dict[str, float]:
    """Return the RMSE, the share inside the 95% region and the mean NEES per degree of freedom.

    Given the ends of outages, the error is the RMS at those times alone. Where truth has an
    attitude, the RMS errors of yaw and tilt are added, and likewise the figures of a bound.
    """
    times_s, distance_m, nees = errors(rows, truth, axes)
    if ends_s is not None:
        distance_m = distance_m[np.searchsorted(times_s, ends_s - _BEFORE_RETURN_S) - 1]
    freedom = len(axes) or 2
    result = {
        "error": rms(distance_m),
        "inside": float(np.mean(nees < _CHI_SQUARE_95[freedom])),
        "nees": float(nees.mean() / freedom),
    }
    if truth[:, 4:7].any():
        _, yaw_rad, tilt_rad = attitude_errors(rows, truth)
        result |= {"yaw_deg": rms(np.degrees(yaw_rad)), "tilt_deg": rms(np.degrees(tilt_rad))}
    if axes and not np.isnan(rows["bound_m"]).all():
        result |= bound_figures(rows, truth)
    return result


def bound_figures(rows: Array, truth: Array) -> dict[str, float]:
    """Return the shares of the time beyond the bound and not OK, and the bound over the RMSE.

    The bound is the median, and the errors are horizontal.
    """
    times_s, distance_m, _ = errors(rows, truth, "xy")
    bound_m = np.interp(times_s, rows["t"], rows["bound_m"])
    levels = rows["status"][np.searchsorted(rows["t"], times_s, "right") - 1]
    return {
        "beyond": float(np.mean(~(distance_m <= bound_m))),
        "bound_ratio": float(np.median(bound_m)) / max(rms(distance_m), 1e-9),
        "not_ok": float(np.mean(levels > 0)),
    }


def rms(values: Array) -> float:
    """Return the root of the mean square."""
    return float(np.sqrt(np.mean(values**2)))
