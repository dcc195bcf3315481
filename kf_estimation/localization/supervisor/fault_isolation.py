"""Weighing the explanations of a disagreement between an absolute source and the estimate.

The hypothesis that meets it goes on as if the source were wrong, and rejects its measurements.
Rivals branch off that believe the source: the wheels are slipping, the robot was moved or turned,
or the source's slow error has jumped. Each starts at the prior odds of its explanation, and the
likelihood of what follows decides. All odds here are natural logarithms.
"""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kf_estimation.filters._space import Array
from kf_estimation.localization.measurement import Measurement
from kf_estimation.localization.state.alignment import Dispute, Heading
from kf_estimation.localization.state.hypothesis import Hypotheses, Hypothesis
from kf_estimation.localization.state.sources import Channel, Fault
from kf_estimation.localization.supervisor import (
    heading,
    modes,
    own_frames,
    relocalisation,
    resection,
    slip,
    slip_window,
    source_faults,
    standstill,
)
from kf_estimation.localization.supervisor.slip import PAIRS
from kf_estimation.localization.supervisor.source_errors import ErrorStates
from kf_estimation.localization.supervisor.source_faults import CONFIRMING_NS
from kf_estimation.localization.update import Linearised
from kf_estimation.models.state import YAW, Layout

_LEAST_WITHOUT_WHEELS = -10.0

_X = os.environ.get("X", "")
_LONGEST_FAULT_NS = 30_000_000_000
_DISPUTED_NIS = 6.0  # of one axis
_ORDINARY_JUMP_NIS = 12.0  # the updates that follow work such a jump off, whatever its cause
_STARTING_NS = 5_000_000_000
_STRAYING_NS = 4_000_000_000  # a fault that never settles may be a wrong heading, tried this often
_RETRY_NS = 250_000_000
_GLITCH_NS = 50_000_000  # ranges that all go wrong for less than this say nothing of the robot


class Disagreement(NamedTuple):
    """A measurement that the estimate did not expect."""

    source: str
    errors: ErrorStates
    measurement: Measurement
    linearised: Linearised
    covariance: Array  # of the innovation
    nis: float
    before: Channel
    fault: Fault


def rivals(hypothesis: Hypothesis, layout: Layout, met: Disagreement) -> list[Hypothesis]:
    """Return the hypotheses that believe the source. Its measurement is still to be fused."""
    due = hypothesis.time_ns - hypothesis.branched_ns >= _RETRY_NS
    if met.measurement.beacon_m is not None:
        return _rivals_among_beacons(hypothesis, layout, met) if due else []
    due = due or met.fault.steady_count == 1
    return _rivals_at_pose(hypothesis, layout, met) if due else []


def slipped(hypothesis: Hypothesis, source: str) -> Hypotheses:
    """Return the rival for slip that the last few seconds show."""
    rival = slip_window.rival(hypothesis)
    if rival is None:
        return ()
    rival.note_branching()
    if rival.coverage.has_velocity:
        _announce_slip(rival, source)
    return (rival,)


