"""What an accelerometer's gravity says of its IMU's mount and orientation."""

from __future__ import annotations

import math

from kf_estimation.geometry import rotation
from kf_estimation.geometry.rotation import ZERO, Quaternion, Vector, add, inner, length, times
from kf_estimation.localization import priors
from kf_estimation.localization.screening import thresholds

_UP = (0.0, 0.0, 1.0)


class Gravity:
    """All vectors are in base_link, by the mount as it is given."""

    def __init__(self, gravity_mps2: float, planar: bool) -> None:
        self.overturned = False  # it has lately pointed down
        self.belies_orientation = self.is_felt = False
        self.is_level = False  # for long, and by its orientation too: it needs few looks
        self._gravity_mps2, self._planar = gravity_mps2, planar
        self._ticks = self._oriented_ticks = 0
        self._up: Vector = ZERO  # the mean direction of the force
        self._turned_rad: Vector = ZERO  # the recent turns, all taken the same way round
        self._belied = 0.0  # the share of the orientations

    def see(self, force_mps2: Vector, turned_rad: Vector, claimed_up: Vector | None) -> None:
        """Add a tick's force and turn, and the vertical by the IMU's orientation if it has one."""
        size_mps2 = length(force_mps2)
        if not abs(size_mps2 - self._gravity_mps2) < thresholds.SHAKEN_SHARE * self._gravity_mps2:
            return
        self._ticks, self.is_felt = self._ticks + 1, True
        up, gain = (
            times(1.0 / size_mps2, force_mps2),
            1.0 / min(self._ticks, thresholds.GRAVITY_TICKS),
        )
        self._up = add(times(1.0 - gain, self._up), up, gain)
        self.overturned = self._planar and self._up[2] < -thresholds.UPRIGHT_COSINE
        if thresholds.COMPARED_RATE * thresholds.TICK_S < length(turned_rad) < thresholds.JUMP_RAD:
            way = math.copysign(1.0, inner(turned_rad, self._up))
            kept = 1.0 - 1.0 / thresholds.GRAVITY_TICKS
            self._turned_rad = add(times(kept, self._turned_rad), turned_rad, way)
        if claimed_up is not None and up[2] > thresholds.UPRIGHT_COSINE:
            # The mount and the force outvote it. An aircraft feels upright in a steep bank too.
            belied = inner(up, claimed_up) < (thresholds.UPRIGHT_COSINE if self._planar else -0.5)
            self._oriented_ticks += 1
            self._belied += (belied - self._belied) / min(
                self._oriented_ticks, thresholds.NOISE_READINGS
            )
            seen = self._oriented_ticks >= priors.LEAST_READINGS
            self.belies_orientation = seen and self._belied > 1.0 - thresholds.USUAL_READING_SHARE
        upright = not self._planar or self._up[2] > thresholds.SURELY_LEVEL_COSINE
        self.is_level = upright and self._ticks >= thresholds.GRAVITY_TICKS and self._belied < 0.01

    def levelling(self) -> Quaternion | None:
        """Return the least turn that levels the IMU of a planar robot, if it is surely tilted.

        On a ramp gravity leans too, but the robot still turns about its own z axis.
        """
        steady = length(self._up) > priors.ALIGNED_COSINE
        if not (self._planar and steady and self._ticks >= priors.LEAST_READINGS):
            return None
        tilt_rad = _angle_rad(self._up, _UP)
        if self.overturned or tilt_rad < thresholds.LEAST_MOUNT_TILT_RAD:
            return None
        from_the_start = self._ticks < thresholds.GRAVITY_TICKS // 3
        steep = from_the_start and self._up[2] < thresholds.UPRIGHT_COSINE
        turns = length(self._turned_rad) > thresholds.UNFILLED_RAD
        if not (steep or (turns and _angle_rad(self._turned_rad, self._up) < 0.3 * tilt_rad)):
            return None
        axis = rotation.cross(self._up, _UP)
        self._ticks, self._turned_rad = 0, ZERO
        return rotation.exp(times(tilt_rad / length(axis), axis))


def _angle_rad(a: Vector, b: Vector) -> float:
    return math.atan2(length(rotation.cross(a, b)), inner(a, b))
