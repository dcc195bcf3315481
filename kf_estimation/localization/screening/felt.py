"""What an accelerometer has felt, summed along axes that its gyro holds still."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

from kf_estimation.geometry import rotation
from kf_estimation.geometry.rigid import Rigid
from kf_estimation.geometry.rotation import IDENTITY, ZERO, Quaternion, Vector, add, length, times
from kf_estimation.localization.screening import thresholds
from kf_estimation.messages.types import Floats


class Sums(NamedTuple):
    """Until a time, and since the last break."""

    time_s: float
    orientation: Quaternion = IDENTITY  # of base_link
    gained_mps: Vector = ZERO
    shaken_m2ps2: float = 0.0  # the variance that vibration adds to that
    force_mps2: Vector = ZERO  # over the last tick
    rate_radps: Vector = ZERO  # likewise, in base_link


class Felt:
    """The recent past of the first IMU that has rates and feels gravity."""

    def __init__(self) -> None:
        self.source, self.position_m, self.breaks = "", ZERO, 0
        self.sways = False  # forwards: in a simple simulator it does not, however the robot moves
        self._second, self._first_mps2 = (0.0, 0.0, 0.0), math.nan
        self._ticks = deque(
            [Sums(-math.inf)], round(thresholds.LONGEST_CHORD_S / thresholds.TICK_S)
        )
        self._gained_mps, self._shaken = ZERO, 0.0  # along its own axes, since the last tick
        self._force_mps2: Floats = ZERO

    def add(self, force_mps2: Floats, dt_s: float) -> None:
        """Add a sample."""
        (x, y, z), (x_mps, y_mps, z_mps) = force_mps2, self._gained_mps
        self._gained_mps = x_mps + x * dt_s, y_mps + y * dt_s, z_mps + z * dt_s
        step_mps = math.dist(force_mps2, self._force_mps2) * dt_s
        self._shaken, self._force_mps2 = self._shaken + 0.5 * step_mps * step_mps, force_mps2

    def tick(self, time_s: float, turned_rad: Vector, mount: Rigid) -> None:
        """End a tick, given its turn in base_link. A gap or a blow breaks the sums."""
        last, shaken = self._ticks[-1], self._shaken
        span_s, gained_mps = time_s - last.time_s, rotation.rotate(mount[1], self._gained_mps)
        self._gained_mps, self._shaken, self.position_m = ZERO, 0.0, mount.position_m
        sound = length(turned_rad) < thresholds.JUMP_RAD and shaken < thresholds.SHOCK_MPS**2
        if not (sound and 0.0 < span_s < thresholds.WINDOW_S and 0.0 < length(gained_mps) < 1e3):
            self._ticks.clear()
            self._ticks.append(Sums(time_s))
            self.breaks += 1
            return
        if not self.sways:
            self._watch(gained_mps[0], shaken, span_s)
        half = rotation.exp(times(0.5, turned_rad))
        midway = rotation.multiply(last.orientation, half)
        gained_mps = rotation.rotate(midway, gained_mps)
        sums = rotation.multiply(midway, half), add(last.gained_mps, gained_mps)
        means = times(1.0 / span_s, gained_mps), times(1.0 / span_s, turned_rad)
        self._ticks.append(Sums(time_s, *sums, last.shaken_m2ps2 + shaken, *means))

    def _watch(self, gained_mps: float, shaken_m2ps2: float, span_s: float) -> None:
        """Sum the forward force over one second after another, and see whether that changes."""
        self._second = gained_mps, variance, span_s = add(
            self._second, (gained_mps, shaken_m2ps2, span_s)
        )
        if span_s > 2.0 * thresholds.WINDOW_S:
            force_mps2, self._second = gained_mps / span_s, ZERO
            if math.isnan(self._first_mps2):
                self._first_mps2 = force_mps2
            least_mps2 = thresholds.PARTED_MPS + 3.0 * math.sqrt(variance / 3.0)
            self.sways = abs(force_mps2 - self._first_mps2) > least_mps2

    def at(self, time_s: float) -> Sums | None:
        """Return the sums until a recent time."""
        near = next((each for each in self._ticks if each.time_s >= time_s), self._ticks[0])
        if near is self._ticks[0]:
            return None
        back_s = time_s - near.time_s
        turn = rotation.multiply(near.orientation, rotation.exp(times(back_s, near.rate_radps)))
        return Sums(time_s, turn, add(near.gained_mps, near.force_mps2, back_s), *near[3:])