def _rivals_at_pose(hypothesis: Hypothesis, layout: Layout, met: Disagreement) -> list[Hypothesis]:
    axes, now_ns = met.measurement.axes, hypothesis.time_ns
    fault, last = met.fault, met.before.fault
    inverse = relocalisation.to_axes(met.linearised.matrix, axes)
    misses = inverse.dot(met.linearised.residual)
    scores = misses**2 / np.maximum(inverse.dot(met.covariance).dot(inverse.T).diagonal(), 1e-30)
    worst = axes[int(scores.argmax())]
    doubted = (axis for axis, score in zip(axes, scores, strict=True) if score > _DISPUTED_NIS)
    disputed = {axis for each in (worst, *doubted) for axis in PAIRS[each] if axis in axes}
    if source_faults.is_confirmed(hypothesis, met.measurement, fault, disputed):
        return []

    def squared(steps: Array) -> dict[int, float]:
        by_axis = dict(zip(axes, steps.tolist(), strict=True))
        return {a: sum(by_axis.get(b, 0.0) ** 2 for b in PAIRS[a]) for a in disputed}

    then, now = ((ns - fault.began_ns) // _STRAYING_NS for ns in (hypothesis.branched_ns, now_ns))
    straying = now > max(then, 0) and now_ns - fault.steady_ns < _STRAYING_NS
    # A source that now states a smaller error outranks what was confirmed before.
    check, sigma = (
        hypothesis.alignment.checks.get(worst),
        source_faults.stated_sigma(met.measurement),
    )
    sigma *= source_faults.proven_share(met.before)
    better = 0.0 if check is None else math.log(check.sigma * check.proven_share / sigma)
    rank = min(max(2.0 * better, 4.0 * better, -4.0), 10.0)
    rank *= "k" not in _X
    straying = straying and "s" not in _X
    # A jump is as likely however long ago it was, so it is proposed for as long as a fault lasts.
    spared = _spared(met, fault, now_ns)
    offset, size = met.measurement.yaw_offset, math.sqrt(squared(misses)[worst])
    if offset is not None and disputed == {YAW}:
        moved = hypothesis.branch(min(modes.FRAME_RESET.odds + spared, 1.0))
        own_frames.reset(moved, offset, met.linearised)
        modes.announce(modes.FRAME_RESET, moved, met.source, f"{size:.2f} rad")
    else:
        mode = modes.MOVE if check else modes.WRONG_START
        moved = hypothesis.branch(min(mode.odds + spared, 1.0) + rank)
        relocalisation.reset_axes(moved, met.linearised, axes, disputed)
        modes.announce(modes.MOVE, moved, met.source, f"{size:.2f} {'m' if worst < 3 else 'rad'}")
        if YAW in disputed and offset is None:
            own_frames.release(moved, layout)
    # A receiver can hold a false fix for longer than any hypothesis that says so would last.
    back = [-misses.item(axes.index(a)) if a in disputed else 0.0 for a in range(6)]
    left = Dispute(back, now_ns, fault.began_ns + _LONGEST_FAULT_NS)
    watched = check is not None and fault.began_ns - check.time_ns < CONFIRMING_NS
    if met.errors.model.wanders and watched:
        moved.alignment.set_dispute(left)
    found, jumped = [moved], hypothesis.branch(0.0)
    jump_nis = met.errors.jump(jumped, met.before, met.measurement, met.linearised.residual)
    if jump_nis is not None:
        jumped.weigh(min(spared - 0.5 * jump_nis, 1.0))
        found = [jumped] if jump_nis < _ORDINARY_JUMP_NIS else [moved, jumped]
    if straying and worst < 2 and not _is_heading_measured(hypothesis):
        found += _turned(moved, layout, hypothesis.log_weight - moved.log_weight)
    if fault.steady_count > 1:
        return found

    since_ns = (
        met.before.time_ns if last else check.time_ns if check else hypothesis.alignment.born_ns
    )
    span_s = max((now_ns - since_ns) * 1e-9, 1e-2)
    comparable = last is not None and len(last.offset) == len(axes)
    steps = squared(misses - inverse.dot(last.offset) if last and comparable else misses)
    clarity = min(math.log(met.nis / source_faults.disagreement_nis(len(axes))), 3.0)
    expected = last is None and (hypothesis.slip is not None or slip.has_speed_step(hypothesis))
    clarity = 1.0 if "c" in _X else clarity
    odds = (modes.SLIP_AFTER_JOLT if expected else modes.SLIP).odds + clarity + rank
    odds += slip.size_odds(hypothesis, steps, span_s)
    odds += 1.0 if "r" in _X else slip.reach_odds(hypothesis, steps, span_s)
    if not hypothesis.coverage.has_velocity:
        odds = max(odds, _LEAST_WITHOUT_WHEELS)
    elif met.errors.model.wanders:
        odds += modes.survival(modes.SLIP, (now_ns - fault.began_ns) * 1e-9)
    slipping = _slipping(hypothesis, layout, met, steps, span_s, odds)
    slipping.gaussian.widen(squared(misses))
    if met.errors.model.wanders and watched:
        slipping.alignment.set_dispute(left)
    if YAW in disputed and offset is None:
        own_frames.release(slipping, layout)
    if worst < 3:
        found += _tilted(hypothesis, layout, met, squared(misses), span_s, odds)
    return [slipping, *found]


def _rivals_among_beacons(
    hypothesis: Hypothesis, layout: Layout, met: Disagreement
) -> list[Hypothesis]:
    """One blocked beacon never has rivals: the others still fit, and no place fits them all."""
    fresh, axes = relocalisation.fresh_beacons(hypothesis), met.measurement.axes
    faults, now_ns = [channel.fault for channel in fresh if channel.fault], hypothesis.time_ns
    began_ns = min(fault.began_ns for fault in faults)
    if len(faults) < min(2, len(fresh)) or now_ns - began_ns < _GLITCH_NS:
        return []
    hypothesis.note_branching()
    found = _moved_among_beacons(hypothesis, layout, met, fresh)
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
        span_s = (now_ns - since_ns + _RETRY_NS) * 1e-9
        odds = modes.SLIP_AMONG_BEACONS.odds + slip.size_odds(hypothesis, steps, span_s)
        found.append(_slipping(hypothesis, layout, met, steps, max(span_s, 1.0), odds))
        found += _tilted(hypothesis, layout, met, steps, max(span_s, 1.0), odds)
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


def _moved_among_beacons(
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
    return hypothesis.time_ns - hypothesis.alignment.born_ns < _STARTING_NS


def _odds_of_move(hypothesis: Hypothesis, met: Disagreement, faults: list[Fault]) -> float:
    odds = (modes.WRONG_START if _is_starting(hypothesis) and len(faults) > 2 else modes.MOVE).odds
    for fault in faults:  # it spares each, and an obstacle can only explain one that reads long
        odds += 1.0 + (fault.offset.item(0) < 0.0) + _spared(met, fault, hypothesis.time_ns)
    return min(odds, -1.0)


def turned_rivals(hypothesis: Hypothesis, layout: Layout) -> Hypotheses:
    """Return other headings, if the robot has seemed to slip for long."""
    held, now_ns = hypothesis.slip, hypothesis.time_ns
    if held is None or now_ns - held.since_ns < slip.LASTING_NS or not held.intensities[0]:
        return ()
    if _is_heading_measured(hypothesis) and not layout.yaw_offsets:
        return ()
    turned = _turned(hypothesis, layout, 0.0)
    if turned:
        slip.renew(hypothesis, held)
    return turned


def _is_heading_measured(hypothesis: Hypothesis) -> bool:
    check = hypothesis.alignment.checks.get(YAW)
    return check is not None and hypothesis.time_ns - check.time_ns < CONFIRMING_NS


def _turned(hypothesis: Hypothesis, layout: Layout, odds: float) -> Hypotheses:
    if not (hypothesis.coverage.has_body_motion and standstill.is_driving(hypothesis)):
        return ()
    mode = modes.WRONG_HEADING_BESIDE_GYRO if hypothesis.coverage.sampled else modes.WRONG_HEADING
    origin = hypothesis.branch(odds + mode.odds)
    slip.end(origin)
    turned = heading.all_round(origin, layout)
    for rival in turned[1:]:
        modes.announce(mode, rival)
    return turned


def _spared(met: Disagreement, fault: Fault, now_ns: int) -> float:
    """Return what a steady fault's age has cost the hypothesis that holds it."""
    age_ns = now_ns - fault.steady_ns
    return -source_faults.survival(met.errors.model, met.measurement, met.before, age_ns)


def _slipping(
    hypothesis: Hypothesis,
    layout: Layout,
    met: Disagreement,
    steps: Mapping[int, float],
    span_s: float,
    odds: float,
) -> Hypothesis:
    rival, source = hypothesis.branch(odds), met.source
    slip.begin(rival, layout, steps, span_s)
    _announce_slip(rival, source)
    if span_s * 1e9 > CONFIRMING_NS:  # it drifted while nothing checked it
        modes.announce(
            modes.MOVE, rival, source, f"{math.hypot(*met.linearised.residual[:2]):.2f} m"
        )
    return rival


def _tilted(
    hypothesis: Hypothesis,
    layout: Layout,
    met: Disagreement,
    steps: Mapping[int, float],
    span_s: float,
    odds: float,
) -> list[Hypothesis]:
    """Return the rival in which the gyro went wrong, if gravity can then leak into the velocity."""
    if hypothesis.coverage.has_velocity or not hypothesis.coverage.drive.gravity_mps2:
        return []
    rival = hypothesis.branch(odds + modes.LOST_TILT.odds)
    slip.lose_attitude(rival, layout, steps, span_s)
    modes.announce(modes.LOST_TILT, rival, met.source)
    return [rival]


def _announce_slip(rival: Hypothesis, source: str) -> None:
    if rival.pending is None:
        modes.announce(modes.SLIP, rival, source)
