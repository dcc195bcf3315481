"""The UKF's view of the models: an affine fit over sigma points, in place of the tangent."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from kf_estimation.filters._dense import (
    add_scaled,
    array,
    copy,
    diagonal,
    dot,
)
from kf_estimation.filters._sigma import Linearisation, cholesky_root, unscented_linearisation
from kf_estimation.filters._space import Array, Space
from kf_estimation.filters._steps import selection
from kf_estimation.geometry import rotation
from kf_estimation.models import state
from kf_estimation.models.measurement.base import NonlinearModel
from kf_estimation.models.motion.base import Interval, Motion
from kf_estimation.models.state import ATTITUDE, KINEMATIC_SIZE, VELOCITY, Mean

_WIDEST_TURN_RAD = 1.0
_FLAT = Space()


class Unscented:
    """Fits the motion and the measurements. `shape` is alpha, beta and kappa."""

    def __init__(self, motion: Motion, shape: tuple[float, float, float]) -> None:
        layout = motion.layout
        self._motion, self._shape = motion, shape
        # The motion is linear in the position and in the sources' states, so they need no points.
        self._axes = [axis for axis in layout.axes if axis >= ATTITUDE]
        self._pose = [axis for axis in layout.axes if axis < VELOCITY]  # curved even where level
        self._columns, count = np.array(self._axes), len(layout.twist_axes)
        self._to_state = np.zeros((layout.size, KINEMATIC_SIZE + count))  # from `_moved`
        self._to_state[:KINEMATIC_SIZE, :KINEMATIC_SIZE] = np.eye(KINEMATIC_SIZE)
        for start in layout.odometers:
            self._to_state[start : start + count, KINEMATIC_SIZE:] = np.eye(count)

    def refit(
        self, transition: Array, mean: Mean, covariance: Array, interval: Interval, noise: Array
    ) -> Array:
        """Change a step's tangent into its fit, and return the covariance that this leaves out."""
        origin = [0.0] * ATTITUDE + mean[ATTITUDE:KINEMATIC_SIZE] + mean[-1:]
        _, matrix, scatter = self._fit(
            lambda points: self._moved(points, interval),
            origin,
            add_scaled(copy(covariance), 1.0, noise),
            self._axes,
        )
        transition[:, self._columns] = dot(self._to_state, matrix)
        placed: Array = dot(self._to_state, dot(self._to_state, scatter).T)
        return placed

    def _moved(self, points: list[Mean], interval: Interval) -> list[float]:
        """Return each one's kinematic entries after the step, and its travel."""
        back = rotation.IDENTITY
        images: list[float] = []
        for point in points:
            travel = self._motion.move(point, interval.dt_s, interval.drive)[0]
            if not images:  # the turns count from where the centre ends
                back = rotation.conjugate(state.attitude(point))
            turn = rotation.multiply(state.attitude(point), back)
            point[3], point[4], point[5] = rotation.log(turn)
            images += point[:KINEMATIC_SIZE]
            images += travel
        return images

    def fit(
        self, model: NonlinearModel, mean: Mean, covariance: Array, tangent: Array
    ) -> tuple[list[float], Array, Array]:
        """Return a measurement model's expected values, its matrix, and the scatter about that."""
        slopes = diagonal(dot(tangent.T, tangent))
        axes = [axis for axis, sloped in enumerate(slopes) if sloped or axis in self._pose]
        value, matrix, scatter = self._fit(
            lambda points: [value for point in points for value in model.predict(point)],
            mean,
            covariance,
            axes,
        )
        return value.tolist(), dot(matrix, selection(len(covariance), *axes)), scatter

    def _fit(
        self,
        function: Callable[[list[Mean]], list[float]],
        mean: Mean,
        covariance: Array,
        axes: list[int],
    ) -> Linearisation:
        """Fit over points along some axes, as far out as those of the whole state would lie."""
        alpha, beta, kappa = self._shape
        # A sigma point that turned past pi would come back from the other side.
        variance_rad2 = sum(diagonal(covariance)[ATTITUDE:VELOCITY], 0.0)
        while alpha * math.sqrt((len(covariance) + kappa) * variance_rad2) > _WIDEST_TURN_RAD:
            alpha *= 0.5
        chosen = selection(len(covariance), *axes)
        return unscented_linearisation(
            lambda steps: array(function(_points(mean, axes, steps))).reshape(len(steps), -1),
            np.zeros(len(axes)),
            cholesky_root(dot(chosen, dot(chosen, covariance).T)),
            (_FLAT, _FLAT),
            (alpha, beta, kappa + len(covariance) - len(axes)),
        )


def _points(mean: Mean, axes: list[int], steps: Array) -> list[Mean]:
    points: list[Mean] = []
    rows: list[list[float]] = steps.tolist()
    for row in rows:
        step = [0.0] * (len(mean) - 1)
        for column, axis in enumerate(axes):
            step[axis] = row[column]
        points.append(state.plus(mean, step))
    return points
