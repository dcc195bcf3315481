"""Giving up a heading that only positions are left to follow.

They cannot tell which way a robot faces. Once the heading is vague no linear model holds: their
noise would spin it, and each correction of the velocity would make the next one larger.
"""

from __future__ import annotations

import numpy as np

from kf_estimation.geometry import rotation
from kf_estimation.localization import priors
from kf_estimation.localization.state import FOREVER_NS
from kf_estimation.localization.state.alignment import Heading
from kf_estimation.localization.state.hypothesis import Hypothesis
from kf_estimation.models import state
from kf_estimation.models.state import ACCELERATION, RATE, VELOCITY, YAW


def review(hypothesis: Hypothesis) -> None:
    """Before a position is fused, let the heading be unknown if it has grown too vague."""
    variance_rad2, coverage = hypothesis.covariance.item(YAW, YAW), hypothesis.coverage
    if variance_rad2 < priors.UNSEEN_HEADING_RAD2 or coverage.has_body_motion:
        return
    alignment = hypothesis.alignment
    turning = bool(coverage.sampled) or hypothesis.motion.yawing_until_ns != FOREVER_NS
    if alignment.has_baseline or (turning and variance_rad2 < priors.LOST_HEADING_RAD2):
        return
    mean, size = hypothesis.mean.copy(), len(hypothesis.covariance)
    # The antenna's place and the velocity in the world stay as well known as they were.
    lever_m, transition = rotation.rotate(state.attitude(mean), alignment.lever_m), np.eye(size)
    transition[YAW, YAW] = 0.0
    transition[:3, YAW] = rotation.cross((0.0, 0.0, 1.0), lever_m)
    transition[VELOCITY:RATE, YAW] = rotation.cross(state.up(mean), state.velocity(mean))
    if not turning:
        mean[RATE:ACCELERATION], transition[RATE:ACCELERATION] = rotation.ZERO, 0.0
        hypothesis.motion.lose_turning()
    hypothesis.gaussian.transform(mean, transition, np.zeros((size, size)))
    alignment.rest_heading(Heading.UNKNOWN)
    alignment.unalign()
