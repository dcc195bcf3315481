"""What is read off a belief, without changing it."""

from __future__ import annotations

import math

import numpy as np

from kf_estimation.geometry.rigid import Rigid
from kf_estimation.localization.clock import Clocks
from kf_estimation.localization.dynamics import Dynamics
from kf_estimation.localization.estimate import Estimate, Learned
from kf_estimation.localization.history import Entry
from kf_estimation.localization.intake import Intake
from kf_estimation.localization.output_predictor import Predictor
from kf_estimation.localization.saved_state import SavedState
from kf_estimation.localization.sensors.base import Context
from kf_estimation.localization.state.hypothesis import Hypothesis
from kf_estimation.localization.supervisor import resume
from kf_estimation.localization.supervisor.integrity import centre_m
from kf_estimation.localization.supervisor.supervisor import Belief


class Predictors:
    """Keeps the output predictor of the latest belief, and makes a new one only if it must."""

    def __init__(self, dynamics: Dynamics, clocks: Clocks[Entry], intake: Intake) -> None:
        self._dynamics, self._clocks, self._intake = dynamics, clocks, intake
        self._belief: Belief | None = None
        self._predictor: Predictor | None = None

    def of(self, belief: Belief) -> Predictor | None:
        """Return a belief's predictor, or None before the start."""
        predictor = self._predictor
        if belief is not self._belief:
            if not (belief.hypotheses and belief.hypotheses[0].located):
                predictor = None
            elif predictor is not None and predictor.serves(belief):
                predictor.follow(belief)
            else:
                delay_s, lag = self._clocks.delay_ns * 1e-9, self._intake.screen.defects.lag
                predictor = Predictor(belief, self._dynamics, delay_s, lag, self._intake.bundling)
            self._belief, self._predictor = belief, predictor
        return predictor


def heading_known(belief: Belief) -> bool:
    """Return whether the heading has been given or found."""
    if not belief.hypotheses:
        return False
    alignment = belief.hypotheses[0].alignment
    return alignment.heading_known and not alignment.searching


def saved_state(belief: Belief, estimate: Estimate, context: Context, intake: Intake) -> SavedState:
    """Return what a restart needs, given the estimate at the belief's own time."""
    leader, sensors = belief.hypotheses[0], intake.sensors.values()
    # The pose is the mean over the possible headings, and a restart takes up only one of them.
    around_m2 = math.hypot(*centre_m(belief.hypotheses)) ** 2
    return SavedState(
        Rigid._make((estimate.position_m, estimate.orientation)),
        leader.covariance[:6, :6] + around_m2 * np.diag([1.0, 1.0, 0.0, 0.0, 0.0, 0.0]),
        leader.alignment.placed,
        heading_known(belief),
        belief.map_to_odom,
        context.datum,
        resume.calibration_of(leader, context.layout, sensors),
    )


def calibration(leader: Hypothesis, intake: Intake) -> dict[str, dict[str, Learned]]:
    """Return what has been learned, by source and parameter suffix."""
    sigmas = np.sqrt(leader.covariance.diagonal()).tolist()

    def learned(span: range) -> Learned:
        if len(span) == 1:
            return Learned(leader.mean[span.start], sigmas[span.start])
        return Learned(tuple(leader.mean[i] for i in span), tuple(sigmas[i] for i in span))

    return {
        name: {key: learned(span) for key, span in sensor.calibration.items()}
        for name, sensor in intake.sensors.items()
        if sensor.calibration
    }
