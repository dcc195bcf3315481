"""Output rows, handled in batches: as arrays, and as the text of the TUM and CSV files."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kf_estimation.localization.estimate import Estimate, Status
from kf_estimation.offline.files.spool import Table
from kf_estimation.offline.files.tables import ROW

Array: TypeAlias = NDArray[np.float64]

_FIRST_COLUMNS = (
    "t,x,y,z,roll,pitch,yaw,vx,vy,vz,vroll,vpitch,vyaw,"
    "cov_xx,cov_xy,cov_xz,cov_yy,cov_yz,cov_zz,cov_yaw"
)
CSV_HEADER = _FIRST_COLUMNS + ",bound_m,status\n"
GEODETIC_HEADER = CSV_HEADER[:-1] + ",latitude,longitude,altitude\n"
# Of every release. A file with any other columns is a user's.
CSV_HEADERS = (CSV_HEADER.encode(), GEODETIC_HEADER.encode(), _FIRST_COLUMNS.encode() + b"\n")
_TUM_FORMATS = ("%.6f",) * 3 + ("%.9f",) * 4
_CSV_FORMATS = ("%.6f",) * 12 + ("%.9g",) * 7 + ("%.6g", "%d")
_GEODETIC_FORMATS = ("%.10f", "%.10f", "%.4f")


class Batch(NamedTuple):
    """Consecutive estimates, one to a row of each array."""

    time_ns: NDArray[np.int64]
    pose: Array  # x, y, z, qx, qy, qz, qw
    pose_covariance: Array
    twist: Array
    twist_covariance: Array
    acceleration: tuple[Array, Array] | None  # (n, 6) and its covariance
    through_odom: Array | None  # (n, 2, 7): map -> odom and odom -> base_link


def gather(estimates: Sequence[Estimate], acceleration: bool, through_odom: Array | None) -> Batch:
    """Turn estimates into arrays."""
    times, positions, orientations, pose_covariances, linear, angular, *rest = zip(
        *estimates, strict=True
    )
    accelerations = None
    if acceleration:
        accelerations = np.zeros((len(times), 6)), np.zeros((len(times), 6, 6))
        accelerations[0][:, :3], accelerations[1][:, :3, :3] = rest[1:]
    return Batch(
        np.array(times, np.int64),
        np.hstack([_floats(positions), _floats(orientations)]),
        np.array(pose_covariances),
        np.hstack([_floats(linear), _floats(angular)]),
        np.array(rest[0]),
        accelerations,
        through_odom,
    )


def _floats(rows: Sequence[Sequence[float]]) -> Array:
    return np.fromiter(itertools.chain.from_iterable(rows), np.float64).reshape(len(rows), -1)


def as_rows(batch: Batch, statuses: Sequence[Status]) -> Table:
    """Keep what the CSV file, the scores and the report use."""
    rows = np.empty(len(batch.time_ns), ROW)
    rows["time_ns"] = batch.time_ns
    rows["position_m"], rows["orientation"] = batch.pose[:, :3], batch.pose[:, 3:]
    x, y, z, w = batch.pose[:, 3:].T
    rows["euler_rad"][:, 0] = np.arctan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
    rows["euler_rad"][:, 1] = np.arcsin(np.clip(2 * (w * y - z * x), -1.0, 1.0))
    rows["euler_rad"][:, 2] = np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
    rows["linear_mps"], rows["angular_radps"] = batch.twist[:, :3], batch.twist[:, 3:]
    rows["position_covariance"] = batch.pose_covariance[:, :3, :3]
    rows["yaw_variance"] = batch.pose_covariance[:, 5, 5]
    rows["bound_m"] = [status.bound_m for status in statuses]
    rows["status"] = [status.level for status in statuses]
    return rows


def tum_text(poses: Table) -> bytes:
    """Format rows of POSE or ROW."""
    values = np.hstack([poses["position_m"], poses["orientation"]])
    return _text(poses["time_ns"], values, _TUM_FORMATS, " ")


def csv_text(rows: Table, places: Table | None) -> bytes:
    """Format rows of ROW as CSV_HEADER names them, or with rows of PLACE as GEODETIC_HEADER."""
    columns = [rows[name] for name in ("position_m", "euler_rad", "linear_mps", "angular_radps")]
    upper = np.triu_indices(3)
    columns += [rows["position_covariance"][:, upper[0], upper[1]]]
    columns += [rows[name][:, None] for name in ("yaw_variance", "bound_m", "status")]
    formats: tuple[str, ...] = _CSV_FORMATS
    if places is not None:
        columns, formats = [*columns, places["geodetic"]], formats + _GEODETIC_FORMATS
    return _text(rows["time_ns"], np.hstack(columns), formats, ",")


def _text(times_ns: NDArray[np.int64], values: Array, formats: Sequence[str], gap: str) -> bytes:
    """Format a whole batch in one operation, and a constant column (half, if planar) only once."""
    values = values + 0.0  # no minus zero
    constant = np.all(values == values[0], axis=0)
    cells = [
        form % first if fixed else form
        for form, first, fixed in zip(formats, values[0].tolist(), constant, strict=True)
    ]
    table = np.empty((len(values), 3 + int(np.sum(~constant))), object)
    table[:, 0] = np.where(times_ns < 0, "-", "")
    table[:, 1], table[:, 2] = np.divmod(np.abs(times_ns), 10**9)
    table[:, 3:] = values[:, ~constant]
    line = gap.join(["%s%d.%09d", *cells]) + "\n"
    return (line * len(values) % tuple(table.ravel().tolist())).encode()
