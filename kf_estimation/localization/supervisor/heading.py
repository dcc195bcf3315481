"""Finding an unknown heading with a Gaussian sum: hypotheses set off in all directions.

One Gaussian cannot hold "any direction". They only split once the robot moves, so a parked robot
costs nothing extra.
"""

from __future__ import annotations

import math

import numpy as np

from kf_estimation.filters._dense import (
    entry,
)
from kf_estimation.geometry import rotation
from kf_estimation.geometry.rotation import ZERO, add
from kf_estimation.localization.state.hypothesis import Hypotheses, Hypothesis
from kf_estimation.localization.supervisor import standstill
from kf_estimation.models import state
from kf_estimation.models.measurement.located import position_of
from kf_estimation.models.state import ATTITUDE, RATE, VELOCITY, YAW, Layout

_COUNT = 6
_TURNED_WHILE_OFF = -5.0  # the log odds of each other heading against a saved one
_BLIND_NS = 2_000_000_000
_LOST_VARIANCE = 1.0
_VELOCITY_SIGMA_MPS = 0.25


def review(hypothesis: Hypothesis, layout: Layout, world_is_given: bool) -> Hypotheses:
    """Return the hypothesis, or those that it splits into if its heading must be found now."""
    coverage = hypothesis.coverage
    lost = entry(hypothesis.covariance, YAW, YAW) > _LOST_VARIANCE
    if lost and coverage.has_body_motion and world_is_given:
        # No linear model holds at this size. The output says "unknown" in the variance's place.
        hypothesis.alignment.know_heading(False)
        hypothesis.gaussian.forget({YAW: 0.1 * _LOST_VARIANCE})
    blind = not coverage.followed and hypothesis.time_ns - hypothesis.alignment.born_ns > _BLIND_NS
    if blind and 0 in hypothesis.alignment.checks:
        hypothesis.alignment.know_heading(
            False
        )  # positions alone say nothing of which way it faces
    searchable = 0 in hypothesis.alignment.placed and coverage.has_body_motion
    if hypothesis.alignment.heading_unchecked and searchable and standstill.is_driving(hypothesis):
        hypothesis.alignment.uncheck_heading(False)
        if hypothesis.alignment.heading_known:
            return hypothesis, *_turned_while_off(hypothesis, layout)
    if hypothesis.alignment.heading_known or not (searchable and standstill.is_driving(hypothesis)):
        return (hypothesis,)
    split = all_round(hypothesis, layout)
    for index, twin in enumerate(split):
        twin.weigh(-1.0 if index else 0.0)  # the heading held so far is the best guess
        twin.tell_if_it_wins("heading_found", "found the heading", "", False)
        twin.alignment.search(True)
    return split


def _turned_while_off(hypothesis: Hypothesis, layout: Layout) -> Hypotheses:
    rivals = all_round(hypothesis, layout)[1:]
    text = "recovered: the robot does not face as state_file left it"
    for rival in rivals:
        rival.weigh(_TURNED_WHILE_OFF)
        rival.tell_if_it_wins("recovered", text)
        rival.alignment.search(True)
    return rivals


def all_round(origin: Hypothesis, layout: Layout) -> Hypotheses:
    """Return hypotheses that together cover every heading."""
    return tuple(_turned(origin, layout, index, _COUNT) for index in range(_COUNT))


def _turned(origin: Hypothesis, layout: Layout, index: int, count: int) -> Hypothesis:
    """Return a copy turned about the point whose position is known."""
    twin = origin.copy()
    twin.take_over(origin)
    turn = rotation.about_z(math.tau * index / count)
    mean, before = twin.mean.copy(), state.attitude(twin.mean)
    state.set_attitude(mean, rotation.multiply(turn, before))
    size = len(twin.covariance)
    transition, variances = np.eye(size), np.zeros(size)
    transition[ATTITUDE:VELOCITY, ATTITUDE:VELOCITY] = rotation.matrix(turn)
    transition[YAW, YAW] = 0.0
    effect = np.zeros(size)  # of an error of the new heading
    effect[YAW] = 1.0
    effect[:3] = rotation.cross(
        rotation.rotate(state.attitude(mean), twin.alignment.lever_m), (0.0, 0.0, 1.0)
    )
    if not twin.coverage.has_velocity:  # the velocity was learned in the world frame
        back = rotation.multiply(rotation.conjugate(state.attitude(mean)), before)
        mean[VELOCITY:RATE] = rotation.rotate(back, state.velocity(mean))
        transition[VELOCITY:RATE, VELOCITY:RATE] = rotation.matrix(back)
        moving = [axis for axis in layout.axes if VELOCITY <= axis < RATE]
        # Its error was tied to the old heading's, and is now tied to the new one's.
        up = rotation.matrix(state.attitude(origin.mean))[2]
        swing = rotation.cross(state.velocity(origin.mean), up)
        transition[VELOCITY:RATE, YAW] = add(ZERO, rotation.rotate(back, swing), -1.0)
        up = rotation.matrix(state.attitude(mean))[2]
        effect[VELOCITY:RATE] = rotation.cross(state.velocity(mean), up)
        variances[moving] = _VELOCITY_SIGMA_MPS**2
    shift_m = rotation.add(
        position_of(twin.mean, twin.alignment.lever_m),
        position_of(mean, twin.alignment.lever_m),
        -1.0,
    )
    mean[:2] = rotation.add(state.position(mean), shift_m)[:2]
    for offset in layout.yaw_offsets:  # what a compass reads stays as it was
        mean[offset] = math.remainder(mean[offset] - math.tau * index / count, math.tau)
        transition[offset, YAW], effect[offset] = 1.0, -1.0
    noise = np.diag(variances) + (0.8 * math.pi / count) ** 2 * np.outer(effect, effect)
    twin.gaussian.transform(mean, transition, noise)
    twin.alignment.know_heading(True)
    twin.note_branching()
    return twin
