"""Height from a range finder that looks at a level floor: the source `floorN` for kf_estimation."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from kf_estimation.localization import (
    Cause,
    ErrorModel,
    Measurement,
    Refusal,
    Sensor,
    SourceSettings,
    parameter,
)

LEAST_STEEPNESS = 0.7  # the cosine of the beam's angle from straight down


@dataclass(frozen=True)
class AltimeterSettings(SourceSettings):
    """A range finder whose x axis points down. It needs two_d_mode: false."""

    prefix = "floor"
    message_type = "sensor_msgs/msg/Range"
    fixed_axes = (2,)

    sigma: float = parameter(0.03, "Noise of a range.", unit="m", low=1e-3, noise=True)
    level: float = parameter(0.0, "The z of the floor.", unit="m", low=-1e4, high=1e4)
    level_sigma: float = parameter(
        1.0, "Standard deviation of level at the start.", unit="m", low=0.0, high=1e4
    )


class Altimeter(Sensor):
    """Measures the height of its mount above a floor, whose level it learns."""

    settings_type = AltimeterSettings
    errors = ErrorModel(correlation_time_s=2.0)  # rugs and grass

    def __init__(self, settings, context):
        super().__init__(settings, context)
        self._level = self.learn("level")

    def read(self, message):
        """Return the beam in base_link, and where it starts. A Range's `anchor` is its frame."""
        if not message.min_range_m < message.range_m < message.max_range_m:
            raise Refusal(Cause.NO_DATA, "the floor is out of reach")
        mount = self.mount(message.anchor, message.stamp_ns)
        beam_m = Rotation.from_quat(mount.orientation).apply([message.range_m, 0.0, 0.0])
        return beam_m, mount.position_m

    def measure(self, reading, state, memory):
        """Return that the beam ends on the floor, and nothing to remember."""
        beam_m, lever_m = reading
        drop_m = state.position_m()[2] - state.position_m(beam_m)[2]
        if drop_m < LEAST_STEEPNESS * np.linalg.norm(beam_m):
            raise Refusal(Cause.IMPLAUSIBLE, "the beam does not point down")
        end_m = beam_m + lever_m
        height = Measurement(
            values=[0.0],
            noise=np.array([[self.settings.sigma**2]]),
            model=lambda state: [state.position_m(end_m)[2] - state.mean[self._level]],
            axes=(2,),
            what="the height",
            gate_nis=self.gate(None, dof=1),
        )
        return [height], None
