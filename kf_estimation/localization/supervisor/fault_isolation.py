"""Weighing the explanations of a disagreement between an absolute source and the estimate.

The hypothesis that meets it goes on as if the source were wrong, and rejects its measurements.
Rivals branch off that believe the source: the wheels are slipping, the robot was moved or turned,
or the source's slow error has jumped. Each starts at the prior odds of its explanation, and the
likelihood of what follows decides. All odds here are natural logarithms.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from kf_estimation.filters._space import Array
from kf_estimation.localization import priors
from kf_estimation.localization.state.alignment import Check, Dispute
from kf_estimation.localization.state.hypothesis import Hypothesis
from kf_estimation.localization.supervisor import (
    beacon_faults,
    explanations,
    modes,
    own_frames,
    relocalisation,
    slip,
    source_faults,
)
from kf_estimation.localization.supervisor.explanations import Disagreement
from kf_estimation.localization.supervisor.slip import PAIRS
from kf_estimation.models.state import YAW, Layout


def rivals(hypothesis: Hypothesis, layout: Layout, met: Disagreement) -> list[Hypothesis]:
    """Return the hypotheses that believe the source. Its measurement is still to be fused."""
    due = hypothesis.time_ns - hypothesis.branched_ns >= priors.RETRY_NS
    if met.measurement.beacon_m is not None:
        return beacon_faults.rivals(hypothesis, layout, met) if due else []
    due = due or met.fault.steady_count == 1
    return _rivals_at_pose(hypothesis, layout, met) if due else []


class _Miss(NamedTuple):
    """How a pose misses the estimate."""

    inverse: Array  # from the measurement's values to its axes
    steps: Array  # on those axes
    worst: int
    disputed: set[int]
    check: Check | None  # what last confirmed the worst axis
    against_source: float  # the odds that it was the source of that check which erred


def _miss(hypothesis: Hypothesis, met: Disagreement) -> _Miss:
    axes = met.measurement.axes
    inverse = relocalisation.to_axes(met.linearised.matrix, axes)
    steps = inverse @ met.linearised.residual
    scores = steps**2 / np.maximum((inverse @ met.covariance @ inverse.T).diagonal(), 1e-30)
    worst = axes[int(scores.argmax())]
    doubted = (a for a, score in zip(axes, scores, strict=True) if score > priors.DISPUTED_NIS)
    disputed = {axis for each in (worst, *doubted) for axis in PAIRS[each] if axis in axes}
    # The coarser of two sources is the likelier to be off, as a float fix is beside a fixed one.
    check = hypothesis.alignment.checks.get(worst)
    sigma = source_faults.stated_sigma(met.measurement) * source_faults.proven_share(met.before)
    finer = 0.0 if check is None else math.log(check.sigma * check.proven_share / sigma)
    odds = min(max(2.0 * finer, 4.0 * finer, -4.0), 10.0)
    return _Miss(inverse, steps, worst, disputed, check, odds)


def _squared(met: Disagreement, miss: _Miss, steps: Array) -> dict[int, float]:
    by_axis = dict(zip(met.measurement.axes, steps.tolist(), strict=True))
    return {a: sum(by_axis.get(b, 0.0) ** 2 for b in PAIRS[a]) for a in miss.disputed}


def _rivals_at_pose(hypothesis: Hypothesis, layout: Layout, met: Disagreement) -> list[Hypothesis]:
    miss, fault, now_ns = _miss(hypothesis, met), met.fault, hypothesis.time_ns
    if source_faults.is_confirmed(hypothesis, met.measurement, fault, miss.disputed):
        return explanations.swung(hypothesis, layout, met) if miss.worst < 2 else []
    then, now = (
        (ns - fault.began_ns) // priors.STRAYING_NS for ns in (hypothesis.branched_ns, now_ns)
    )
    straying = now > max(then, 0) and now_ns - fault.steady_ns < priors.STRAYING_NS
    # A jump is as likely however long ago it was, so it is proposed for as long as a fault lasts.
    paid = explanations.fault_cost(met, fault, now_ns)
    moved, jumped = _moved(hypothesis, layout, met, miss, paid), hypothesis.branch(0.0)
    found = [moved]
    jump_nis = met.errors.jump(jumped, met.before, met.measurement, met.linearised.residual)
    if jump_nis is not None:
        jumped.weigh(min(paid - 0.5 * jump_nis, 1.0))
        found = [jumped] if jump_nis < priors.ORDINARY_JUMP_NIS else [moved, jumped]
    if straying and miss.worst < 2 and not explanations.is_heading_measured(hypothesis):
        found += explanations.turned(moved, layout, hypothesis.log_weight - moved.log_weight)
    found += explanations.understated(hypothesis, met)
    if fault.steady_count > 1:
        return found
    slipping, *tilted = _drifted(hypothesis, layout, met, miss)
    return [slipping, *found, *tilted]


def _moved(
    hypothesis: Hypothesis, layout: Layout, met: Disagreement, miss: _Miss, paid: float
) -> Hypothesis:
    """Return the rival in which the robot has jumped, or else the source's own frame."""
    offset, size = (
        met.measurement.yaw_offset,
        math.sqrt(_squared(met, miss, miss.steps)[miss.worst]),
    )
    if offset is not None and miss.disputed == {YAW}:
        mode = modes.FRAME_RESET
        moved = hypothesis.branch(min(mode.odds + paid, 1.0))
        own_frames.reset(moved, offset, met.linearised)
    else:
        mode = modes.MOVE if miss.check or met.measurement.own_map else modes.WRONG_START
        moved = hypothesis.branch(min(mode.odds + paid, 1.0) + miss.against_source)
        relocalisation.reset_axes(moved, met.linearised, met.measurement.axes, miss.disputed)
        _leave(moved, layout, met, miss)
    modes.announce(mode, moved, met.source, f"{size:.2f} {'m' if miss.worst < 3 else 'rad'}")
    return moved


