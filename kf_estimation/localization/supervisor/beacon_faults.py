"""Weighing the explanations of beacons that disagree with the estimate."""

from __future__ import annotations

import numpy as np

from kf_estimation.localization import priors
from kf_estimation.localization.state.alignment import Heading
from kf_estimation.localization.state.hypothesis import Hypothesis
from kf_estimation.localization.state.sources import Channel, Fault
from kf_estimation.localization.supervisor import (
    explanations,
    modes,
    relocalisation,
    resection,
    slip,
)
from kf_estimation.localization.supervisor.explanations import Disagreement
from kf_estimation.models.state import YAW, Layout


def rivals(hypothesis: Hypothesis, layout: Layout, met: Disagreement) -> list[Hypothesis]:
    """One blocked beacon never has rivals: the others still fit, and no place fits them all."""
    fresh, axes = relocalisation.fresh_beacons(hypothesis), met.measurement.axes
    faults, now_ns = [channel.fault for channel in fresh if channel.fault], hypothesis.time_ns
    began_ns = min(fault.began_ns for fault in faults)
    if len(faults) < min(2, len(fresh)) or now_ns - began_ns < priors.BEACON_GLITCH_NS:
        return []
    hypothesis.note_branching()
    found = _moved(hypothesis, layout, met, fresh)
    # One late arrival upsets many differences, so their number proves nothing unless a place fits.
    watched = (
        hypothesis.coverage.has_velocity and hypothesis.slip_window is not None and axes[-1] < 3
    )
    if not watched and (found or not met.measurement.reference):
        misses = np.mean(
            [_squared_misses(hypothesis, each) for each in fresh if each.fault], axis=0
        )
        moving = (0, 1, YAW) if hypothesis.coverage.has_velocity else (0, 1, 2, YAW)
        steps = {axis: misses.item(int(axis == YAW)) for axis in axes if axis in moving}
        check = hypothesis.alignment.checks.get(0)
        since_ns = min(check.time_ns if check else hypothesis.alignment.born_ns, began_ns)
        span_s = (now_ns - since_ns + priors.RETRY_NS) * 1e-9
        odds = modes.SLIP_AMONG_BEACONS.odds + slip.size_odds(hypothesis, steps, span_s)
        found.append(explanations.slipping(hypothesis, layout, met, steps, max(span_s, 1.0), odds))
        found += explanations.tilted(hypothesis, layout, met, steps, max(span_s, 1.0), odds)
    return found


def _squared_misses(hypothesis: Hypothesis, channel: Channel) -> tuple[float, float]:
    """Return the least squared shift and turn that would explain a beacon's fault."""
    heard, fault = channel.sighting, channel.fault
    assert heard is not None and fault is not None
    spoken = heard.measurement.axes
    if spoken[-1] < YAW:
        return fault.offset.item(0) ** 2, 0.0
    axes = [a for a in spoken if a < 3 or (a == YAW and not hypothesis.coverage.sampled)]
    steps = dict(
        zip(axes, relocalisation.to_axes(heard.matrix, axes).dot(fault.offset) ** 2, strict=True)
    )
    turn = steps.pop(YAW, 0.0)
    return sum(steps.values()), turn


def _moved(
    hypothesis: Hypothesis, layout: Layout, met: Disagreement, fresh: list[Channel]
) -> list[Hypothesis]:
    if (elsewhere := relocalisation.elsewhere(hypothesis, layout, fresh)) is None:
        return []
    moved, found = elsewhere
    moved.weigh(_odds_of_move(hypothesis, met, [c.fault for c in fresh if c.fault]))
    modes.announce(modes.MOVE, moved, met.source, f"{resection.reset_pose(moved, found):.2f} m")
    if YAW not in found.axes and _is_starting(hypothesis):
        moved.alignment.rest_heading(Heading.UNKNOWN)  # a wrong start may face the wrong way too
    return [moved]


def _is_starting(hypothesis: Hypothesis) -> bool:
    return hypothesis.time_ns - hypothesis.alignment.born_ns < priors.UNPROVEN_START_NS


def _odds_of_move(hypothesis: Hypothesis, met: Disagreement, faults: list[Fault]) -> float:
    odds = (modes.WRONG_START if _is_starting(hypothesis) and len(faults) > 2 else modes.MOVE).odds
    for (
        fault
    ) in faults:  # each has been paid for, and an obstacle can only explain one that reads long
        odds += (
            1.0
            + (fault.offset.item(0) < 0.0)
            + explanations.fault_cost(met, fault, hypothesis.time_ns)
        )
    return min(odds, -1.0)
