"""Robust sparse least squares over a whole drive, for the survey and the calibration."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]  # of floats, or of indices
Weighed: TypeAlias = tuple[Any, Array]  # a sparse Jacobian, and its residuals

TAIL_DOF = 4.0  # of the Student-t loss
_CONVERGED = 0.02  # of chi-square


class Terms(NamedTuple):
    """Residuals in sigmas, each with its derivatives by a few unknowns."""

    errors: Array  # (n,): measured less expected
    columns: Array  # (n, k)
    slopes: Array  # (n, k), of the expected value
    worth: Array | float = 1.0

    @property
    def weights(self) -> Array:
        """By how much each counts."""
        return self.worth * weight(self.errors)


class Problem(ABC):
    """Unknowns in one vector `x`, each with a Gaussian prior whose weight may be zero.

    Any subset of them can be improved, on any stretch of the key poses.
    """

    keys: int
    x: Array
    prior: Array
    weights: Array

    @abstractmethod
    def terms(self, first: int, stop: int, slopes: bool) -> list[Terms]:
        """Return the residuals between two key poses."""

    def cost(self, free: Array, first: int, stop: int) -> float:
        """Return twice the negative log posterior, but for a constant."""
        total = self.weights[free].dot((self.x[free] - self.prior[free]) ** 2)
        for terms in self.terms(first, stop, False):
            total += np.sum(terms.worth * loss(terms.errors))
        return float(total)

    def weighed(self, free: Array, terms: Sequence[Terms]) -> list[Weighed]:
        """Return the Jacobians by some unknowns and the residuals, under the robust weights."""
        from scipy import sparse  # slow to import, and a replay needs only the weights

        position, blocks = np.full(len(self.x), -1), []
        position[free] = np.arange(len(free))
        for each in terms:
            roots, columns = np.sqrt(each.weights), position[each.columns]
            kept = columns >= 0
            starts = np.concatenate(([0], np.cumsum(kept.sum(axis=1))))
            entries = ((each.slopes * roots[:, None])[kept], columns[kept], starts)
            blocks.append(
                (sparse.csr_matrix(entries, (len(roots), len(free))), roots * each.errors)
            )
        return blocks

    def factorised(self, free: Array, blocks: Sequence[Weighed]) -> tuple[Any, Array]:
        """Return the factorised information matrix of those unknowns, and the pull on them."""
        from scipy import sparse
        from scipy.sparse.linalg import splu

        matrix = sparse.diags(self.weights[free] + 1e-9)
        pull = self.weights[free] * (self.prior[free] - self.x[free])
        for jacobian, errors in blocks:
            matrix = matrix + jacobian.T @ jacobian
            pull += jacobian.T @ errors
        options = {"SymmetricMode": True}
        return splu(sparse.csc_matrix(matrix), diag_pivot_thresh=0.0, options=options), pull

    def normal(self, free: Array, first: int, stop: int) -> tuple[Any, Array]:
        """Do both, between two key poses."""
        return self.factorised(free, self.weighed(free, self.terms(first, stop, True)))

    def descend(self, free: Array, first: int, stop: int, step: Array, before: float) -> float:
        """Take a step, shortened until it gains on the cost `before`. Return the new cost."""
        start = self.x[free]
        for length in (1.0, 0.4, 0.1, 0.02, 0.0):
            self.x[free] = start + length * step if length else start
            if (cost := self.cost(free, first, stop)) <= before:
                break
        return cost

    def solve(self, free: Array, first: int, stop: int, iterations: int) -> float:
        """Take reweighted Gauss-Newton steps. Return the cost."""
        cost = self.cost(free, first, stop)
        for _ in range(iterations):
            factors, pull = self.normal(free, first, stop)
            before, cost = cost, self.descend(free, first, stop, factors.solve(pull), cost)
            if before - cost < _CONVERGED:
                break
        return cost

    def covariance(self, free: Array, wanted: Array) -> Array:
        """Return the covariance of some unknowns. It is zero for those that are not free."""
        factors, _ = self.normal(free, 0, self.keys)
        rows = np.flatnonzero(np.isin(wanted, free))
        at, result = np.searchsorted(free, wanted[rows]), np.zeros((len(wanted), len(wanted)))
        for row, index in zip(rows, at, strict=True):
            result[row, rows] = factors.solve(1.0 * (np.arange(len(free)) == index))[at]
        return result


def loss(errors: Array) -> Array:
    """Return twice the negative log of Student's t."""
    return np.asarray((TAIL_DOF + 1.0) * np.log1p(errors**2 / TAIL_DOF))


def weight(errors: Array) -> Array:
    """Return the weights that minimise `loss`."""
    return np.asarray((TAIL_DOF + 1.0) / (TAIL_DOF + errors**2))


def terms_of(misses: Array, sigmas: Array, parts: Sequence[tuple[Any, Any]]) -> Terms:
    """Return misses in sigmas. Each part is some unknowns' columns, and the slopes by them."""
    columns = np.empty((*misses.shape, len(parts)), np.int64)
    slopes = np.empty(columns.shape)
    for index, (column, slope) in enumerate(parts):
        columns[..., index], slopes[..., index] = column, slope / sigmas
    shape = (-1, len(parts))
    return Terms((misses / sigmas).ravel(), columns.reshape(shape), slopes.reshape(shape))
