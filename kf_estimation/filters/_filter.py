"""What every filter offers, and the Gaussian that most of them start from."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Set
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from kf_estimation.filters._checks import as_covariance, as_finite, as_vector, step_size
from kf_estimation.filters._functions import Inputs
from kf_estimation.filters._innovation import Innovation
from kf_estimation.filters._model import Model
from kf_estimation.filters._space import Array, Space

AnyFilter = TypeVar("AnyFilter", bound="Filter")


class ImpossibleMeasurementError(ValueError):
    """No particle, cell or model can explain the measurement. The estimate is unchanged."""


class Gaussian:
    """A `mean` (n,) and a `covariance` (n, n), which may be singular. Numbers do for n = 1."""

    def __init__(self, mean: ArrayLike, covariance: ArrayLike) -> None:
        self.mean = as_vector("mean", mean)
        self.covariance = as_covariance("covariance", covariance)

    def __repr__(self) -> str:
        return f"Gaussian(mean={self.mean.tolist()}, covariance={self.covariance.tolist()})"


def computed_gaussian(mean: Array, covariance: Array) -> Gaussian:
    """Wrap a result of ours, which needs no checks."""
    result = Gaussian.__new__(Gaussian)
    result.mean, result.covariance = mean, covariance
    return result


def moments_of(name: str, gaussian: Gaussian, space: Space) -> tuple[Array, Array]:
    """Return copies of the mean and covariance, checked against each other and the space."""
    if not isinstance(gaussian, Gaussian):
        raise ValueError(f"{name} is {gaussian!r:.80}; expected a Gaussian(mean, covariance)")
    mean = as_vector("mean", gaussian.mean)
    covariance = as_covariance("covariance", gaussian.covariance)
    size = step_size(name, space, mean)
    if len(covariance) != size:
        raise ValueError(
            f"the covariance of {name} has shape {covariance.shape}; "
            f"expected {(size, size)}, to match its mean"
        )
    return space.plus(mean, np.zeros(size)), covariance


def check_model(model: Model) -> None:
    """Refuse anything but a Model."""
    if not isinstance(model, Model):
        raise ValueError(f"model is {model!r:.80}; expected a Model or a LinearModel")


def no_innovation(size: int, log_likelihood: float = 0.0) -> Innovation:
    """Return the outcome of an update that has no residual."""
    return Innovation(np.empty(0), np.empty((0, 0)), 0.0, log_likelihood, np.empty((size, 0)))


def check_inputs(caller: str, inputs: Inputs, known: Set[str]) -> None:
    """Refuse a keyword that would do nothing: it is most likely misspelt."""
    if not inputs.keys() <= known:
        raise ValueError(
            f"{caller} was given {', '.join(sorted(inputs.keys() - known))}, which the model does "
            f"not take there. It takes: {', '.join(sorted(known)) or 'nothing'}"
        )


def only(inputs: Inputs, known: Set[str]) -> dict[str, Any]:
    """Return the inputs that have one of the known names."""
    return {key: value for key, value in inputs.items() if key in known}


class Filter(ABC):
    """An estimate of a state of size n, which `predict` moves on and `update` corrects.

    A call that raises leaves the estimate as it was. Bad arguments, and models that return the
    wrong shape or NaN, raise ValueError.
    """

    # Subclasses replace their arrays and never change them, so a shallow copy is a snapshot.

    def __init__(self, predict_inputs: Set[str], update_inputs: Set[str]) -> None:
        self._predict_inputs = frozenset(predict_inputs)
        self._update_inputs = frozenset(update_inputs)

    @property
    @abstractmethod
    def mean(self) -> Array:
        """The minimum mean square error (MMSE) estimate, (n,)."""

    @property
    @abstractmethod
    def covariance(self) -> Array:
        """The covariance about `mean`, (n, n)."""

    @property
    @abstractmethod
    def mode(self) -> Array:
        """The maximum a posteriori (MAP) estimate, (n,)."""

    def predict(self, u: ArrayLike | None = None, **inputs: Any) -> None:
        """Move one step on, under the control `u` (p,) and the keywords that the model names."""
        if u is not None:
            inputs["u"] = as_finite("u", u)
        if inputs:
            check_inputs("predict", inputs, self._predict_inputs)
        self._predict(inputs)

    def update(self, z: Any, **inputs: Any) -> Innovation:
        """Correct the estimate by the measurement `z` (m,), and return what it said.

        None is a missing measurement. NaN, or a mask, marks a missing entry; the innovation then
        covers the other entries. Keywords go to the model's functions that name them.
        """
        if inputs:
            check_inputs("update", inputs, self._update_inputs)
        return self._update(z, inputs)

    def copy(self: AnyFilter) -> AnyFilter:
        """Return an independent filter with the same estimate, to look ahead or to go back to."""
        return copy.copy(self)

    @abstractmethod
    def _predict(self, inputs: Inputs) -> None: ...

    @abstractmethod
    def _update(self, z: Any, inputs: Inputs) -> Innovation: ...

    def _keep_prediction(self) -> None:  # noqa: B027 - most filters have nothing to do
        """Make what smoothing needs of the last prediction safe from later calls to the model."""

    def _smoothed(self: AnyFilter, predicted: AnyFilter, later: AnyFilter) -> AnyFilter:
        """Return this estimate, given the one predicted from it and that step's smoothed one."""
        raise NotImplementedError
