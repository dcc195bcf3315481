"""Finding at once that a tag's ranges are all far noisier than it states.

Most would fail the gate, and pass for slip or a wrong heading, long before each anchor had learned
its noise. This is Wald's sequential test, on how much each residual differs from the last. It ends
for good once the noise fits, so a later burst of outliers is left to the fault modes.
"""

from __future__ import annotations

import math
from dataclasses import replace

from kf_estimation.localization import priors
from kf_estimation.localization.state.alignment import Heading
from kf_estimation.localization.state.hypothesis import Hypothesis
from kf_estimation.localization.state.sources import Channel, Key


def review(hypothesis: Hypothesis, key: Key, before: Channel) -> None:
    """Weigh the range that a channel has just been given."""
    sources, source = hypothesis.sources, key[0]
    odds, now = sources.understated.get(source, 0.0), sources.channels[key].innovation
    if odds < -priors.UNDERSTATED_ODDS or before.innovation is None or now is None:
        return
    variance_m2 = now[1] + before.innovation[1]
    white_m2 = 2.0 * before.noise[0].fit.white * before.sigmas[0] ** 2
    far = (now[0] - before.innovation[0]) ** 2 > priors.UNDERSTATED_SIGMAS**2 * variance_m2
    ratio = 1.0 + (priors.UNDERSTATED_FACTOR - 1.0) * min(white_m2 / variance_m2, 1.0)
    odds += math.log(_chance(far, ratio) / _chance(far, 1.0))
    if odds > priors.UNDERSTATED_ODDS:
        odds, channels = 0.0, sources.channels.items()
        sources.put_channels({k: _louder(c) if k[0] == source else c for k, c in channels})
        if hypothesis.alignment.heading is Heading.KNOWN:  # perhaps by that noise
            hypothesis.alignment.rest_heading(Heading.ASSUMED, priors.COMPASS_DOUBT)
    sources.suspect(source, odds)


def _chance(far: bool, ratio: float) -> float:
    """Only whether a change is far counts, so one outlier proves little."""
    beyond = math.erfc(priors.UNDERSTATED_SIGMAS / math.sqrt(2.0 * ratio))
    return beyond if far else 1.0 - beyond


def _louder(channel: Channel) -> Channel:
    noise = channel.noise[0]
    white = min(priors.UNDERSTATED_FACTOR * noise.fit.white, priors.MOST_NOISE_FACTORS[0])
    louder = replace(noise, fit=replace(noise.fit, white=white))
    return replace(channel, noise=(louder,), innovation=None)
