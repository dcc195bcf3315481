"""A source's own account of the run, and the estimate at the same times."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kf_estimation.geometry.rigid import Rigid
from kf_estimation.offline.files.spool import Table

# What a message does not hold is NaN, and a variance that it does not state is 0.
READING = np.dtype(
    [
        ("time_ns", "i8"),
        ("delay_s", "f8"),  # receipt minus stamp
        ("position_m", "f8", 3),
        ("orientation", "f8", 4),
        ("force_mps2", "f8", 3),
        ("position_variance_m2", "f8"),
        ("yaw_variance", "f8"),
    ]
)
# The columns of ROW that a track is compared with.
STATE = np.dtype(
    [
        ("time_ns", "i8"),
        ("position_m", "f8", 3),
        ("orientation", "f8", 4),
        ("linear_mps", "f8", 3),
        ("angular_radps", "f8", 3),
        ("position_covariance", "f8", (3, 3)),
        ("yaw_variance", "f8"),
    ]
)
_LONGEST_WAIT_NS = 2_000_000_000  # for a row


class Track(NamedTuple):
    """A few of a source's raw readings each second, fused or not."""

    readings: Table  # of READING, in rising time: the sensor's own pose and force
    mount: Rigid
    placed_axes: tuple[int, ...]  # those of the pose, 0 to 5, that are in the world frame
    inertial: bool  # it is an IMU's, so its z axis is tied to gravity


def states_at(rows: Iterable[Table], time_ns: NDArray[np.int64]) -> tuple[NDArray[np.intp], Table]:
    """Return the indices of the rising times that a row soon follows, and those rows as STATE.

    Where time goes back, as in a bag that loops, only what comes before counts.
    """
    states, done, last_ns = np.zeros(len(time_ns), STATE), 0, np.iinfo(np.int64).min
    for block in rows:
        rising = np.append(block["time_ns"][0] > last_ns, np.diff(block["time_ns"]) > 0)
        lap = block[np.logical_and.accumulate(rising)]
        if len(lap):
            last_ns = lap["time_ns"][-1]
            reached = int(np.searchsorted(time_ns, last_ns, "right"))
            chosen = lap[np.searchsorted(lap["time_ns"], time_ns[done:reached])]
            for name in STATE.names or ():
                states[name][done:reached] = chosen[name]
            done = reached
        if not rising.all():
            break
    found = np.flatnonzero(states["time_ns"][:done] - time_ns[:done] < _LONGEST_WAIT_NS)
    return found, states[found]
