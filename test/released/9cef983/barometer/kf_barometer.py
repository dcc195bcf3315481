"""Height from air pressure: the source `baroN` for kf_estimation."""

import math
from dataclasses import dataclass

import numpy as np

from kf_estimation.localization import (
    Cause,
    ErrorModel,
    Measurement,
    Refusal,
    Sensor,
    SourceSettings,
    parameter,
)

# The standard atmosphere below 11 km: height = SCALE_M (1 - (p / p0) ^ EXPONENT).
SCALE_M, EXPONENT = 44330.8, 0.190263
LOWEST_PA, HIGHEST_PA = 22_000.0, 120_000.0


@dataclass(frozen=True)
class BarometerSettings(SourceSettings):
    """A barometer. It measures height, so it needs two_d_mode: false."""

    prefix = "baro"
    message_type = "sensor_msgs/msg/FluidPressure"
    fixed_axes = (2,)

    reference_pressure: float = parameter(
        101_325.0, "Roughly the pressure at z = 0.", unit="Pa", low=LOWEST_PA, high=HIGHEST_PA
    )
    sigma: float = parameter(
        0.3, "Noise of a height whose message states none.", unit="m", low=1e-3, noise=True
    )
    offset: float = parameter(0.0, "How much too high it reads.", unit="m", low=-1e4, high=1e4)
    offset_sigma: float = parameter(
        100.0, "Standard deviation of offset at the start.", unit="m", low=0.0, high=1e4
    )
    drift: float = parameter(
        0.02, "How fast the weather moves offset.", unit="m/sqrt(s)", low=0.0, high=10.0
    )


class Barometer(Sensor):
    """Measures the height of its mount, plus an offset that it learns."""

    settings_type = BarometerSettings
    errors = ErrorModel(correlation_time_s=2.0)  # gusts and doors

    def __init__(self, settings, context):
        super().__init__(settings, context)
        self._offset = self.learn("offset", walk_per_root_s=settings.drift)

    def read(self, message):
        """Return the height, its standard deviation, and where the sensor is in base_link."""
        pressure_pa, variance_pa2 = message.message.fluid_pressure, message.message.variance
        if not LOWEST_PA <= pressure_pa <= HIGHEST_PA:
            raise Refusal(Cause.IMPLAUSIBLE, f"the pressure is {pressure_pa:g}; expected pascals")
        ratio = (pressure_pa / self.settings.reference_pressure) ** EXPONENT
        sigma_m = self.settings.sigma
        if 0.0 < variance_pa2 < math.inf:
            sigma_m = math.sqrt(variance_pa2) * SCALE_M * EXPONENT * ratio / pressure_pa
        lever_m = self.mount(message.frame, message.stamp_ns).position_m
        return SCALE_M * (1.0 - ratio), sigma_m, lever_m

    def measure(self, reading, state, memory):
        """Return the height as a measurement of z, and nothing to remember."""
        height_m, sigma_m, lever_m = reading
        height = Measurement(
            values=[height_m],
            noise=np.array([[sigma_m**2]]),
            model=lambda state: [state.position_m(lever_m)[2] + state.mean[self._offset]],
            axes=(2,),
            what="the height",
            gate_nis=self.gate(None, dof=1),
        )
        return [height], None
