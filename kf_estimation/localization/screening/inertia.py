"""A velocity against what an accelerometer feels.

Along axes that stand still, the summed force is the velocity plus gravity times the time. A small
linear Kalman filter takes out gravity, the IMU's biases, a lever arm and a lag. It runs with one
gain on six terms apart: the velocity along each of the robot's axes, the summed force, and what a
mount that is askew lets through of the forward speed. Its innovations are then those terms,
whitened, so that one can be regressed on the others.
"""

from __future__ import annotations

import math

import numpy as np

from kf_estimation.filters._space import Array
from kf_estimation.geometry import rotation
from kf_estimation.geometry.rotation import Vector, add, length, times
from kf_estimation.localization.screening import thresholds
from kf_estimation.localization.screening.felt import Sums

_VELOCITY, _GRAVITY, _FORCE_BIAS, _RATE_BIAS, _LEVER = (slice(i, i + 3) for i in range(0, 15, 3))
_LAG, _SIZE = 15, 16
_FIRST, _WALKS = (
    np.diag(np.repeat(e, 3)[:_SIZE] ** 2) for e in (thresholds.FELT_SIGMAS, thresholds.FELT_WALKS)
)
_SHAKEN, _ROUGH = (np.diag(np.repeat([1.0, e, 0, 0, 0, 0], 3)[:_SIZE]) for e in (0.0, 1.0))
_ROUGH *= thresholds.ROUGH_FACTOR
_EYE, _SAME = np.eye(3), np.eye(_SIZE)
_AS_GIVEN = np.array([1.0, 1.0, 1.0, -1.0, 0.0, 0.0])


