"""Screening an IMU's orientation."""

from __future__ import annotations

import math

from kf_estimation.geometry import rotation
from kf_estimation.geometry.rigid import Rigid
from kf_estimation.geometry.rotation import Quaternion, Vector
from kf_estimation.localization.screening import thresholds, wording
from kf_estimation.localization.screening.account import Basis, Quantity
from kf_estimation.localization.screening.creep import Creep
from kf_estimation.localization.screening.defects import CREEP
from kf_estimation.localization.screening.holds import Hold
from kf_estimation.localization.screening.stream import Stream
from kf_estimation.messages.types import Imu
from kf_estimation.models.state import YAW


class OrientationScreen:
    """Finds one that is fixed, steps or counts clockwise, and gives accounts of its turns."""

    def __init__(self, stream: Stream) -> None:
        self._stream, source = stream, stream.source
        self._planar, self.fused = stream.settings.two_d_mode, stream.fuses(3, 6)
        has_yaw = self.fused if self._planar else stream.fuses(5, 6)
        self.accounts = [
            stream.account("orientation", Quantity.ROLL, Basis.POSE, False),
            stream.account("orientation", Quantity.PITCH, Basis.POSE, False),
            stream.account("orientation", Quantity.TURN, Basis.POSE, has_yaw, "clockwise"),
        ]
        self.turn, self.hold = self.accounts[2], Hold(1e-9)
        self.last: Quaternion | None = None  # at the last tick
        self._is_compass = YAW in source.fixed_axes and not source.has_own_yaw
        self._ned: bool = getattr(source, "ned", False)
        self._zero_yaw_rad = math.nan
        self._step_rad, self._step_ticks = 0.0, 0
        self._creep = Creep()

    def anticlockwise(self, message: Imu) -> Imu:
        """Mirror a clockwise yaw about its start if that was 0, and else as a compass bearing."""
        orientation = _orientation_of(message)
        mount = self._stream.mount(message.frame, message.stamp_ns) if orientation else None
        if orientation is None or mount is None:
            return message
        yaw_rad = self._yaw_rad(orientation, mount)
        turn = rotation.about_z(self._zero_yaw_rad - 2.0 * yaw_rad)
        return message._replace(orientation=rotation.multiply(turn, orientation))

    def _yaw_rad(self, orientation: Quaternion, mount: Rigid) -> float:
        x, y, z, w = _of_base(orientation, mount)
        yaw_rad = math.atan2(2.0 * (w * z + x * y), w * w + x * x - y * y - z * z)
        if math.isnan(self._zero_yaw_rad):
            self._zero_yaw_rad = 0.5 * math.pi * (abs(yaw_rad) > thresholds.POWER_ON_RAD)
        return yaw_rad

    def is_held(self, message: Imu, time_s: float) -> bool:
        """Return whether an orientation is the last one again."""
        sent = message.orientation_covariance[0] != -1.0 and any(message.orientation)
        return sent and self.hold.see(message.orientation, math.nan, time_s)

    def restated(self, message: Imu) -> Imu:
        """A yaw that follows the robot's turns is better than a radian, whatever it states."""
        stream, stated = self._stream, message.orientation_covariance
        low, high = thresholds.VAGUE_YAW_VARIANCES
        vague = self.turn.fused and low <= stated[8] < high
        if not (vague and stream.panel.is_borne_out(self.turn)):
            return message
        if (stream.name, "vague_yaw") not in stream.panel.defects.present:
            stream.panel.defects.note(wording.vague_yaw(stream.source, stated[8]))
        return message._replace(orientation_covariance=(*stated[:8], 0.0))

    def claimed_up(self, message: Imu, mount: Rigid) -> Vector | None:
        """Return the vertical in base_link, by an orientation that is fused and has changed."""
        orientation = _orientation_of(message) if self.hold.changed else None
        if orientation is None:
            return None
        return rotation.times(
            1.0 - 2.0 * self._ned, rotation.matrix(_of_base(orientation, mount))[2]
        )

    def watch_hold(self, span_s: float, time_s: float) -> None:
        """Add what the others show while it stays as it is."""
        rate_radps = self._stream.panel.motion_beside(self.turn, time_s)
        self.hold.miss(rate_radps, span_s, thresholds.TURNING_RADPS, thresholds.MISSED_RAD)

    def report(self, message: Imu, mount: Rigid, start_s: float, time_s: float) -> None:
        """Add the turn since the last tick to the accounts."""
        panel, last, now = self._stream.panel, self.last, _orientation_of(message)
        self.last = now
        if now is None or now == last:
            return
        yaw_rad = self._yaw_rad(now, mount)
        if self._is_compass and not self._ned:
            panel.bearings.face(self._stream.name, yaw_rad, time_s)
        if last is None:
            return
        change = rotation.log(rotation.multiply(rotation.conjugate(last), now))
        steps_rad = rotation.rotate(mount.orientation, change)
        x, y, _, _ = _of_base(now, mount)
        if (
            self._planar
            and not self._ned
            and 2.0 * (x * x + y * y) > 1.0 + thresholds.UPRIGHT_COSINE
        ):
            steps_rad = rotation.times(-1.0, steps_rad)  # it knows that it is upside down
        sudden = self._step_ticks or abs(steps_rad[2]) > thresholds.YAW_STEP_RAD
        if sudden and self._is_compass and time_s - start_s <= thresholds.WINDOW_S:
            self._watch_for_step(steps_rad[2], time_s - start_s, time_s)
        if self.turn.fused:
            self._watch_for_creep(steps_rad[2], time_s - start_s, time_s)
        if rotation.length(change) < thresholds.JUMP_RAD:
            for axis, account in enumerate(self.accounts):
                panel.add(account, start_s, time_s, steps_rad[axis])

    def _watch_for_creep(self, turn_rad: float, span_s: float, time_s: float) -> None:
        panel, name = self._stream.panel, self._stream.name
        wheels_rad = panel.parked_turn_radps(time_s) * span_s
        if math.isnan(wheels_rad) or not 0.0 < span_s < thresholds.WINDOW_S:
            self._creep.restart()
        elif rate_radps := self._creep.rate_radps(turn_rad, wheels_rad, span_s):
            panel.defects.note(wording.creeps(name, rate_radps))
            panel.defects.end(name, CREEP)

    def _watch_for_step(self, turn_rad: float, span_s: float, time_s: float) -> None:
        """A yaw that the filter takes for the world's has no frame of its own to take up a step."""
        name, panel = self._stream.name, self._stream.panel
        felt_rad = panel.motion_beside(self.turn, time_s) * span_s
        unfelt_rad = math.copysign(max(abs(turn_rad) - 2.0 * felt_rad, 0.0), turn_rad)
        if self._step_ticks or abs(unfelt_rad) > thresholds.YAW_STEP_RAD:
            self._step_rad, self._step_ticks = self._step_rad + unfelt_rad, self._step_ticks + 1
        if self._step_ticks > thresholds.STEP_TICKS:
            if abs(self._step_rad) > thresholds.YAW_STEP_RAD and self.turn.factor > 0.0:
                panel.defects.note(wording.stepped(name, self._step_rad))
                panel.defects.end(name, "step")
            self._step_rad, self._step_ticks = 0.0, 0


def _of_base(orientation: Quaternion, mount: Rigid) -> Quaternion:
    if mount.orientation[3] == 1.0:
        return orientation
    return rotation.multiply(orientation, rotation.conjugate(mount.orientation))


def _orientation_of(message: Imu) -> Quaternion | None:
    sent = message.orientation_covariance[0] != -1.0
    if not (sent and 0.9 < math.hypot(*message.orientation) < 1.1):
        return None
    return rotation.quaternion(message.orientation)
