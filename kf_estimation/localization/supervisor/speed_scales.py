"""Comparing the scales of two sources of speed, such as wheels and a camera.

They show how much their scales differ, and nothing of what they share. If that were learned too, it
would shrink them all, since a smaller scale makes every manoeuvre gentler.
"""

from __future__ import annotations

import math

import numpy as np

from kf_estimation.localization import priors
from kf_estimation.localization.measurement import MotionDetails
from kf_estimation.localization.state.gaussian import Gaussian
from kf_estimation.localization.state.hypothesis import Hypothesis
from kf_estimation.localization.state.sources import Stream
from kf_estimation.localization.update import Linearised
from kf_estimation.models.state import Layout


def compared(hypothesis: Hypothesis, layout: Layout, details: MotionDetails) -> list[int]:
    """Return the scales that a measurement compares: its own, and those of other live sources."""
    live = [i for i in hypothesis.motion.live_scales(hypothesis.time_ns) if layout.sigmas[i]]
    return live if len(live) > 1 and details.speed_scale in live else []


def use_steady_speed(linearised: Linearised, scale: int, stream: Stream) -> None:
    """Give the scale's column a speed without the residual's noise, which would bias it.

    Only the forward speed is compared, since wheels that go sideways err in other ways.
    """
    linearised.matrix[:, scale] = 0.0
    linearised.matrix[0, scale] = stream.speed * (abs(stream.speed) > priors.TRAVELLING_MPS)


def keep_shared(gaussian: Gaussian, before: Gaussian, layout: Layout, scales: list[int]) -> None:
    """Take back what an update has learned of the scales' mean, weighted by their priors."""
    weights = np.zeros(layout.size)
    weights[scales] = [layout.sigmas[index] ** -2.0 for index in scales]
    weights /= weights.sum()
    cross = gaussian.covariance @ weights
    variance = float(weights @ cross)
    lost = float(weights @ before.covariance @ weights) - variance
    step = float(weights @ np.subtract(before.mean, gaussian.mean)[: layout.size])
    gaussian.shift((step / variance * cross).tolist())
    gaussian.disturb(np.outer(math.sqrt(max(lost, 0.0)) / variance, cross))
