"""The few routines of NumPy and LAPACK that every step of a filter calls.

At these sizes the call, not the arithmetic, is the cost. So they are the barest forms, and a
compiled build stands in for them. It skips the zeros of a product's first factor, so put the
sparser one there.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Final, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dgemm, dtrsm, dtrsv
from scipy.linalg.lapack import dposv, dpotrf

from kf_estimation.filters._space import Array
from kf_estimation.native.loading import routine

Places: TypeAlias = NDArray[np.intp]  # entries of a matrix, counted along its rows


def _add_product(total: Array, scale: float, a: Array, b: Array) -> Array:
    # BLAS copies what is not in column order, so it is given transposes.
    result: Array = dgemm(scale, b.T, a.T, 1.0, total.T, 0, 0, 1).T
    return result


def _add_scaled(total: Array, scale: float, a: Array) -> Array:
    total += a if scale == 1.0 else scale * a
    return total


def _transform(covariance: Array, rows: Array) -> Array:
    covariance[: len(rows)] = rows.dot(covariance)
    covariance[:, : len(rows)] = covariance.dot(rows.T)
    return covariance


def _forward(root: Array, vector: Array) -> Array:
    """Return inv(U') v."""
    result: Array = dtrsv(root, vector, 1, 0, 0, 1)
    return result


def _back(root: Array, rows: Array) -> Array:
    """Return inv(U) B. Solving X' U' = B' from the right takes B without a copy."""
    result: Array = dtrsm(1.0, root, rows.T, 1, 0, 1).T
    return result


def _assign(matrix: Array, row: int, column: int, value: float) -> None:
    matrix[row, column] = value


def _symmetric(matrix: Array) -> Array:
    total: Array = matrix.T.copy()
    total += matrix
    total *= 0.5
    return total


# These change nothing.
array: Final[Callable[[Sequence[float]], Array]] = routine("array", np.array)
copy: Final[Callable[[Array], Array]] = routine("copy", np.ndarray.copy)
entry: Final[Callable[[Array, int, int], float]] = routine("entry", np.ndarray.item)
diagonal: Final[Callable[[Array], list[float]]] = routine(
    "diagonal", lambda a: a.diagonal().tolist()
)
scaled: Final[Callable[[Array, float], Array]] = routine("scaled", np.multiply)
symmetric: Final[Callable[[Array], Array]] = routine("symmetric", _symmetric)  # (A + A') / 2
dot: Final[Callable[[Array, Array], Any]] = routine("dot", np.ndarray.dot)
# With A = U' U for an upper triangle U. The last result is 0 unless A is not positive definite.
cholesky: Final[Callable[[Array], tuple[Array, int]]] = routine("cholesky", dpotrf)  # U of A
solve: Final[Callable[[Array, Array], tuple[Array, Array, int]]] = routine(
    "solve", dposv
)  # U, inv(A) B
forward: Final[Callable[[Array, Array], Array]] = routine("forward", _forward)
back: Final[Callable[[Array, Array], Array]] = routine("back", _back)

# These change their first argument, which must be in row order and share no memory with the rest.
assign: Final[Callable[[Array, int, int, float], None]] = routine("assign", _assign)
put: Final[Callable[[Array, Places, Sequence[float]], None]] = routine("put", np.ndarray.put)
add_scaled: Final[Callable[[Array, float, Array], Array]] = routine("add_scaled", _add_scaled)
add_product: Final[Callable[[Array, float, Array, Array], Array]] = routine(
    "add_product", _add_product
)
# T P T' of a symmetric P, from the first rows of T. Its others are those of the identity.
transform: Final[Callable[[Array, Array], Array]] = routine("transform", _transform)


def places(width: int, *entries: tuple[int, int]) -> Places:
    """Return where some (row, column) lie in a matrix of that width."""
    return np.array([row * width + column for row, column in entries], np.intp)
