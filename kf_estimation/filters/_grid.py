"""The Bayes filter over a finite set of states."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kf_estimation.filters._checks import as_finite, as_measurement, as_shape, as_weights
from kf_estimation.filters._filter import Filter, Gaussian, check_model, moments_of, no_innovation
from kf_estimation.filters._functions import Inputs
from kf_estimation.filters._innovation import Innovation
from kf_estimation.filters._lattice import Lattice, Transport
from kf_estimation.filters._model import DiscreteModel, Model
from kf_estimation.filters._space import Array, Space
from kf_estimation.filters._weighted import log_of, reweigh, weigh, weighted_mean, weighted_scatter


class GridFilter(Filter):
    """A probability for every state: exact for a `DiscreteModel`, approximate for a `Model`.

    An update raises `ImpossibleMeasurementError` if no cell can explain the measurement.

    On a continuous state, what lands between cells is shared among its neighbours, which adds up
    to half a cell's width squared to the variance at each prediction. What leaves the grid is
    dropped, and a prediction that would drop more than half raises ValueError.

    Args:
        model: Either kind. Noise in `h` that is not additive is weighed as in `ParticleFilter`.
        prior: A weight for each state: (N,), or of the grid's shape. Over `axes` it may also be
            a Gaussian, or None for a uniform one.
        axes: For a `Model`, the evenly spaced values of each entry of the state. An angle's
            axis wraps if it makes one whole turn.
    """

    _last_transport: Transport

    def __init__(
        self,
        model: Model | DiscreteModel,
        prior: Gaussian | ArrayLike | None,
        axes: Sequence[ArrayLike] | None = None,
    ) -> None:
        self._model = model
        if isinstance(model, DiscreteModel):
            super().__init__(set(model._transition.names), set(model._signature.names))
            if axes is not None or prior is None or isinstance(prior, Gaussian):
                raise ValueError("a DiscreteModel expects a prior of weights (N,), and no axes")
            self._shape: tuple[int, ...] = (as_finite("prior", prior).size,)
            self._space = Space()
            self._states = _discrete_states(model, self._shape[0])
        else:
            check_model(model)
            super().__init__(model._motion.names, model._sensor.names)
            if axes is None:
                raise ValueError("axes is None; a Model expects one for each entry of its state")
            self._space = model._motion.source
            self._lattice = Lattice(axes, self._space)
            self._shape, self._states = self._lattice.shape, self._lattice.cells
            if prior is None:
                prior = np.ones(self._shape)
            elif isinstance(prior, Gaussian):
                prior = self._density(prior).reshape(self._shape)
        self._weights = as_weights("prior", prior, self._shape).ravel()

    @property
    def probabilities(self) -> Array:
        """The probability of each state, (N,), or of each cell, in the grid's shape."""
        return self._weights.reshape(self._shape).copy()

    @property
    def mean(self) -> Array:
        return weighted_mean(self._states, self._weights, self._space)

    @property
    def covariance(self) -> Array:
        return weighted_scatter(self._space.minus(self._states, self.mean), self._weights)

    @property
    def mode(self) -> Array:
        """The MAP estimate, (n,): the most probable state or cell."""
        return np.array(self._states[self._weights.argmax()])

    def _density(self, prior: Gaussian) -> Array:
        mean, covariance = moments_of("prior", prior, self._space)
        if len(mean) != len(self._shape):
            raise ValueError(f"axes has length {len(self._shape)}; expected {len(mean)}, as prior")
        # A trace of a cell's width lets a singular prior fall on its nearest cells.
        spacing = (self._states[-1] - self._states[0]) / np.subtract(self._shape, 1)
        steps = self._space.minus(self._states, mean)
        solved = np.linalg.solve(covariance + np.diag((0.02 * spacing) ** 2), steps.T)
        distances = np.einsum("ki,ik->k", steps, solved)
        nearest = steps[np.abs(steps / spacing).max(axis=1).argmin()]
        if distances.min() > 25.0 and (np.abs(nearest) > spacing).any():
            raise ValueError("prior lies outside the grid; expected axes that cover the state")
        density: Array = np.exp(-0.5 * (distances - distances.min()))
        return density

    def _predict(self, inputs: Inputs) -> None:
        if isinstance(self._model, DiscreteModel):
            matrix = as_shape("transition", self._model._transition.at(inputs), self._shape * 2)
            transport = Transport(matrix.T.dot, matrix.dot)
        else:
            transport = self._lattice.transport(self._model._motion, inputs)
        weights = transport.forward(self._weights)
        kept = weights.sum()
        if kept < 0.5:
            raise ValueError(
                f"the prediction moves {1.0 - kept:.0%} of the probability off the grid; "
                "expected axes that cover the state"
            )
        self._weights, self._last_transport = weights / kept, transport

    def _update(self, z: Any, inputs: Inputs) -> Innovation:
        model, size = self._model, self._states.shape[1]
        measured: Any = z if isinstance(model, DiscreteModel) else as_measurement(z)[0]
        if measured is None or (isinstance(z, float) and math.isnan(z)):
            return no_innovation(size)
        log_weights = log_of(self._weights)
        if isinstance(model, DiscreteModel):
            name = "the result of likelihood"
            given = model._likelihood(z, **model._signature.select(inputs))
            likelihoods = as_shape(name, as_finite(name, given), self._shape)
            if likelihoods.min() < 0.0:
                raise ValueError(f"{name} has a negative entry; expected probabilities")
            log_weights, log_evidence = reweigh(log_weights, log_of(likelihoods), "state")
            innovation = no_innovation(size, log_evidence)
        else:
            log_weights, innovation = weigh(
                model, self._states, log_weights, measured, inputs, "cell"
            )
        self._weights = np.exp(log_weights)
        return innovation

    def _smoothed(self, predicted: GridFilter, later: GridFilter) -> GridFilter:
        ratios = later._weights / np.maximum(predicted._weights, 1e-300)
        weights = self._weights * predicted._last_transport.backward(ratios)
        result = self.copy()
        result._weights = weights / weights.sum()
        return result


def _discrete_states(model: DiscreteModel, count: int) -> Array:
    states = np.arange(float(count)) if model._states is None else model._states
    if states.ndim not in (1, 2) or len(states) != count or not count:
        raise ValueError(
            f"states has shape {states.shape}; expected ({count},) or ({count}, n), as prior"
        )
    return states.reshape(count, -1)
