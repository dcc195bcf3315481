"""What a file's `process_noise_covariance` says of its robot.

Most files spell out robot_localization's default, which is the same for every robot. Its noise on
the pose cuts the pose loose from the twist, so that no bias or scale can be learned. That matrix is
therefore taken as not given. It still widens the published pose, as the file's owner is used to.
"""

from __future__ import annotations

import numpy as np

from kf_estimation.localization.settings import Settings
from kf_estimation.models.state import VELOCITY
from kf_estimation.parameters.declare import Numbers

STOCK = np.array([50, 50, 60, 30, 30, 60, 25, 25, 40, 10, 10, 20, 10, 10, 15]) * 1e-3


def is_stock(settings: Settings) -> bool:
    """Return whether the file holds robot_localization's default."""
    values = settings.process_noise_covariance
    if values is None or settings.dynamic_process_noise_covariance:
        return False
    stock = STOCK if len(values) == len(STOCK) else np.diag(STOCK).ravel()
    return bool(np.allclose(values, stock, rtol=1e-6, atol=0.0))


def given(settings: Settings) -> Numbers | None:
    """Return the process noise that replaces the filter's own, if any."""
    return None if is_stock(settings) else settings.process_noise_covariance


def published_growth(settings: Settings) -> tuple[float, ...]:
    """Return the variance that each axis of the pose gains in a second that nothing checks."""
    return tuple(STOCK[:VELOCITY].tolist()) if is_stock(settings) else ()
