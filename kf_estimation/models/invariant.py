"""Applying a correction as an invariant EKF does (Hartley et al. 2020).

An error of heading moves the position and the velocity in proportion to where they are. If the
covariance stayed put while a correction moved them, the next measurement would take the mismatch
for news of the heading. So the covariance is carried along, unchanged in the coordinates in which
the measurement is linear: right-invariant for one in base_link, left-invariant for one in the
world. There the position's own error is left unturned: a range or a fix measures it as it is.

A range's scale is tied to the position alike: a correction that moved the estimate alone would
pass for a journey, which shows the scale. So that step is carried as one in the ranges' units.
So is the time offset to the velocity: a corrected one would pass for a change of speed, which shows
the offset. So the place that the absolute sources see keeps its error.
"""

from __future__ import annotations

from functools import lru_cache

from kf_estimation.filters._dense import (
    Places,
    assign,
    copy,
    places,
    put,
    transform,
)
from kf_estimation.filters._space import Array
from kf_estimation.filters._steps import identity
from kf_estimation.geometry import rotation
from kf_estimation.geometry.rotation import add, chord, cross, entries, times
from kf_estimation.models import state
from kf_estimation.models.state import ATTITUDE, RATE, TIME_OFFSET, VELOCITY, YAW, Mean


def corrected(
    mean: Mean,
    covariance: Array,
    step: list[float],
    in_world: bool,
    scale: int | None = None,
    coasts: bool = False,
) -> tuple[Mean, Array]:
    """Return the state after a step, and the updated covariance about it, changed in place.

    `scale` is the index of the error in the scale of a range that was measured. The robot
    `coasts` if no sensor measures its velocity, and so would take back a correction of it.
    """
    x, y, z = state.position(step)
    turn_rad = step[3], step[4], step[5]
    orientation = state.attitude(mean)
    back_rad = times(-1.0, rotation.rotate(rotation.conjugate(orientation), turn_rad))
    # The group's exponential: a velocity that was fixed in the world keeps its length.
    change_mps = chord(state.velocity(step), back_rad)
    moved = state.plus(mean, step)
    moved[6], moved[7], moved[8] = add(state.velocity(mean), change_mps)

    unchanged, left, right = _carrying(len(step))
    carry = copy(unchanged)
    if in_world:
        east, north, up = rotation.matrix(orientation)
        swing = cross(change_mps, east), cross(change_mps, north), cross(change_mps, up)
        put(carry, left, entries(rotation.matrix(rotation.exp(turn_rad))) + entries(swing))
        if coasts:
            after_mps = rotation.rotate(state.attitude(moved), state.velocity(moved))
            gained_mps = add(after_mps, rotation.rotate(orientation, state.velocity(mean)), -1.0)
            for axis in range(3):
                assign(carry, axis, TIME_OFFSET, gained_mps[axis])
    else:
        back = entries(rotation.matrix(rotation.exp(back_rad)))
        put(carry, right, [z, -y, -z, x, y, -x, *back])
    if scale is not None:
        for axis in range(3):
            assign(carry, axis, scale, -step[axis] / (1.0 + mean[scale]))
    return moved, transform(covariance, carry)


@lru_cache(maxsize=8)
def _carrying(size: int) -> tuple[Array, Places, Places]:
    """Return the rows that a carrying matrix changes, and where a left and a right one do."""
    turn, speed = range(ATTITUDE, VELOCITY), range(VELOCITY, RATE)
    left = [(i, j) for i in turn for j in turn] + [(i, j) for j in turn for i in speed]
    right = [(i, j) for i in range(3) for j in turn if j != ATTITUDE + i]
    right += [(i, j) for i in speed for j in speed]
    return identity(size)[:RATE], places(size, *left), places(size, *right)


def with_points(covariance: Array, step: list[float], points: frozenset[int]) -> Array:
    """Carry some level points of the world as a correction in base_link carries the position."""
    carry = copy(identity(len(step)))
    for index in points:
        assign(carry, index, YAW, -step[index + 1])
        assign(carry, index + 1, YAW, step[index])
    return transform(covariance, carry)
