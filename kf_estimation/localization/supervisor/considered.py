"""The states that an aiding measurement must not teach, although they add to its uncertainty."""

from __future__ import annotations

from kf_estimation.localization import priors
from kf_estimation.localization.measurement import Measurement
from kf_estimation.localization.state.hypothesis import Hypothesis
from kf_estimation.localization.supervisor import own_frames, standstill
from kf_estimation.localization.supervisor.source_errors import ErrorStates
from kf_estimation.localization.update import Linearised
from kf_estimation.models.state import ATTITUDE, KINEMATIC_SIZE, RATE, VELOCITY, YAW

HEIGHT_AND_TILT = frozenset((2, 3, 4))


def states(
    hypothesis: Hypothesis, errors: ErrorStates, measurement: Measurement, linearised: Linearised
) -> tuple[list[int], bool]:
    """Return them, and whether the measurement is also weighed as if they were known."""
    layout = errors.layout
    consider: list[int] = []
    blind = False
    of_position = measurement.axes[0] < 2 and measurement.axes[-1] < 3
    parked = of_position and not standstill.has_travelled(hypothesis)
    if hypothesis.coverage.has_body_motion and not hypothesis.alignment.heading_known:
        parked = parked or (of_position and measurement.beacon_m is None)
    if HEIGHT_AND_TILT.issuperset(measurement.axes) and hypothesis.unobservable_biases():
        consider, blind = hypothesis.unobservable_biases(), True
    elif parked or hypothesis.slip is not None:  # an error of the motion would pass for calibration
        slopes: list[float] = linearised.matrix[0].tolist()
        consider = [
            i
            for i in range(KINEMATIC_SIZE, layout.size)
            if slopes[i] and not errors.is_correlated(i)
        ]
        steering = [YAW, *hypothesis.turning_biases(), *layout.yaw_offsets]
        steering *= not hypothesis.alignment.has_baseline
        if hypothesis.time_ns - hypothesis.alignment.sought_ns < priors.TRAVEL_NS:
            steering = steering[1:]  # setting off is what shows the heading
        consider += [*errors.constants, *(steering if parked else layout.motion_scales)]
    elif (
        not hypothesis.coverage.has_body_motion
        and len(hypothesis.sources.channels) <= len(measurement.axes) + 1
    ):
        consider, blind = layout.range_scales, True  # one range to spare tells the offset alone
    if not (hypothesis.coverage.has_body_motion or consider):
        # The path says nothing of which way a boat faces, whatever the antenna's lever suggests.
        of_path = measurement.axes[-1] < ATTITUDE or measurement.axes[0] >= VELOCITY
        if of_path and not hypothesis.alignment.has_baseline:
            consider = [YAW, *hypothesis.turning_biases(), *layout.yaw_offsets]
            if not (layout.yaw_offsets and YAW in hypothesis.alignment.checks):  # no compass yet
                consider, blind = [*consider, RATE + 2], False
    idle = measurement.axes[0] >= VELOCITY and not standstill.is_driving(hypothesis)
    if idle or (of_position and own_frames.is_parked_on_a_guess(hypothesis)):
        # The jitter of a velocity or an antenna would pass for news of the heading.
        consider = sorted({YAW, *hypothesis.turning_biases(), *layout.yaw_offsets, *consider})
    if measurement.turns_only and not layout.planar:
        # An accelerometer would turn a change of the velocity, or of a bias, into one of the tilt.
        tilting = set(layout.rate_biases).difference(hypothesis.turning_biases())
        held = {*range(RATE), *tilting, *layout.force_biases, *layout.motion_scales} - {YAW}
        consider, blind = sorted(held.union(consider)), False
    return consider, blind
