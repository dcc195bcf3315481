"""Screening an IMU's rates."""

from __future__ import annotations

import math

from kf_estimation.geometry.rotation import Vector
from kf_estimation.localization.screening import thresholds, wording
from kf_estimation.localization.screening.account import Basis, Quantity
from kf_estimation.localization.screening.clipping import Clipping
from kf_estimation.localization.screening.dead_band import DeadBand
from kf_estimation.localization.screening.holds import Hold
from kf_estimation.localization.screening.stream import Stream
from kf_estimation.messages.types import Floats, Imu

_SURELY_IN_RANGE = thresholds.LEAST_FULL_SCALE_RADPS**2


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
        self._clipping, self._band = Clipping(), DeadBand()
        self._zeroed = False  # the last sample, on any axis
        self._least_radps = math.inf  # of the rates that are not zero, which bounds a dead band
        self._sum_radps = 0.0  # of the last three rates
        self._usual = False  # the last sample: new, and neither near zero nor near a full scale
        self._x_rad = self._y_rad = self._z_rad = 0.0  # summed since the last tick

    def screened(self, message: Imu, time_s: float, dt_s: float, up: Vector, weighs: bool) -> Imu:
        """Judge a sample. `up` is base_link's z in its axes, and it `weighs` if it has gravity."""
        x, y, z = rates = message.angular_radps
        sum_radps, turn_radps = x + y + z, abs(x * up[0] + y * up[1] + z * up[2])
        sent = message.angular_covariance[0] != -1.0
        held = sent and self.samples.see((rates, message.acceleration_mps2), sum_radps, time_s)
        usual = sent and not held and turn_radps > self._least_radps
        usual = usual and x * x + y * y + z * z < _SURELY_IN_RANGE
        zeroed, self._zeroed = self._zeroed, not (x and y and z)
        if (zeroed or self._zeroed) and sent and self.fused and self._band.see(rates):
            defect = wording.dead_band(self._stream.name, self._band.band_radps)
            self._stream.panel.defects.note(defect)
        if self._zeroed and sent and self._band.band_radps:
            message = self._band.covered(message)
        if not (usual and self._usual):
            self._judge_holds(message, turn_radps, held, weighs, time_s)
            size_radps = max(abs(x), abs(y), abs(z)) if sent and not held else 0.0
            clipped = size_radps > thresholds.LEAST_FULL_SCALE_RADPS
            clipped = clipped and self._clipping.is_clipped(size_radps, self.samples.noisy)
            glitch = abs(sum_radps - self._sum_radps) > thresholds.FASTEST_GYRO_RADPS
            if self.frozen or self.dead or clipped or glitch or not sent:
                dt_s = math.nan  # a gap in its account
            if clipped and self.fused:
                message = self._unclipped(message, size_radps)
        self._usual, self._sum_radps = usual, sum_radps
        dt_s = dt_s if 0.0 < dt_s < thresholds.WINDOW_S else math.nan
        self._x_rad += x * dt_s
        self._y_rad += y * dt_s
        self._z_rad += z * dt_s
        return message

    def take_turn(self) -> Vector:
        """Return the turn about its own axes since this was last asked."""
        turned_rad = self._x_rad, self._y_rad, self._z_rad
        self._x_rad = self._y_rad = self._z_rad = 0.0
        return turned_rad

    def watch_zeros(self, forces: Floats, span_s: float, time_s: float) -> None:
        """Add what the others show while it reads zero."""
        rate_radps = self._stream.panel.motion_beside(self.turn, time_s)
        # What it would have shown, had the robot really turned, it has not missed.
        if rate_radps < thresholds.DEAD_BAND_FACTOR * self._least_radps or not any(forces):
            self.zeros.miss(rate_radps, span_s, thresholds.VEERING_RADPS, thresholds.MISSED_RAD)

    def report(self, steps_rad: Vector, start_s: float, time_s: float, tilts: bool) -> None:
        """Add a turn in base_link to its account, and if anything else has `tilts` to those too."""
        panel = self._stream.panel
        if tilts:
            panel.add(self.accounts[0], start_s, time_s, steps_rad[0])
            panel.add(self.accounts[1], start_s, time_s, steps_rad[1])
        panel.add(self.turn, start_s, time_s, steps_rad[2])
        if abs(steps_rad[2]) < thresholds.JUMP_RAD:
            panel.bearings.turned_rad += steps_rad[2]

    def _judge_holds(
        self, message: Imu, turn_radps: float, held: bool, weighs: bool, time_s: float
    ) -> None:
        turns, feels = any(message.angular_radps), any(message.acceleration_mps2)
        if held:  # a gyro with a dead band rests at zero, but nothing that feels gravity does
            self.samples.contradicted = (
                self.samples.is_unusual(thresholds.FROZEN_S) if turns else weighs and not feels
            )
        self.frozen, self.dead = held and self.samples.contradicted, False
        if message.angular_covariance[0] == -1.0:
            return
        zero = not (turn_radps if self._stream.settings.two_d_mode else turns)
        if not zero and turn_radps < self._least_radps:
            self._least_radps = turn_radps
        # An exact simulator feels gravity and no turn while its wheels spin, and is right.
        same = self.zeros.see(0.0 if zero and not (held and feels) else time_s, math.nan, time_s)
        self.dead = same and self.zeros.contradicted

    def _unclipped(self, message: Imu, size_radps: float) -> Imu:
        """Let a rate at its full scale say only about how fast the robot turns."""
        self._stream.panel.defects.note(wording.clipped(self._stream.name, size_radps))
        stated = list(message.angular_covariance)
        for axis, rate_radps in enumerate(message.angular_radps):
            if abs(rate_radps) == size_radps:
                stated[4 * axis] = size_radps * size_radps
        return message._replace(angular_covariance=tuple(stated))
