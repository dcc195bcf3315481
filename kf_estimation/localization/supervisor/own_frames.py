"""A source's own frame, whose turn from the world is a state.

A relative yaw, a yaw that counts from power-on and a compass in a map that does not face east are
all this. The offset is set when the source is first heard, and set again when it jumps.
"""

from __future__ import annotations

import math

import numpy as np

from kf_estimation.localization import priors
from kf_estimation.localization.dynamics import Dynamics
from kf_estimation.localization.measurement import Measurement
from kf_estimation.localization.state.alignment import Heading
from kf_estimation.localization.state.hypothesis import Hypothesis
from kf_estimation.localization.supervisor.source_faults import disagreement_nis
from kf_estimation.localization.supervisor.standstill import is_driving
from kf_estimation.localization.update import Linearised, linearise
from kf_estimation.models.state import TIME_OFFSET, YAW, Layout

FLAT_VARIANCE = math.pi**2
_VAGUE_RAD2 = 0.45**2  # as a raw magnetometer's heading is before a turn
_EASED_M, _EASED_MPS = 0.12, 0.5  # by which one position may move a robot in its own map
_FLAT_FACTOR = 25.0  # on the noise of the pose that sets a map, which may be understated
_PINNED_S2 = 1e-10
_MOST_EASED_M = 10.0  # a larger error is too costly to keep


def tells_heading(hypothesis: Hypothesis, offset: int) -> bool:
    """Return whether a frame that is not set yet is the best that is known of the heading."""
    expected = hypothesis.covariance.item(offset, offset) < 0.5 * FLAT_VARIANCE
    return expected and hypothesis.alignment.heading is Heading.UNKNOWN


def is_parked_on_a_guess(hypothesis: Hypothesis) -> bool:
    """Return whether the heading is so vague that an antenna's noise would pass for news of it."""
    alignment = hypothesis.alignment
    if alignment.heading is not Heading.ASSUMED or alignment.has_baseline:
        return False
    vague = hypothesis.covariance.item(YAW, YAW) > _VAGUE_RAD2
    return vague and not is_driving(hypothesis, priors.TRAVEL_SIGMAS)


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


def is_located(hypothesis: Hypothesis) -> bool:
    """Return whether sources have shown the pose well enough to set a map onto it."""
    alignment = hypothesis.alignment
    known = alignment.heading is Heading.KNOWN and 0 in alignment.checks
    return known and hypothesis.covariance.item(YAW, YAW) < priors.LOST_HEADING_RAD2


def is_mapped(hypothesis: Hypothesis) -> bool:
    """Return whether poses in a map of its own are coming."""
    return hypothesis.time_ns - hypothesis.alignment.mapped_ns <= priors.CONFIRMING_NS


def follow_map(
    hypothesis: Hypothesis, dynamics: Dynamics, measurement: Measurement, first: bool
) -> bool:
    """Let a source's own map drift, or set it onto the estimate. Return whether it was set.

    If it is the `first` source of positions, the next takes over the clock, since a map's delay is
    hard to tell from its shift.
    """
    own = measurement.own_map
    if own is None:
        return False
    hypothesis.alignment.note_map(hypothesis.time_ns, own.states[0])
    if not own.sets:
        hypothesis.gaussian.disturb(own.drift)
        return False
    rows = [row for row, axis in enumerate(measurement.axes) if axis in own.states]
    states = [own.states[measurement.axes[row]] for row in rows]
    transition, noise = np.eye(dynamics.layout.size), np.zeros_like(hypothesis.covariance)
    transition[states] += linearise(hypothesis, dynamics, measurement, measurement.noise).matrix[
        rows
    ]
    noise[np.ix_(states, states)] = _FLAT_FACTOR * measurement.noise[np.ix_(rows, rows)]
    mean, layout = hypothesis.mean.copy(), dynamics.layout
    for delay in layout.delays[:first]:
        if layout.sigmas[TIME_OFFSET]:
            mean[TIME_OFFSET] += mean[delay]
            transition[TIME_OFFSET, delay] = 1.0
        mean[delay], transition[delay], noise[delay, delay] = 0.0, 0.0, _PINNED_S2
    hypothesis.gaussian.transform(mean, transition, noise)
    return True


def eased(hypothesis: Hypothesis, linearised: Linearised, span_s: float) -> Linearised:
    """Return a position with so much noise that a robot in its map takes no step.

    The gain is scaled down, so the covariance holds the rest until later positions have added it.
    """
    if not is_mapped(hypothesis):
        return linearised
    cross = hypothesis.covariance @ linearised.matrix.T
    spread = linearised.matrix @ cross + linearised.noise
    weighed = np.linalg.solve(spread, linearised.residual)
    step_m = math.hypot(*(cross[:2] @ weighed))
    excess = step_m / min(_EASED_MPS * max(span_s, 0.02), _EASED_M) - 1.0
    agrees = weighed @ linearised.residual < disagreement_nis(len(weighed))
    if not (excess > 0.0 and agrees and step_m < _MOST_EASED_M and is_located(hypothesis)):
        return linearised
    return Linearised(linearised.residual, linearised.matrix, linearised.noise + excess * spread)
