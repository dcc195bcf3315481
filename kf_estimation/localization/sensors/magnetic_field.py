"""The local field and the robot's own iron, learned from how the readings change as it turns.

    reading = (I + S) h + b + delay cross(ω, h)        h = Rᵀ B

B is the field in the world, b the hard iron, and S the soft iron, which is symmetric and has no
trace. This small EKF stands beside the estimator, since the iron may exceed the field: a heading is
then far from linear in it, while the reading is not. Fields are in microteslas.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from kf_estimation.filters._space import Array

_FIELD, _HARD, _SOFT, _DELAY = slice(0, 3), slice(3, 6), slice(6, 11), 11
_SHAPES = np.zeros((5, 3, 3))  # whose sum, weighted by the states, is S
for _shape, (_row, _column) in zip(_SHAPES, ((0, 0), (1, 1), (0, 1), (0, 2), (1, 2)), strict=True):
    _shape[_row, _column] = _shape[_column, _row] = 1.0
    _shape[2, 2] = -float(_row == _column)

_FLAT_SIGMA_UT = 1e3
_KNOWN_SIGMA_UT = 3.0
_SOFT_SIGMA = 0.05
_DELAY_SIGMA_S = 0.02
_FIELD_WALK, _HARD_WALK = 0.15, 0.02  # µT/sqrt(s)
TILT_SIGMA_RAD = 0.025  # of the estimate, or of the floor in two_d_mode
_JITTER_S = 0.004  # of a reading's time
_CORRELATION_S = 0.3  # readings within this time share their errors, and count as one


class Sample(NamedTuple):
    """A reading, and how the robot was turned and turning. Vectors are in base_link."""

    field_ut: Array
    sigma_ut: float
    to_world: Array
    rate_radps: Array


class FieldFit(NamedTuple):
    """One Gaussian over the field and the iron. It is never changed in place."""

    mean: Array
    covariance: Array

    @staticmethod
    def begun(sample: Sample, iron_ut: Array, iron_sigma_ut: float) -> FieldFit:
        """Return the fit to one reading, with this prior of the hard iron."""
        mean = np.zeros(_DELAY + 1)
        mean[_FIELD], mean[_HARD] = sample.to_world @ (sample.field_ut - iron_ut), iron_ut
        soft = _SOFT_SIGMA * (iron_sigma_ut > 0.0)
        sigmas = [*[_FLAT_SIGMA_UT] * 3, *[iron_sigma_ut] * 3, *[soft] * 5, _DELAY_SIGMA_S]
        first = FieldFit(mean, np.diag(np.square(sigmas)))
        return first.updated(sample, _CORRELATION_S)[0]

    @property
    def iron_ut(self) -> Array:
        """The hard iron, in base_link."""
        return self.mean[_HARD]

    @property
    def level_ut(self) -> float:
        """The strength of the field's level part, which points north."""
        return math.hypot(*self.mean[:2])

    @property
    def north_rad(self) -> float:
        """That part's direction, anticlockwise from the world's x."""
        return math.atan2(self.mean[1], self.mean[0])

    def known_iron_ut(self, otherwise_ut: Array) -> Array:
        """Return the hard iron, on the axes that turns have shown. A turn shows two at once."""
        known = self.covariance.diagonal()[_HARD] < _KNOWN_SIGMA_UT**2
        return np.where(known & (known.sum() > 1), self.iron_ut, otherwise_ut)

    def iron_apart_ut(self, other_ut: Array) -> float:
        """Return by how much it is known to differ from another."""
        return float(np.linalg.norm(self.known_iron_ut(other_ut) - other_ut))

    def predicted(self, turn: Array, turn_variance_rad2: float, span_s: float) -> FieldFit:
        """Return it after some time, in which the world's axes have been turned about z."""
        transition = np.eye(len(self.mean))
        transition[_FIELD, _FIELD] = turn
        mean = transition @ self.mean
        covariance = transition @ self.covariance @ transition.T
        swing = np.array([-mean[1], mean[0], 0.0])
        covariance[_FIELD, _FIELD] += turn_variance_rad2 * np.outer(swing, swing)
        covariance[_FIELD, _FIELD] += _FIELD_WALK**2 * span_s * np.eye(3)
        if covariance[3, 3]:
            covariance[_HARD, _HARD] += _HARD_WALK**2 * span_s * np.eye(3)
        return FieldFit(mean, covariance)

    def refound(self, sample: Sample) -> FieldFit:
        """Return it with the field taken from a reading, since the turn before that is unknown."""
        mean, covariance = self.mean.copy(), self.covariance.copy()
        mean[_FIELD] = self.in_world_ut(sample)
        covariance[_FIELD] = covariance[:, _FIELD] = 0.0
        covariance[_FIELD, _FIELD] = _FLAT_SIGMA_UT**2 * np.eye(3)
        return FieldFit(mean, covariance).updated(sample, _CORRELATION_S)[0]

    def updated(self, sample: Sample, span_s: float) -> tuple[FieldFit, float]:
        """Return it with a reading added, and that reading's NIS."""
        x, P = self.mean, self.covariance
        h = sample.to_world.T @ x[_FIELD]
        gain, spin = self._gain(sample), _cross_matrix(sample.rate_radps)
        H = np.column_stack([gain @ sample.to_world.T, np.eye(3), (_SHAPES @ h).T, spin @ h])
        swing, sweep = _cross_matrix(h), _JITTER_S * spin @ h
        noise = sample.sigma_ut**2 * np.eye(3) + TILT_SIGMA_RAD**2 * swing @ swing.T
        noise += np.outer(sweep, sweep)
        residual, spread = sample.field_ut - gain @ h - x[_HARD], H @ P @ H.T
        nis = float(residual @ np.linalg.solve(spread + noise, residual))
        noise *= max(_CORRELATION_S / span_s, 1.0)
        K = np.linalg.solve(spread + noise, H @ P).T
        kept = np.eye(len(x)) - K @ H
        return FieldFit(x + K @ residual, kept @ P @ kept.T + K @ noise @ K.T), nis

    def in_world_ut(self, sample: Sample) -> Array:
        """Return the field that a reading shows, along the world's axes."""
        own = np.linalg.solve(self._gain(sample), sample.field_ut - self.iron_ut)
        return np.asarray(sample.to_world @ own)

    def north_sigma_rad(self) -> float:
        """Return the error of north that the iron leaves open, in whichever way the robot faces."""
        variance_ut2 = float(np.linalg.eigvalsh(self.covariance[:2, :2])[-1])
        return math.sqrt(max(variance_ut2, 0.0)) / max(self.level_ut, 1e-3)

    def _gain(self, sample: Sample) -> Array:
        soft = np.tensordot(self.mean[_SOFT], _SHAPES, 1)
        return np.asarray(np.eye(3) + soft + self.mean[_DELAY] * _cross_matrix(sample.rate_radps))


def _cross_matrix(vector: Array) -> Array:
    x, y, z = vector
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])
