"""An odometer's calibration, and how it enters a twist: true = (1 - scale) measured - bias."""

from __future__ import annotations

from dataclasses import dataclass

from kf_estimation.geometry.rotation import Components
from kf_estimation.localization import priors
from kf_estimation.localization.measurement import State
from kf_estimation.localization.sensors.base import AnySensor
from kf_estimation.localization.settings import MaskedSettings
from kf_estimation.models.measurement.base import Tangent
from kf_estimation.models.state import Mean
from kf_estimation.parameters.declare import parameter, prior


@dataclass(frozen=True)
class CalibrationSettings(MaskedSettings):
    """The errors of a twist, or of a pose that is fused as its change."""

    wheels: bool | None = parameter(
        None,
        "The source is wheel odometry: it may slip, has speed and yaw rate biases, and is assumed "
        "to stop when it falls silent. By default its kind and mask decide.",
    )
    speed_scale: float = parameter(
        0.0, "Scale error: true speed = (1 - speed_scale) * reported - bias.", low=-0.9, high=0.9
    )
    speed_scale_sigma: float = prior(0.013, "speed_scale")
    speed_bias: float = parameter(
        0.0,
        "Bias of the forward speed. Not applied while the wheels stand.",
        unit="m/s",
        low=-1.0,
        high=1.0,
    )
    speed_bias_sigma: float = prior(0.0025, "speed_bias", "m/s")
    crab_angle: float = parameter(
        0.0,
        "Angle from the x axis to the true direction of travel, positive to the left.",
        unit="rad",
        low=-0.5,
        high=0.5,
    )
    crab_angle_sigma: float = prior(0.02, "crab_angle", "rad")
    yaw_rate_scale: float = parameter(
        0.0, "Scale error: true rate = (1 - yaw_rate_scale) * reported - bias.", low=-9.0, high=0.99
    )
    yaw_rate_scale_sigma: float = prior(0.05, "yaw_rate_scale")
    yaw_rate_bias: float = parameter(
        0.0, "Bias of the yaw rate while the robot moves.", unit="rad/s", low=-1.0, high=1.0
    )
    yaw_rate_bias_sigma: float = prior(0.01, "yaw_rate_bias", "rad/s")

    @property
    def checks_speed(self) -> bool:
        """Whether its mask has the forward speed."""
        return bool(self.axes(6, 7))


@dataclass(frozen=True)
class WheelSettings(CalibrationSettings):
    """A source that may measure the motion by wheels."""

    wheeled = True

    speed_factor: float = parameter(
        1.0, "Multiplies the linear velocity, to correct a wrong sign or unit.", low=-1e4, high=1e4
    )
    yaw_rate_factor: float = parameter(
        1.0, "Multiplies the angular velocity, to correct a wrong sign or unit.", low=-1e4, high=1e4
    )
    time_offset: float = parameter(
        0.0,
        "True time of a sample, on the absolute sources' clock, minus its stamp. Estimated for "
        "the first odometry or twist source only.",
        unit="s",
        low=-1.0,
        high=1.0,
    )
    time_offset_sigma: float = prior(0.1, "time_offset", "s")
    bundle_time: float = parameter(
        0.012,
        "The twists of wheels are averaged into one update for about this long, which saves CPU. "
        "A rejection threshold or probability turns it off, as does fusing the pose too.",
        unit="s",
        low=0.0,
        high=0.1,
    )


@dataclass(frozen=True)
class RollingSettings(WheelSettings):
    """One whose wheels, if it has any, roll on the ground."""

    rolls = True

    wheel_spin_time: float = parameter(
        1.5,
        "Assumed duration of wheel spin after a step in speed. It increases the covariance.",
        unit="s",
        low=0.0,
        high=60.0,
    )


