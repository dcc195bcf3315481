"""Pose error and consistency against truth. The metrics are those of the TUM benchmark."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from kf_estimation.offline.evaluation.motion_match import longest_step_s
from kf_estimation.offline.evaluation.truth import Truth
from kf_estimation.offline.evaluation.truth_frame import rigid_alignment
from kf_estimation.offline.files.spool import Spool, Table
from kf_estimation.offline.files.tables import PAIR

Array: TypeAlias = NDArray[np.float64]

MAX_PAIRS = 100_000  # a longer run is scored on evenly spaced rows
_BLOCK = 4096
_SETTLING_NS = 10_000_000_000
_NEAREST_S = 0.01  # evo's tolerance


def interpolated_pairs(blocks: Iterable[Table], truth: Truth, stride: int = 1) -> Table:
    """Pair rows with the truth at their times, except beyond its ends and in its gaps."""
    return _joined(_interpolated(blocks, truth, stride))


def _joined(parts: Iterable[Table]) -> Table:
    joined = bytearray()  # which grows in place
    for part in parts:
        joined += part.tobytes()
    return np.frombuffer(joined, PAIR)


def _interpolated(blocks: Iterable[Table], truth: Truth, stride: int) -> Iterator[Table]:
    times = truth.time_s
    longest_s = longest_step_s(times)
    for block in blocks:
        rows = block[::stride]
        time_s = rows["time_ns"] / 1e9
        after = np.clip(np.searchsorted(times, time_s), 1, len(times) - 1)
        step_s = times[after] - times[after - 1]
        share = (time_s - times[after - 1]) / step_s
        kept = (share >= 0) & (share <= 1) & (step_s <= longest_s)
        yield _pair(rows[kept], truth, after[kept], share[kept, None])


def score(rows: Spool, truth: Truth, planar: bool) -> tuple[dict[str, Any] | None, Table]:
    """Return summary.json's scores, or None if no row has truth, and the pairs behind them."""
    stride = max(1, -(-len(rows) // MAX_PAIRS))
    dof = 0 if "position_covariance" not in (rows.dtype.names or ()) else 3
    if dof and (planar or not truth.has_height):
        dof = 2
    oriented = truth.orientation is not None
    nearest = of_pairs(_joined(_nearest_pairs(rows, truth)), oriented, dof)
    pairs = interpolated_pairs(rows.blocks(), truth, stride)
    scores = of_pairs(pairs, oriented, dof)
    if scores is not None:
        begin_ns = next(rows.blocks())["time_ns"][0]
        settled = int(np.argmax(np.append(pairs["time_ns"] >= begin_ns + _SETTLING_NS, True)))
        scores["after_10_s"] = of_pairs(pairs[settled:], oriented, dof)
        scores["nearest_stamp"] = nearest
    return scores, pairs


def _pair(rows: Table, truth: Truth, after: NDArray[np.intp], share: Array) -> Table:
    pairs = np.zeros(len(rows), PAIR)
    for name in set(rows.dtype.names or ()) & set(PAIR.names or ()):
        pairs[name] = rows[name]
    positions = truth.position_m
    pairs["true_position_m"] = positions[after - 1] * (1 - share) + positions[after] * share
    if not truth.has_height:
        pairs["true_position_m"][:, 2] = rows["position_m"][:, 2]
    pairs["true_orientation"] = (0.0, 0.0, 0.0, 1.0)
    if truth.orientation is not None:
        first, second = truth.orientation[after - 1], truth.orientation[after]
        sign = np.where(np.sum(first * second, axis=1, keepdims=True) < 0, -1.0, 1.0)
        mixed = first * (1 - share) + second * sign * share
        pairs["true_orientation"] = mixed / np.linalg.norm(mixed, axis=1, keepdims=True)
    return pairs


def _nearest_pairs(rows: Spool, truth: Truth) -> Iterator[Table]:
    """Pair each pose of the shorter path with the nearest of the other, as evo does."""
    times = truth.time_s
    stride = max(1, -(-min(len(rows), len(times)) // MAX_PAIRS))
    taken_s = -np.inf
    for block in rows.blocks():
        time_s = block["time_ns"] / 1e9
        if len(rows) > len(times):
            low, high = np.searchsorted(times, [time_s[0] - _NEAREST_S, time_s[-1] + _NEAREST_S])
            true = np.arange(low, high)
            true = true[times[true] > taken_s]
            row = _nearest(time_s, times[true])
        else:
            row, true = np.arange(len(block)), _nearest(times, time_s)
        close = np.abs(time_s[row] - times[true]) <= _NEAREST_S
        row, true = row[close][::stride], true[close][::stride]
        taken_s = times[true[-1]] if len(true) else taken_s
        yield _pair(block[row], truth, np.maximum(true, 1), 1.0 * (true[:, None] > 0))


def _nearest(rising: Array, wanted: Array) -> NDArray[np.intp]:
    after = np.minimum(np.searchsorted(rising, wanted), len(rising) - 1)
    before = np.maximum(after - 1, 0)
    return np.where(wanted - rising[before] <= rising[after] - wanted, before, after)


def of_pairs(pairs: Table, oriented: bool, dof: int) -> dict[str, Any] | None:
    """Score rows of PAIR. `dof` is how many axes the consistency takes, and 0 leaves it out."""
    if len(pairs) < 2:
        return None
    step_s = float(np.median(np.diff(pairs["time_ns"]))) / 1e9
    step = max(1, round(1.0 / step_s)) if step_s > 0 else 1
    rotation, translation_m = rigid_alignment(pairs["position_m"], pairs["true_position_m"])
    unaligned, consistency = _errors(pairs, np.eye(3), np.zeros(3), oriented, step, dof)
    aligned, aligned_consistency = _errors(pairs, rotation, translation_m, oriented, step, dof)
    aligned.update(rotation=rotation.tolist(), translation_m=translation_m.tolist())
    scores = {
        "pairs": len(pairs),
        "relative_step": step,
        "unaligned": unaligned,
        "aligned": aligned,
    }
    if dof:
        scores.update(consistency=consistency, aligned_consistency=aligned_consistency)
    return scores


def _errors(
    pairs: Table, rotation: Array, translation_m: Array, oriented: bool, step: int, dof: int
) -> tuple[dict[str, Any], dict[str, float]]:
    position_m = pairs["position_m"] @ rotation.T + translation_m
    error_m = position_m - pairs["true_position_m"]
    moved_m = np.diff(position_m[::step], axis=0)
    truly_moved_m = np.diff(pairs["true_position_m"][::step], axis=0)
    errors = {"absolute_m": _statistics(np.linalg.norm(error_m, axis=1))}
    if oriented:
        angles_deg = _by_blocks(lambda block: _angles_deg(*_attitudes(block, rotation)), pairs)
        errors["absolute_deg"] = _statistics(angles_deg)
        turned, truly = _attitudes(pairs[::step], rotation)
        # Each step is taken in the frame of the pose where it began.
        moved_m = np.einsum("nji,nj->ni", turned[:-1], moved_m)
        truly_moved_m = np.einsum("nji,nj->ni", truly[:-1], truly_moved_m)
        turns = [poses[:-1].transpose(0, 2, 1) @ poses[1:] for poses in (turned, truly)]
        errors["relative_deg"] = _statistics(_angles_deg(*turns))
    errors["relative_m"] = _statistics(np.linalg.norm(moved_m - truly_moved_m, axis=1))
    return errors, _consistency(
        error_m @ rotation, pairs["position_covariance"], dof
    ) if dof else {}


def _by_blocks(function: Callable[..., Array], *tables: Table) -> Array:
    """A matrix for each row at once would take more memory than all the rest."""
    starts = range(0, len(tables[0]), _BLOCK)
    return np.concatenate([function(*(each[at : at + _BLOCK] for each in tables)) for at in starts])


def _attitudes(pairs: Table, rotation: Array) -> tuple[Array, Array]:
    return rotation @ _matrices(pairs["orientation"]), _matrices(pairs["true_orientation"])


def _nees(error_m: Array, covariance: Array) -> Array:
    covariance = covariance + 1e-12 * np.eye(error_m.shape[1])  # a start may be given as exact
    weighed = np.linalg.solve(covariance, error_m[:, :, None])[:, :, 0]
    return np.asarray(np.sum(error_m * weighed, axis=1))


def _consistency(error_m: Array, covariance: Array, dof: int) -> dict[str, float]:
    nees = _by_blocks(_nees, error_m[:, :dof], covariance[:, :dof, :dof])
    inside = float(np.mean(nees <= chdtri(dof, 0.05)))
    return {"dof": dof, "mean_nees": float(nees.mean()), "inside_95": inside}


def _statistics(errors: Array) -> dict[str, float] | None:
    if not len(errors):
        return None
    return {
        "rmse": float(np.sqrt(np.mean(errors**2))),
        "mean": float(errors.mean()),
        "median": float(np.median(errors)),
        "max": float(errors.max()),
    }


def _matrices(quaternions: Array) -> Array:
    from scipy.spatial.transform import Rotation  # slow to import, and often not needed

    return np.asarray(Rotation.from_quat(quaternions).as_matrix())


def _angles_deg(first: Array, second: Array) -> Array:
    # The distance between two rotation matrices is sqrt(8) times the sine of half their angle.
    sines = np.linalg.norm(first - second, axis=(1, 2)) / np.sqrt(8.0)
    return np.asarray(np.degrees(2.0 * np.arcsin(np.minimum(sines, 1.0))))
