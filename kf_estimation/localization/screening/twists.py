"""Screening a twist, of odometry or alone."""

from __future__ import annotations

import math

from kf_estimation.geometry import rotation
from kf_estimation.geometry.rigid import Rigid
from kf_estimation.geometry.rotation import ZERO, Vector, add, times
from kf_estimation.localization import priors
from kf_estimation.localization.frames import WORLD_AXES
from kf_estimation.localization.records import Cause
from kf_estimation.localization.refusal import Refusal
from kf_estimation.localization.screening import thresholds, wording
from kf_estimation.localization.screening.account import Basis, Quantity
from kf_estimation.localization.screening.defects import Defect, Doubt, Remedy
from kf_estimation.localization.screening.direction import Axes, Direction
from kf_estimation.localization.screening.holds import Hold
from kf_estimation.localization.screening.lone_speed import LoneSpeed
from kf_estimation.localization.screening.stream import Stream
from kf_estimation.localization.validation import VAGUE_MOTION
from kf_estimation.messages.types import Twist

_LEFT, _UP, _YAW_RATE = 7, 14, 35  # in a covariance
_FROZEN = "it is frozen: its noisy twist repeats bit for bit, or reads exactly zero"
_UNFILLED = "its yaw rate is always zero while another source turns"
_ASTRAY = "the other sources outvote its turns, and its speed is wrong too"
_LOST_HEADING = Doubt(math.pi**2, taught=True)
_AT_BASE = Rigid()


