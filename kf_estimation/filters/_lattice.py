"""A regular grid over a continuous state, and how a model moves probability across it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kf_estimation.filters._checks import as_vector, step_size
from kf_estimation.filters._functions import Inputs
from kf_estimation.filters._sigma import eigen_root
from kf_estimation.filters._space import Array, Space
from kf_estimation.filters._stage import Stage

_MOST_CELLS = 10_000_000
_MOST_TRIALS = 200_000_000
_REACH_SIGMAS = 5.0


class Transport(NamedTuple):
    """A transition matrix T (N, N) as its two products: p T, and T r for smoothing.

    A filter keeps its last one, so these are no closures: those cannot be pickled.
    """

    forward: Callable[[Array], Array]
    backward: Callable[[Array], Array]


class Lattice:
    """The N cells at all combinations of evenly spaced axes."""

    def __init__(self, axes: Sequence[ArrayLike], space: Space) -> None:
        lines = [as_vector(f"axes[{index}]", axis) for index, axis in enumerate(axes)]
        for index, line in enumerate(lines):
            gaps = np.diff(line)
            if not len(gaps) or gaps.min() <= 0.0 or np.ptp(gaps) > 1e-6 * gaps.max():
                raise ValueError(
                    f"axes[{index}] must be two or more rising, evenly spaced values; "
                    "expected one such array for each entry of the state"
                )
        self.shape = tuple(map(len, lines))
        if not lines or math.prod(self.shape) > _MOST_CELLS:
            raise ValueError(f"axes give {self.shape} cells; expected 2 to {_MOST_CELLS} in all")
        self.cells: Array = np.stack(np.meshgrid(*lines, indexing="ij"), -1).reshape(-1, len(lines))
        self._space = space
        self._centre = (self.cells[0] + self.cells[-1]) / 2.0
        self._lengths = np.array(self.shape)
        self._spacing = (self.cells[-1] - self.cells[0]) / (self._lengths - 1)
        step_size("the grid's state", space, self._centre)
        turns = np.zeros(len(lines))
        turns[space.angles] = (self._spacing * self._lengths)[space.angles] / (2.0 * math.pi)
        if turns.max() > 1.0 + 1e-6:
            raise ValueError(
                f"axes[{turns.argmax()}] is an angle and overlaps itself; expected at most one "
                "turn, such as numpy.linspace(-pi, pi, count, endpoint=False)"
            )
        self._closed = turns > 1.0 - 1e-6

    def transport(self, stage: Stage, inputs: Inputs) -> Transport:
        """Return one step of the model. Probability that leaves the grid is lost."""
        noise = stage.noise.at(inputs)
        root = eigen_root(noise).matrix
        if not stage.additive:
            return self._through_noise(stage, root, inputs)
        images = self._images(stage, None, inputs)
        stage.check_noise(noise, len(self.shape))
        kernel = self._kernel(*_quadrature(root, np.abs(root.T / self._spacing).max(axis=1)))
        return Transport(
            partial(self._forward, images, kernel), partial(self._backward, images, kernel)
        )

    def _forward(self, images: Array, kernel: Array, before: Array) -> Array:
        return self._blur(kernel, self._deposit(images, before))

    def _backward(self, images: Array, kernel: Array, after: Array) -> Array:
        return self._collect(images, self._blur(kernel, after))

    def _images(self, stage: Stage, noise: Array | None, inputs: Inputs) -> Array:
        noises = None if noise is None else np.tile(noise, (len(self.cells), 1))
        images = stage.many(self.cells, noises, inputs)
        stage.check_size(images, len(self.shape))
        return images.copy()

    def _through_noise(self, stage: Stage, root: Array, inputs: Inputs) -> Transport:
        """Move the whole grid once for each of a lattice of noise values."""
        centres = self._images(stage, np.zeros(len(root)), inputs)
        moves = [self._space.minus(self._images(stage, w, inputs), centres) for w in root.T]
        noises, shares = _quadrature(root, np.abs(moves / self._spacing).max(axis=(1, 2)))
        if len(noises) * len(self.cells) > _MOST_TRIALS:
            raise ValueError(
                f"{len(self.cells)} cells under {len(noises)} values of w are too many; "
                "expected a coarser grid, or additive noise"
            )
        average = partial(self._average, stage, inputs, noises, shares)
        return Transport(partial(average, self._deposit), partial(average, self._collect))

    def _average(
        self,
        stage: Stage,
        inputs: Inputs,
        noises: Array,
        shares: Array,
        move: Callable[[Array, Array], Array],
        values: Array,
    ) -> Array:
        total = np.zeros(len(values))
        for noise, share in zip(noises, shares, strict=True):
            total += share * move(self._images(stage, noise, inputs), values)
        return total

    def _neighbours(self, points: Array) -> Iterator[tuple[NDArray[np.intp], Array]]:
        """Yield the cells around points (k, n), and the share that each gets."""
        middle = (self._lengths - 1) / 2.0
        places = self._space.minus(points, self._centre) / self._spacing + middle
        for corners, shares in _corners(places.clip(-2.0, self._lengths + 1.0)):
            wrapped = corners % self._lengths
            inside = ((corners == wrapped) | self._closed).all(axis=1)
            yield np.ravel_multi_index(tuple(wrapped.T), self.shape), shares * inside

    def _deposit(self, points: Array, masses: Array) -> Array:
        total = np.zeros(len(self.cells))
        for cells, shares in self._neighbours(points):
            total += np.bincount(cells, masses * shares, len(total))
        return total

    def _collect(self, points: Array, values: Array) -> Array:
        total = np.zeros(len(points))
        for cells, shares in self._neighbours(points):
            total += values[cells] * shares
        return total

    def _kernel(self, noises: Array, shares: Array) -> Array:
        """Return additive noise as the share that goes to each cell around its centre."""
        places = noises / self._spacing
        reach = np.ceil(np.abs(places).max(axis=0)).astype(np.intp) + 1
        if math.prod((self._lengths + 2 * reach).tolist()) > 10 * _MOST_CELLS:
            raise ValueError("Q is far wider than the grid; expected axes that cover the state")
        kernel = np.zeros(2 * reach + 1)
        for corners, parts in _corners(places):
            np.add.at(kernel, tuple((corners + reach).T), shares * parts)
        return kernel

    def _blur(self, kernel: Array, values: Array) -> Array:
        """Return the convolution with a kernel. It is symmetric, so its own transpose."""
        reach = np.array(kernel.shape) // 2
        padded = np.pad(values.reshape(self.shape), np.outer(reach * self._closed, [1, 1]), "wrap")
        padded = np.pad(padded, np.outer(reach * ~self._closed, [1, 1]))
        # Summed directly: an FFT's rounding would give impossible cells some probability.
        total = np.zeros(self.shape)
        for start in np.argwhere(kernel):
            window = tuple(map(slice, start, start + self._lengths))
            total += kernel[tuple(start)] * padded[window]
        return total.ravel()


def _corners(places: Array) -> Iterator[tuple[NDArray[np.intp], Array]]:
    """Yield the whole-numbered points around places (k, n), with shares that keep the mean."""
    nearest = np.round(places)
    places = np.where(np.abs(places - nearest) < 1e-9, nearest, places)
    lowest = np.floor(places).astype(np.intp)
    beyond = places - lowest
    for corner in itertools.product((0, 1), repeat=places.shape[1]):
        yield lowest + corner, np.where(corner, beyond, 1.0 - beyond).prod(axis=1)


def _quadrature(root: Array, cells_per_sigma: Array) -> tuple[Array, Array]:
    """Return values (M, q) of a Gaussian noise, at most a cell apart, and their shares (M,)."""
    counts = [
        math.ceil(_REACH_SIGMAS * max(cells, 1.0)) if cells else 0 for cells in cells_per_sigma
    ]
    if math.prod(2 * count + 1 for count in counts) > _MOST_CELLS:
        raise ValueError("Q spans too many cells; expected a coarser grid, or less noise")
    lines = [np.arange(-count, count + 1) * _REACH_SIGMAS / max(count, 1) for count in counts]
    shares = reduce(np.multiply.outer, [np.exp(-0.5 * line**2) for line in lines]).ravel()
    standard = np.stack(np.meshgrid(*lines, indexing="ij"), -1).reshape(-1, len(lines))
    likely = shares >= math.exp(-0.5 * _REACH_SIGMAS**2) * 0.999
    return standard[likely].dot(root.T), shares[likely] / shares[likely].sum()
