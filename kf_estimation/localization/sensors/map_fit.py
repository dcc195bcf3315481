"""Where a map lies on the Earth, by weighted least squares on raw poses and fixes.

The plane is the complex one. The best turn is the angle of the weighted sum of conj(pose) fix, with
both taken about their means.
"""

from __future__ import annotations

import cmath
import math
from collections import deque
from itertools import pairwise
from typing import NamedTuple

from kf_estimation.geometry import rotation
from kf_estimation.geometry.geodesy import east_north_up, geodetic
from kf_estimation.geometry.rigid import Rigid
from kf_estimation.geometry.rotation import ZERO, Vector
from kf_estimation.messages.types import Fix

_SPACING_S, _LONGEST_GAP_S = 0.19, 1.5  # between the readings that are kept
_KEPT = 16
_UNSTATED_M2, _LEAST_M2 = 1.5**2, 0.03**2
_DELAY_S = 0.1  # by which the two may be out of step
_CORRELATION_S = 30.0  # pairs within this time share their errors
_LEAST_PAIRS, _MOST_DOUBTED = 10, 300
FITTING_NIS, _OUTLIER_NIS = 12.0, 30.0  # of a pair, in two dimensions
_CLEAR_RAD = 0.3


class _Point(NamedTuple):
    time_s: float
    place_m: complex
    height_m: float
    variance_m2: float


class Placement(NamedTuple):
    """A map's origin and the direction of its x axis, anticlockwise from east."""

    origin: Vector  # latitude, longitude and altitude
    yaw_rad: float
    sigma_m: float  # where both were heard
    sigma_rad: float


