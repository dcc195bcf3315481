"""Comparing a survey with the listed places: the motion between the frames, and what has moved."""

from __future__ import annotations

import numpy as np

from kf_estimation.offline.least_squares import Array
from kf_estimation.offline.survey.graph import turned

_LISTED_SIGMA_M = 0.05  # of a tape measure
_MOVED_CHI_SQUARE = 21.0  # which a place that stayed exceeds once in 10,000 times


def alignment(found_m: Array, listed_m: Array) -> tuple[float, Array]:
    """Return the turn about the vertical, and then the level shift, that fit one to the other."""
    ours, theirs = (each[:, 0] + 1j * each[:, 1] for each in (found_m, listed_m))
    turn_rad = float(np.angle(np.vdot(ours - ours.mean(), theirs - theirs.mean())))
    shift_m = (listed_m - turned(found_m, turn_rad)).mean(axis=0)
    return turn_rad, shift_m * (1.0, 1.0, 0.0)


def moved(found_m: Array, covariance: Array, listed_m: Array, tied: bool) -> list[int]:
    """Return the places that are not where they are listed, by Baarda's data snooping.

    Unless the survey is `tied` to the world, only the shape of the layout counts, and two places
    must stay to hold the frame.
    """
    kept = list(range(len(found_m)))
    while len(kept) > (0 if tied else 2):
        ours_m, theirs_m = found_m[kept], listed_m[kept]
        rows = (3 * np.array(kept)[:, None] + np.arange(3)).ravel()
        own = covariance[np.ix_(rows, rows)] + _LISTED_SIGMA_M**2 * np.eye(len(rows))
        weights = np.linalg.inv(own)
        if not tied:
            turn_rad, shift_m = alignment(theirs_m, ours_m)
            theirs_m = turned(theirs_m, turn_rad) + shift_m
            modes = motions(theirs_m)[:, :3]
            pulled = weights.dot(modes)
            weights -= pulled.dot(np.linalg.pinv(modes.T.dot(pulled))).dot(pulled.T)
        pulls = weights.dot((ours_m - theirs_m).ravel()).reshape(-1, 3)
        scores = [
            pull.dot(np.linalg.pinv(weights[3 * i : 3 * i + 3, 3 * i : 3 * i + 3], 1e-8)).dot(pull)
            for i, pull in enumerate(pulls)
        ]
        if max(scores) < _MOVED_CHI_SQUARE:
            break
        del kept[int(np.argmax(scores))]
    return [index for index in range(len(found_m)) if index not in kept]


def motions(places_m: Array) -> Array:
    """Return what a shift in x, one in y, a turn and a stretch do to a layout, as four columns."""
    x, y, _ = (places_m - places_m.mean(axis=0)).T
    one, zero = np.ones(len(x)), np.zeros(len(x))
    modes = ((one, zero, zero), (zero, one, zero), (-y, x, zero), (x, y, zero))
    return np.column_stack([np.column_stack(mode).ravel() for mode in modes])
