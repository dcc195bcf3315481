"""Screening sensor_msgs/Imu."""

from __future__ import annotations

import math

from kf_estimation.geometry import rotation
from kf_estimation.geometry.rigid import Rigid
from kf_estimation.geometry.rotation import Quaternion, Vector, inner
from kf_estimation.localization import priors
from kf_estimation.localization.screening import wording
from kf_estimation.localization.screening.account import Basis, Quantity
from kf_estimation.localization.screening.clipping import Clipping
from kf_estimation.localization.screening.defects import Defect, Doubt, Remedy
from kf_estimation.localization.screening.force_unit import ForceUnit
from kf_estimation.localization.screening.gravity import Gravity
from kf_estimation.localization.screening.holds import Hold
from kf_estimation.localization.screening.stream import Stream
from kf_estimation.messages.types import Floats, Imu
from kf_estimation.models.state import YAW

_ABSENT = (-1.0, *(0.0,) * 8)
_AXES = (Quantity.ROLL, Quantity.PITCH, Quantity.TURN)
_MISSED = Doubt((2.0 * priors.MISSED_RAD) ** 2, taught=True)
_FROZEN = "it is frozen: its rates and accelerations repeat bit for bit"
_DEAD = "its gyro reads exactly zero while the wheels or another source turn"
_BELIED = (
    "its orientation leans far from its own gravity, "
    "as one in north-east-down or in the order w, x, y, z does"
)
_FIXED = "its orientation does not change while the robot turns"


