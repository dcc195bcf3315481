"""Which of two filters predicts the readings better, by the test of Diebold and Mariano.

A filter that merely follows a source predicts that source's slow error too, and would win for it.
So both may correct their predictions by their own recent misses, as far as the source can err.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from kf_estimation.diagnostics.scatter import MEDIAN_SIGMAS
from kf_estimation.offline.comparison.readings import Misses
from kf_estimation.offline.least_squares import loss, weight

LEAST_VALUES = 20
SIGNIFICANT = 1.645  # standard errors: one chance in 20 on either side
_BLOCK_S, _LEAST_BLOCKS = 1.0, 8
_MEMORY_S = 1.0  # of the recent misses
_SLOW_SIGMAS = 3.0
_APART_M, _APART_SIGMAS = 1.0, 10.0
_SIGMAS_95 = 1.96


class Fit(NamedTuple):
    """How one filter predicts one source."""

    miss: float  # typical, as a robust standard deviation
    inside_95: float | None  # the share within what the filter and the source state together
    stated_sigma: float | None  # the filter's typical part of that


class Contest(NamedTuple):
    """Leads are in standard errors, and positive where the first filter is the better."""

    lead: float
    plain_lead: float  # with no allowance for slow errors

    @property
    def winner(self) -> int | None:
        """0 or 1, unless the readings cannot tell, or the two leads contradict each other."""
        opposed = self.plain_lead * np.sign(self.lead) < -SIGNIFICANT
        return None if abs(self.lead) < SIGNIFICANT or opposed else int(self.lead < 0.0)


def calibrated(misses: Misses) -> Misses:
    """Take out the sensor's scale and offset that suit this filter best."""
    miss, slopes = misses.miss, misses.by_calibration
    for _ in range(6 if slopes.size else 0):
        roots = np.sqrt(weight(miss / _size(miss)))
        miss = miss - slopes @ np.linalg.lstsq(slopes * roots[:, None], miss * roots, None)[0]
    return misses._replace(miss=miss)


def is_near(misses: Misses) -> bool:
    """Whether the source is in the filter's frame at all: a pose may be in a map of its own."""
    sigma = np.median(np.hypot(misses.sensor_sigma, misses.filter_sigma))
    return bool(_size(misses.miss) < max(_APART_M, _APART_SIGMAS * sigma))


def fit_of(misses: Misses) -> Fit:
    """Sum one filter's misses up."""
    if not misses.filter_sigma.any():
        return Fit(_size(misses.miss), None, None)
    inside = np.abs(misses.miss) < _SIGMAS_95 * np.hypot(misses.filter_sigma, misses.sensor_sigma)
    return Fit(_size(misses.miss), float(inside.mean()), float(np.median(misses.filter_sigma)))


def contest(pairs: Sequence[Sequence[Misses]]) -> Contest:
    """Weigh both filters' misses of each source."""
    time_s = np.concatenate([first.time_s for first, _ in pairs])
    plain, allowed = [], []
    for first, second in pairs:
        plain.append(_gains(first.miss, second.miss))
        sigma = max(np.median(first.sensor_sigma), min(_size(first.miss), _size(second.miss)))
        allowed.append(_gains(*(_less_slow_error(each, sigma) for each in (first, second))))
    return Contest(*(_lead(time_s, np.concatenate(gains)) for gains in (allowed, plain)))


def _size(miss: Any) -> float:
    return float(np.median(np.abs(miss)) / MEDIAN_SIGMAS + 1e-9)


def _gains(first: Any, second: Any) -> Any:
    size = min(_size(first), _size(second))
    return loss(second / size) - loss(first / size)


def _less_slow_error(misses: Misses, sigma: float) -> Any:
    most = _SLOW_SIGMAS * min(sigma, _size(misses.miss))
    clipped, recent = np.clip(misses.miss, -most, most), np.zeros(len(misses.miss))
    for lane in np.unique(misses.lane):
        rows = np.flatnonzero(misses.lane == lane)
        kept = np.exp(-np.diff(misses.time_s[rows]) / _MEMORY_S)
        for last, row, share in zip(rows, rows[1:], kept, strict=False):
            recent[row] = share * recent[last] + (1.0 - share) * clipped[last]
    return misses.miss - recent * np.clip(clipped @ recent / (recent @ recent + 1e-18), 0.0, 1.0)


def _lead(time_s: Any, gains: Any) -> float:
    """Neighbouring gains are alike, so their scatter is taken over blocks, of about √n each."""
    span_s = np.ptp(time_s)
    block_s = max(_BLOCK_S, np.sqrt(span_s) / 5.0)
    blocks = np.unique((time_s - time_s.min()) // block_s, return_inverse=True)[1]
    sums = np.bincount(blocks, gains)
    if len(sums) < _LEAST_BLOCKS:
        return 0.0
    return float(sums.mean() * np.sqrt(len(sums)) / (sums.std(ddof=1) + 1e-9))
