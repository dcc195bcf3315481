"""One half of a model, motion or measurement, in the form that every filter reads."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kf_estimation.filters._checks import all_finite, as_covariance, as_finite, as_shape, as_vector
from kf_estimation.filters._functions import Function, Inputs, StateFunction, Term, not_finite
from kf_estimation.filters._space import Array, Space

# A stage near one state: its value there, its matrix, and the covariance that it adds.
Affine: TypeAlias = tuple[Array, Array, Array]


class Letters(NamedTuple):
    """What the user calls the parts of a stage, for keywords and messages."""

    function: str
    noise: str
    covariance: str
    matrix: str
    offset: str
    result: str


MOTION = Letters("f", "w", "Q", "F", "b", "the state")
MEASUREMENT = Letters("h", "v", "R", "H", "d", "z")


class Stage(ABC):
    """Maps a state in `source` and zero-mean Gaussian noise to a point in `target`."""

    additive = True
    analytic = True
    analytic_noise = True

    def __init__(self, letters: Letters, noise: Any, source: Space, target: Space) -> None:
        self.letters = letters
        self.noise = Term(letters.covariance, noise, as_covariance)
        self.source = source
        self.target = target
        self.names = set(self.noise.names)

    @abstractmethod
    def tangent(self, state: Array, covariance: Array, inputs: Inputs) -> Affine:
        """Return the analytic tangent, which may hold NaN. Its noise needs `analytic_noise`."""

    @abstractmethod
    def many(self, states: Array, noises: Array | None, inputs: Inputs) -> Array:
        """Return the images (k, m) of states (k, n)."""

    @abstractmethod
    def jacobian(
        self, by: str, state: Array, noise: Array | None, inputs: Inputs, shape: tuple[int, int]
    ) -> Array | None:
        """Return the analytic derivative by "x" or by the noise's letter, if there is one."""

    def residuals(self, z: Array, images: Array) -> tuple[Array, NDArray[np.bool_] | slice]:
        """Return z minus images (..., m) where z is present, and an index of those entries."""
        self.check_size(images, len(z))
        present = ~np.isnan(z)
        if present.all():
            return self.target.minus(z, images), slice(None)
        residuals = self.target.minus(np.where(present, z, images), images)
        if residuals.shape != images.shape:
            raise ValueError("z holds NaN; in this space it must be whole, or missing as a whole")
        return residuals[..., present], present

    def check_size(self, image: Array, size: int) -> None:
        """Refuse images (..., m) that do not match the state, or the measurement, in size."""
        if image.shape[-1] != size:
            raise ValueError(
                f"{self.letters.result} has size {size}, but {self.letters.function} returns size "
                f"{image.shape[-1]} for each state; expected the same size"
            )

    def check_noise(self, noise: Array, size: int) -> None:
        """Refuse additive noise that does not match the image's steps in size."""
        if len(noise) != size:
            raise ValueError(
                f"{self.letters.covariance} has shape {noise.shape}; expected {(size, size)}, "
                f"to match what {self.letters.function} returns"
            )


