"""A compass's deviation: the error of its heading that neither a gyro nor averaging reveals.

The robot's own hard and soft iron add a first and a second harmonic of the heading. Iron nearby
adds an error that changes from place to place. Only the path shows them, and a filter that lacked
them would hold the heading too firmly and blame the positions.
"""

from __future__ import annotations

import math

from kf_estimation.geometry import rotation
from kf_estimation.geometry.rotation import Quaternion
from kf_estimation.localization import priors
from kf_estimation.localization.measurement import State
from kf_estimation.models.measurement.located import YawErrors
from kf_estimation.models.state import Layout


class Compass:
    """The states of a heading's errors. The deviation is in units of the error that is stated."""

    def __init__(self, layout: Layout, offset_index: int, deviation_ratio: float) -> None:
        self.offset, self.is_learned = offset_index, layout.sigmas[offset_index] > 0.0
        layout.yaw_offsets += [offset_index] * self.is_learned
        self._deviation: tuple[int, ...] = ()
        if deviation_ratio:
            local = layout.add_gauss_markov(1, deviation_ratio, math.inf, priors.DEVIATION_LENGTH_M)
            first = layout.add([0.0] * 4, priors.HARMONIC_SHARE * deviation_ratio)
            self._deviation = (local, *range(first, first + 4))

    def errors(self, measured: Quaternion, state: State, variance_rad2: float) -> YawErrors:
        """Return what the states add to a heading that was measured with this variance."""
        if not self._deviation:
            return ((self.offset, 1.0),)
        # A deviation that is a function of the reading would be fitted to cancel its noise. So it
        # is one of the expected reading, as far as noise can account for their difference.
        read, sigma = rotation.to_euler(measured)[2], math.sqrt(variance_rad2)
        expected = rotation.to_euler(state.orientation)[2] + state.entries[self.offset]
        noise = math.remainder(read - expected, math.tau)
        most = max(priors.COMPASS_NOISE_SIGMAS * sigma, priors.COMPASS_NOISE_RAD)
        yaw, sigma = read - min(max(noise, -most), most), min(sigma, priors.COARSEST_COMPASS_RAD)
        shapes = (1.0, math.sin(yaw), math.cos(yaw), math.sin(2.0 * yaw), math.cos(2.0 * yaw))
        slopes = [sigma * shape for shape in shapes]
        return ((self.offset, 1.0), *zip(self._deviation, slopes, strict=True))
