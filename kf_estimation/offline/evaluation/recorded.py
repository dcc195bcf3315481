"""Truth as it was recorded, before its clock, unit and conventions are settled."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from kf_estimation.errors import InputError

Array: TypeAlias = NDArray[np.float64]

_LARGEST = 1e9  # beyond it a value is a tracker's code for "lost"
_JUMP_STEPS = 5.0  # times as fast as the body usually moves


@dataclass(frozen=True)
class Body:
    """One tracked body's poses."""

    name: str
    time: Array
    time_unit_s: float | None  # None where the file does not say
    position: Array  # (n, 3): metres, or latitude, longitude and altitude
    # Quaternions (n, 4) by each convention that the file may follow, the usual one first.
    orientations: dict[str, Array] = field(default_factory=dict)
    has_height: bool = True
    geodetic: bool = False
    unit_stated: bool = True  # of length
    standard: bool = False  # its layout leaves no convention open, so none is fitted
    dated: bool = False  # so it may be off by a time zone
    how: tuple[str, ...] = ()  # it was read, in clauses
    warnings: tuple[str, ...] = ()

    def rows(self, kept: NDArray[np.bool_] | NDArray[np.intp]) -> Body:
        """Return some of the poses. All of them, which is usual, take no more memory."""
        every = np.arange(len(self.time))
        if np.array_equal(every[kept], every):
            return self
        turns = {name: quaternions[kept] for name, quaternions in self.orientations.items()}
        return replace(self, time=self.time[kept], position=self.position[kept], orientations=turns)

    def without(self, dropped: NDArray[np.bool_], why: str) -> Body:
        """Leave poses out, and say so."""
        if not dropped.any():
            return self
        warning = f"{dropped.sum()} of the truth's poses {why}, and were not used"
        return replace(self.rows(~dropped), warnings=(*self.warnings, warning))


def cleaned(body: Body, source: str) -> Body:
    """Return the poses in which it was tracked, in strictly rising time. Raises InputError."""
    finite = np.isfinite(body.time) & np.all(np.abs(body.position) < _LARGEST, axis=1)
    body = body.without(~finite, "are blank or not finite")
    _, first, group = np.unique(body.time, return_index=True, return_inverse=True)
    if 4 * len(first) < len(body.time):
        raise InputError(
            f"the truth {source} has {len(body.time)} poses but only {len(first)} different times. "
            "A spreadsheet may have rounded them: export the times with all their digits"
        )
    apart = np.linalg.norm(body.position - body.position[first][group], axis=1)
    steps = np.linalg.norm(np.diff(body.position[first], axis=0), axis=1)
    if len(steps) and np.mean(apart > _JUMP_STEPS * np.quantile(steps, 0.9)) > 0.25:
        raise InputError(
            f"the truth {source} has several places at each time, as if of several bodies: keep "
            "one, or name them in a column 'body'"
        )
    body = body.rows(first)
    if len(first) > 2:
        body = body.without(_lost(body), "are zero or frozen, as when tracking is lost")
    body = _with_sound_orientations(body)
    if len(body.time) < 2:
        raise InputError(f"the truth {source} has fewer than two usable poses")
    return body


def _lost(body: Body) -> NDArray[np.bool_]:
    """Find the runs of one repeated place that end in a jump.

    A tracker that sees nothing sends a code, such as zeros, or its last pose. A body that really
    stands, even at the origin, arrives and leaves at its usual speed.
    """
    place = body.position[:, :2]
    speeds = np.linalg.norm(np.diff(place, axis=0), axis=1) / np.diff(body.time)
    starts = np.flatnonzero(np.append(True, speeds > 0))
    lengths = np.diff(np.append(starts, len(place)))
    points = place[:, 0] + 1j * place[:, 1]  # which sort far quicker than rows
    _, same, counts = np.unique(points, return_inverse=True, return_counts=True)
    suspect = ~place.any(axis=1) | (counts[same] > 2)
    ordinary = speeds[(speeds > 0) & ~suspect[1:] & ~suspect[:-1]]
    if len(ordinary) < 10:
        return np.zeros(len(place), bool)
    jumps = speeds[starts[1:] - 1] > _JUMP_STEPS * np.quantile(ordinary, 0.9)
    entered, left = np.append(True, jumps), np.append(jumps, True)
    coded = np.repeat(entered & left, lengths) & suspect
    frozen = np.repeat(np.append(jumps & ~(entered & left)[1:], False), lengths)
    frozen[starts] = False  # the first of those was still seen
    return np.asarray(coded | frozen)


def _with_sound_orientations(body: Body) -> Body:
    if not body.orientations:
        return body
    usual = np.clip(next(iter(body.orientations.values())), -2.0, 2.0)
    sound = np.abs(np.linalg.norm(usual, axis=1) - 1.0) < 0.02
    # Position-only trackers fill the quaternion with one constant.
    if not sound.any() or not np.ptp(usual[sound], axis=0).any():
        return replace(body, orientations={}, how=(*body.how, "its orientation says nothing"))
    if sound.mean() < 0.5:
        warning = "most of the truth's orientations are blank or no unit quaternion: none is scored"
        return replace(body, orientations={}, warnings=(*body.warnings, warning))
    body = body.without(~sound, "have a blank orientation, or no unit quaternion")
    turns = {k: q / np.linalg.norm(q, axis=1, keepdims=True) for k, q in body.orientations.items()}
    return replace(body, orientations=turns)
