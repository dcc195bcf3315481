"""The motion model as the settings configure it: process noise, commands, and EKF or UKF."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection

import numpy as np

from kf_estimation.filters._sigma import Linearisation, cholesky_root, unscented_linearisation
from kf_estimation.filters._space import Array, Space
from kf_estimation.filters._steps import propagate, symmetric
from kf_estimation.fusion.settings import Numbers, Settings
from kf_estimation.models import state
from kf_estimation.models.located import Model
from kf_estimation.models.motion import ACCELERATION_TIME_S, Drive, Motion
from kf_estimation.models.planar import PlanarMotion
from kf_estimation.models.rotation import Components
from kf_estimation.models.spatial import SpatialMotion
from kf_estimation.models.state import ACCELERATION, ATTITUDE, RATE, VELOCITY, Layout, Mean

# The longest silence that is predicted through. After it the position is as good as unknown.
MAX_COAST_S = 30.0
# Roll and pitch that no sensor follows wander like gentle ground, in rad/sqrt(s).
_TILT_WALK = 0.02
_STATES, _VALUES = state.StateSpace(), Space()


def kinematic_matrix(values: Numbers, layout: Layout) -> Array:
    """Return a covariance of the whole state from the 15 or 225 values of a parameter."""
    given = np.diag(values) if len(values) == 15 else symmetric(np.reshape(values, (15, 15)))
    matrix = np.zeros((layout.size, layout.size))
    used = np.ix_(layout.axes, layout.axes)
    matrix[used] = given[used]
    return matrix


class Dynamics:
    """Shared by every track, and constant once the sources have added their states."""

    def __init__(self, settings: Settings, layout: Layout, unscented: bool) -> None:
        self.settings = settings
        self.layout = layout
        self.motion: Motion = (PlanarMotion if layout.planar else SpatialMotion)(layout)
        self._sigma_shape = (settings.alpha, settings.beta, settings.kappa) if unscented else None
        self._intensities: dict[frozenset[int], Array] = {}
        self._growth: tuple[Array, Array] = (np.zeros(0), np.zeros(0))
        given = settings.process_noise_covariance is not None
        self._scaled_by_speed = given and settings.dynamic_process_noise_covariance

    def intensity(self, seen: frozenset[int], mean: Mean) -> Array:
        """Return the process noise per second, given the axes that sensors follow."""
        intensity = self._intensities.get(seen)
        if intensity is None:
            intensity = self._intensities[seen] = self._build_intensity(seen)
        if self._scaled_by_speed:
            intensity = intensity.copy()
            speed = math.hypot(*mean[VELOCITY:ACCELERATION])
            intensity[:VELOCITY] *= speed
            intensity[:, :VELOCITY] *= speed
        return intensity

    def output_growth(self, intensity: Array) -> Array:
        """Return the noise per second that the output predictor adds before it integrates."""
        if intensity is not self._growth[0]:
            growth = intensity[: state.TIME_OFFSET + 1, : state.TIME_OFFSET + 1] / 3.0
            growth[:VELOCITY, :VELOCITY] *= 3.0  # noise on the pose itself is not integrated
            self._growth = intensity, growth
        return self._growth[1]

    def _build_intensity(self, seen: frozenset[int]) -> Array:
        settings = self.settings
        values = settings.process_noise_covariance
        if values is None:
            walks = [0.0] * 15
            for axis in range(3):
                if ACCELERATION + axis in seen:
                    walks[ACCELERATION + axis] = settings.jerk_noise
                else:
                    walks[VELOCITY + axis] = settings.acceleration_noise
                    walks[ACCELERATION + axis] = settings.acceleration_noise / ACCELERATION_TIME_S
                # A turn rate that nothing reveals stays at zero. Letting it wander would only
                # turn the body frame, in which the velocity is held, into nonsense.
                if RATE + axis in seen:
                    walks[RATE + axis] = settings.angular_acceleration_noise
                elif seen:
                    walks[ATTITUDE + axis] = _TILT_WALK
            values = tuple(walk * walk for walk in walks)
        return kinematic_matrix(values, self.layout) + np.diag(np.square(self.layout.walks))

    def predict(
        self,
        mean: Mean,
        covariance: Array,
        dt_s: float,
        drive: Drive,
        zeroed: Collection[int],
        seen: frozenset[int],
    ) -> tuple[Mean, Array, Array]:
        """Return the mean, the covariance and the transition matrix of one step."""
        motion = self.motion
        noise = motion.half_noise(self.intensity(seen, mean), dt_s)
        covariance = covariance + noise
        if self._sigma_shape is None:
            transition = motion.jacobian(mean, dt_s, drive, zeroed)
        else:
            _, transition, scatter = self._unscented(
                lambda batch: motion.step(batch, dt_s, drive, zeroed, np), mean, covariance, _STATES
            )
            noise += scatter
        # The UKF too moves its mean by the model. The average of sigma points falls ever shorter
        # of the distance driven as the heading grows uncertain, which ruins dead reckoning.
        moved = motion.step(mean, dt_s, drive, zeroed)
        return moved, propagate(covariance, transition, noise), transition

    def observe(
        self, model: Model, mean: Mean, covariance: Array
    ) -> tuple[Components, Array, Array | None]:
        """Return a model's expected values, its matrix, and the noise that linearising adds."""
        if self._sigma_shape is None:
            return *model.linearise(mean), None
        value, matrix, scatter = self._unscented(
            lambda batch: model.predict(batch, np), mean, covariance, _VALUES
        )
        return value.tolist(), matrix, scatter

    def _unscented(
        self,
        function: Callable[[Components], Components],
        mean: Mean,
        covariance: Array,
        target: Space,
    ) -> Linearisation:
        assert self._sigma_shape is not None
        return unscented_linearisation(
            lambda points: np.array(function(list(points.T))).T,
            np.array(mean),
            cholesky_root(covariance),
            (_STATES, target),
            self._sigma_shape,
        )

    def commanded(self, command: Components, mean: Mean) -> tuple[float, ...]:
        """Return the acceleration that a velocity command asks for on each of the six axes."""
        settings = self.settings
        accelerations = [0.0] * 6
        for axis, used in enumerate(settings.control_config or ()):
            if not used or VELOCITY + axis not in self.layout.axes:
                continue
            speed, wanted = mean[VELOCITY + axis], command[axis]
            gains, limits = settings.acceleration_gains, settings.acceleration_limits
            if abs(wanted) < abs(speed) or wanted * speed < 0.0:
                gains = settings.deceleration_gains or gains
                limits = settings.deceleration_limits or limits
            asked = gains[axis] * (wanted - speed)
            accelerations[axis] = max(-limits[axis], min(limits[axis], asked))
        return tuple(accelerations)
