"""What the published covariance holds beyond the likeliest hypothesis's own."""

from __future__ import annotations

import math

import numpy as np

from kf_estimation.filters._space import Array
from kf_estimation.localization.state.alignment import Heading
from kf_estimation.localization.state.hypothesis import Hypotheses
from kf_estimation.localization.supervisor.bank import difference
from kf_estimation.models.state import YAW

_UNKNOWN_ANGLE_VARIANCE = math.pi**2 / 3.0
# A rival that counts with the second share lies inside the 95% region, so one that is still
# credible is raised to it. One under the first share is left out.
_LEAST_SHARE, _COVERING_SHARE = 0.005, 0.25
_DISPUTED_SHARE = 0.07


def covariance(hypotheses: Hypotheses, planar: bool) -> Array | None:
    """Return the (6, 6) covariance that a doubtful heading and the other hypotheses add, if any."""
    best = hypotheses[0]
    alignment = best.alignment
    if len(hypotheses) == 1 and alignment.heading_known and not alignment.heading_doubt:
        return None
    doubt = np.zeros((6, 6))
    arbitrary = 1.0 if alignment.heading is Heading.UNKNOWN else alignment.heading_doubt
    doubt[YAW, YAW] += arbitrary * _UNKNOWN_ANGLE_VARIANCE
    doubt[[0, 1], [0, 1]] += arbitrary * math.hypot(*alignment.lever_m[:2]) ** 2
    if not (alignment.heading_known or best.coverage.followed or planar):
        doubt[[3, 4], [3, 4]] += _UNKNOWN_ANGLE_VARIANCE
    weights = [math.exp(min(each.log_weight - best.log_weight, 0.0)) for each in hypotheses]
    for rival, weight in zip(hypotheses[1:], weights[1:], strict=True):
        share = weight / sum(weights, 0.0)
        if share > _LEAST_SHARE:
            x, y, z, yaw_rad = difference(rival, best)
            apart = np.array((x, y, z, 0.0, 0.0, yaw_rad))
            doubt += max(share, min(10.0 * share, _COVERING_SHARE)) * np.outer(apart, apart)
            wider = (rival.covariance - best.covariance).diagonal()[:3]
            doubt[:3, :3] += share * np.diag(np.maximum(wider, 0.0))
    return doubt


def disputed(hypotheses: Hypotheses, time_ns: int) -> Array | None:
    """Return the covariance that keeps a pose which is still in dispute within four sigmas."""
    dispute = hypotheses[0].alignment.dispute
    if dispute is None or not dispute.from_ns <= time_ns <= dispute.until_ns:
        return None
    covering: Array = _DISPUTED_SHARE * np.outer(dispute.step, dispute.step)
    return covering
