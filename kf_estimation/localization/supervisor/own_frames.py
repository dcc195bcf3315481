"""A source's own frame, whose turn from the world is a state.

A relative yaw, a yaw that counts from power-on and a compass in a map that does not face east are
all this. The offset is set when the source is first heard, and set again when it jumps.
"""

from __future__ import annotations

import math

from kf_estimation.localization import priors
from kf_estimation.localization.state.alignment import Heading
from kf_estimation.localization.state.hypothesis import Hypothesis
from kf_estimation.localization.update import Linearised
from kf_estimation.models.state import Layout

FLAT_VARIANCE = math.pi**2


def tells_heading(hypothesis: Hypothesis, offset: int) -> bool:
    """Return whether a frame that is not set yet is the best that is known of the heading."""
    expected = hypothesis.covariance.item(offset, offset) < 0.5 * FLAT_VARIANCE
    return expected and hypothesis.alignment.heading is Heading.UNKNOWN


def fits_prior(hypothesis: Hypothesis, offset: int, linearised: Linearised) -> bool:
    """Return whether a yaw, which is the last row, is about where its frame was expected."""
    row = linearised.matrix[-1]
    variance = float(row @ hypothesis.covariance @ row) + linearised.noise.item(-1, -1)
    expected = hypothesis.covariance.item(offset, offset) < 0.5 * FLAT_VARIANCE
    return expected and linearised.residual[-1] ** 2 < priors.SAME_FRAME_NIS * variance


def drift_at_rest(hypothesis: Hypothesis, layout: Layout, offset: int, since_ns: int) -> None:
    """Let a frame that drifts take up what its yaw does while the robot stands, as from a bias."""
    if hypothesis.standstill.standing and layout.walks[offset]:
        span_s = (hypothesis.time_ns - max(since_ns, hypothesis.alignment.born_ns)) * 1e-9
        hypothesis.gaussian.widen({offset: priors.PARKED_YAW_WALK**2 * span_s})


def reset(hypothesis: Hypothesis, offset: int, linearised: Linearised) -> None:
    """Turn a frame so that a yaw fits, and know nothing else of it."""
    mean = hypothesis.mean.copy()
    mean[offset] = math.remainder(mean[offset] + linearised.residual[-1], math.tau)
    hypothesis.gaussian.forget({offset: FLAT_VARIANCE}, mean)


def release(hypothesis: Hypothesis, layout: Layout) -> None:
    """Let every frame be set again, since the heading that it was set by has been replaced."""
    if aligned := hypothesis.alignment.aligned:
        mean = hypothesis.mean.copy()
        for offset in aligned:
            mean[offset] = layout.initial[offset]
        hypothesis.gaussian.forget({offset: layout.sigmas[offset] ** 2 for offset in aligned}, mean)
        hypothesis.alignment.unalign()
