"""Screening sensor_msgs/Imu: each of its parts, and what gravity says of them."""

from __future__ import annotations

import math

from kf_estimation.geometry import rotation
from kf_estimation.geometry.rigid import Rigid
from kf_estimation.geometry.rotation import Quaternion, Vector, times
from kf_estimation.localization import priors
from kf_estimation.localization.screening import thresholds, wording
from kf_estimation.localization.screening.defects import UNFELT, Doubt
from kf_estimation.localization.screening.felt import Felt
from kf_estimation.localization.screening.force_unit import ForceUnit
from kf_estimation.localization.screening.gravity import Gravity
from kf_estimation.localization.screening.gyro import GyroScreen
from kf_estimation.localization.screening.orientation import OrientationScreen
from kf_estimation.localization.screening.stream import Stream
from kf_estimation.messages.types import Floats, Imu

_ABSENT = (-1.0, *(0.0,) * 8)
_NO_DOUBT = Doubt()
_MISSED = Doubt((2.0 * thresholds.MISSED_RAD) ** 2, taught=True)
_FROZEN = "it is frozen: its rates and accelerations repeat bit for bit"
_DEAD = "its gyro reads exactly zero while the wheels or another source turn"
_BELIED = (
    "its orientation leans far from its own gravity, "
    "as one in north-east-down or in the order w, x, y, z does"
)
_FIXED = "its orientation does not change while the robot turns"