class FunctionStage(Stage):
    """A stage given as functions."""

    def __init__(
        self,
        letters: Letters,
        function: Function,
        noise: Any,
        spaces: tuple[Space, Space],
        jacobians: tuple[Function | None, Function | None],
    ) -> None:
        super().__init__(letters, noise, *spaces)
        self._function = StateFunction(letters.function, function, letters.noise)
        self._jacobians = {
            by: StateFunction(f"d{letters.function}_d{by}", jacobian, letters.noise)
            for by, jacobian in zip(("x", letters.noise), jacobians, strict=True)
            if jacobian is not None
        }
        self.additive = not self._function.takes_noise
        self._by_state = self._jacobians.get("x")
        self.analytic = self._by_state is not None
        self.analytic_noise = self.additive or letters.noise in self._jacobians
        self.names.update(self._function.names)
        for by, jacobian in self._jacobians.items():
            self.names.update(jacobian.names)
            if self.additive and (by != "x" or jacobian.takes_noise):
                raise ValueError(
                    f"{jacobian.name} involves {letters.noise}, but {letters.function} has no "
                    f"parameter named {letters.noise}, so its noise is additive"
                )

    def tangent(self, state: Array, covariance: Array, inputs: Inputs) -> Affine:
        assert self._by_state is not None
        noise, size = self.noise.at(inputs), len(covariance)
        zero = None if self.additive else np.zeros(len(noise))
        value = self._function.one(state, zero, inputs)
        if value.ndim != 1:
            value = as_shape(f"the result of {self.letters.function}", value, (value.size,))
        rows = len(value) if type(self.target) is Space else len(self.target.minus(value, value))
        matrix = self._by_state.one(state, zero, inputs)
        if matrix.shape != (rows, size):
            matrix = as_shape(self._by_state.name, matrix, (rows, size))
        if zero is not None:
            spread = self.jacobian(self.letters.noise, state, zero, inputs, (rows, len(noise)))
            if spread is not None:
                noise = spread.dot(noise).dot(spread.T)
        elif len(noise) != rows:
            self.check_noise(noise, rows)
        return value, matrix, noise

    def many(self, states: Array, noises: Array | None, inputs: Inputs) -> Array:
        return self._function.many(states, noises, inputs)

    def jacobian(
        self, by: str, state: Array, noise: Array | None, inputs: Inputs, shape: tuple[int, int]
    ) -> Array | None:
        function = self._jacobians.get(by)
        if function is None:
            return None
        matrix = as_shape(function.name, function.one(state, noise, inputs), shape)
        if not all_finite(matrix):
            raise not_finite(function.name, state)
        return matrix


class LinearStage(Stage):
    """A stage given as matrices: matrix x + control u + offset."""

    def __init__(
        self,
        letters: Letters,
        terms: tuple[Any, Any, Any],
        noise: Any,
        spaces: tuple[Space, Space],
    ) -> None:
        super().__init__(letters, noise, *spaces)
        self._matrix = Term(letters.matrix, terms[0], _as_matrix)
        self._offset = Term(letters.offset, terms[1], as_vector)
        self._control = Term("B", terms[2], as_finite) if letters is MOTION else None
        self.names.update(self._matrix.names, self._offset.names)
        if self._control:
            self.names.update(self._control.names, "u")

    def tangent(self, state: Array, covariance: Array, inputs: Inputs) -> Affine:
        matrix, noise = self._matrix.at(inputs), self.noise.at(inputs)
        value = self._apply(matrix, state, inputs)
        if len(noise) != len(value):
            self.check_noise(noise, len(value))
        return value, matrix, noise

    def many(self, states: Array, noises: Array | None, inputs: Inputs) -> Array:
        return self._apply(self._matrix.at(inputs), states, inputs)

    def _apply(self, matrix: Array, states: Array, inputs: Inputs) -> Array:
        size = states.shape[-1]
        rows = size if self._control else len(matrix)
        if matrix.shape != (rows, size):
            raise ValueError(
                f"{self._matrix.name} has shape {matrix.shape}; expected {(rows, size)} "
                f"for a state of size {size}"
            )
        images: Array = states.dot(matrix.T)
        if self._offset.value is not None or self._offset.name in inputs:
            images += as_shape(self._offset.name, self._offset.at(inputs), (rows,))
        if self._control and "u" in inputs:
            control = as_vector("u", inputs["u"])
            name = f"B, for u of size {len(control)},"
            images += as_shape(name, self._control.at(inputs), (rows, len(control))).dot(control)
        return images

    def jacobian(
        self, by: str, state: Array, noise: Array | None, inputs: Inputs, shape: tuple[int, int]
    ) -> Array | None:
        return self._matrix.at(inputs)


def _as_matrix(name: str, value: Any) -> Array:
    matrix = np.atleast_2d(as_finite(name, value))
    if matrix.ndim != 2:
        raise ValueError(f"{name} has shape {matrix.shape}; expected a matrix")
    return matrix
