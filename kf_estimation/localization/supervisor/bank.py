"""Ranking, pruning and merging the hypotheses of a Gaussian sum."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from kf_estimation.geometry import rotation
from kf_estimation.geometry.rotation import add
from kf_estimation.localization import priors
from kf_estimation.localization.state.alignment import Heading
from kf_estimation.localization.state.hypothesis import Hypotheses, Hypothesis
from kf_estimation.localization.supervisor import slip
from kf_estimation.models import state
from kf_estimation.models.state import RATE, VELOCITY, YAW

_POSITION_AND_YAW = [0, 1, 2, YAW]


def reduce(hypotheses: Sequence[Hypothesis]) -> Hypotheses:
    """Return those that still matter, the likeliest first with a log weight of zero."""
    if len(hypotheses) == 1 and hypotheses[0].pending is None:
        hypotheses[0].weigh(-hypotheses[0].log_weight)
        return (hypotheses[0],)
    ranked = sorted(hypotheses, key=lambda hypothesis: -hypothesis.log_weight)
    old = hypotheses[0]
    close = ranked[0].log_weight - old.log_weight < priors.HYSTERESIS_WEIGHT
    if close and ranked[0].alignment.searching:
        ranked.sort(key=lambda hypothesis: hypothesis is not old)
    best, top = ranked[0], ranked[0].log_weight
    best.take_over(hypotheses[0])
    kept: list[Hypothesis] = []
    for hypothesis in ranked:
        hypothesis.weigh(-top)
        hopeful = (
            hypothesis.log_weight > priors.HOPELESS_WEIGHT and len(kept) < priors.MOST_HYPOTHESES
        )
        if hopeful and not any(_alike(hypothesis, other) for other in kept):
            kept.append(hypothesis)
    if len(kept) > 1 and all(
        best.time_ns - each.branched_ns > priors.UNDECIDED_NS for each in kept
    ):
        # No evidence has come for so long that one wide Gaussian will do.
        _merge_into(best, kept)
        kept = [best]
    decided = all(each.log_weight < priors.DECIDED_WEIGHT for each in kept[1:])
    if best.slip is not None and slip.is_untold(best):
        decided = decided and slip.is_notable(best)
    if decided and (pending := best.take_pending()):
        _, kind, text, source, warning = pending
        if kind == "heading_found":
            text += f": {rotation.to_euler(state.attitude(best.mean))[2]:.2f} rad"
        best.tell(kind, text, source, warning)
        if best.alignment.searching:
            best.alignment.rest_heading(Heading.KNOWN)
            best.alignment.place([YAW])
    return tuple(kept)


def without_twins(hypotheses: Hypotheses) -> Hypotheses:
    """Drop the rivals that differed only in a velocity, which has just been measured."""
    best, most_m2 = hypotheses[0], priors.ALIKE_SPREAD * hypotheses[0].covariance.item(0, 0)
    rivals = (h for h in hypotheses[1:] if h.covariance.item(0, 0) > most_m2 or not _alike(h, best))
    return best, *rivals


def _merge_into(best: Hypothesis, hypotheses: Sequence[Hypothesis]) -> None:
    """Match the sum's mean position and its spread. A mean of headings may face nowhere."""
    weights = np.exp([each.log_weight for each in hypotheses])
    weights /= weights.sum()
    apart = np.array([difference(each, best) for each in hypotheses])
    centre_m = weights.dot(apart[:, :3])
    apart[:, :3] -= centre_m
    best.gaussian.shift([*centre_m.tolist(), *[0.0] * (len(best.covariance) - 3)])
    own = np.array([each.covariance.diagonal()[_POSITION_AND_YAW] for each in hypotheses])
    spread = weights.dot(apart**2 + np.maximum(own - own[0], 0.0))
    best.gaussian.widen(dict(zip(_POSITION_AND_YAW, spread.tolist(), strict=True)))


def doubt(hypotheses: Hypotheses) -> str:
    """Say how far a credible rival is from the estimate, if that is beyond its uncertainty."""
    for rival in hypotheses[1:]:
        best, distance_m = hypotheses[0], math.hypot(*difference(rival, hypotheses[0])[:3])
        distinct = distance_m**2 > 9.0 * best.covariance[:3, :3].trace()
        if distinct and not best.alignment.searching and rival.log_weight > priors.CREDIBLE_WEIGHT:
            return (
                f"the sources disagree by {distance_m:.2f} m, "
                "and it is not yet clear which is wrong"
            )
    return ""


def difference(hypothesis: Hypothesis, other: Hypothesis) -> tuple[float, float, float, float]:
    """Return how far one is from the other in x, y, z and heading."""
    yaw_rad = rotation.turn_about_z(state.attitude(hypothesis.mean), state.attitude(other.mean))
    x, y, z = add(state.position(hypothesis.mean), state.position(other.mean), -1.0)
    return x, y, z, yaw_rad


def _explanation(hypothesis: Hypothesis) -> tuple[bool, ...]:
    faulty = (
        channel.fault is not None
        for channel in hypothesis.sources.channels.values()
        if not channel.sighting
    )
    return hypothesis.slip is not None, *faulty


def _alike(hypothesis: Hypothesis, other: Hypothesis) -> bool:
    """Return whether the two are in the same place, and will predict alike."""
    if _explanation(hypothesis) != _explanation(other):
        return False
    both = hypothesis.covariance.diagonal(), other.covariance.diagonal()
    variances = np.minimum(*both).tolist()
    if (
        max(both[0].item(VELOCITY), both[1].item(VELOCITY))
        > priors.ALIKE_SPREAD * variances[VELOCITY]
    ):
        return False
    apart = (
        *difference(hypothesis, other),
        *add(state.velocity(hypothesis.mean), state.velocity(other.mean), -1.0),
    )
    limits = (*variances[:3], min(variances[YAW], 0.1), *variances[VELOCITY:RATE])
    return all(
        step * step <= priors.ALIKE_NIS * limit + 1e-12
        for step, limit in zip(apart, limits, strict=True)
    )
