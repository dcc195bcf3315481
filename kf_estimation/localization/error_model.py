"""What a sensor says of the way in which its measurements of the pose err."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass


@dataclass(frozen=True)
class ErrorModel:
    """How the errors of an absolute source behave. Ratios are of the stated standard deviation.

    An error is white noise, plus a first-order Gauss-Markov process, plus a constant. The first
    two are where learning starts.
    """

    white_ratio: float = math.sqrt(0.75)  # the white noise
    correlated_ratio: float = 0.5  # the Gauss-Markov process
    constant_ratio: float = 0.0  # the constant
    correlation_time_s: float = 10.0  # the time in which the process changes
    correlation_length_m: float = math.inf  # the distance driven in which it changes
    learned: bool = True  # the first two are learned from the innovations
    least_white_ratio: float = 0.05
    least_correlated_ratio: float = 0.03
    tail_dof: float = 8.0  # of the Student-t weights; 0 turns them and the gate off
    one_sided: bool = False  # outliers are common and positive, as a blocked range's are
    fault_time_s: float = 0.1  # how long a precise source typically stays wrong
    wanders: bool = False  # its slow error may jump or run away, as a receiver's does in multipath
    per_axis: bool = True  # false where each channel measures a beacon, as by a distance
    channels: int = 1  # how many channels have errors of their own at once, up to 32
    shared_by: Hashable = None  # sources that give an equal value share their channels
    values_per_channel: int = 1  # of a beacon: 2 for a range and a bearing
    pooled: bool = False  # the channels' errors are alike in size, so one fit serves all
    place_sigma_m: float = 0.0  # an error of the beacons' places, which no averaging removes
