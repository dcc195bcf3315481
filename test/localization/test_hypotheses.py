"""Reducing a Gaussian sum, against its moments."""

import math

from field_rig import Rig, pose
from pytest import approx

from kf_estimation.localization.supervisor import bank


def test_rivals_that_nothing_decides_merge_into_their_mean_and_spread():
    rig = Rig("ekf-planar", "pose0")
    rig.send("pose0", pose(0.1), pose(0.2))
    first = rig.estimator._history.belief.hypotheses[0].copy()
    first.branched_ns = first.time_ns - 61 * 10**9
    second = first.copy()
    second.gaussian.mean = [first.mean[0] + 8.0, *first.mean[1:]]
    second.log_weight = first.log_weight - math.log(3.0)
    x_m, variance_m2 = first.mean[0], first.covariance[0, 0]
    (merged,) = bank.reduce([first, second])
    assert merged.mean[0] == approx(x_m + 2.0)
    assert merged.covariance[0, 0] == approx(variance_m2 + 0.75 * 2.0**2 + 0.25 * 6.0**2)
