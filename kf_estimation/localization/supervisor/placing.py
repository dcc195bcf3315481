"""Setting onto a measurement the axes and the frames that nothing has set yet."""

from __future__ import annotations

import numpy as np

from kf_estimation.geometry import rotation
from kf_estimation.localization import priors
from kf_estimation.localization.dynamics import Dynamics
from kf_estimation.localization.measurement import Measurement
from kf_estimation.localization.state.alignment import Heading
from kf_estimation.localization.state.hypothesis import Hypothesis
from kf_estimation.localization.supervisor import calibration, own_frames, relocalisation
from kf_estimation.localization.update import Linearised, linearise
from kf_estimation.models import state
from kf_estimation.models.measurement.located import position_of
from kf_estimation.models.state import YAW, Layout


def unplaced_axes(hypothesis: Hypothesis, measurement: Measurement) -> list[int]:
    """Return the axes that a measurement states in the world, and the estimate knows nothing of."""
    known = hypothesis.alignment.placed
    if measurement.yaw_offset is not None:
        known = known | {YAW}
    elif not hypothesis.alignment.heading_known:
        known = known - {YAW}
    return [axis for axis in measurement.axes if axis not in known]


def begin_at(hypothesis: Hypothesis, dynamics: Dynamics, measurement: Measurement) -> None:
    """Put the robot where a drifting frame begins, on the axes that nothing has placed."""
    if axes := [axis for axis in measurement.axes if axis not in hypothesis.alignment.placed]:
        linearised = linearise(hypothesis, dynamics, measurement, measurement.noise)
        relocalisation.reset_axes(hypothesis, linearised, measurement.axes, axes)
        hypothesis.alignment.place(axes)
        hypothesis.gaussian.forget(dict.fromkeys(axes, measurement.noise.item(0, 0)))
        if YAW in axes:
            own_frames.release(hypothesis, dynamics.layout)


def place(
    hypothesis: Hypothesis, layout: Layout, measurement: Measurement, linearised: Linearised
) -> bool:
    """Set onto a measurement what nothing has set yet, and return whether there was any."""
    alignment, offset = hypothesis.alignment, measurement.yaw_offset
    unplaced, moved = unplaced_axes(hypothesis, measurement), False
    if offset is None:
        if YAW in unplaced:
            own_frames.release(hypothesis, layout)
            alignment.rest_heading(Heading.KNOWN)
    elif offset not in alignment.aligned:
        if own_frames.tells_heading(hypothesis, offset):
            placed = [*unplaced, YAW]
            _set(hypothesis, linearised, measurement.axes, placed)
            alignment.rest_heading(Heading.ASSUMED, priors.COMPASS_DOUBT)
            alignment.align(offset)
            alignment.place(unplaced)
            return True
        if moved := not own_frames.fits_prior(hypothesis, offset, linearised):
            own_frames.reset(hypothesis, offset, linearised)
        alignment.align(offset)
    if unplaced:
        _set(hypothesis, linearised, measurement.axes, unplaced)
        alignment.place(unplaced)
    return moved or bool(unplaced)


def _set(
    hypothesis: Hypothesis, linearised: Linearised, axes: tuple[int, ...], which: list[int]
) -> None:
    """Set some axes. A heading alone turns the robot about its antenna, or else about its start."""
    before, alignment = hypothesis.mean, hypothesis.alignment
    relocalisation.reset_axes(hypothesis, linearised, axes, which)
    calibration.forget(hypothesis)
    hypothesis.motion.note_placing()
    if YAW not in which or not {0, 1}.isdisjoint(which):
        return
    mean, located = hypothesis.mean.copy(), not alignment.placed.isdisjoint((0, 1))
    pivot_m = position_of(before, alignment.lever_m) if located else rotation.ZERO
    turn = rotation.about_z(rotation.turn_about_z(state.attitude(mean), state.attitude(before)))
    x, y, _ = rotation.rotate(turn, rotation.add(state.position(before), pivot_m, -1.0))
    mean[:2] = pivot_m[0] + x, pivot_m[1] + y
    transition = np.eye(len(hypothesis.covariance))
    if not located:
        transition[:3, :3] = rotation.matrix(turn)
    transition[:2, YAW] = -y, x
    hypothesis.gaussian.transform(mean, transition, np.zeros_like(transition))
