"""Several Gaussian filters at once, weighed by how well each explains the measurements."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kf_estimation.filters._checks import as_shape, as_transition, as_weights
from kf_estimation.filters._filter import Filter, only
from kf_estimation.filters._functions import Inputs
from kf_estimation.filters._innovation import Innovation
from kf_estimation.filters._kalman import GaussianFilter
from kf_estimation.filters._space import Array
from kf_estimation.filters._weighted import (
    log_of,
    mixed_innovation,
    reweigh,
    weighted_mean,
    weighted_scatter,
)


class ModelBank(Filter):
    """One of M models holds for all time, and the bank learns which.

    Args:
        filters: M Kalman filters of any kind over the same state, one for each model. The bank
            works on copies. Each is given those keywords that its own model names.
        probabilities: The prior probability of each model, (M,). Equal by default.
    """

    def __init__(
        self, filters: Sequence[GaussianFilter], *, probabilities: ArrayLike | None = None
    ) -> None:
        if not filters or not all(isinstance(member, GaussianFilter) for member in filters):
            raise ValueError("filters must be one or more linear, extended or unscented filters")
        sizes = [len(member._mean) for member in filters]
        if len(set(sizes)) > 1:
            raise ValueError(f"filters have states of sizes {sizes}; expected the same state")
        super().__init__(
            {name for member in filters for name in member._predict_inputs},
            {name for member in filters for name in member._update_inputs},
        )
        self._members = [member.copy() for member in filters]
        self._space = filters[0]._space
        given = np.ones(len(filters)) if probabilities is None else probabilities
        self._log_weights = log_of(as_weights("probabilities", given, (len(filters),)))

    @property
    def probabilities(self) -> Array:
        """The probability of each model, (M,)."""
        return np.exp(self._log_weights)

    @property
    def mean(self) -> Array:
        return weighted_mean(self._means(), self.probabilities, self._space)

    @property
    def covariance(self) -> Array:
        return self._merged(self.probabilities)[1]

    @property
    def mode(self) -> Array:
        """The MAP estimate, (n,): the highest peak of the mixture of the models' Gaussians."""
        means, variances = self._means(), self.covariance.diagonal()
        floor = np.diag(np.where(variances > 0.0, 1e-12 * variances, 1.0))
        covariances = np.array([member.covariance + floor for member in self._members])
        precisions = np.linalg.inv(covariances)
        log_heights = self._log_weights - 0.5 * np.linalg.slogdet(covariances)[1]

        def climb(point: Array) -> tuple[float, Array]:
            for _ in range(200):
                steps = self._space.minus(means, point)
                pulls = np.einsum("mij,mj->mi", precisions, steps)
                log_shares, height = reweigh(log_heights, -0.5 * (steps * pulls).sum(1), "model")
                shares = np.exp(log_shares)
                pull = shares.dot(pulls)
                step = np.linalg.solve(np.tensordot(shares, precisions, axes=1), pull)
                point = self._space.plus(point, step)
                if step.dot(pull) < 1e-14:
                    break
            return height, point

        return max(map(climb, means), key=lambda peak: peak[0])[1]

    def _means(self) -> Array:
        return np.array([member._mean for member in self._members])

    def _merged(self, weights: Array) -> tuple[Array, Array]:
        means = self._means()
        mean = weighted_mean(means, weights, self._space)
        covariance = weighted_scatter(self._space.minus(means, mean), weights)
        for weight, member in zip(weights, self._members, strict=True):
            covariance += weight * member.covariance
        return mean, covariance

    def _mixed(self) -> tuple[list[GaussianFilter], Array]:
        """Return new members to predict from, and their log weights."""
        return [member.copy() for member in self._members], self._log_weights

    def _predict(self, inputs: Inputs) -> None:
        members, log_weights = self._mixed()
        for member in members:
            member._predict(only(inputs, member._predict_inputs))
        self._members, self._log_weights = members, log_weights

    def _update(self, z: Any, inputs: Inputs) -> Innovation:
        members = [member.copy() for member in self._members]
        each = [member._update(z, only(inputs, member._update_inputs)) for member in members]
        if not each[0].residual.size:
            return each[0]
        residuals, covariances, _, log_likelihoods, gains = map(np.array, zip(*each, strict=True))
        weights = self.probabilities
        steps = self._space.minus(self._means(), self.mean)
        within = np.tensordot(weights, covariances, axes=1)
        whole = mixed_innovation(steps, residuals, within, weights)
        cross = np.tensordot(weights, gains @ covariances, axes=1)
        gain = whole.gain + np.linalg.solve(whole.covariance, cross.T).T
        self._log_weights, log_evidence = reweigh(self._log_weights, log_likelihoods, "model")
        self._members = members
        return whole._replace(log_likelihood=log_evidence, gain=gain)


class InteractingMultipleModel(ModelBank):
    """The IMM filter: the system switches among M models, as a Markov chain.

    Args:
        filters: As in `ModelBank`.
        switching: (M, M), where [i, j] is the probability that model j follows model i at a
            prediction.
        probabilities: As in `ModelBank`.
    """

    def __init__(
        self,
        filters: Sequence[GaussianFilter],
        switching: ArrayLike,
        *,
        probabilities: ArrayLike | None = None,
    ) -> None:
        super().__init__(filters, probabilities=probabilities)
        matrix = as_transition("switching", switching)
        self._log_switching = log_of(as_shape("switching", matrix, (len(filters),) * 2))

    def _mixed(self) -> tuple[list[GaussianFilter], Array]:
        members, _ = super()._mixed()
        joint = self._log_weights[:, None] + self._log_switching
        log_weights = np.logaddexp.reduce(joint, axis=0)
        for member, origins, log_weight in zip(members, joint.T, log_weights, strict=True):
            if log_weight > -np.inf:
                member._mean, member._covariance = self._merged(np.exp(origins - log_weight))
        return members, log_weights