def _drifted(
    hypothesis: Hypothesis, layout: Layout, met: Disagreement, miss: _Miss
) -> list[Hypothesis]:
    """Return the rivals in which the motion sensors have missed the step, slip first."""
    now_ns, last, steps = hypothesis.time_ns, met.before.fault, miss.steps
    checked_ns = miss.check.time_ns if miss.check else hypothesis.alignment.born_ns
    if met.measurement.own_map is not None:  # which checks the motion, though not the place
        checked_ns = max(checked_ns, met.before.time_ns)
    span_s = max((now_ns - (met.before.time_ns if last else checked_ns)) * 1e-9, 1e-2)
    if last is not None and len(last.offset) == len(steps):
        steps = steps - miss.inverse @ last.offset
    new, whole = _squared(met, miss, steps), _squared(met, miss, miss.steps)
    jolted = last is None and (hypothesis.slip is not None or slip.has_speed_step(hypothesis))
    mode = modes.SLIP_AFTER_JOLT if jolted else modes.SLIP
    odds = mode.odds + miss.against_source + slip.size_odds(hypothesis, new, span_s)
    odds += slip.reach_odds(hypothesis, new, span_s)
    if not hypothesis.coverage.has_velocity:
        odds = max(odds, priors.LEAST_MANOEUVRE_ODDS)
    elif met.errors.model.wanders:
        odds += modes.survival(mode, (now_ns - met.fault.began_ns) * 1e-9)
    slipping = explanations.slipping(hypothesis, layout, met, new, span_s, odds)
    slipping.gaussian.widen(whole)
    _leave(slipping, layout, met, miss)
    if miss.worst >= 3:
        return [slipping]
    miss_m, span = math.sqrt(whole[miss.worst]), max((now_ns - checked_ns) * 1e-9, 1e-2)
    return [
        slipping,
        *explanations.manoeuvred(hypothesis, layout, miss_m, span, miss.against_source),
        *explanations.tilted(hypothesis, layout, met, whole, span_s, odds),
    ]


def _leave(rival: Hypothesis, layout: Layout, met: Disagreement, miss: _Miss) -> None:
    """Let a rival give up the old pose, and what rested on it."""
    axes, began_ns = met.measurement.axes, met.fault.began_ns
    if YAW in miss.disputed and met.measurement.yaw_offset is None:
        own_frames.release(rival, layout)
    watched = miss.check is not None and began_ns - miss.check.time_ns < priors.CONFIRMING_NS
    if met.errors.model.wanders and watched:
        # A receiver can hold a false fix for longer than any hypothesis that says so would last.
        back = [-miss.steps.item(axes.index(a)) if a in miss.disputed else 0.0 for a in range(6)]
        rival.alignment.set_dispute(Dispute(back, rival.time_ns, began_ns + priors.FALSE_FIX_NS))
