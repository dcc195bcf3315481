"""What a file's `process_noise_covariance` says of its robot.

Most files spell out robot_localization's default, which is the same for every robot. Its noise on
the pose cuts the pose loose from the twist, so that no bias or scale can be learned. An entry that
is left at that default is therefore taken as not given. On the pose it still widens the published
covariance, as the file's owner is used to.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from kf_estimation.localization.settings import Settings
from kf_estimation.models.state import VELOCITY

STOCK = np.array([50, 50, 60, 30, 30, 60, 25, 25, 40, 10, 10, 20, 10, 10, 15]) * 1e-3


def left_at_stock(settings: Settings) -> NDArray[np.bool_]:
    """Return for each of the 15 axes whether the filter's own noise stands."""
    values = settings.process_noise_covariance
    if values is None:
        return np.ones(15, bool)
    matrix = np.diag(values) if len(values) == 15 else np.reshape(values, (15, 15))
    stock = np.isclose(matrix, np.diag(STOCK), rtol=1e-6, atol=0.0)
    left = stock.all(axis=0) & stock.all(axis=1)
    return np.asarray(left & (not settings.dynamic_process_noise_covariance))


def is_given(settings: Settings) -> bool:
    """Return whether the file sets the noise of the twist or the acceleration."""
    return not left_at_stock(settings)[VELOCITY:].all()


def published_growth(settings: Settings) -> tuple[float, ...]:
    """Return the variance that each axis of the pose gains in a second that nothing checks."""
    if settings.process_noise_covariance is None:
        return ()
    return tuple((STOCK * left_at_stock(settings))[:VELOCITY].tolist())
