"""The measurement update that every Gaussian filter and the localisation estimator share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from kf_estimation.filters._dense import (
    Places,
    dot,
    places,
    put,
    scaled,
)
from kf_estimation.filters._innovation import Innovation
from kf_estimation.filters._policy import OutlierPolicy
from kf_estimation.filters._space import Array
from kf_estimation.filters._steps import innovate, joseph

# Against the heavy side of a one-sided error, the other has this many times the degrees of freedom.
_LIGHT_TAIL = 8.0
_SUSPECT_NIS = 4.0  # two sigmas


class UpdateResult(NamedTuple):
    """The outcome of `update`."""

    innovation: Innovation  # before any down-weighting, but with the gain that was used
    covariance: Array
    inflation: float  # the factor on R; infinite for a rejected measurement, whose gain is zero


def update(
    covariance: Array,
    observation: Array,
    noise: Array,
    residual: Array,
    policy: OutlierPolicy | None = None,
    consider: Sequence[int] = (),
    instrument: Array | None = None,
) -> UpdateResult:
    """Gate, weigh and fuse a residual. The mean moves by the gain times the residual.

    The `consider` states count in the covariance but are not corrected (Schmidt). `instrument`
    stands in for `observation` in the gain, where that shares noise with the residual. Joseph's
    form keeps the covariance true to each such departure from the optimal gain.
    """
    weighing = observation if instrument is None else instrument
    cross = dot(weighing, covariance)
    innovation = innovate(covariance, weighing, noise, residual, cross)
    predicted, nis, gain = innovation.covariance, innovation.nis, innovation.gain
    inflation = 1.0
    if policy is not None:
        if not nis < policy.gate_nis:
            return UpdateResult(innovation._replace(gain=0.0 * gain), covariance, math.inf)
        inflation, doubt = _weights(policy, nis, residual)
        if inflation > 1.0:
            noise = (
                inflation * noise + doubt * (predicted - noise)
                if doubt
                else scaled(noise, inflation)
            )
            gain = innovate(covariance, weighing, noise, residual, cross).gain
            innovation = Innovation(residual, predicted, nis, innovation.log_likelihood, gain)
    if consider:
        put(
            gain.T,
            _columns(len(residual), len(gain), *consider),
            [0.0] * (len(residual) * len(consider)),
        )
    updated = joseph(covariance, observation, noise, gain, cross if instrument is None else None)
    return tuple.__new__(UpdateResult, (innovation, updated, inflation))


@lru_cache(maxsize=64)
def _columns(height: int, width: int, *columns: int) -> Places:
    return places(width, *((row, column) for row in range(height) for column in columns))


def _weights(policy: OutlierPolicy, nis: float, residual: Array) -> tuple[float, float]:
    """Return the factor on R, and the share of H P H' to add to it.

    Where the state is the uncertain one, as at the start, a wider R alone would still let a
    one-sided outlier be taken for a calibration error.
    """
    tail_dof, size, doubt = float(policy.tail_dof), len(residual), 0.0
    if not tail_dof:
        return 1.0, 0.0
    if policy.one_sided and residual.item(0) < 0.0:
        tail_dof *= _LIGHT_TAIL
    elif policy.one_sided:
        doubt = max(nis / (_SUSPECT_NIS * size) - 1.0, 0.0)
    return max((tail_dof + nis) / (tail_dof + size), 1.0), doubt


def robust_log_likelihood(innovation: Innovation, tail_dof: float) -> float:
    """Return the innovation's log density as a Student-t, or with `tail_dof` 0 as a Gaussian."""
    if not tail_dof:
        return innovation.log_likelihood
    size, nis = len(innovation.residual), innovation.nis
    tail = _tail_constant(size, tail_dof) - 0.5 * (tail_dof + size) * math.log1p(nis / tail_dof)
    return innovation.log_likelihood + 0.5 * nis + tail


@lru_cache(maxsize=64)
def _tail_constant(size: int, tail_dof: float) -> float:
    gammas = math.lgamma(0.5 * (tail_dof + size)) - math.lgamma(0.5 * tail_dof)
    return gammas - 0.5 * size * math.log(0.5 * tail_dof)
