"""What a hypothesis must give up, once screening finds that a stream has misled it."""

from __future__ import annotations

from kf_estimation.localization import prediction, priors
from kf_estimation.localization.screening.defects import Doubt
from kf_estimation.localization.state.hypothesis import Hypothesis
from kf_estimation.localization.supervisor import (
    calibration,
    motion_noise,
    own_frames,
    slip,
    slip_window,
)
from kf_estimation.models.state import ATTITUDE, RATE, VELOCITY, YAW, Layout


def allow_for(hypothesis: Hypothesis, layout: Layout, doubt: Doubt) -> None:
    """Widen the pose, and learn again what the stream has taught."""
    gaussian = hypothesis.gaussian
    gaussian.widen({0: doubt.travel_m2, 1: doubt.travel_m2, YAW: doubt.turn_rad2})
    if doubt.misplaced:
        own_frames.release(hypothesis, layout)
        hypothesis.alignment.unplace((0, 1, 2, YAW))
        hypothesis.sources.put_channels({})  # their noise was learned from the dispute
        hypothesis.take_pending()
        errors = [i for each in layout.gauss_markov for i in range(each.start, each.stop)]
        first, mean = {i: layout.sigmas[i] ** 2 for i in errors}, gaussian.mean.copy()
        for index in errors:
            mean[index] = 0.0
        gaussian.hold_steady(first)
        gaussian.forget(first | {YAW: 0.1 * priors.LOST_HEADING_RAD2}, mean)
    if not doubt.taught:
        return
    if doubt.turn_rad2 > priors.LOST_HEADING_RAD2:
        own_frames.release(hypothesis, layout)
        hypothesis.motion.lose_velocity()  # or it would vouch for the old heading
        gaussian.widen(dict.fromkeys((VELOCITY, VELOCITY + 1), priors.UNKNOWN_MOTION_VARIANCES[0]))
    hypothesis.alignment.set_dispute(None)  # it was not the absolute source that was wrong
    mean, learned = gaussian.mean.copy(), {}
    for index in (*layout.rate_biases, *layout.force_biases, *layout.motion_scales):
        mean[index], learned[index] = layout.initial[index], layout.sigmas[index] ** 2
    learned |= dict.fromkeys(hypothesis.coverage.sampled, priors.GENTLE_TURN_RAD2PS2)
    gaussian.forget(learned, mean)
    hypothesis.motion.lose_gyro()  # so that its last sample is not held
    if any(hypothesis.coverage.drive.inertial):
        prediction.lose_accelerometer(hypothesis)  # so that its next reading levels the robot
        tilts = (axis for axis in (ATTITUDE, ATTITUDE + 1) if axis in layout.axes)
        speeds = (axis for axis in layout.axes if VELOCITY <= axis < RATE)
        gaussian.widen(dict.fromkeys(tilts, priors.LOST_TILT_RAD**2))
        gaussian.widen(dict.fromkeys(speeds, priors.UNKNOWN_MOTION_VARIANCES[0]))
    slip.end(hypothesis)
    slip_window.close(hypothesis)
    calibration.forget(hypothesis)
    motion_noise.unlearn(hypothesis)
