"""The states that count the motion since a source last reported it."""

from __future__ import annotations

import numpy as np

from kf_estimation.localization import priors
from kf_estimation.localization.measurement import Measurement, MotionDetails
from kf_estimation.localization.state.hypothesis import Hypothesis
from kf_estimation.localization.state.sources import Stream
from kf_estimation.models.measurement.base import MeasurementModel
from kf_estimation.models.state import RATE, Layout


def reopen(hypothesis: Hypothesis, details: MotionDetails) -> None:
    """Let a source's odometer count from nothing again."""
    if details.odometer is not None:
        hypothesis.motion.open_odometer(details.odometer, hypothesis.gaussian)


def carry(
    hypothesis: Hypothesis, layout: Layout, measurement: Measurement, start: int, drift: list[float]
) -> None:
    """Let an odometer count on from the source's last pose, which is so a state of the filter.

    What the update left of the difference stays in it, and the source's frame drifts.
    """
    assert isinstance(measurement.model, MeasurementModel)
    interval_s = (hypothesis.time_ns - hypothesis.motion.opened_ns[start]) * 1e-9
    expected, matrix = measurement.model.linearise(hypothesis.mean)
    states = [start + layout.twist_axes.index(axis) for axis in measurement.axes]
    whole = slice(start, start + len(layout.twist_axes))
    mean, transition, noise = np.array(hypothesis.mean), np.eye(layout.size), np.zeros(layout.size)
    mean[whole] = transition[whole] = 0.0
    mean[states] = interval_s * np.subtract(expected, measurement.values)
    transition[states], noise[states] = interval_s * matrix, interval_s**2 * np.array(drift)
    hypothesis.gaussian.transform(mean.tolist(), transition, np.diag(noise))
    hypothesis.motion.open_odometer(start, hypothesis.gaussian, carried=True)


def smooth_twist(
    hypothesis: Hypothesis,
    layout: Layout,
    measurement: Measurement,
    details: MotionDetails,
    stream: Stream,
) -> None:
    """Choose the twist to publish: the mean over the interval, smoothed while it changes by noise.

    The state's own twist is extrapolated from such means, which amplifies their noise.
    """
    start, mean, now_ns = details.odometer or 0, hypothesis.mean, hypothesis.time_ns
    interval_s = (now_ns - hypothesis.motion.opened_ns.get(start, now_ns)) * 1e-9
    if interval_s > priors.MISSED_PERIODS * (stream.period_s or interval_s):
        hypothesis.motion.publish_twist({})
        return
    smoothed = hypothesis.motion.smoothed_twist.copy()
    for row, axis in enumerate(measurement.axes):
        if axis not in details.follows or axis in hypothesis.coverage.sampled:
            continue
        # A sample has no mean, and a camera's would lag a velocity that others tell better.
        if not interval_s or (details.drift is not None and axis < RATE):
            smoothed[axis] = (mean[axis], 0.0)
        else:
            twist = mean[start + layout.twist_axes.index(axis)] / interval_s
            change = twist - smoothed.get(axis, (twist, 0.0))[0]
            gain = max(
                1.0 - 4.0 * stream.scatter[row] / (change * change + 1e-30), priors.LEAST_TWIST_GAIN
            )
            twist -= (1.0 - gain) * change
            smoothed[axis] = (twist, twist - mean[axis])
    hypothesis.motion.publish_twist(smoothed)
