"""The hypotheses in which the motion sensors are wrong, each with the effect of its mode."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kf_estimation.filters._space import Array
from kf_estimation.geometry import rotation
from kf_estimation.localization import priors
from kf_estimation.localization.measurement import Measurement
from kf_estimation.localization.state.hypothesis import Hypotheses, Hypothesis
from kf_estimation.localization.state.sources import Channel, Fault
from kf_estimation.localization.supervisor import (
    heading,
    modes,
    slip,
    slip_window,
    source_faults,
    source_noise,
    standstill,
)
from kf_estimation.localization.supervisor.source_errors import ErrorStates
from kf_estimation.localization.update import Linearised
from kf_estimation.models import state
from kf_estimation.models.state import ATTITUDE, YAW, Layout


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


def fault_cost(met: Disagreement, fault: Fault, now_ns: int) -> float:
    """Return what a steady fault's age has cost the hypothesis that holds it."""
    age_ns = now_ns - fault.steady_ns
    return -source_faults.survival(met.errors.model, met.measurement, met.before, age_ns)


def creeping(hypothesis: Hypothesis, source: str) -> Hypotheses:
    """Return the rival for slip that the last few seconds show."""
    rival = slip_window.rival(hypothesis)
    if rival is None:
        return ()
    rival.note_branching()
    if rival.coverage.has_velocity:
        _announce_slip(rival, source)
    return (rival,)


def slipping(
    hypothesis: Hypothesis,
    layout: Layout,
    met: Disagreement,
    steps: Mapping[int, float],
    span_s: float,
    odds: float,
) -> Hypothesis:
    """Return the rival whose prediction missed the squared `steps` in `span_s`, and goes on so."""
    rival, source = hypothesis.branch(odds), met.source
    slip.begin(rival, layout, steps, span_s)
    _announce_slip(rival, source)
    if span_s * 1e9 > priors.CONFIRMING_NS:  # it drifted while nothing checked it
        modes.announce(
            modes.MOVE, rival, source, f"{math.hypot(*met.linearised.residual[:2]):.2f} m"
        )
    return rival


def understated(hypothesis: Hypothesis, met: Disagreement) -> list[Hypothesis]:
    """Return the rival in which a localiser is noisier than it has seemed so far.

    A receiver's error that grows is multipath, which has modes of its own.
    """
    model, factor = met.errors.model, met.nis / len(met.linearised.residual)
    localises = met.measurement.axes[0] < ATTITUDE and not model.wanders
    if not (model.learned and localises) or met.measurement.gate_nis is not None:
        return []
    log_variance = met.before.noise[met.errors.rows(met.measurement, 0)[0][0]].fit.uncertainty[0]
    odds = modes.UNDERSTATED.odds - 0.5 * math.log(factor) ** 2 / log_variance
    if odds < priors.CREDIBLE_WEIGHT:
        return []
    rival = hypothesis.branch(odds)
    source_noise.louder(rival, met.errors, met.measurement, factor)
    return [rival]


def manoeuvred(
    hypothesis: Hypothesis, layout: Layout, miss_m: float, span_s: float, odds: float
) -> list[Hypothesis]:
    """Return the rival that has braked or swerved, if no velocity is told and no gravity leaks."""
    if hypothesis.coverage.has_velocity or hypothesis.coverage.drive.gravity_mps2:
        return []
    felt = hypothesis.coverage.has_body_motion
    usual_mps2 = priors.UNFELT_MPS2 if felt else priors.HARD_MANOEUVRE_MPS2
    odds += modes.MANOEUVRE.odds - 2.0 * math.log1p((2.0 * miss_m / span_s**2 / usual_mps2) ** 2)
    rival = hypothesis.branch(odds)
    slip.manoeuvre(rival, layout, miss_m, span_s)
    return [rival]


def tilted(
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


def turned(hypothesis: Hypothesis, layout: Layout, odds: float) -> Hypotheses:
    """Return the rivals that face all round, if the robot's path could tell them apart."""
    if not (hypothesis.coverage.has_body_motion and standstill.is_driving(hypothesis)):
        return ()
    mode = modes.WRONG_HEADING_BESIDE_GYRO if hypothesis.coverage.sampled else modes.WRONG_HEADING
    origin = hypothesis.branch(odds + mode.odds)
    slip.end(origin)
    rivals = heading.all_round(origin, layout)
    for rival in rivals[1:]:
        modes.announce(mode, rival)
    return rivals


def swung(hypothesis: Hypothesis, layout: Layout, met: Disagreement) -> list[Hypothesis]:
    """Return the rival in which one antenna is right, and the other misses by a wrong heading."""
    alignment, attitude = hypothesis.alignment, state.attitude(hypothesis.mean)
    pivot_m = alignment.checks[0].lever_m
    baseline_m = math.dist(pivot_m[:2], met.measurement.lever_m[:2])
    if not (alignment.has_baseline and baseline_m):
        return []
    mode = modes.WRONG_HEADING_BESIDE_GYRO if hypothesis.coverage.sampled else modes.WRONG_HEADING
    rival = hypothesis.branch(min(mode.odds + fault_cost(met, met.fault, hypothesis.time_ns), 1.0))
    turn_rad = min(math.hypot(*met.linearised.residual[:2]) / baseline_m, 1.0)
    effects = np.zeros((1, layout.size))
    effects[0, :3] = rotation.cross(rotation.rotate(attitude, pivot_m), (0.0, 0.0, turn_rad))
    effects[0, YAW] = turn_rad
    rival.gaussian.disturb(effects)
    rival.gaussian.widen({i: (2.0 * layout.sigmas[i]) ** 2 for i in hypothesis.turning_biases()})
    modes.announce(mode, rival)
    return [rival]


def after_long_slip(hypothesis: Hypothesis, layout: Layout) -> Hypotheses:
    """Return other headings, if the robot has seemed to slip for long."""
    held, now_ns = hypothesis.slip, hypothesis.time_ns
    if held is None or now_ns - held.since_ns < slip.LASTING_NS or not held.intensities[0]:
        return ()
    if is_heading_measured(hypothesis) and not layout.yaw_offsets:
        return ()
    if rivals := turned(hypothesis, layout, 0.0):
        slip.renew(hypothesis, held)
    return rivals


def is_heading_measured(hypothesis: Hypothesis) -> bool:
    """Return whether a source has lately confirmed the heading."""
    check = hypothesis.alignment.checks.get(YAW)
    return check is not None and hypothesis.time_ns - check.time_ns < priors.CONFIRMING_NS


def _announce_slip(rival: Hypothesis, source: str) -> None:
    if rival.pending is None:
        modes.announce(modes.SLIP, rival, source)