@dataclass(slots=True)
class Calibration:
    """The indices of a twist's calibration states, and how long its wheels may spin."""

    wheels: bool
    speed_scale: int
    speed_bias: int
    crab_angle: int
    rate_scale: int
    rate_bias: int
    spin_s: float
    taught: tuple[int, ...]  # by another source of the turn: the rate's scale, and a free bias
    biased: bool = True  # false once it has proved to be no wheels

    def leave_wheels(self) -> None:
        """Take the source for no wheels from now on, so that their biases no longer apply."""
        if self.wheels:
            self.wheels, self.spin_s, self.biased = False, 0.0, False

    @staticmethod
    def of(
        sensor: AnySensor, axes: tuple[int, ...], wheels: bool, spin_s: float = 0.0
    ) -> Calibration:
        """Add the states of a sensor that measures these axes of the twist, 0 to 5."""
        layout, sources = sensor.context.layout, sensor.context.settings.sources
        states = (
            sensor.learn("speed_scale", 0 in axes, priors.WHEEL_SCALE_WALK * wheels),
            sensor.learn("speed_bias", 0 in axes and wheels),
            sensor.learn("crab_angle", 0 in axes and 1 in axes),
            sensor.learn("yaw_rate_scale", 5 in axes and wheels),
            sensor.learn("yaw_rate_bias", 5 in axes and wheels),
        )
        layout.motion_scales += states
        layout.speed_scales += states[:1] if wheels and layout.sigmas[states[0]] else ()
        layout.turn_scales += states[3:4] if layout.sigmas[states[3]] else ()
        layout.turn_errors += states[3:]
        # A skid steer is far beyond the usual prior, and another source tells in the first turn.
        others = [source for source in sources if source is not sensor.settings]
        if any(source.checks_turn for source in others):
            layout.sigmas[states[3]] *= priors.SKID_FACTOR
        rolls = wheels and not getattr(sensor.settings, "seems_a_tracker", False)
        if rolls and any(source.checks_speed for source in others):
            layout.sigmas[states[0]] *= priors.RADIUS_FACTOR
        taught = states[3:] if layout.sigmas[states[4]] else states[3:4]
        return Calibration(wheels, *states, spin_s * wheels, tuple(taught))

    def calibrated(
        self, model: Tangent, axes: tuple[int, ...], values: Components, state: State, rolls: bool
    ) -> tuple[Tangent, tuple[int, ...]]:
        """Return a twist's model with the calibration, and the states that the twist can teach.

        That is the yaw rate's calibration, while another source checks it. Otherwise a smaller
        scale would be learned for making the robot's manoeuvres look gentler.
        """
        mean, matrix, expected = state.entries, model.matrix, list(model.expected)
        last, turns = len(axes) - 1, axes[-1] == 5 and self.biased
        for row, index, factor in self._terms(axes, values, rolls):
            expected[row] += mean[index] * factor
            matrix[row, index] = factor
        if not (turns and state.turn_is_checked):
            return Tangent(mean, expected, matrix), ()
        # By that source's rate, which shares no noise with this reading.
        rate_radps = model.expected[-1] / max(1.0 - mean[self.rate_scale], 0.1)
        matrix[last, self.rate_scale] = rate_radps * (abs(rate_radps) > priors.NOISY_TURN_RADPS)
        return Tangent(mean, expected, matrix), self.taught

    def corrected(self, mean: Mean, axes: tuple[int, ...], values: Components) -> list[float]:
        """Return a twist less the errors that the state holds."""
        true = list(values)
        for row, index, factor in self._terms(axes, values, any(values)):
            true[row] -= mean[index] * factor
        return true

    def _terms(
        self, axes: tuple[int, ...], values: Components, rolls: bool
    ) -> list[tuple[int, int, float]]:
        """Return each error's row, its state, and what that multiplies."""
        rolling = float(self.biased and rolls)  # wheels that stand have no bias
        terms, last = [], len(axes) - 1
        if axes[0] == 0:
            terms += [(0, self.speed_scale, values[0]), (0, self.speed_bias, rolling)]
            if not self.wheels:  # a camera's or a log's scale is the same in every direction
                terms += [
                    (row, self.speed_scale, values[row])
                    for row in (1, 2)
                    if row in axes[row : row + 1]
                ]
            if len(axes) > 1 and axes[1] == 1:
                terms.append((1, self.crab_angle, -values[0]))
        if axes[-1] == 5 and self.biased:
            terms += [(last, self.rate_scale, values[-1]), (last, self.rate_bias, rolling)]
        return terms
