"""What a measurement model is, and the two that need no equations of their own."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from kf_estimation.filters._space import Array
from kf_estimation.geometry.rotation import Components
from kf_estimation.models.space import SPACE
from kf_estimation.models.state import Mean

_DIFFERENCE = 1e-5


class MeasurementModel(ABC):
    """The values that a sensor should read, as a function of the state."""

    @abstractmethod
    def linearise(self, mean: Mean) -> tuple[Components, Array]:
        """Return the expected values, and a new array that holds their Jacobian."""


class NonlinearModel(MeasurementModel):
    """A model that the UKF fits over sigma points."""

    @abstractmethod
    def predict(self, mean: Mean, lib: ModuleType = math) -> Components:
        """Return the values expected in one state, or with `lib` numpy in a batch."""


@dataclass(slots=True)
class Tangent(MeasurementModel):
    """A model that is linear near the state `origin`, where it expects `expected`."""

    origin: Mean
    expected: Components
    matrix: Array

    def linearise(self, mean: Mean) -> tuple[Components, Array]:
        """Return the expected values and their Jacobian."""
        if mean is self.origin:
            return self.expected, self.matrix
        step = SPACE.minus(np.array(mean), np.array(self.origin))
        return (self.matrix.dot(step) + self.expected).tolist(), self.matrix


@dataclass(slots=True)
class FunctionModel(NonlinearModel):
    """Any function of one state, differentiated numerically."""

    function: Callable[[Mean], Components]

    def predict(self, mean: Mean, lib: ModuleType = math) -> Components:
        """Return the values expected in one state, or in a batch."""
        if lib is math:
            return self.function(mean)
        points = np.array(np.broadcast_arrays(*mean)).T.tolist()
        return list(np.array([self.function(point) for point in points]).T)

    def linearise(self, mean: Mean) -> tuple[Components, Array]:
        """Return the expected values, and their Jacobian by central differences."""
        steps = _DIFFERENCE * np.eye(len(mean) - 1)
        points = SPACE.plus(np.array(mean), np.vstack((steps, -steps)))
        ahead, behind = np.split(np.array([self.function(p) for p in points.tolist()]), 2)
        return self.function(mean), (ahead - behind).T / (2.0 * _DIFFERENCE)