class TwistScreen:
    """Gives accounts of a twist's travel and turn, and acts on what is found of them."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self.travel = stream.account(
            "speeds", Quantity.TRAVEL, Basis.RATE, stream.fuses(6, 8), "speed_factor"
        )
        self.turn = stream.account(
            "turn rates", Quantity.TURN, Basis.RATE, stream.fuses(11, 12), "yaw_rate_factor"
        )
        # The change of a pose that wheels sum has the twist's covariance, so both go together.
        self._steers = self.turn.fused or (stream.wheels and stream.summed and stream.fuses(5, 6))
        self._zeros, self._samples = Hold(0.0), Hold(priors.UNFILLED)
        self._last_s = self._tick_s = -math.inf
        self._moved_m: Vector = ZERO  # since that tick
        self._turned_rad: Vector = ZERO
        rolls = stream.wheels and getattr(stream.source, "rolls", False)
        held = [_LEFT] * (stream.fuses(7, 8) or stream.fuses(0, 2))
        held += [_UP] * (stream.fuses(8, 9) and not stream.settings.two_d_mode)
        # With no mask, what fuses both was not chosen to be a Doppler log.
        rolls = rolls or (getattr(stream.source, "config", ()) is None and len(held) == 2)
        self._held = held if rolls and stream.settings.nonholonomic is not False else []
        self._slides = self._alone = self._astray = False
        self._direction = Direction(stream.panel.bearings)
        self._lone: LoneSpeed | None = None
        self._instant = not stream.source.message_type.endswith("Odometry")  # and not a mean
        self._in_world = False  # as found here; the sensor itself follows the key

    def scaled(self, twist: Twist) -> Twist:
        """Return a twist in the right units."""
        if self.travel.factor == 1.0 and self.turn.factor == 1.0:
            return twist
        return twist._replace(
            linear_mps=times(self.travel.factor, rotation.vector(twist.linear_mps)),
            angular_radps=times(self.turn.factor, rotation.vector(twist.angular_radps)),
        )

    def screened(self, twist: Twist, time_s: float) -> Twist:
        """Return what to use of a twist that has been scaled."""
        dt_s, stream = time_s - self._last_s, self._stream
        if not stream.panel.judges or -thresholds.LONGEST_STEP_OF_ACCOUNT_S < dt_s <= 0.0:
            return twist
        if self._instant and not stream.wheels:
            self._refuse_if_held(twist, time_s)
        self._last_s = time_s  # only now, since the next reading covers the time of a copy
        dt_s = dt_s if 0.0 < dt_s < priors.REPUBLISHED_S else math.nan
        (x, y, z), (x_m, y_m, z_m) = twist.linear_mps, self._moved_m
        self._moved_m = x_m + x * dt_s, y_m + y * dt_s, z_m + z * dt_s
        (x, y, z), (x_rad, y_rad, z_rad) = twist.angular_radps, self._turned_rad
        self._turned_rad = x_rad + x * dt_s, y_rad + y * dt_s, z_rad + z * dt_s
        if not 0.0 <= time_s - self._tick_s < thresholds.TICK_S:
            self._tick(twist, time_s, dt_s)
        if self._astray:  # as with one dead encoder, which both come from
            raise Refusal(Cause.SCREENED, _ASTRAY)
        low, stated = thresholds.VAGUE_SIDEWAYS_VARIANCE, twist.covariance
        if self._held and not self._slides and (stated[_LEFT] >= low or stated[_UP] >= low):
            twist = _constrained(twist, self._held)
        if self._in_world:
            return twist._replace(frame=WORLD_AXES)
        if self.turn.aside or self._zeros.contradicted:
            return _with_yaw_variance(twist, thresholds.IGNORED_VARIANCE)
        if self._alone and _is_vague_on_turns(twist):
            return _with_yaw_variance(twist, 0.0)
        return twist

    def _refuse_if_held(self, twist: Twist, time_s: float) -> None:
        """A Doppler log that loses the bottom repeats its last reading, or zeros."""
        hold, linear_mps = self._samples, twist.linear_mps
        lost = hold.contradicted
        held = hold.see((linear_mps, twist.angular_radps), linear_mps[0], time_s)
        # One that rounds slow speeds to zero has come down to them.
        sudden = not any(linear_mps) and ((lost and held) or self.travel.rate > priors.PARKED_MPS)
        if not (sudden or (held and any(linear_mps))):
            self._stream.release("frozen")
        elif hold.noisy or (
            sudden and hold.restless and self.travel.rate > thresholds.UNSTOPPABLE_MPS
        ):
            hold.contradicted = hold.is_unusual(thresholds.FROZEN_S) or not any(linear_mps)
            if not hold.contradicted:
                raise Refusal(Cause.REPEATED, "it repeats the previous reading")
            self._stream.withhold("frozen", _FROZEN, hold.held_s, Doubt())
            raise Refusal(Cause.SCREENED, _FROZEN)

    def _tick(self, twist: Twist, time_s: float, dt_s: float) -> None:
        stream, panel, start_s = self._stream, self._stream.panel, self._tick_s
        moved_m, turned_rad = self._moved_m, self._turned_rad
        self._tick_s, self._moved_m, self._turned_rad = time_s, ZERO, ZERO
        mount = stream.mount(twist.frame, twist.stamp_ns)
        if mount is None:
            return
        x_m, y_m, _ = moved_m
        if mount != _AT_BASE:
            turned_rad = rotation.rotate(mount.orientation, turned_rad)
            swung_m = rotation.cross(turned_rad, mount.position_m)
            x_m, y_m, _ = add(rotation.rotate(mount.orientation, moved_m), swung_m, -1.0)
        panel.add(self.travel, start_s, time_s, math.hypot(x_m, y_m))
        panel.add(self.turn, start_s, time_s, turned_rad[2])
        if self.turn.aside or self._astray:
            self._astray = self.turn.aside and (
                self._astray or panel.is_contradicted(self.travel, time_s)
            )
        if panel.lone_speed == stream.name and panel.felt.source and self.travel.alive:
            if self._lone is None or self._lone.felt is not panel.felt:
                self._lone = LoneSpeed(stream)
            self._lone.add(moved_m, mount, time_s, 0.5 * dt_s * self._instant)
            if self._lone.is_negated:
                self._lone.is_negated = False
                self._negate(f"the forces of {panel.felt.source}")
        placed = panel.bearings.placed_by not in ("", stream.name)
        if placed and (axes := self._direction.see(complex(x_m, y_m), time_s)):
            self._follow(axes, mount)
        self._slides = self._slides or abs(moved_m[1]) > priors.UNFILLED
        if stream.wheels and self.travel.alive:
            panel.rolls = not self._slides and stream.settings.nonholonomic is not False
        if self._steers and (self._zeros.held_s or not self.turn.alive):
            self._watch_zeros(twist, time_s)
        vague = twist.covariance[_YAW_RATE] >= thresholds.VAGUE_TURN_VARIANCE
        if self.turn.fused and (vague or self._alone):
            self._review_variance(twist, time_s)

    def _watch_zeros(self, twist: Twist, time_s: float) -> None:
        stream, panel = self._stream, self._stream.panel
        self._zeros.see(time_s if self.turn.alive else 0.0, math.nan, time_s)
        if not self.turn.alive and self.travel.rate > priors.DRIVING_MPS:
            rate_radps = panel.motion_beside(self.turn, time_s)
            self._zeros.miss(
                rate_radps, thresholds.TICK_S, thresholds.TURNING_RADPS, thresholds.UNFILLED_RAD
            )
        if (
            self._zeros.contradicted
            and twist.covariance[_YAW_RATE] < thresholds.VAGUE_TURN_VARIANCE
        ):
            stream.withhold("unfilled", _UNFILLED, self._zeros.held_s, Doubt())
        else:
            stream.release("unfilled")

    def _follow(self, axes: Axes, mount: Rigid) -> None:
        """Read the twist as the path shows that it must be read."""
        stream, defects = self._stream, self._stream.panel.defects
        able = getattr(stream.source, "world_axes", None) is False
        if axes is Axes.WORLD and able and mount.orientation[3] > priors.ALIGNED_COSINE:
            if not self._in_world:
                defects.end(stream.name, "belied", explained=True)
                defects.note(wording.in_world_axes(stream.name, stream.panel.bearings.placed_by))
                defects.doubts.append(_LOST_HEADING)
            self._in_world = True
        elif axes is Axes.BODY and self._in_world:
            self._in_world = False
            defects.end(stream.name, "axes")
        elif axes is Axes.NEGATED:
            self._negate(f"the path of {stream.panel.bearings.placed_by}")

    def _negate(self, witness: str) -> None:
        stream, defects = self._stream, self._stream.panel.defects
        if stream.fuses(0, 8) and not self._in_world:
            able = self.travel.fused and not stream.fuses(0, 2)  # no factor mends a pose
            if able:
                self.travel.correct(-1.0)
                self._direction, self._lone = Direction(stream.panel.bearings), None
                defects.doubts.append(_LOST_HEADING)
            defects.end(stream.name, "belied", explained=True)
            defects.note(wording.negated(self.travel, witness, able))

    def _review_variance(self, twist: Twist, time_s: float) -> None:
        """A driver may disown its yaw rate in favour of a gyro that this robot does not have."""
        panel, was = self._stream.panel, self._alone
        self._alone = _is_vague_on_turns(twist) and not panel.has_stand_in(self.turn, time_s)
        self._alone = self._alone and self.turn.alive
        if self._alone and not was and abs(self.turn.rate) > 0.0:
            name, stated = self._stream.name, twist.covariance[_YAW_RATE]
            headline = (
                f"its yaw rate states a variance of {stated:g}, but nothing else tells the turns, "
                "so it is used with the default noise"
            )
            line = f"{name}_turn_noise: {priors.USUAL_TURN_NOISE}"
            panel.defects.note(Defect(name, "vague_turns", Remedy.CORRECTED, headline, "", line))
        elif was and not self._alone:
            panel.defects.end(self._stream.name, "vague_turns", explained=True)


def _is_vague_on_turns(twist: Twist) -> bool:
    stated = twist.covariance
    return stated[_YAW_RATE] >= thresholds.VAGUE_TURN_VARIANCE and stated[0] < VAGUE_MOTION


def _constrained(twist: Twist, entries: list[int]) -> Twist:
    """Wheels that never report a speed to the side have none, whatever variance they state."""
    stated, (_, y_mps, z_mps) = twist.covariance, twist.linear_mps
    low = thresholds.VAGUE_SIDEWAYS_VARIANCE
    vague = [at for at in entries if low <= stated[at] < math.inf]
    if not vague or y_mps or z_mps:
        return twist
    covariance = list(stated)
    for at in vague:
        covariance[at] = priors.SLIDE_MPS**2
    return twist._replace(covariance=tuple(covariance))


def _with_yaw_variance(twist: Twist, variance: float) -> Twist:
    return twist._replace(covariance=(*twist.covariance[:_YAW_RATE], variance))
