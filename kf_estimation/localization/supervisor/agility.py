"""How fast the turn rates may change, where only orientations follow them.

A rate that may change at any moment is the derivative of their noise. So its process noise has an
adjustable level: it falls while the innovations are white, and rises once they lean one way.
"""

from __future__ import annotations

import math

import numpy as np

from kf_estimation.geometry import rotation
from kf_estimation.localization import priors
from kf_estimation.localization.dynamics import Dynamics
from kf_estimation.localization.state import NEVER_NS
from kf_estimation.localization.state.evidence import Agility
from kf_estimation.localization.state.hypothesis import Hypothesis
from kf_estimation.localization.supervisor.hearing import follow_turning
from kf_estimation.localization.update import Linearised
from kf_estimation.models import state
from kf_estimation.models.state import ATTITUDE, RATE, VELOCITY

_WHITE_TREND = priors.AGILITY_GAIN / (2.0 - priors.AGILITY_GAIN)  # its variance, in white noise


def follow(hypothesis: Hypothesis, axes: tuple[int, ...], since_ns: int) -> None:
    """Let the rates change only as fast as these orientations can follow, in steps of two."""
    rates = [axis + RATE - ATTITUDE for axis in axes if axis >= ATTITUDE]
    now_ns, motion = hypothesis.time_ns, hypothesis.motion
    dt_s, agility = (now_ns - since_ns) * 1e-9, 0.0
    if since_ns != NEVER_NS and dt_s > 0.0:
        agility = 0.5 ** min(max(int(1.5 * math.log2(dt_s / priors.AGILE_PERIOD_S)), 0), 4)
        held_s = max(priors.IMU_HOLD_S, priors.MISSED_PERIODS * min(dt_s, priors.UNKNOWN_PERIOD_S))
        motion.hear_turning(rates, now_ns + round(held_s * 1e9))
    needed = 2.0 ** round(hypothesis.agility.log2_share)
    follow_turning(hypothesis, rates, min(agility, needed))
    for axis in rates if now_ns > motion.rated_until_ns else ():
        if motion.coverage.agility[axis - RATE] > needed:
            motion.pace_turning(axis, needed)


def review(
    hypothesis: Hypothesis, dynamics: Dynamics, axes: tuple[int, ...], linearised: Linearised
) -> None:
    """Learn from an orientation's residual, and allow for a manoeuvre that has just begun."""
    sampled, old = hypothesis.coverage.sampled, hypothesis.agility
    rows = [r for r, a in enumerate(axes) if a >= ATTITUDE and a + RATE - ATTITUDE not in sampled]
    if not rows or dynamics.noise_given or hypothesis.time_ns <= hypothesis.motion.rated_until_ns:
        return
    share, trends = 2.0 ** round(old.log2_share), list(old.trends)
    onset_s = priors.AGILE_PERIOD_S
    most_rad2 = (1.0 - share * share) * dynamics.turn_intensity * onset_s**3 / 3.0
    for row in rows:
        slopes, error_rad, about = linearised.matrix[row], linearised.residual[row], axes[row]
        variance = float(slopes @ hypothesis.covariance @ slopes) + linearised.noise.item(row, row)
        limit = math.sqrt(priors.LARGEST_LEARNED_NIS)
        score = min(max(error_rad / math.sqrt(variance), -limit), limit)
        trends[about - ATTITUDE] += priors.AGILITY_GAIN * (score - trends[about - ATTITUDE])
        excess_rad2 = min(error_rad**2 - priors.LARGEST_LEARNED_NIS * variance, most_rad2)
        if excess_rad2 > 0.0:
            effect = np.zeros((1, len(slopes)))
            effect[0, about] = 1.0
            in_base = rotation.matrix(state.attitude(hypothesis.mean))[about - ATTITUDE]
            effect[0, RATE : RATE + 3] = rotation.times(2.0 / onset_s, in_base)
            effect[0, [axis for axis in range(VELOCITY, RATE + 3) if axis in sampled]] = 0.0
            hypothesis.gaussian.disturb(math.sqrt(excess_rad2) * effect)
    lean = sum(trends[axes[row] - ATTITUDE] ** 2 for row in rows) / (len(rows) * _WHITE_TREND)
    log2_share = old.log2_share + priors.AGILITY_STEP * (lean - priors.USUAL_LEAN)
    least = math.log2(priors.GENTLE_TURN_SHARE)
    hypothesis.agility = Agility(min(max(log2_share, least - 1.0), 0.0), rotation.vector(trends))