class MapFit:
    """Pairs each pose with the fixes on either side of it. It begins again if either jumps."""

    def __init__(self) -> None:
        self.lever_m = ZERO  # of the antenna
        self._datum: Vector | None = None
        self._fixes: deque[_Point] = deque(maxlen=_KEPT)
        self._poses: deque[_Point] = deque(maxlen=_KEPT)
        self.attempts = 0
        self._begin()

    def _begin(self) -> None:
        self.attempts += 1
        self._poses.clear()
        self._count = self._doubted = 0
        self._weight = self._seen_s = self._height_m = self._pose_m2 = self._fix_m2 = 0.0
        self._pose_m = self._fix_m = self._product_m2 = 0j
        self._pose_s = self._paired_s = -math.inf

    def see_fix(self, fix: Fix) -> None:
        """Take a fix that holds a place."""
        time_s, place = fix.stamp_ns * 1e-9, (fix.latitude_deg, fix.longitude_deg, 0.0)
        if self._fixes and abs(time_s - self._fixes[-1].time_s) < _SPACING_S:
            return
        height_m = fix.altitude_m if abs(fix.altitude_m) < 1e5 else 0.0
        self._datum = self._datum or (*place[:2], height_m)
        east_m, north_m, up_m = east_north_up((*place[:2], height_m), self._datum)
        stated_m2 = fix.covariance[0] * bool(fix.covariance_type)
        variance_m2 = stated_m2 if 0.0 < stated_m2 < math.inf else _UNSTATED_M2
        self._fixes.append(_Point(time_s, complex(east_m, north_m), up_m, variance_m2))

    def see_pose(self, stamp_ns: int, pose: Rigid, variance_m2: float) -> None:
        """Take a pose of base_link, and add the pairs that are complete."""
        time_s = stamp_ns * 1e-9
        if abs(time_s - self._pose_s) >= _SPACING_S:
            x_m, y_m, z_m = pose.apply(self.lever_m)
            self._poses.append(_Point(time_s, complex(x_m, y_m), z_m, variance_m2))
            self._pose_s = time_s
        while self._poses and self._fixes and self._poses[0].time_s <= self._fixes[-1].time_s:
            point = self._poses.popleft()
            for old, new in pairwise(self._fixes):
                if old.time_s < point.time_s <= new.time_s < old.time_s + _LONGEST_GAP_S:
                    self._pair(point, old, new)

    def _pair(self, pose: _Point, old: _Point, new: _Point) -> None:
        velocity_mps = (new.place_m - old.place_m) / (new.time_s - old.time_s)
        fix_m = old.place_m + velocity_mps * (pose.time_s - old.time_s)
        variance_m2 = max(old.variance_m2, new.variance_m2) + pose.variance_m2 + _LEAST_M2
        weight = 1.0 / (variance_m2 + abs(_DELAY_S * velocity_mps) ** 2)
        own_m, theirs_m = pose.place_m - self._pose_m, fix_m - self._fix_m
        if self.is_clear:
            allowed_m2 = 1.0 / weight + abs(own_m) ** 2 * self._count / self._pose_m2
            if abs(theirs_m - self._turn * own_m) ** 2 > _OUTLIER_NIS * allowed_m2:
                self._doubted += 1
                if self._doubted > min(self._count, _MOST_DOUBTED):
                    self._begin()
                return
        self._count, self._doubted, self._weight = self._count + 1, 0, self._weight + weight
        self._seen_s += min(abs(pose.time_s - self._paired_s), _LONGEST_GAP_S)
        share, self._paired_s = weight / self._weight, pose.time_s
        self._pose_m += share * own_m
        self._fix_m += share * theirs_m
        self._height_m += share * (new.height_m - pose.height_m - self._height_m)
        self._pose_m2 += weight * (1.0 - share) * abs(own_m) ** 2
        self._fix_m2 += weight * (1.0 - share) * abs(theirs_m) ** 2
        self._product_m2 += weight * (1.0 - share) * own_m.conjugate() * theirs_m
        if self._count >= _LEAST_PAIRS and self.misfit > _OUTLIER_NIS:
            self._begin()

    @property
    def _turn(self) -> complex:
        return cmath.rect(1.0, cmath.phase(self._product_m2))

    @property
    def fits(self) -> bool:
        """Whether some place of the map explains the pairs."""
        return self._count >= _LEAST_PAIRS and self.misfit < FITTING_NIS

    @property
    def is_clear(self) -> bool:
        """Whether the path is long enough, against the errors, to show the turn."""
        return self._count >= _LEAST_PAIRS and self._pose_m2 * _CLEAR_RAD**2 > self._count

    @property
    def misfit(self) -> float:
        """The mean NIS of a pair, with the map at its best place."""
        return (self._pose_m2 + self._fix_m2 - 2.0 * abs(self._product_m2)) / self._count

    @property
    def turn_nis(self) -> float:
        """What that would gain if the map could only be shifted."""
        return 2.0 * (abs(self._product_m2) - self._product_m2.real) / self._count

    def apart(self, datum: Vector) -> tuple[float, float]:
        """Return the mean NIS and the RMS distance of a pair, if the map is the world's."""
        assert self._datum is not None
        shift_m = complex(*east_north_up(self._datum, datum)[:2]) + self._fix_m - self._pose_m
        total = self._pose_m2 + self._fix_m2 - 2.0 * self._product_m2.real
        total = max(total, 0.0) + self._weight * abs(shift_m) ** 2
        return total / self._count, math.sqrt(total / self._weight)

    def placement(self) -> Placement:
        """Return the best place, once the path `is_clear`."""
        assert self._datum is not None
        origin_m = self._fix_m - self._turn * self._pose_m
        origin = geodetic(
            rotation.vector((origin_m.real, origin_m.imag, self._height_m)), self._datum
        )
        shared = self._count / (1.0 + self._seen_s / _CORRELATION_S) * max(self.misfit / 2.0, 1.0)
        sigma_m, sigma_rad = math.sqrt(shared / self._weight), math.sqrt(shared / self._pose_m2)
        return Placement(origin, cmath.phase(self._turn), sigma_m, sigma_rad)
