"""What a series of poses shows of the axes that it is given in."""

from __future__ import annotations

import math

import numpy as np

from kf_estimation.geometry import rotation
from kf_estimation.offline.drafting.streams import Array, has_word

_ROUGH_RAD = math.radians(10.0)
_LEAST_TURN_RAD, _LEAST_TRAVEL_M = 0.3, 0.3
_STRIDE = 5  # samples, so that motion stands out from jitter
_CLEARLY = 2.0  # times the other axes' share


def tilts(orientations: Array) -> bool:
    """Whether (n, 4) orientations often lean further than a planar model should ignore."""
    orientations = orientations[_are_rotations(orientations)]
    if not len(orientations):
        return False
    ups = np.transpose(rotation.matrix(tuple(orientations.T))[2])
    apart = np.linalg.norm(ups - np.median(ups, axis=0), axis=1)
    return bool(np.mean(apart > _ROUGH_RAD) > 0.1)


def is_optical(frame: str, poses: Array) -> bool:
    """Whether (n, 7) poses are those of a frame with z ahead and y down.

    Such a body turns about its y axis and travels along its z. The name of its frame decides only
    where it turns too little to tell, since many drivers name one frame and send another.
    """
    poses = poses[_are_rotations(poses[:, 3:]) & np.isfinite(poses).all(axis=1)][::_STRIDE]
    back = rotation.conjugate(tuple(poses[:-1, 3:].T))
    steps_m = np.abs(rotation.rotate(back, tuple(np.diff(poses[:, :3], axis=0).T))).sum(axis=1)
    turns_rad = 2 * np.abs(rotation.multiply(back, tuple(poses[1:, 3:].T))[:3]).sum(axis=1)
    if turns_rad[2] > max(_LEAST_TURN_RAD, _CLEARLY * turns_rad[1]):
        return False
    turns_about_y = turns_rad[1] > max(_LEAST_TURN_RAD, _CLEARLY * turns_rad[2])
    goes_along_z = steps_m[2] > max(_LEAST_TRAVEL_M, _CLEARLY * steps_m[1])
    return bool(turns_about_y and goes_along_z) or has_word(frame, "optical")


def _are_rotations(quaternions: Array) -> np.typing.NDArray[np.bool_]:
    return np.asarray(np.abs(np.linalg.norm(quaternions, axis=1) - 1.0) < 0.1)
