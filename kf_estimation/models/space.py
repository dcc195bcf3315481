"""The robot's state as a `Space` of the filters, which moves a whole batch of states at once."""

from __future__ import annotations

import numpy as np

from kf_estimation.filters._space import Array, Space
from kf_estimation.geometry import rotation
from kf_estimation.geometry.rotation import Quaternion
from kf_estimation.models.state import attitude, plus


class StateSpace(Space):
    """The state as the filters see it."""

    def plus(self, point: Array, step: Array) -> Array:
        """Return the states (..., n + 1) reached from one state by steps (..., n)."""
        if step.ndim == 1:
            return np.array(plus(point.tolist(), step.tolist()))
        columns = np.empty((len(point), len(step)))
        columns[:-1] = step.T + point[:-1, None]
        turns = np.array(rotation.exp(tuple(step.T[3:6]), np))
        columns[_QUATERNION] = _followed_by(attitude(point.tolist())).dot(turns)
        return columns.T

    def minus(self, point: Array, origin: Array) -> Array:
        """Return the steps (..., n) from one state to others."""
        step = point[..., :-1] - origin[:-1]
        back = rotation.conjugate(attitude(origin.tolist()))
        turns = _followed_by(back).dot(point.T[_QUATERNION])
        step.T[3:6] = rotation.log(tuple(turns), np)
        return step


SPACE = StateSpace()
_QUATERNION = np.array([3, 4, 5, -1])


def _followed_by(first: Quaternion) -> Array:
    """Return M such that M q is `first` followed by q: one product serves a whole batch."""
    x, y, z, w = first
    return np.array(((w, z, -y, x), (-z, w, x, y), (y, -x, w, z), (-x, -y, -z, w)))