class ImuScreen:
    """Corrects the messages of one IMU, and takes out the parts that are set aside."""

    def __init__(self, stream: Stream) -> None:
        self._stream, settings = stream, stream.settings
        self._gyro, self._orientation = GyroScreen(stream), OrientationScreen(stream)
        self._force, self._judges = ForceUnit(stream), stream.panel.judges
        self._gravity = Gravity(settings.gravitational_acceleration, settings.two_d_mode)
        self._level: Quaternion | None = None  # the turn of its own axes that levels it
        self._steep = False  # so which way it faces is not known
        self._mount: Quaternion | None = None
        self._up: Vector = (0.0, 0.0, 1.0)  # base_link's z in the IMU's axes
        self._felt: Felt | None = None  # if it is the witness of a lone speed
        self._last_s = self._tick_s = self._weighed_s = -math.inf

    def screened(self, message: Imu, time_s: float) -> Imu:
        """Return what to use of a message."""
        gyro, orientation, force = self._gyro, self._orientation, self._force
        scaled = gyro.turn.factor != 1.0 or force.factor != 1.0
        if scaled or self._level is not None or orientation.turn.factor < 0.0:
            message = self._corrected(message)
        dt_s = time_s - self._last_s
        if not self._judges or (dt_s <= 0.0 and dt_s > -thresholds.LONGEST_STEP_OF_ACCOUNT_S):
            return message
        self._last_s = time_s
        message = gyro.screened(message, time_s, dt_s, self._up, force.is_expected)
        if self._felt is not None:
            self._felt.add(message.acceleration_mps2, dt_s)
        held = orientation.fused and orientation.is_held(message, time_s)
        if not 0.0 <= time_s - self._tick_s < thresholds.TICK_S:
            self._tick(message, time_s, held)
        elif force.is_new:
            force.see(message, self._up)
        if message.orientation_covariance[8] >= thresholds.VAGUE_YAW_VARIANCES[0]:
            message = orientation.restated(message)
        aside = gyro.turn.aside or orientation.turn.aside or self._gravity.belies_orientation
        if held or aside or gyro.frozen or gyro.dead or self._steep or self._stream.told:
            return self._without(message, held)
        return message

    def _corrected(self, message: Imu) -> Imu:
        if (factor := self._gyro.turn.factor) != 1.0:
            message = message._replace(angular_radps=_times(factor, message.angular_radps))
        if (factor := self._force.factor) != 1.0:
            message = message._replace(acceleration_mps2=_times(factor, message.acceleration_mps2))
        if self._level is not None:
            message = _turned(message, self._level)
        clockwise = self._orientation.turn.factor < 0.0
        return self._orientation.anticlockwise(message) if clockwise else message

    def _tick(self, message: Imu, time_s: float, held: bool) -> None:
        gyro, orientation, start_s = self._gyro, self._orientation, self._tick_s
        self._tick_s, turned_rad, panel = time_s, gyro.take_turn(), self._stream.panel
        mount = self._stream.mount(message.frame, message.stamp_ns)
        if mount is None:
            return
        if mount.orientation is not self._mount:
            self._mount, self._up = mount.orientation, rotation.matrix(mount.orientation)[2]
        turned_rad = rotation.rotate(mount.orientation, turned_rad)
        at_ease = self._gravity.is_level and 0.0 < time_s - self._weighed_s < thresholds.WINDOW_S
        if not (gyro.frozen or at_ease):
            self._weighed_s = time_s
            self._force.see(message, self._up)
            sent = message.acceleration_covariance[0] != -1.0
            if sent and self._weigh(message, mount, turned_rad):
                return
        if self._felt is not None:
            lost = self._steep or message.acceleration_covariance[0] == -1.0
            self._felt.tick(time_s, times(math.nan, turned_rad) if lost else turned_rad, mount)
        # Beside positions it witnesses a speed only at first, which spares most robots the work.
        alone = not (panel.speed_checked and panel.is_placed(time_s))
        if alone and panel.lone_speed and self._gravity.is_felt and not panel.felt.source:
            if not math.isnan(turned_rad[2]):
                self._felt, panel.felt.source = panel.felt, self._stream.name
        elif self._felt is not None and not (alone and self._felt is panel.felt):
            self._felt.source = ""
            self._felt = None
            panel.defects.end(panel.lone_speed, UNFELT)
        span_s = time_s - start_s if time_s - start_s < thresholds.WINDOW_S else thresholds.WINDOW_S
        if gyro.zeros.held_s:
            gyro.watch_zeros(message.acceleration_mps2, span_s, time_s)
        if held:
            orientation.watch_hold(span_s, time_s)
        gyro.report(turned_rad, start_s, time_s, orientation.last is not None)
        if self._gravity.belies_orientation or message.orientation_covariance[0] == -1.0:
            orientation.last = None
        else:
            orientation.report(message, mount, start_s, time_s)

    def _weigh(self, message: Imu, mount: Rigid, turned_rad: Vector) -> bool:
        """Let gravity check the mount and the orientation. Return whether it is levelled now."""
        gravity, stream, into_base = self._gravity, self._stream, mount.orientation
        gravity.see(
            rotation.rotate(into_base, rotation.vector(message.acceleration_mps2)),
            turned_rad,
            self._orientation.claimed_up(message, mount),
        )
        self._gyro.turn.overturned = gravity.overturned
        if self._level is not None or (turn := gravity.levelling()) is None:
            return False
        levelled = Rigid(mount.position_m, rotation.multiply(turn, into_base))
        self._level = rotation.multiply(rotation.conjugate(into_base), levelled.orientation)
        tilt_rad = rotation.length(rotation.log(turn))
        self._steep, self._orientation.last = math.cos(tilt_rad) < thresholds.UPRIGHT_COSINE, None
        stream.panel.renew([*self._gyro.accounts, *self._orientation.accounts])
        stream.panel.defects.note(wording.tilted(stream.name, tilt_rad, levelled))
        missed_rad = (1.0 - math.cos(tilt_rad)) * thresholds.UNFILLED_RAD
        stream.panel.defects.doubts.append(Doubt(missed_rad**2, taught=True))
        return True

    def _without(self, message: Imu, held: bool) -> Imu:
        stream, gyro, orientation = self._stream, self._gyro, self._orientation
        belied, hold = self._gravity.belies_orientation, orientation.hold
        copied = hold.changed and hold.held_s < priors.REPUBLISHED_S
        fixed = held and (gyro.frozen or copied or hold.contradicted)
        self._review("frozen", gyro.frozen, _FROZEN, gyro.samples.held_s, _NO_DOUBT)
        self._review("dead", gyro.dead and gyro.fused, _DEAD, gyro.zeros.held_s, _MISSED)
        self._review("fixed", fixed and not gyro.frozen, _FIXED, orientation.hold.held_s, _MISSED)
        self._review("belied", belied, _BELIED, math.inf, _MISSED)
        if gyro.turn.aside or orientation.turn.aside:
            stream.withheld = "the other sources outvote it"
        if gyro.frozen or self._steep:
            message = message._replace(acceleration_covariance=_ABSENT)
        if gyro.frozen or gyro.dead or (gyro.turn.aside and stream.settings.two_d_mode):
            message = message._replace(angular_covariance=_ABSENT)
        if fixed or belied or orientation.turn.aside:
            message = message._replace(orientation_covariance=_ABSENT)
        return message

    def _review(self, kind: str, holds: bool, headline: str, held_s: float, doubt: Doubt) -> None:
        if holds:
            self._stream.withhold(kind, headline, held_s, doubt)
        else:
            self._stream.release(kind)


def _times(factor: float, values: Floats) -> Vector:
    return rotation.times(factor, rotation.vector(values))


def _turned(message: Imu, turn: Quaternion) -> Imu:
    """Return a message along axes that are turned."""
    return message._replace(
        orientation=rotation.multiply(
            rotation.quaternion(message.orientation), rotation.conjugate(turn)
        ),
        angular_radps=rotation.rotate(turn, rotation.vector(message.angular_radps)),
        acceleration_mps2=rotation.rotate(turn, rotation.vector(message.acceleration_mps2)),
    )
