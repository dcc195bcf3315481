"""What a filter reports of each measurement."""

from __future__ import annotations

from typing import NamedTuple

from kf_estimation.filters._space import Array


class Innovation(NamedTuple):
    """What a measurement of size m says about a state of size n."""

    residual: Array
    """Measurement minus prediction, (m,)."""
    covariance: Array
    """Covariance of the residual, (m, m)."""
    nis: float
    """Normalised innovation squared: chi-square with m degrees of freedom if the model holds."""
    log_likelihood: float
    """Natural logarithm of the measurement's predicted density."""
    gain: Array
    """Kalman gain, (n, m)."""
