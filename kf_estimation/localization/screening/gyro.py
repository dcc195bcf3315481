"""Screening an IMU's rates."""

from __future__ import annotations

import math

from kf_estimation.geometry import rotation
from kf_estimation.geometry.rigid import Rigid
from kf_estimation.geometry.rotation import Vector, inner
from kf_estimation.localization import priors
from kf_estimation.localization.screening import wording
from kf_estimation.localization.screening.account import Basis, Quantity
from kf_estimation.localization.screening.clipping import Clipping
from kf_estimation.localization.screening.holds import Hold
from kf_estimation.localization.screening.stream import Stream
from kf_estimation.messages.types import Floats, Imu


class GyroScreen:
    """Finds rates that are frozen, dead or clipped, and gives accounts of the others."""

    def __init__(self, stream: Stream) -> None:
        self._stream, self.fused = stream, stream.fuses(9, 12)
        self.accounts = [
            stream.account("turn rates", axis, Basis.RATE, self.fused, "gyro_factor")
            for axis in (Quantity.ROLL, Quantity.PITCH, Quantity.TURN)
        ]
        self.turn = self.accounts[2]
        self.frozen = self.dead = False  # the last sample; if frozen, with its accelerations
        self.samples, self.zeros = Hold(1e-9), Hold(0.0)
        self._clipping = Clipping()
        self._least_radps = math.inf  # of the rates that are not zero, which bounds a dead band
        self._sum_radps = 0.0  # of the last three rates
        self._x_rad = self._y_rad = self._z_rad = 0.0  # summed since the last tick

    def screened(self, message: Imu, time_s: float, dt_s: float, up: Vector, weighs: bool) -> Imu:
        """Judge a sample. `up` is base_link's z in its axes, and it `weighs` if it has gravity."""
        x, y, z = rotation.vector(message.angular_radps)
        forces = message.acceleration_mps2
        sent = message.angular_covariance[0] != -1.0
        held = sent and self.samples.see((message.angular_radps, forces), x + y + z, time_s)
        if held and (x or y or z):
            self.samples.contradicted = self.samples.is_unusual(priors.FROZEN_S)
        elif held:  # a gyro with a dead band rests at zero, but nothing that feels gravity does
            self.samples.contradicted = weighs and not any(forces)
        self.frozen = held and self.samples.contradicted
        self.dead = sent and self._is_dead((x, y, z), up, held and any(forces), time_s)
        size_radps = max(abs(x), abs(y), abs(z)) if sent and not held else 0.0
        clipped = size_radps > priors.LEAST_FULL_SCALE_RADPS
        clipped = clipped and self._clipping.is_clipped(size_radps, self.samples.noisy)
        glitch = abs(x + y + z - self._sum_radps) > priors.FASTEST_GYRO_RADPS
        self._sum_radps = x + y + z
        unsound = self.frozen or self.dead or clipped or glitch
        if unsound or not (sent and 0.0 < dt_s < priors.WINDOW_S):
            x = math.nan  # a gap in its account
        self._x_rad, self._y_rad = self._x_rad + x * dt_s, self._y_rad + y * dt_s
        self._z_rad += z * dt_s
        return self._unclipped(message, size_radps) if clipped and self.fused else message

    def take_turn(self) -> Vector:
        """Return the turn about its own axes since this was last asked."""
        turned_rad = self._x_rad, self._y_rad, self._z_rad
        self._x_rad = self._y_rad = self._z_rad = 0.0
        return turned_rad

    def watch_zeros(self, forces: Floats, span_s: float, time_s: float) -> None:
        """Add what the others show while it reads zero."""
        if self.zeros.held_s:
            rate_radps = self._stream.panel.motion_beside(self.turn, time_s)
            # What it would have shown, had the robot really turned, it has not missed.
            if rate_radps < priors.DEAD_BAND_FACTOR * self._least_radps or not any(forces):
                self.zeros.miss(rate_radps, span_s, priors.VEERING_RADPS, priors.MISSED_RAD)

    def report(
        self, turned_rad: Vector, mount: Rigid, start_s: float, time_s: float, tilts: bool
    ) -> None:
        """Add a turn to the account of yaw, and if anything else has `tilts` to those too."""
        panel, steps_rad = self._stream.panel, rotation.rotate(mount.orientation, turned_rad)
        for axis in range(0 if tilts else 2, 3):
            panel.add(self.accounts[axis], start_s, time_s, steps_rad[axis])
        if abs(steps_rad[2]) < priors.JUMP_RAD:
            panel.bearings.turned_rad += steps_rad[2]

    def _is_dead(self, rates: Vector, up: Vector, exact: bool, time_s: float) -> bool:
        """An `exact` simulator feels gravity and no turn while its wheels spin, and is right."""
        rate_radps = abs(inner(rates, up))
        zero = not (rate_radps if self._stream.settings.two_d_mode else rotation.length(rates))
        if not zero and rate_radps < self._least_radps:
            self._least_radps = rate_radps
        same = self.zeros.see(0.0 if zero and not exact else time_s, math.nan, time_s)
        return same and self.zeros.contradicted

    def _unclipped(self, message: Imu, size_radps: float) -> Imu:
        """Let a rate at its full scale say only about how fast the robot turns."""
        self._stream.panel.defects.note(wording.clipped(self._stream.name, size_radps))
        stated = list(message.angular_covariance)
        for axis, rate_radps in enumerate(message.angular_radps):
            if abs(rate_radps) == size_radps:
                stated[4 * axis] = size_radps * size_radps
        return message._replace(angular_covariance=tuple(stated))