class ImuScreen:
    """Screens the rates, the accelerations and the orientation of one IMU."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        planar = stream.settings.two_d_mode
        self._rated, self._oriented = stream.fuses(9, 12), stream.fuses(3, 6)
        self._gyro = [
            stream.account("turn rates", axis, Basis.RATE, self._rated, "gyro_factor")
            for axis in _AXES
        ]
        has_yaw = stream.fuses(5, 6) if not planar else self._oriented
        self._attitude = [
            stream.account("orientation", Quantity.ROLL, Basis.POSE, False),
            stream.account("orientation", Quantity.PITCH, Basis.POSE, False),
            stream.account("orientation", Quantity.TURN, Basis.POSE, has_yaw, "clockwise"),
        ]
        source = stream.source
        self._is_compass = YAW in source.fixed_axes and not source.has_own_yaw
        self._ned: bool = getattr(source, "ned", False)
        self._force = ForceUnit(stream)
        self._samples, self._orientations, self._zeros = Hold(1e-9), Hold(1e-9), Hold(0.0)
        self._least_radps = math.inf  # of the rates that are not zero, which bounds a dead band
        self._planar, self._clipping = planar, Clipping()
        self._gravity = Gravity(stream.settings.gravitational_acceleration, planar)
        self._level: Quaternion | None = None  # the turn of its own axes that levels it
        self._steep = False  # so which way it faces is not known
        self._mount: Quaternion | None = None
        self._up: Vector = (0.0, 0.0, 1.0)  # base_link's z in the IMU's axes
        self._last_s = self._tick_s = -math.inf
        self._x_rad = self._y_rad = self._z_rad = 0.0  # summed since that tick
        self._orientation: Quaternion | None = None  # at that tick
        self._zero_yaw_rad = math.nan
        self._sum_radps = 0.0  # of the last three rates
        self._step_rad, self._step_ticks = 0.0, 0

    def screened(self, message: Imu, time_s: float) -> Imu:
        """Return what to use of a message."""
        gyro, heading = self._gyro[2], self._attitude[2]
        has_rates = message.angular_covariance[0] != -1.0
        if gyro.factor != 1.0:
            message = message._replace(angular_radps=_times(gyro.factor, message.angular_radps))
        if self._level is not None:
            message = _turned(message, self._level)
        if heading.factor < 0.0 or math.isnan(self._zero_yaw_rad):
            message = self._anticlockwise(message)
        if self._force.factor != 1.0:
            scaled = _times(self._force.factor, message.acceleration_mps2)
            message = message._replace(acceleration_mps2=scaled)
        dt_s = time_s - self._last_s
        if not self._stream.panel.judges or -priors.LONGEST_STEP_OF_ACCOUNT_S < dt_s <= 0.0:
            return message
        self._last_s = time_s
        x, y, z = rotation.vector(message.angular_radps)
        held = has_rates and self._samples.see(
            (message.angular_radps, message.acceleration_mps2), x + y + z, time_s
        )
        frozen = held and self._is_frozen(x, y, z, message.acceleration_mps2)
        dead = has_rates and self._is_dead((x, y, z), message.acceleration_mps2, held, time_s)
        size_radps = max(abs(x), abs(y), abs(z)) if has_rates and not held else 0.0
        clipped = size_radps > priors.LEAST_FULL_SCALE_RADPS and self._clipping.is_clipped(
            size_radps, self._samples.noisy
        )
        if clipped and self._rated:
            message = self._unclipped(message, size_radps)
        glitch, self._sum_radps = (
            abs(x + y + z - self._sum_radps) > priors.FASTEST_GYRO_RADPS,
            x + y + z,
        )
        if frozen or dead or clipped or glitch or not (has_rates and 0.0 < dt_s < priors.WINDOW_S):
            x = math.nan  # a gap in its account
        self._x_rad, self._y_rad = self._x_rad + x * dt_s, self._y_rad + y * dt_s
        self._z_rad += z * dt_s
        oriented = (
            self._oriented
            and message.orientation_covariance[0] != -1.0
            and any(message.orientation)
        )
        fixed = oriented and self._orientations.see(message.orientation, math.nan, time_s)
        if not 0.0 <= time_s - self._tick_s < priors.TICK_S:
            self._tick(message, time_s, fixed, frozen)
        else:
            self._force.see_if_new(message, self._up)
        hold = self._orientations
        copied = hold.changed and hold.held_s < priors.REPUBLISHED_S
        fixed = fixed and (frozen or copied or hold.contradicted)
        low, high = priors.VAGUE_YAW_VARIANCES
        if heading.fused and low <= message.orientation_covariance[8] < high:
            message = self._restated(message)
        return self._without(message, frozen, dead, fixed)

    def _unclipped(self, message: Imu, size_radps: float) -> Imu:
        """Let a rate at its full scale say only about how fast the robot turns."""
        self._stream.panel.defects.note(wording.clipped(self._stream.name, size_radps))
        stated = list(message.angular_covariance)
        for axis, rate_radps in enumerate(message.angular_radps):
            if abs(rate_radps) == size_radps:
                stated[4 * axis] = size_radps * size_radps
        return message._replace(angular_covariance=tuple(stated))

    def _weigh(self, message: Imu, mount: Rigid, turned_rad: Vector) -> None:
        """Let gravity check the mount and the orientation."""
        gravity, stream, into_base = self._gravity, self._stream, mount.orientation
        if message.acceleration_covariance[0] == -1.0:
            return
        orientation, claimed_up = _orientation_of(message) if self._oriented else None, None
        if orientation is not None and self._orientations.changed:
            claimed_up = rotation.times(1.0 - 2.0 * self._ned, _up(orientation, into_base))
        force_mps2 = rotation.rotate(into_base, rotation.vector(message.acceleration_mps2))
        gravity.see(force_mps2, rotation.rotate(into_base, turned_rad), claimed_up)
        self._gyro[2].overturned = gravity.overturned
        if self._level is None and (turn := gravity.levelling()) is not None:
            levelled = Rigid(mount.position_m, rotation.multiply(turn, into_base))
            self._level = rotation.multiply(rotation.conjugate(into_base), levelled.orientation)
            tilt_rad = rotation.length(rotation.log(turn))
            self._steep, self._orientation = math.cos(tilt_rad) < priors.UPRIGHT_COSINE, None
            stream.panel.renew([*self._gyro, *self._attitude])
            stream.panel.defects.note(wording.tilted(stream.name, tilt_rad, levelled))
            missed_rad = (1.0 - math.cos(tilt_rad)) * priors.UNFILLED_RAD
            stream.panel.defects.doubts.append(Doubt(missed_rad**2, taught=True))

    def _restated(self, message: Imu) -> Imu:
        """A yaw that follows the robot's turns is better than a radian, whatever it states."""
        stream, stated = self._stream, message.orientation_covariance
        if not stream.panel.is_borne_out(self._attitude[2]):
            return message
        if (stream.name, "vague_yaw") not in stream.panel.defects.present:
            stream.panel.defects.note(wording.vague_yaw(stream.source, stated[8]))
        return message._replace(orientation_covariance=(*stated[:8], 0.0))

    def _is_frozen(self, x: float, y: float, z: float, forces: Floats) -> bool:
        hold = self._samples
        if x or y or z:
            hold.contradicted = hold.is_unusual(priors.FROZEN_S)
        else:  # a gyro with a dead band rests at zero, but no accelerometer that feels gravity does
            hold.contradicted = self._force.is_expected and not any(forces)
        return hold.contradicted

    def _is_dead(self, rates: Vector, forces: Floats, held: bool, time_s: float) -> bool:
        """An exact simulator feels gravity and no turn while its wheels spin, and is right."""
        rate_radps = abs(inner(rates, self._up))
        zero = not (rate_radps if self._stream.settings.two_d_mode else rotation.length(rates))
        if not zero and rate_radps < self._least_radps:
            self._least_radps = rate_radps
        exact = zero and held and any(forces)
        same = self._zeros.see(0.0 if zero and not exact else time_s, math.nan, time_s)
        return same and self._zeros.contradicted

    def _tick(self, message: Imu, time_s: float, fixed: bool, frozen: bool) -> None:
        panel, start_s = self._stream.panel, self._tick_s
        span_s = min(time_s - start_s, priors.WINDOW_S)
        turned_rad = (self._x_rad, self._y_rad, self._z_rad)
        self._tick_s, self._x_rad, self._y_rad, self._z_rad = time_s, 0.0, 0.0, 0.0
        mount = self._stream.mount(message.frame, message.stamp_ns)
        if mount is None:
            return
        if mount.orientation is not self._mount:
            self._mount, self._up = mount.orientation, rotation.matrix(mount.orientation)[2]
        if not frozen:
            self._force.see(message, self._up)
            self._weigh(message, mount, turned_rad)
        if self._zeros.held_s:
            rate_radps = panel.motion_beside(self._gyro[2], time_s)
            # What it would have shown, had the robot really turned, it has not missed.
            hidden = rate_radps < priors.DEAD_BAND_FACTOR * self._least_radps
            if hidden or not any(message.acceleration_mps2):
                self._zeros.miss(rate_radps, span_s, priors.VEERING_RADPS, priors.MISSED_RAD)
        if fixed:
            rate_radps = panel.motion_beside(self._attitude[2], time_s)
            self._orientations.miss(rate_radps, span_s, priors.TURNING_RADPS, priors.MISSED_RAD)
        last, now = self._orientation, _orientation_of(message)
        now = None if self._gravity.belies_orientation else now
        self._orientation = now
        # Only an orientation can be compared on roll and pitch.
        for axis in range(3) if now is not None else range(2, 3):
            step_rad = inner(rotation.matrix(mount.orientation)[axis], turned_rad)
            panel.add(self._gyro[axis], start_s, time_s, step_rad)
        if abs(step_rad) < priors.JUMP_RAD:
            panel.bearings.turned_rad += step_rad
        if now is not None and last != now and self._is_compass and not self._ned:
            base = rotation.multiply(now, rotation.conjugate(mount.orientation))
            panel.bearings.face(self._stream.name, rotation.to_euler(base)[2], time_s)
        if last is not None and now is not None and last != now:
            change = rotation.log(rotation.multiply(rotation.conjugate(last), now))
            steps_rad = rotation.rotate(mount.orientation, change)
            flat = self._planar and not self._ned
            if flat and _up(now, mount.orientation)[2] < -priors.UPRIGHT_COSINE:
                steps_rad = rotation.times(-1.0, steps_rad)  # it knows that it is upside down
            self._watch_for_step(steps_rad[2], time_s - start_s, time_s)
            if rotation.length(change) < priors.JUMP_RAD:
                for axis, account in enumerate(self._attitude):
                    panel.add(account, start_s, time_s, steps_rad[axis])

    def _watch_for_step(self, turn_rad: float, span_s: float, time_s: float) -> None:
        """A yaw that the filter takes for the world's has no frame of its own to take up a step."""
        stream, heading = self._stream, self._attitude[2]
        if not self._is_compass or span_s > priors.WINDOW_S:
            return
        felt_rad = stream.panel.motion_beside(heading, time_s) * span_s
        unfelt_rad = math.copysign(max(abs(turn_rad) - 2.0 * felt_rad, 0.0), turn_rad)
        if self._step_ticks or abs(unfelt_rad) > priors.YAW_STEP_RAD:
            self._step_rad, self._step_ticks = self._step_rad + unfelt_rad, self._step_ticks + 1
        if self._step_ticks > priors.STEP_TICKS:
            if abs(self._step_rad) > priors.YAW_STEP_RAD and heading.factor > 0.0:
                headline = (
                    f"its yaw stepped by {self._step_rad:.2f} rad while the robot did not turn"
                )
                advice = f"if its yaw may count from anywhere, set {stream.name}_drifts: true"
                stream.panel.defects.note(
                    Defect(stream.name, "step", Remedy.NONE, headline, advice)
                )
                stream.panel.defects.end(stream.name, "step")
            self._step_rad, self._step_ticks = 0.0, 0

    def _anticlockwise(self, message: Imu) -> Imu:
        """Mirror a yaw about its start if that was 0, and else take it for a compass bearing."""
        orientation = _orientation_of(message)
        mount = self._stream.mount(message.frame, message.stamp_ns) if orientation else None
        if orientation is None or mount is None:
            return message
        base = rotation.multiply(orientation, rotation.conjugate(mount.orientation))
        yaw_rad = rotation.to_euler(base)[2]
        if math.isnan(self._zero_yaw_rad):
            self._zero_yaw_rad = 0.5 * math.pi * (abs(yaw_rad) > priors.POWER_ON_RAD)
        if self._attitude[2].factor > 0.0:
            return message
        turn = rotation.about_z(self._zero_yaw_rad - 2.0 * yaw_rad)
        return message._replace(orientation=rotation.multiply(turn, orientation))

    def _without(self, message: Imu, frozen: bool, dead: bool, fixed: bool) -> Imu:
        stream, gyro, heading = self._stream, self._gyro[2], self._attitude[2]
        if frozen:
            stream.withhold("frozen", _FROZEN, self._samples.held_s, Doubt())
            message = message._replace(acceleration_covariance=_ABSENT)
        else:
            stream.release("frozen")
        if dead and self._rated:
            stream.withhold("dead", _DEAD, self._zeros.held_s, _MISSED)
        else:
            stream.release("dead")
        if fixed and not frozen:
            stream.withhold("fixed", _FIXED, self._orientations.held_s, _MISSED)
        else:
            stream.release("fixed")
        belied = self._gravity.belies_orientation
        if belied:
            stream.withhold("belied", _BELIED, math.inf, _MISSED)
        else:
            stream.release("belied")
        if self._steep:
            message = message._replace(acceleration_covariance=_ABSENT)
        if gyro.aside or heading.aside:
            stream.withheld = "the other sources outvote it"
        if frozen or dead or (gyro.aside and stream.settings.two_d_mode):
            message = message._replace(angular_covariance=_ABSENT)
        if fixed or belied or heading.aside:
            return message._replace(orientation_covariance=_ABSENT)
        return message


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


def _up(orientation: Quaternion, mount: Quaternion) -> Vector:
    """Return the vertical in base_link, by an IMU's orientation."""
    return rotation.matrix(rotation.multiply(orientation, rotation.conjugate(mount)))[2]


def _orientation_of(message: Imu) -> Quaternion | None:
    if (
        message.orientation_covariance[0] == -1.0
        or not 0.9 < math.hypot(*message.orientation) < 1.1
    ):
        return None
    return rotation.quaternion(message.orientation)
