"""State spaces: where plus and minus live, so that filters need no special case for angles."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]


class Space:
    """Vectors of real numbers, of which the entries listed in `angles` wrap at +/- pi.

    Subclass it for another manifold. Both methods broadcast over leading axes. A point may have
    more entries than a step (a quaternion has 4, a turn has 3); covariances describe steps.
    """

    def __init__(self, angles: Sequence[int] = ()) -> None:
        self.angles = list(angles)

    def plus(self, point: Array, step: Array) -> Array:
        """Return the point reached from `point` (..., n) by `step` (..., n)."""
        return self._wrapped(point + step) if self.angles else point + step

    def minus(self, point: Array, origin: Array) -> Array:
        """Return the shortest step (..., n) that leads from `origin` to `point`."""
        return self._wrapped(point - origin) if self.angles else point - origin

    def _wrapped(self, vector: Array) -> Array:
        for index in self.angles:
            angle = vector[..., index]
            angle -= 2.0 * np.pi * np.rint(angle / (2.0 * np.pi))
        return vector
