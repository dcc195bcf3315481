"""What one part of a source says of the motion, in windows that all sources share."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from enum import Enum

from kf_estimation.localization import priors
from kf_estimation.localization.screening import thresholds

_KEPT_WINDOWS = 12  # so that a source with slow or late messages still finds its match


class Quantity(Enum):
    """What accounts can be compared on."""

    TURN = "turn"  # about base_link's z
    ROLL = "roll"
    PITCH = "pitch"
    TRAVEL = "travel"  # the level distance


class Basis(Enum):
    """How an account comes about, which says how it can be wrong."""

    RATE = "rate"  # summed here, so its unit is the driver's choice
    SUM = "sum"  # the change of a pose that its driver sums
    POSE = "pose"  # the change of a pose that does not drift
    COURSE = "course"  # the change of the way of travel, which need not be the heading's


@dataclass(slots=True)
class Account:
    """Its steps, and what is done to the stream that they come from."""

    source: str
    part: str  # as in "its turn rates"
    quantity: Quantity
    basis: Basis
    fused: bool
    wheels: bool = False
    key: str = ""  # the parameter that holds `factor`, if the stream can be corrected
    factor: float = 1.0
    aside: bool = False
    overturned: bool = False  # gravity shows that its mount is upside down

    alive: bool = False  # it has shown something other than zero
    clear: bool = True  # its last step stands out from its noise
    rate: float = 0.0  # over the last step
    span_s: float = 0.0  # of that step
    fastest: float = 0.0  # the largest mean rate over a window
    time_s: float = -math.inf  # the end of the last step
    window: int = 0
    partial: float = math.nan  # the sum in that window, unless some of it is missing
    steps: dict[int, float] = field(default_factory=dict)  # by window

    def add(self, start_s: float, end_s: float, step: float) -> list[int]:
        """Spread a step evenly over its time. Return the windows that it completes."""
        span_s = end_s - start_s
        if not (0.0 < span_s <= thresholds.LONGEST_STEP_OF_ACCOUNT_S and -1e6 < step < 1e6):
            return []
        if start_s != self.time_s:
            self.window, self.partial = int(start_s / thresholds.WINDOW_S), math.nan
        self.rate = rate = step / span_s
        self.span_s, self.time_s = span_s, end_s
        self.alive = self.alive or abs(rate) > priors.UNFILLED
        complete = []
        while (edge_s := (self.window + 1.0) * thresholds.WINDOW_S) <= end_s:
            whole = self.partial + rate * (edge_s - start_s)
            if not math.isnan(whole):
                self.steps[self.window] = whole
                complete.append(self.window)
                if abs(whole) > self.fastest * thresholds.WINDOW_S:
                    self.fastest = abs(whole) / thresholds.WINDOW_S
                if len(self.steps) > _KEPT_WINDOWS:
                    del self.steps[next(iter(self.steps))]
            self.window, self.partial, start_s = self.window + 1, 0.0, edge_s
        self.partial += rate * (end_s - start_s)
        return complete

    def rate_at(self, time_s: float) -> float:
        """Return the latest rate, or NaN if that is stale."""
        return (
            self.rate
            if abs(time_s - self.time_s) < thresholds.WINDOW_S + thresholds.TICK_S
            else math.nan
        )

    def correct(self, factor: float) -> None:
        """Multiply the stream by one more factor, and forget what it said before."""
        self.factor *= factor
        self.steps, self.partial, self.fastest, self.time_s = {}, math.nan, 0.0, -math.inf
