"""The Kalman equations on a linearised model, shared by every Gaussian filter and the estimator.

Nothing here validates or changes its arguments.
Covariances come out symmetric to rounding; `symmetric` makes that exact. `cross` is H P, from a
caller that has it already.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from kf_estimation.filters._dense import (
    add_product,
    add_scaled,
    assign,
    copy,
    diagonal,
    dot,
    entry,
    forward,
    scaled,
    solve,
    symmetric,
    transform,
)
from kf_estimation.filters._innovation import Innovation
from kf_estimation.filters._space import Array

_LOG_TWO_PI = math.log(2.0 * math.pi)
_INVERTIBLE = 1e-300  # the reciprocal of less may overflow


@lru_cache(maxsize=64)
def identity(size: int) -> Array:
    """Return a shared, read-only identity matrix."""
    matrix = np.eye(size)
    matrix.flags.writeable = False
    return matrix


@lru_cache(maxsize=64)
def selection(size: int, *rows: int) -> Array:
    """Return those rows of the identity, read-only. A product with it is quicker than an index."""
    matrix: Array = identity(size)[list(rows)]
    matrix.flags.writeable = False
    return matrix


def diagonal_matrix(values: list[float]) -> Array:
    """Return a new matrix with these values on its diagonal."""
    matrix = copy(identity(len(values)))
    for index, value in enumerate(values):
        assign(matrix, index, index, value)
    return matrix


def propagate(covariance: Array, transition: Array, noise: Array) -> Array:
    """Return F P F' + Q."""
    return add_product(copy(noise), 1.0, transition, dot(transition, covariance).T)


def propagate_with_integral(covariance: Array, transition: Array, noise: Array) -> Array:
    """Return F (P + N) F' + N + (F N + N F') / 2, exactly symmetric."""
    moved = transform(add_scaled(copy(covariance), 1.0, noise), transition)
    return symmetric(add_product(add_scaled(moved, 1.0, noise), 1.0, transition, noise))


def widen(covariance: Array, effects: Array) -> Array:
    """Return P + E' E: each row of `effects` is what one unit of independent noise does."""
    return add_product(copy(covariance), 1.0, effects.T, effects)


def innovate(
    covariance: Array, observation: Array, noise: Array, residual: Array, cross: Array | None = None
) -> Innovation:
    """Weigh a residual against H P H' + R. Raises LinAlgError unless that is positive definite."""
    if cross is None:
        cross = dot(observation, covariance)
    spread, size = add_product(copy(noise), 1.0, observation, cross.T), len(residual)
    if size == 1 and _INVERTIBLE < (variance := entry(spread, 0, 0)) < math.inf:
        error: float = residual.item()
        nis, log_volume = error * error / variance, math.log(variance)
        solved = scaled(cross, 1.0 / variance)
    else:
        root, solved, failed = solve(spread, cross)
        log_volume = math.nan if failed else log_determinant(root)
        if not math.isfinite(log_volume):
            raise np.linalg.LinAlgError("the innovation covariance is not positive definite")
        errors = forward(root, residual)
        nis = float(dot(errors, errors))
    log_likelihood = -0.5 * (nis + log_volume + size * _LOG_TWO_PI)
    # A named tuple's own constructor is a Python function, and twice as slow.
    return tuple.__new__(Innovation, (residual, spread, nis, log_likelihood, solved.T))


def log_determinant(root: Array) -> float:
    """Return that of a matrix, from its Cholesky factor."""
    total = 0.0
    for pivot in diagonal(root):
        total += math.log(pivot)
    return 2.0 * total


def joseph(
    covariance: Array, observation: Array, noise: Array, gain: Array, cross: Array | None = None
) -> Array:
    """Return (I - K H) P (I - K H)' + K R K', which is a valid covariance for any gain."""
    if cross is None:
        cross = dot(observation, covariance)
    # Each factor is applied as a low-rank change, which spares two products of full matrices.
    left, turned = add_product(copy(covariance), -1.0, gain, cross), gain.T
    excess = add_product(dot(observation, left.T), -1.0, noise, turned)
    return add_product(left, -1.0, excess.T, turned)


def smoother_gain(covariance: Array, transition: Array, predicted_covariance: Array) -> Array:
    """Return the Rauch-Tung-Striebel gain P F' inv(F P F' + Q). Singular covariances work."""
    # Unit diagonal first: the states of one filter may differ by many orders of magnitude.
    variances = predicted_covariance.diagonal()
    known = variances <= 0.0
    scale = 1.0 / np.sqrt(np.where(known, 1.0, variances))[:, None]
    correlation = predicted_covariance * scale * scale.T + np.diag(known)
    cross = transition.dot(covariance) * scale
    root, solved, failed = solve(correlation, cross)
    if failed or root.diagonal().min() < 1e-7:
        solved = np.linalg.lstsq(correlation, cross, rcond=1e-13)[0]
    gain: Array = (solved * scale).T
    return gain
