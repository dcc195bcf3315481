"""Going on from a saved state, allowing for a robot that was moved while it was off."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np

from kf_estimation.localization import priors
from kf_estimation.localization.saved_state import Calibration, SavedState
from kf_estimation.localization.sensors.base import AnySensor, Context
from kf_estimation.localization.state.alignment import Heading
from kf_estimation.localization.state.hypothesis import Hypotheses, Hypothesis
from kf_estimation.localization.supervisor import modes
from kf_estimation.models import state
from kf_estimation.models.state import ATTITUDE, VELOCITY, Layout


def _parameters(sensors: Iterable[AnySensor]) -> Iterator[tuple[str, range]]:
    for sensor in sensors:
        yield from ((f"{sensor.name}_{key}", span) for key, span in sensor.calibration.items())


def calibration_of(
    hypothesis: Hypothesis, layout: Layout, sensors: Iterable[AnySensor]
) -> dict[str, Calibration]:
    """Return what has been learned, by parameter."""
    columns = (layout.initial, hypothesis.mean, np.sqrt(hypothesis.covariance.diagonal()).tolist())
    return {
        key: Calibration(*(tuple(column[span.start : span.stop]) for column in columns))
        for key, span in _parameters(sensors)
    }


def restored(
    first: Hypothesis, saved: SavedState, context: Context, sensors: Iterable[AnySensor]
) -> Hypotheses:
    """Return that the robot is where it was, and that it is not. `first` is changed."""
    layout, mean = context.layout, first.mean.copy()
    variances = {}
    for key, span in _parameters(sensors):
        entry = saved.calibration.get(key)
        # A parameter that the user has changed since then outranks what was learned.
        if entry and list(entry.configured) == layout.initial[span.start : span.stop]:
            for index, value, sigma in zip(span, entry.value, entry.sigma, strict=True):
                if prior := layout.sigmas[index]:
                    # A bias that wanders is drawn anew when the power comes on; a scale is not.
                    anew = layout.walks[index] and index not in layout.motion_scales
                    aged = prior if anew else math.hypot(sigma, priors.AGEING_SHARE * prior)
                    mean[index], variances[index] = value, min(aged, prior) ** 2
    mean[:3] = saved.pose.position_m
    state.set_attitude(mean, saved.pose.orientation)
    axes = [axis for axis in layout.axes if axis < VELOCITY]
    first.gaussian.forget(variances | dict.fromkeys(axes, 0.0), mean)
    covariance = first.covariance.copy()
    covariance[np.ix_(axes, axes)] = saved.covariance[np.ix_(axes, axes)]
    first.gaussian.become(first.mean, covariance)
    first.alignment.place(saved.placed)
    if not saved.heading_known:
        first.alignment.rest_heading(Heading.UNKNOWN)
    elif context.world_is_given:
        first.alignment.rest_heading(Heading.ASSUMED, priors.GIVEN_HEADING_DOUBT)

    # An angle is only raised to its nudge, or restarts alone would lose the heading.
    first.gaussian.widen(
        {
            axis: max(
                priors.ROUGH_POSE_SIGMAS[axis] ** 2 - (axis >= ATTITUDE) * covariance[axis, axis],
                0.0,
            )
            for axis in axes
            if axis not in context.fixed_axes
        }
    )
    checked = context.fixed_axes & saved.placed
    if not checked:
        return (first,)
    moved = first.branch(modes.CARRIED_WHILE_OFF.odds)
    moved.gaussian.widen({axis: priors.CARRIED_SIGMAS[axis] ** 2 for axis in checked})
    modes.announce(modes.CARRIED_WHILE_OFF, moved)
    return first, moved
