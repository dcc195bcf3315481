"""A pose or an orientation, as odometry, pose sources and IMUs all measure it."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kf_estimation.filters._space import Array
from kf_estimation.geometry import rotation
from kf_estimation.geometry.rigid import Rigid, turned_covariance
from kf_estimation.geometry.rotation import ZERO, Vector, arc
from kf_estimation.localization import priors
from kf_estimation.localization.error_model import ErrorModel
from kf_estimation.localization.measurement import Frame, Measurement, State
from kf_estimation.localization.records import Cause
from kf_estimation.localization.refusal import Refusal
from kf_estimation.localization.sensors.base import AnySensor
from kf_estimation.localization.sensors.compass import Compass
from kf_estimation.localization.sensors.gnss import receiver_errors
from kf_estimation.localization.sensors.pose_settings import changed_axes
from kf_estimation.localization.sensors.twist_part import TwistMemory, TwistPart, TwistReading
from kf_estimation.localization.sensors.wheels import Calibration
from kf_estimation.localization.validation import (
    MAX_POSITION_M,
    MAX_RATE_RADPS,
    MAX_SPEED_MPS,
    VAGUE_ANGLE_RAD2,
    VAGUE_MOTION,
    VAGUE_POSITION_M2,
    StatedCovariance,
    attempt,
    finite_axes,
    selected,
    unit_quaternion,
)
from kf_estimation.messages.types import Floats, Pose
from kf_estimation.models.measurement.located import Point, PoseModel, PositionModel, YawErrors
from kf_estimation.models.state import ACCELERATION, ATTITUDE, VELOCITY, YAW

_NOISES = ("position_noise", "orientation_noise")
_NO_TWIST = (0.0,) * 6
_VAGUE = (VAGUE_POSITION_M2, VAGUE_ANGLE_RAD2)
_EXACT_VARIANCE = 1e-8
_ORIGIN_M = 0.02  # beyond a tracker's jitter
_PACE_KEPT = 0.8  # for each pose, since the last before a tracker is lost may stand still
_LOST_PERIODS = 2.5


class PoseReading(NamedTuple):
    """A checked pose of base_link."""

    stamp_ns: int
    pose: Rigid
    axes: tuple[int, ...]
    noise: Array  # (6, 6), in the frame of `pose`
    twist_noise: tuple[Array, tuple[int, ...]] | None  # of a pose that accumulates a twist
    unusable: Refusal | None  # why some selected axes are missing
    summed: bool  # it is fused as its change
    in_world: bool  # `pose` is in the world frame, at least to begin with
    lever_m: Vector = ZERO  # of a position that came with no orientation, and so is the mount's
    from_origin: float = math.inf  # of the mount in the source's frame, in m and rad


class PoseMemory(NamedTuple):
    """The last pose, and what `relative` and `differential` need."""

    last: PoseReading
    origin: Rigid | None = None
    twist: TwistMemory | None = None
    pace: float = 0.0  # of the last few changes, in m/s with a radian counted as a metre


class PosePart:
    """Describes the poses of one source: as they are, relative to the first, or by differences."""

    def __init__(
        self,
        sensor: AnySensor,
        threshold: float | None,
        on_motion_clock: bool = False,
        compass: Compass | None = None,
        calibration: Calibration | None = None,
        changes: TwistPart | None = None,
    ) -> None:
        context, settings = sensor.context, sensor.settings
        self._sensor = sensor
        self._threshold = threshold
        self._on_motion_clock = on_motion_clock
        self._world_id = context.settings.world_id
        self._usable = context.layout.axes
        self._stated = StatedCovariance("pose.covariance", 6)
        if settings.has_own_yaw:
            walk = (
                priors.DRIFTING_YAW_WALK
                if settings.drifts or settings.differential
                else priors.RELATIVE_YAW_WALK
            )
            compass = Compass(context.layout, context.layout.add([0.0], math.pi, walk), 0.0)
        self._compass = compass
        sensor.has_yaw_offset = compass is not None and compass.is_learned
        self._changed = changed_axes(settings, context)
        if self._changed and changes is None:
            changes = TwistPart(sensor, threshold, calibration)
        self._changes = changes
        self._own_origin = settings.differential or settings.relative
        self._relative = settings.relative and settings.pose_axes[0] < ATTITUDE
        # A frame's name decides only where no key has.
        self._by_frame = not (self._own_origin or settings.drifts)
        others = (s for s in context.settings.sources if not s.sums_motion)
        self._placed_by_others = {
            axis for s in others if not s.has_own_yaw for axis in s.fixed_axes + s.relative_axes
        }
        placed = settings.fixed_axes[:2] == (0, 1) and self._world_id != context.settings.odom_id
        if placed and not settings.axes(3, 12):  # a position alone, as navsat_transform's is
            sensor.errors = receiver_errors()
        if not settings.learn_noise:
            sensor.errors = ErrorModel(white_ratio=1.0, correlated_ratio=0.0, learned=False)
        elif sensor.gate(threshold, 1) is not None:  # a gate counts in the sigmas that are stated
            sensor.errors = replace(sensor.errors, white_ratio=1.0, least_white_ratio=1.0)

    def read(
        self,
        pose: Pose,
        mount: Rigid,
        axes: tuple[int, ...],
        twist_covariance: Floats | None = None,
    ) -> PoseReading:
        """Check the pose of a sensor at `mount`. `axes` are those of base_link to fuse."""
        frame, odom_id = pose.frame.lstrip("/"), self._sensor.context.settings.odom_id
        summed = bool(self._changed) and not (
            self._by_frame and (frame or self._world_id) != odom_id
        )
        if summed and not self._own_origin:
            axes = self._changed if math.hypot(*pose.orientation) > 1e-3 else axes
        elif summed and self._relative and not self._sensor.settings.differential:
            axes = self._changed
        axes = tuple(axis for axis in axes if axis in self._usable)
        if not axes:
            raise Refusal(Cause.NO_DATA, "two_d_mode leaves none of the selected pose axes")
        places, unusable = finite_axes(
            pose.position_m, tuple(a for a in axes if a < 3), "pose.position"
        )
        selected(pose.position_m, places, MAX_POSITION_M, "pose.position")
        x, y, z = (value if abs(value) <= MAX_POSITION_M else 0.0 for value in pose.position_m)
        orientation = attempt(unit_quaternion, pose.orientation, "orientation")
        if isinstance(orientation, Refusal):
            unusable, orientation = orientation if axes[-1] >= 3 else unusable, None
        axes = places + tuple(axis for axis in axes if axis >= 3 and orientation)
        if not axes:
            raise unusable or Refusal(Cause.NO_DATA, "its orientation is all zeros")
        if unusable and summed:
            raise unusable  # the next whole pose makes up for it
        base = Rigid((x, y, z), orientation or mount.orientation).compose(mount.inverse())
        lever_m = ZERO
        if not (orientation or summed or self._own_origin):
            base, lever_m = Rigid((x, y, z)), mount.position_m
        noise, twist_noise = np.zeros((6, 6)), None
        if summed and self._changes is not None and twist_covariance is not None:
            twist_noise = self._step_noise(self._changes, pose, twist_covariance, axes)
        else:
            noise = self._noise(pose, axes)
        in_world = not self._own_origin and frame in ("", self._world_id)
        if not (in_world or self._own_origin or summed):
            origin = self._sensor.context.frames.lookup(self._world_id, pose.frame, pose.stamp_ns)
            if origin is None:
                reason = f"no transform from '{pose.frame}' to the world frame '{self._world_id}'"
                raise Refusal(Cause.MISSING_FRAME, reason)
            base, noise = origin.compose(base), turned_covariance(noise, origin.orientation)
        known = tuple(a for a in axes if noise.item(a, a) < _VAGUE[a // 3])
        if not known:
            raise Refusal(Cause.NO_DATA, "its covariance says that nothing is known")
        axes = axes if summed else known
        return PoseReading(
            pose.stamp_ns, base, axes, noise, twist_noise, unusable, summed, in_world, lever_m,
            _size(Rigid((x, y, z), orientation or rotation.IDENTITY)),
        )  # fmt: skip

    def _step_noise(
        self, part: TwistPart, pose: Pose, covariance: Floats, axes: tuple[int, ...]
    ) -> tuple[Array, tuple[int, ...]]:
        """Return the twist's covariance, since a summed pose's own grows without end."""
        try:
            return part.stated_noise(covariance, axes)
        except Refusal as refusal:
            lost = all(pose.covariance[7 * axis] >= VAGUE_MOTION for axis in axes)
            if refusal.cause is not Cause.NO_DATA or lost:
                raise
        return np.zeros((len(axes), len(axes))), tuple(range(len(axes)))  # it has no twist

    def _noise(self, pose: Pose, axes: tuple[int, ...]) -> Array:
        """Return a (6, 6) covariance, whose other axes copy the worst of their kind."""
        settings = self._sensor.settings
        stated = tuple(axis for axis in axes if getattr(settings, _NOISES[axis // 3]) is None)
        noise = np.zeros((6, 6))
        if stated:
            noise[np.ix_(stated, stated)] = self._stated.read(pose.covariance, stated)[0]
        for axis in axes:
            name = _NOISES[axis // 3]
            if not noise[axis, axis]:
                self._sensor.warn_unstated(pose.stamp_ns, "the covariance of the pose", (name,))
                noise[axis, axis] = settings.noise_level(name) ** 2
        variances = noise.diagonal().tolist()
        for axis in set(range(6)).difference(axes):
            noise[axis, axis] = max(variances[:3] if axis < 3 else variances[3:])
        return noise

    def measure(
        self, reading: PoseReading, state: State, memory: PoseMemory | None
    ) -> tuple[list[Measurement | Refusal], PoseMemory | None]:
        """Return a pose, or its change, as a measurement."""
        stamp_ns, pose, axes, noise, _, unusable, summed, _, lever_m, _ = reading
        again = memory is not None and memory.last.stamp_ns == stamp_ns
        if again and memory is not None and (summed or memory.last.pose == pose):
            return [Refusal(Cause.REPEATED, "its stamp is the previous message's")], memory
        if summed and self._changes is not None:
            parts, remembered = self._change(self._changes, reading, state, memory)
            return [*self._placing(reading), *parts] if memory is None else parts, remembered
        origin = memory.origin if memory else None
        if self._relative:
            origin = origin or Rigid(state.position_m(), state.orientation).compose(pose.inverse())
            pose, noise = origin.compose(pose), turned_covariance(noise, origin.orientation)
        found: list[Measurement | Refusal] = []
        if self._compass and self._compass.is_learned and YAW in axes:
            # The tilt is tied to gravity, and holds whatever happens to the yaw's frame.
            if tilt := axes[:-1]:
                found.append(self.as_it_is(pose, noise, tilt, state, len(tilt) == 2))
            yaw = self.as_it_is(pose, noise, (YAW,), state, len(tilt) == 2)
            yaw.frame, yaw.yaw_offset = Frame.OWN, self._compass.offset
            found.append(yaw)
        else:
            whole = self.as_it_is(pose, noise, axes, state)
            if any(lever_m):
                whole.model = PositionModel(Point.on(state.entries, lever_m), axes)
                whole.lever_m = lever_m
            found.append(whole)
        return [*found, unusable] if unusable else found, PoseMemory(reading, origin)

    def as_it_is(
        self, pose: Rigid, noise: Array, axes: tuple[int, ...], state: State, whole: bool = False
    ) -> Measurement:
        """Return some axes of a pose in the world. `whole` is as in `PoseModel`."""
        twist = _NO_TWIST if self._on_motion_clock else state.entries[VELOCITY:ACCELERATION]
        yaw_errors: YawErrors = ()
        if self._compass and YAW in axes:
            yaw_errors = self._compass.errors(pose.orientation, state, noise[YAW, YAW])
        return Measurement(
            [pose.position_m[axis] if axis < 3 else 0.0 for axis in axes],
            noise[np.ix_(axes, axes)],
            PoseModel(pose.orientation, axes, twist, yaw_errors, whole),
            axes,
            "the pose",
            self._sensor.gate(self._threshold, len(axes)),
        )

    def _placing(self, first: PoseReading) -> list[Measurement]:
        """Return where a drifting frame begins, if it bears the world's name."""
        axes = tuple(axis for axis in first.axes if axis not in self._placed_by_others)
        if not (first.in_world and axes):
            return []
        values = [first.pose.position_m[axis] if axis < 3 else 0.0 for axis in axes]
        model = PoseModel(first.pose.orientation, axes, _NO_TWIST)
        noise = _EXACT_VARIANCE * np.eye(len(axes))
        return [Measurement(values, noise, model, axes, "the pose", frame=Frame.OWN)]

    def _change(
        self, part: TwistPart, now: PoseReading, state: State, memory: PoseMemory | None
    ) -> tuple[list[Measurement | Refusal], PoseMemory | None]:
        geometry = part.geometry(Rigid(), now.axes)
        if memory is None:
            return [part.opening(geometry, state)], PoseMemory(now)
        last, period_s = memory.last, memory.twist.period_s if memory.twist else 0.0
        dt_s = (now.stamp_ns - last.stamp_ns) * 1e-9
        if 0.0 < 2.0 * dt_s < period_s:
            return [], memory  # too soon for a speed: its step is part of the next difference
        twist = mean_twist(last.pose, now.pose, dt_s, period_s)
        if twist is None or dt_s > priors.LONGEST_DIFFERENCE_S or last.axes != now.axes:
            return [part.opening(geometry, state)], memory._replace(last=now)
        pace = math.hypot(*twist)
        if not part.wheels and _starts_anew(memory, now, pace):
            return [part.opening(geometry, state)], memory._replace(last=now)
        if math.hypot(*twist[:3]) > MAX_SPEED_MPS or math.hypot(*twist[3:]) > MAX_RATE_RADPS:
            jump = Refusal(Cause.IMPLAUSIBLE, "the pose jumped faster than any robot")
            return [part.opening(geometry, state), jump], memory._replace(last=now)
        noise = now.twist_noise
        if noise is None:
            back = rotation.conjugate(last.pose.orientation)
            both = turned_covariance(last.noise + now.noise, back)
            usual_s = period_s if dt_s <= priors.MISSED_PERIODS * period_s else dt_s
            noise = part.overridden(both[np.ix_(now.axes, now.axes)] / usual_s**2, now.axes)
        reading = TwistReading(now.stamp_ns, geometry, [twist[a] for a in now.axes], *noise)
        reading.learned = part.learns_noise
        measurement, remembered = part.measure(reading, state, memory.twist, exact=True)
        if measurement.motion and measurement.motion.bridges and now.axes[:2] == (0, 1):
            measurement.motion.change = last.pose.inverse().compose(now.pose)
        return [measurement], PoseMemory(
            now, twist=remembered, pace=max(pace, _PACE_KEPT * memory.pace)
        )


