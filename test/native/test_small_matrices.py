"""Each compiled routine against the one of NumPy or LAPACK that it stands in for."""

import weakref

import numpy as np
import pytest

from kf_estimation.filters import _dense
from kf_estimation.native.loading import loadable

pytestmark = pytest.mark.skipif(not loadable, reason="`kf_estimation compile` has not been run")
SIZES = (1, 2, 3, 4, 5, 9, 16, 45, 128, 129)


def laid_out(random, matrix):
    """The same values in row order, in column order, or as a view with gaps or in reverse."""
    kind = random.integers(4)
    if kind < 2:
        return matrix.copy("CF"[kind])
    return np.repeat(matrix, 2, -1)[..., ::2] if kind == 2 else matrix[::-1].copy()[::-1]


def arguments(name, random):
    n, m, k = random.choice(SIZES, 3).tolist()

    def matrix(*shape):
        kept = random.random(shape) < random.choice((0.05, 0.5, 1.0))
        return laid_out(random, random.normal(size=shape) * kept)

    root = np.triu(random.normal(size=(n, n))) / n + np.eye(n)
    covariance, rows = root.T @ root, np.eye(n)[: min(m, n)]
    rows += matrix(*rows.shape) * (random.random((len(rows), 1)) < 0.5)
    row, column = int(random.integers(n)), int(random.integers(m))
    return {
        "add_product": (matrix(n, m).copy(), -0.5, matrix(n, k), matrix(k, m)),
        "add_scaled": (matrix(n, m).copy(), 0.3, matrix(n, m)),
        "array": (random.normal(size=n).tolist(),),
        "assign": (matrix(n, m), row, column, 1.5),
        "back": (laid_out(random, root), matrix(n, m)),
        "cholesky": (laid_out(random, covariance),),
        "copy": (matrix(n, m),),
        "diagonal": (matrix(n, n),),
        "dot": (matrix(*(n, k)[random.integers(2) :]), matrix(*(k, m)[: random.integers(1, 3)])),
        "entry": (matrix(n, m), row, column),
        "forward": (laid_out(random, root), matrix(n)),
        "put": (matrix(n, m), random.permutation(n * m)[:n], random.normal(size=n).tolist()),
        "scaled": (matrix(n, m), -2.0),
        "solve": (laid_out(random, covariance), matrix(n, m)),
        "symmetric": (matrix(n, n),),
        "transform": (covariance, laid_out(random, rows)),
    }[name]


@pytest.mark.parametrize(
    "name", [n for n, f in vars(_dense).items() if callable(getattr(f, "__self__", 0))]
)
def test_it_returns_and_changes_what_the_original_does(name):
    routine = getattr(_dense, name)
    for seed in range(60):
        given, twins = (arguments(name, np.random.default_rng(seed)) for _ in range(2))
        results, expected = routine(*given), routine.__self__(*twins)
        if not isinstance(results, tuple):
            results, expected = (results,), (expected,)
        for ours, theirs in zip((*results, *given), (*expected, *twins), strict=True):
            assert np.shape(ours) == np.shape(theirs)
            if ours is not None:
                np.testing.assert_allclose(ours, theirs, rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize("matrix", [[[1.0, 2.0], [2.0, 1.0]], [[0.0, 0.0], [0.0, 1.0]]])
def test_a_matrix_that_is_not_positive_definite_fails(matrix):
    assert _dense.cholesky(np.array(matrix))[1]
    assert _dense.solve(np.array(matrix), np.eye(2))[2]


def test_a_wrong_call_gets_numpys_own_error():
    square = np.eye(3)
    with pytest.raises(ValueError, match="not aligned"):
        _dense.dot(square, np.eye(2))
    with pytest.raises(IndexError):
        _dense.entry(square, 3, 0)
    with pytest.raises(IndexError):
        _dense.put(square, np.array([9]), [1.0])
    square.flags.writeable = False
    with pytest.raises(ValueError, match="read-only"):
        _dense.assign(square, 0, 0, 2.0)


def test_other_types_are_left_to_numpy():
    whole = np.arange(4).reshape(2, 2)
    assert _dense.dot(whole, whole).tolist() == [[2, 3], [6, 11]]
    assert _dense.dot(np.eye(2, dtype=">f8"), np.ones(2)).tolist() == [1.0, 1.0]
    assert _dense.dot(np.zeros((2, 0)), np.zeros((0, 2))).tolist() == [[0.0, 0.0]] * 2
    assert _dense.array([1, 2.5]).tolist() == [1.0, 2.5]


@pytest.mark.parametrize("hold", [lambda a: a, np.transpose, memoryview, weakref.ref])
def test_a_result_is_not_reused_while_anything_refers_to_it(hold):
    held = [hold(_dense.scaled(np.ones((3, 3)), float(number))) for number in range(20)]
    for number, each in enumerate(held):
        values = each() if isinstance(each, weakref.ref) else each
        assert values is None or np.asarray(values).tolist() == [[number] * 3] * 3


@pytest.mark.parametrize(
    "change",
    [
        lambda a: a.setflags(write=False),
        lambda a: a.resize((2, 3)),
        lambda a: a.__setstate__(np.ones((3, 2), ">f8").__reduce__()[2]),
        lambda a: a.__setstate__(np.ones((3, 2), int).__reduce__()[2]),
        lambda a: a.__setstate__(np.ones((3, 2), order="F").__reduce__()[2]),
    ],
)
def test_what_was_done_to_one_result_does_not_show_in_the_next(change):
    given = np.arange(6.0).reshape(3, 2)
    for _ in range(20):
        result = _dense.copy(given)
        assert (result.tolist(), result.dtype) == (given.tolist(), float)
        assert result.flags.writeable
        change(result)
        del result
