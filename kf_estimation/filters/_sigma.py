"""The unscented transform, as the affine model that the Kalman equations then use."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs

from kf_estimation.filters._space import Array, Space


class Linearisation(NamedTuple):
    """f(mean + step) = value + matrix step + e, where e has the covariance `scatter`."""

    value: Array
    matrix: Array
    scatter: Array


class Root(NamedTuple):
    """A square root L of a covariance (L L' = P), and a way to solve L' X = B."""

    matrix: Array
    solve: Callable[[Array], Array]


def eigen_root(covariance: Array) -> Root:
    """Return the root along the principal axes. Axes with no variance get no spread."""
    variances, axes = np.linalg.eigh(covariance)
    present = variances > variances[-1] * 1e-15
    sigmas = np.sqrt(np.where(present, variances, 0.0))
    inverse = axes * (present / np.where(present, sigmas, 1.0))
    return Root(axes * sigmas, inverse.dot)


def cholesky_root(covariance: Array) -> Root:
    """Return the lower triangular root, or the eigenvector root where there is none."""
    # An exactly known entry is common (a fixed calibration), and need not cost an eigenproblem.
    known = covariance.diagonal() == 0.0
    lower, failed = dpotrf(covariance + np.diag(known), lower=1)
    if failed:
        return eigen_root(covariance)
    return Root(lower * ~known, lambda rows: dtrtrs(lower, rows, lower=1, trans=1)[0])


def unscented_linearisation(
    function: Callable[[Array], Array],
    mean: Array,
    root: Root,
    spaces: tuple[Space, Space],
    shape: tuple[float, float, float],
) -> Linearisation:
    """Fit `function`, which maps a batch (k, n) to (k, m), over 2n + 1 sigma points.

    `spaces` are those of its input and output. `shape` is (alpha, beta, kappa); Julier's set is
    (1, 0, kappa). `value` is the unscented mean, and `matrix P matrix' + scatter` the unscented
    covariance. Working in differences from the centre avoids the large weights of a small alpha.
    """
    alpha, beta, kappa = shape
    source, target = spaces
    size = len(root.matrix)
    reach_squared = alpha * alpha * (size + kappa)
    reach = math.sqrt(reach_squared)
    axes = reach * root.matrix.T
    images = function(source.plus(mean, np.concatenate((np.zeros((1, size)), axes, -axes))))
    steps = target.minus(images[1:], images[0])
    ahead, behind = steps[:size], steps[size:]
    bends = ahead + behind
    shift = bends.sum(axis=0) / (2.0 * reach_squared)
    scatter = bends.T.dot(bends) / (4.0 * reach_squared)
    scatter += (beta - alpha * alpha) * shift[:, None] * shift
    matrix = root.solve((ahead - behind) / (2.0 * reach)).T
    return Linearisation(target.plus(images[0], shift), matrix, scatter)
