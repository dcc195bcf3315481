"""What the sources last said of where the robot is and which way it faces."""

from __future__ import annotations

import math

from kf_estimation.localization.screening import thresholds


class Bearings:
    """Of several sources of one thing, the first counts for as long as it lasts."""

    def __init__(self) -> None:
        self.placed_by = self.faced_by = ""
        self.x_m = self.y_m = self.clear_m = self.yaw_rad = 0.0
        self.placed_s = self.faced_s = -math.inf
        self.turned_rad = 0.0  # by the gyros

    def place(self, source: str, x_m: float, y_m: float, clear_m: float, time_s: float) -> None:
        """Note a position in the world, and a distance that its noise cannot hide."""
        if source == self.placed_by or not is_fresh(self.placed_s, time_s):
            self.placed_by, self.placed_s = source, time_s
            self.x_m, self.y_m, self.clear_m = x_m, y_m, clear_m

    def face(self, source: str, yaw_rad: float, time_s: float) -> None:
        """Note a yaw in the world. That of the positions' own source is preferred."""
        if source in (self.faced_by, self.placed_by) or not is_fresh(self.faced_s, time_s):
            self.faced_by, self.yaw_rad, self.faced_s = source, yaw_rad, time_s


def is_fresh(heard_s: float, time_s: float) -> bool:
    """Return whether a reading still says something of the present."""
    return abs(time_s - heard_s) < thresholds.LONGEST_CHORD_S