class Inertia:
    """The filter, and the fits of its innovations."""

    def __init__(self) -> None:
        self.count = 0
        self._products = np.zeros((6, 6))  # of the whitened terms, with a long memory
        self._misfit = 1.0  # the usual squared innovation, in variances
        self.restart()

    def restart(self) -> None:
        """Begin the filter anew, and keep the fits."""
        self._terms, self._covariance = np.zeros((_SIZE, 6)), _FIRST
        self.credit = 0  # the recent windows that fitted, less those that stepped

    def see(self, last: Sums, now: Sums, velocity_mps: Vector, lever_m: Vector) -> Array | None:
        """Add a velocity along base_link's axes, of a point that the IMU is `lever_m` from.

        If it has stepped and the force has not, or the other way round, return that level step.
        """
        axes = np.array(rotation.matrix(now.orientation))
        up, turning = self._predict(last, now, axes), axes @ _crossing(now.rate_radps)
        told, model = np.empty((3, 6)), np.zeros((3, _SIZE))
        told[:, :3], told[:, 3] = axes * velocity_mps, -turning @ lever_m
        told[:, 4:] = axes[:, 1:] * velocity_mps[0]
        model[:, _VELOCITY], model[:, _LEVER] = _EYE, turning
        model[:, _LAG] = turning @ velocity_mps - now.force_mps2
        noise = (
            thresholds.TWIST_NOISE_MPS + thresholds.TWIST_NOISE_SHARE * length(velocity_mps)
        ) ** 2 * _EYE
        if not velocity_mps[2]:  # wheels feel no lift and no bump
            noise += up[:, None] * up
        innovations, shared = told - model @ self._terms, self._covariance @ model.T
        spread, step_mps, stepped = model @ shared + noise, innovations @ _AS_GIVEN, None
        weights = np.linalg.inv(spread)
        misfit = float(step_mps @ weights @ step_mps) / 3.0
        if (
            misfit <= thresholds.PARTED_MISFIT * self._misfit
            or self.count <= thresholds.FEW_WINDOWS
        ):
            self.credit = min(self.credit + 1, thresholds.MOST_CREDIT)
        elif self.credit < thresholds.FEW_WINDOWS:  # its own gravity is the likelier to be wrong
            self.restart()
            return None
        else:
            self.credit -= 1
            widened = 10.0 * (step_mps @ step_mps) * _EYE  # so that the velocity takes it up
            self._covariance[_VELOCITY, _VELOCITY] += widened
            shared[_VELOCITY] += widened
            weights, misfit = np.linalg.inv(spread + widened), self._misfit
            stepped = step_mps - (step_mps @ up) * up
        gain = shared @ weights
        self._terms += gain @ innovations
        covariance = self._covariance - gain @ shared.T
        self._covariance = 0.5 * (covariance + covariance.T)
        self._products *= thresholds.COMPARISON_MEMORY
        self._products += innovations.T @ weights @ innovations
        self.count += 1
        usual = max(misfit, thresholds.LEAST_MISFIT)
        self._misfit += (usual - self._misfit) / min(self.count + 1, thresholds.MANY_WINDOWS)
        return stepped

    def _predict(self, last: Sums, now: Sums, axes: Array) -> Array:
        """Carry the terms to the present, and return the vertical."""
        span_s, gained_mps = now.time_s - last.time_s, add(now.gained_mps, last.gained_mps, -1.0)
        change, tilting = _SAME.copy(), _crossing(gained_mps) @ axes
        change[_VELOCITY, _GRAVITY], change[_VELOCITY, _FORCE_BIAS] = span_s * _EYE, span_s * axes
        change[_GRAVITY, _RATE_BIAS], change[_VELOCITY, _RATE_BIAS] = (
            tilting,
            0.5 * span_s * tilting,
        )
        self._terms = change @ self._terms
        self._terms[_VELOCITY, 3] -= gained_mps  # so that its innovation is what was felt
        shaken = (now.shaken_m2ps2 - last.shaken_m2ps2) / 3.0
        # What shakes an IMU beyond its own noise is aliased and rectified, by its gyro too.
        rough = max(shaken - span_s * thresholds.QUIET_FORCE_M2PS3, 0.0)
        walks = span_s * _WALKS + shaken * _SHAKEN + rough * _ROUGH
        self._covariance = change @ self._covariance @ change.T + walks
        return np.array(times(1.0 / (length(gained_mps) + 1e-9), gained_mps))

    def evidence(self, factors: Vector) -> float:
        """Return twice the log likelihood ratio of the velocity times these, to that as given."""
        products, terms = self._products, np.array([[*factors, -1.0], _AS_GIVEN[:4]])
        prior = self._misfit / thresholds.ASKEW_RAD**2 * np.eye(2)
        askew = products[:4, 4:] @ np.linalg.solve(products[4:, 4:] + prior, products[4:, :4])
        cost, given = (terms @ (products[:4, :4] - askew) @ terms.T).diagonal()
        return float(3.0 * self._windows() * (given - cost) / (cost + 1e-9))

    def _windows(self) -> float:
        return (1.0 - thresholds.COMPARISON_MEMORY**self.count) / (
            1.0 - thresholds.COMPARISON_MEMORY
        )

    def gain(self) -> float:
        """Return the velocity over what is felt, or 1 unless the data rule that out.

        Both are noisy, so it lies between the regressions of each on the other.
        """
        products = self._products
        told, both, felt = products[:3, :3].sum(), products[:3, 3].sum(), products[3, 3]
        if not (both > 0.0 and both * both > thresholds.FELT_SHARE * told * felt):
            return 1.0
        spread = max(told * felt - both * both, 0.0) / self._windows()
        margin = thresholds.FELT_GAIN_SIGMAS * math.sqrt(spread) / felt + thresholds.WORN_SHARE
        return 1.0 if both / felt - margin < 1.0 < told / both + margin else math.sqrt(told / felt)

    def lag_s(self) -> float:
        """Return by how much the velocity follows the force, or 0 unless that is clear."""
        lag_s, variance = self._terms[_LAG] @ _AS_GIVEN, self._covariance[_LAG, _LAG] * self._misfit
        return float(lag_s) if lag_s * lag_s > 3.0 * thresholds.PARTED_MISFIT * variance else 0.0


def _crossing(v: Vector) -> Array:
    return np.array(((0.0, -v[2], v[1]), (v[2], 0.0, -v[0]), (-v[1], v[0], 0.0)))
