"""Judge the noise that a source states by the noise that it shows."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from kf_estimation.diagnostics.finding import DOUBTFUL, Finding, setting
from kf_estimation.diagnostics.scatter import MEDIAN_SIGMAS, Noise
from kf_estimation.diagnostics.wording import residuals
from kf_estimation.localization.settings import SourceSettings
from kf_estimation.offline.report.evidence import ENOUGH, Evidence, lanes

_TOO_SMALL_RATIO = 2.0
_TOO_LARGE_RATIO = 0.25
_BEYOND_ANY_SENSOR = 20.0  # times the default noise of its kind, which is that of a cheap one


def shown_noise(noise: Noise, shown: Evidence) -> float:
    """Return the lesser of two upper bounds: from the raw readings, and from the residuals."""
    departures = [
        np.abs(own["residual"] - np.median(own["residual"]))
        for _, own in lanes(shown.sample)
        if len(own) >= ENOUGH
    ]
    if noise.suffix not in ("sigma", "position_noise") or not departures:
        return noise.scatter
    return float(np.fmin(noise.scatter, np.median(np.concatenate(departures)) / MEDIAN_SIGMAS))


def noise_findings(
    source: SourceSettings, noise: Noise | None, shown: Evidence, absolute: bool, stiff: bool
) -> Iterator[Finding]:
    """A wrong level casts doubt only where the estimator has not learned its way round it.

    `stiff` says that its innovations tell of a given process noise, more than of the sensor.
    """
    unlearned = (shown.noise_ratio or 1.0) > _TOO_SMALL_RATIO
    if noise is not None:
        stated = noise.stated or source.noise_level(noise.suffix) / noise.to_parameter
        scatter = shown_noise(noise, shown)
        ratio = scatter / stated
        # Only the white part of an error scatters.
        white = math.sqrt(max(1.0 - getattr(source, "correlated_share", 0.0), 0.1))
        lines = (setting(f"{source.name}_{noise.suffix}", scatter * noise.to_parameter / white, 2),)
        if ratio > _TOO_SMALL_RATIO:
            found = residuals.noise_too_small(ratio, scatter=True)
            usual = source.noise_defaults.get(noise.suffix, math.inf)
            if scatter * noise.to_parameter > _BEYOND_ANY_SENSOR * usual:
                yield residuals.beyond_noise(scatter * noise.to_parameter / usual)
                return
            yield found._replace(lines=lines, doubt=DOUBTFUL * (absolute and unlearned))
            return
        # Other errors may be slow, and so show no scatter.
        if ratio < _TOO_LARGE_RATIO and shown.biases:
            yield residuals.noise_too_large(ratio)._replace(lines=lines)
    if stiff and (unlearned or shown.bursts):
        yield residuals.model_too_tight()
    elif unlearned:
        yield residuals.noise_too_small(shown.noise_ratio or 1.0)._replace(doubt=DOUBTFUL)
