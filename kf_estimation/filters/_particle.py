"""The bootstrap particle filter."""

from __future__ import annotations

import copy
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kf_estimation.filters._checks import (
    all_finite,
    as_count,
    as_finite,
    as_measurement,
    step_size,
)
from kf_estimation.filters._filter import Filter, Gaussian, check_model, moments_of, no_innovation
from kf_estimation.filters._functions import Inputs
from kf_estimation.filters._innovation import Innovation
from kf_estimation.filters._model import Model
from kf_estimation.filters._sigma import cholesky_root
from kf_estimation.filters._space import Array
from kf_estimation.filters._steps import identity
from kf_estimation.filters._weighted import weigh, weighted_mean, weighted_scatter

_MOST_PARTICLES = 100_000_000


class ParticleFilter(Filter):
    """Samples of the state with log weights, which can hold any shape of distribution.

    The model's process noise is all that keeps resampled particles apart, so it needs some.
    An update raises `ImpossibleMeasurementError` if no particle can explain the measurement.

    Args:
        model: Where `h` takes `v`, each particle is weighed by the Gaussian with the moments of
            its h(x, v), unless the model has a `log_likelihood`.
        prior: A Gaussian to draw `count` particles from, or the particles themselves, (k, n).
        count: The number of particles to draw.
        resample_below: A prediction first resamples, systematically, if the effective sample
            size has fallen below this share of the particles.
        seed: Equal seeds give equal results.
    """

    def __init__(
        self,
        model: Model,
        prior: Gaussian | ArrayLike,
        *,
        count: int = 10_000,
        resample_below: float = 0.5,
        seed: int = 0,
    ) -> None:
        check_model(model)
        super().__init__(model._motion.names, model._sensor.names)
        if not 0.0 <= resample_below <= 1.0:
            raise ValueError(f"resample_below is {resample_below}; expected a share from 0 to 1")
        if as_count("count", count, 1) > _MOST_PARTICLES:
            raise ValueError(f"count is {count}; expected at most {_MOST_PARTICLES}")
        self._model = model
        self._space = model._motion.source
        self._resample_below = resample_below
        self._random = np.random.default_rng(seed)
        if isinstance(prior, Gaussian):
            mean, covariance = moments_of("prior", prior, self._space)
            self._particles = self._space.plus(mean, self._draw(covariance, count))
        else:
            self._particles = as_finite("prior", prior)
            if self._particles.ndim != 2 or not self._particles.size:
                raise ValueError(
                    f"prior has shape {self._particles.shape}; "
                    "expected a Gaussian, or particles (k, n)"
                )
        self._size = step_size("prior", self._space, self._particles[0])
        self._log_weights = _even(len(self._particles))

    @property
    def particles(self) -> Array:
        """The particles, (k, n)."""
        return self._particles.copy()

    @property
    def weights(self) -> Array:
        """The particles' weights, (k,), which sum to 1."""
        return np.exp(self._log_weights)

    @property
    def effective_sample_size(self) -> float:
        """How many equally weighted particles these are worth."""
        weights = self.weights
        return 1.0 / float(weights.dot(weights))

    @property
    def mean(self) -> Array:
        return weighted_mean(self._particles, self.weights, self._space)

    @property
    def covariance(self) -> Array:
        return weighted_scatter(self._space.minus(self._particles, self.mean), self.weights)

    @property
    def mode(self) -> Array:
        """The MAP estimate, (n,): the peak of a kernel density estimate, found by mean shift."""
        # The heaviest particle would not do: weights say nothing of how densely particles lie.
        weights = self.weights
        width = self.effective_sample_size ** (-1.0 / (self._size + 6.0))
        whiten = cholesky_root(self.covariance).solve(identity(self._size)) / width

        def pull(point: Array) -> tuple[Array, Array]:
            steps = self._space.minus(self._particles, point)
            scaled = steps.dot(whiten)
            return steps, weights * np.exp(-0.5 * np.einsum("ki,ki->k", scaled, scaled))

        starts = self._particles[np.unique(_systematic(weights, 32, 0.5))]
        peak: Array = max(starts, key=lambda start: float(pull(start)[1].sum()))
        for _ in range(100):
            steps, shares = pull(peak)
            shift = shares.dot(steps) / shares.sum()
            peak = self._space.plus(peak, shift)
            if np.abs(shift.dot(whiten)).max() < 1e-3:
                break
        return peak

    def copy(self) -> ParticleFilter:
        twin = super().copy()
        twin._random = copy.deepcopy(self._random)
        return twin

    def _draw(self, covariance: Array, count: int) -> Array:
        normal = self._random.standard_normal((count, len(covariance)))
        noise: Array = normal.dot(cholesky_root(covariance).matrix.T)
        return noise

    def _predict(self, inputs: Inputs) -> None:
        before = self._random.bit_generator.state
        try:
            self._particles, self._log_weights = self._moved(inputs)
        except Exception:
            self._random.bit_generator.state = before
            raise

    def _moved(self, inputs: Inputs) -> tuple[Array, Array]:
        stage = self._model._motion
        particles, log_weights = self._particles, self._log_weights
        count = len(particles)
        if self.effective_sample_size < self._resample_below * count:
            chosen = _systematic(self.weights, count, self._random.random())
            particles, log_weights = particles.take(chosen, axis=0), _even(count)
        covariance = stage.noise.at(inputs)
        noises = self._draw(covariance, count)
        moved = stage.many(particles, None if stage.additive else noises, inputs)
        stage.check_size(moved, particles.shape[1])
        if stage.additive:
            stage.check_noise(covariance, self._size)
        moved = self._space.plus(moved, noises if stage.additive else np.zeros(self._size))
        if not all_finite(moved):
            raise ValueError("the prediction overflowed; expected a model that stays finite")
        return moved, log_weights

    def _update(self, z: Any, inputs: Inputs) -> Innovation:
        measured, _ = as_measurement(z)
        if measured is None:
            return no_innovation(self._size)
        self._log_weights, innovation = weigh(
            self._model, self._particles, self._log_weights, measured, inputs, "particle"
        )
        return innovation


def _even(count: int) -> Array:
    return np.full(count, -math.log(count))


def _systematic(weights: Array, count: int, offset: float) -> NDArray[np.intp]:
    """Return `count` indices, picked by a comb of even teeth shifted by `offset` in [0, 1)."""
    edges = np.cumsum(weights)
    teeth_below = np.ceil(edges * (count / edges[-1]) - offset).clip(0, count).astype(np.intp)
    teeth_below[-1] = count
    return np.repeat(np.arange(len(weights)), np.diff(teeth_below, prepend=0))
