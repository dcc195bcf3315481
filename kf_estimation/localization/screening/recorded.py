"""The comparison of two turn rates that have been recorded whole."""

from __future__ import annotations

import math
from typing import NamedTuple

from kf_estimation.geometry.rotation import Components
from kf_estimation.localization.screening.account import Account, Basis, Quantity
from kf_estimation.localization.screening.comparison import Comparison


class Turns(NamedTuple):
    """Turn rates about the vertical, at rising times."""

    time_s: Components
    rates_radps: Components


def gain(turns: Turns, reference: Turns) -> float:
    """Return one's rates over the other's, or NaN unless the two clearly rise and fall together."""
    accounts = [Account("", "", Quantity.TURN, Basis.RATE, True) for _ in range(2)]
    comparison = Comparison(*accounts)
    steps = sorted(
        (end_s, which, start_s, rate_radps)
        for which, (time_s, rates_radps) in enumerate((reference, turns))
        for start_s, end_s, rate_radps in zip(time_s, time_s[1:], rates_radps[1:], strict=False)
    )
    found = math.nan
    for end_s, which, start_s, rate_radps in steps:
        for window in accounts[which].add(start_s, end_s, rate_radps * (end_s - start_s)):
            comparison.add(window, math.nan)
            found = comparison.fit.gain if comparison.proportional else found
    return found