def _starts_anew(memory: PoseMemory, now: PoseReading, pace: float) -> bool:
    """Return whether a tracker has been reset, or goes on from where it was lost."""
    dt_s = (now.stamp_ns - memory.last.stamp_ns) * 1e-9
    if memory.twist and dt_s > _LOST_PERIODS * memory.twist.period_s > 0.0:
        stayed = pace * dt_s < memory.pace * _LOST_PERIODS * memory.twist.period_s + priors.MISSED_M
        return stayed and (0.6 * memory.pace - pace) * dt_s > priors.MISSED_M
    return is_reset(memory, now)


def is_reset(memory: PoseMemory, now: PoseReading) -> bool:
    """Return whether a pose has jumped to the origin, or to within one step of it."""
    near = memory.pace * (now.stamp_ns - memory.last.stamp_ns) * 1e-9 + _ORIGIN_M
    near = near if now.from_origin > priors.UNFILLED else priors.UNFILLED
    return now.from_origin <= near < 0.5 * memory.last.from_origin


def mean_twist(last: Rigid, now: Rigid, dt_s: float, period_s: float) -> list[float] | None:
    """Return the constant twist from one pose to the next, unless the frame was reset."""
    change = last.inverse().compose(now)
    # A driver that comes back after a silence, near its origin, has counted from zero again.
    if dt_s <= 0.0 or (
        dt_s > priors.MISSED_PERIODS * period_s > 0.0 and 2.0 * _size(now) < _size(change)
    ):
        return None
    turn_rad = rotation.log(change.orientation)
    return [value / dt_s for value in (*arc(change.position_m, turn_rad), *turn_rad)]


def _size(pose: Rigid) -> float:
    """Return how far a pose is from the origin, with a radian counted as a metre."""
    return math.hypot(*pose.position_m, *rotation.log(pose.orientation))
