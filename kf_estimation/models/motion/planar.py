"""Motion on a level floor: x, y and yaw. Height, roll and pitch stay as they are."""

from __future__ import annotations

import math
from typing import TypeAlias, cast

import numpy as np

from kf_estimation.filters._dense import put
from kf_estimation.filters._space import Array
from kf_estimation.models.motion.base import Drive, Motion, faded
from kf_estimation.models.state import Layout, Mean

_Terms: TypeAlias = tuple[float, float, float, float, float, float, float, float, float, float]


class PlanarMotion(Motion):
    """The spatial model with every turn about z, which is several times cheaper."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        causes = (6, 7, 11, 12, 13)  # vx, vy, yaw rate, ax, ay
        entries = self._flat((0, 1), (5, *causes)) + self._flat((6, 7), causes)
        entries += self._flat((5,), (11,)) + self._flat((12,), (12,)) + self._flat((13,), (13,))
        for start in layout.odometers:
            entries += self._flat((start, start + 1), causes) + self._flat((start + 2,), (11,))
        self._entries = np.array(entries)

    def move(self, mean: Mean, dt_s: float, drive: Drive) -> tuple[list[float], object]:
        """Advance the kinematic entries in place, and return the integral of the twist."""
        vx, vy, ax, ay = mean[6], mean[7], mean[12], mean[13]
        turn = (mean[11] + 0.5 * dt_s * drive.command[5]) * dt_s
        cos, sin = math.cos(0.5 * turn), math.sin(0.5 * turn)
        dvx, dvy = (ax + drive.command[0]) * dt_s, (ay + drive.command[1]) * dt_s
        if drive.inertial[0] or drive.inertial[1]:
            # The body turns under a velocity that is fixed in the world.
            ux, uy = cos * vx + sin * vy + ax * dt_s, cos * vy - sin * vx + ay * dt_s
            if drive.inertial[0]:
                dvx = cos * ux + sin * uy - vx
            if drive.inertial[1]:
                dvy = cos * uy - sin * ux - vy
        forward, left = (vx + 0.5 * dvx) * dt_s, (vy + 0.5 * dvy) * dt_s
        z, w = mean[5] * cos + mean[-1] * sin, mean[-1] * cos - mean[5] * sin
        # The heading at the middle of the step, shortened from an arc to its chord.
        shortening = 1.0 - turn * turn / 24.0
        c, s = shortening * (w * mean[-1] - z * mean[5]), shortening * (z * mean[-1] + w * mean[5])
        dx, dy = c * forward - s * left, s * forward + c * left
        mean[0], mean[1], mean[5], mean[-1] = mean[0] + dx, mean[1] + dy, z, w
        mean[6], mean[7], mean[11] = vx + dvx, vy + dvy, mean[11] + drive.command[5] * dt_s
        kept_x, kept_y = faded(drive.inertial[0], dt_s), faded(drive.inertial[1], dt_s)
        mean[12], mean[13] = ax * kept_x, ay * kept_y
        return [forward, left, turn], (turn, cos, sin, shortening, c, s, dx, dy, kept_x, kept_y)

    def fill_jacobian(
        self, jacobian: Array, mean: Mean, dt_s: float, drive: Drive, terms: object
    ) -> None:
        """Write how `move` and the odometers depend on the kinematic entries."""
        turn, cos, sin, shortening, c, s, dx, dy, kept_x, kept_y = cast(_Terms, terms)
        vx, vy, ax, ay = mean[6], mean[7], mean[12], mean[13]
        half = 0.5 * dt_s
        # Derivatives of the new vx and vy by vx, vy, yaw rate, ax and ay.
        x1, x2, x3, x4, x5 = 1.0, 0.0, 0.0, dt_s, 0.0
        y1, y2, y3, y4, y5 = 0.0, 1.0, 0.0, 0.0, dt_s
        full_cos, full_sin = cos * cos - sin * sin, 2.0 * cos * sin
        if drive.inertial[0]:
            x1, x2, x4, x5 = full_cos, full_sin, cos * dt_s, sin * dt_s
            x3 = dt_s * (full_cos * vy - full_sin * vx + half * (cos * ay - sin * ax))
        if drive.inertial[1]:
            y1, y2, y4, y5 = -full_sin, full_cos, -sin * dt_s, cos * dt_s
            y3 = -dt_s * (full_cos * vx + full_sin * vy + half * (cos * ax + sin * ay))
        # The same for the travel, forward and left.
        f1, f2, f3, f4, f5 = half * (x1 + 1.0), half * x2, half * x3, half * x4, half * x5
        l1, l2, l3, l4, l5 = half * y1, half * (y2 + 1.0), half * y3, half * y4, half * y5
        shrink = -turn * dt_s / (12.0 * shortening)
        values = [
            -dy, c * f1 - s * l1, c * f2 - s * l2, c * f3 - s * l3 - half * dy + shrink * dx,
            c * f4 - s * l4, c * f5 - s * l5,
            dx, s * f1 + c * l1, s * f2 + c * l2, s * f3 + c * l3 + half * dx + shrink * dy,
            s * f4 + c * l4, s * f5 + c * l5,
            x1, x2, x3, x4, x5,
            y1, y2, y3, y4, y5,
            dt_s, kept_x, kept_y,
        ]  # fmt: skip
        values += [f1, f2, f3, f4, f5, l1, l2, l3, l4, l5, dt_s] * len(self.layout.odometers)
        put(jacobian, self._entries, values)
