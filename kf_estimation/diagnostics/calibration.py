"""Which of the learned calibration values the data revealed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from kf_estimation.diagnostics.finding import DOUBTFUL, Finding, setting
from kf_estimation.localization.estimate import Learned
from kf_estimation.localization.settings import SourceSettings

_CLEAR_SIGMAS = 3.5  # a run tests some ten values, each with a sigma that is only roughly right
_SETTLED_SIGMAS = 3.0
_WORN_SHARE = 0.07


def revealed(
    source: SourceSettings,
    suffix: str,
    learned: Learned,
    earlier: Sequence[Learned] = (),
    sigmas: float = _CLEAR_SIGMAS,
) -> float | list[float] | None:
    """Return what the parameter should become, or None if the data gives no ground to change it.

    A value is revealed if the data holds more information than the prior, and it is clearly not as
    given. Its `earlier` estimates must bear out its sigma: a state that soaks up some other error
    wanders, and is sure of itself all the while.
    """
    given, prior = getattr(source, suffix, None), getattr(source, f"{suffix}_sigma", None)
    if given is None or not prior or np.shape(given) != np.shape(learned.value):
        return None
    value, sigma = np.array(learned, float)
    shown = (sigma > 0) & (2 * sigma**2 < prior**2) & (np.abs(value - given) > sigmas * sigma)
    for old_value, old_sigma in np.array(earlier, float):
        shown &= np.abs(old_value - value) < _SETTLED_SIGMAS * old_sigma
    result: float | list[float] = np.where(shown, value, given).tolist()
    return result if shown.any() else None


def far_off(source: SourceSettings, learned: Mapping[str, Learned]) -> list[Finding]:
    """Return a scale of the speed that no wear or load explains."""
    if "speed_scale" not in learned:
        return []
    scale, sigma = map(float, np.ravel(learned["speed_scale"]))
    apart = abs(scale - getattr(source, "speed_scale", 0.0))
    if not apart > max(_WORN_SHARE, _CLEAR_SIGMAS * sigma):
        return []
    headline = f"its speeds are {1.0 / (1.0 - scale):.2f} times what the positions show"
    advice = "the positions are believed; drive a known way, and check the wheels' radius"
    line = setting(f"{source.name}_speed_scale", scale)
    return [Finding("scale", headline, advice, lines=(line,), doubt=DOUBTFUL)]
