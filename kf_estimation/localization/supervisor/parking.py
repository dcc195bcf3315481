"""Where no sensor can tell rest from travel, each is a hypothesis, and the positions decide.

A robot at rest whose motion sensors fall silent has stayed, or has driven off unseen. With one
Gaussian, the positions' noise would drive and turn it. And to an IMU, rest feels like cruising.
"""

from __future__ import annotations

import numpy as np

from kf_estimation.localization import prediction, priors
from kf_estimation.localization.dynamics import Dynamics
from kf_estimation.localization.state.hypothesis import Hypothesis
from kf_estimation.localization.supervisor import modes, standstill
from kf_estimation.models.state import ACCELERATION, VELOCITY

_AT_REST = np.diag([priors.SWAY_MPS**2] * 3 + [priors.REST_SIGMAS[1] ** 2] * 3)


def review(hypotheses: list[Hypothesis], dynamics: Dynamics, time_ns: int) -> None:
    """Before a prediction to this time, let the likeliest stay, and add the one that drives off."""
    leader = hypotheses[0]
    motion, standing = leader.motion, leader.standstill.standing
    check = leader.alignment.checks.get(0)
    if leader.coverage.has_velocity:
        if time_ns <= motion.velocity_until_ns:
            return
    elif any(leader.coverage.drive.inertial):
        if time_ns <= motion.accelerometer_until_ns:
            return
    elif (
        not standing
        or leader.coverage.sampled
        or (check is not None and time_ns - check.time_ns < priors.CREEP_GAP_NS)
        or not all(each.standstill.standing for each in hypotheses)
    ):
        return
    # Many drivers fall silent as soon as the wheels stop.
    stays = standing or prediction.has_parked(leader, (time_ns - leader.time_ns) * 1e-9)
    stays = stays or (leader.coverage.wheels and prediction.is_at_rest(leader))
    stays = stays and check is not None and dynamics.settings.standstill_updates
    for each in hypotheses[stays:]:
        standstill.end(each)
    if stays:
        hypotheses.append(leader.branch(modes.DROVE_OFF.odds))
        standstill.end(hypotheses[-1])
        prediction.notice_silence(leader, dynamics.layout, time_ns, 0.0)
        standstill.hold(leader, dynamics.layout)


def cruising(before: Hypothesis, after: Hypothesis, dynamics: Dynamics) -> Hypothesis | None:
    """Return the rival that keeps its velocity, if an IMU has just set it to zero.

    It is the state `before` that reading, which it has still to be given.
    """
    stopped = after.standstill.standing and not before.standstill.standing
    if not stopped or after.coverage.has_velocity or 0 not in before.alignment.checks:
        return None
    block = before.covariance[VELOCITY:ACCELERATION, VELOCITY:ACCELERATION]
    twist = np.array(before.mean[VELOCITY:ACCELERATION])  # a steady turn feels like a gyro's bias
    nis = twist @ np.linalg.solve(block + _AT_REST, twist)
    after.note_branching()
    rival = before.copy()
    rival.note_branching()
    rival.weigh(after.log_weight - before.log_weight + modes.CRUISING.odds + 0.5 * float(nis))
    standstill.disturb(rival)
    prediction.predict(rival, dynamics, after.time_ns)
    return rival
