"""nav_msgs/Odometry."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from kf_estimation.geometry.rigid import Rigid
from kf_estimation.geometry.rotation import vector
from kf_estimation.localization import priors
from kf_estimation.localization.measurement import Measurement, State
from kf_estimation.localization.records import Cause, Event
from kf_estimation.localization.refusal import Refusal
from kf_estimation.localization.sensors import tracker
from kf_estimation.localization.sensors.base import Context, SelfScreening, Unfused
from kf_estimation.localization.sensors.pose_part import (
    PoseMemory,
    PosePart,
    PoseReading,
    mean_twist,
)
from kf_estimation.localization.sensors.pose_settings import PositionSettings, changed_axes
from kf_estimation.localization.sensors.twist_part import TwistMemory, TwistPart, TwistReading
from kf_estimation.localization.sensors.wheels import Calibration, RollingSettings
from kf_estimation.localization.settings import MaskedSettings
from kf_estimation.localization.validation import (
    MAX_POSITION_M,
    MAX_SPEED_MPS,
    attempt,
    unit_quaternion,
)
from kf_estimation.messages.trackers import is_named, is_tracker_name, shows_a_tracker
from kf_estimation.messages.types import Message, Odometry, Pose
from kf_estimation.models.state import Mean
from kf_estimation.parameters.declare import parameter, threshold


class Reading(NamedTuple):
    """The checked parts of a message."""

    twist: TwistReading | Refusal | None
    pose: PoseReading | Refusal | None
    rest: TwistReading | None  # the twist's axes that the change of the pose does not cover
    sent: Pose


class Memory(NamedTuple):
    """What each part remembers, and the last pose as it was sent."""

    twist: TwistMemory | None = None
    pose: PoseMemory | None = None
    sent: Pose | None = None
    filled: bool = False  # that pose has been seen to change


@dataclass(frozen=True)
class OdometrySettings(RollingSettings, PositionSettings):
    """Odometry. With no mask, its velocity and yaw rate are fused, or else a camera's poses."""

    prefix = "odom"
    message_type = "nav_msgs/msg/Odometry"
    default_axes = (6, 7, 8, 11)
    carried_axes = tuple(range(12))

    pose_use_child_frame: bool = parameter(False, "The pose is that of child_frame_id.")
    twist_from_pose: bool = parameter(False, "Derive the twist from successive poses.")
    pose_rejection_threshold: float | None = threshold("a pose", range(6))
    twist_rejection_threshold: float | None = threshold("a twist", range(6, 12))

    @property
    def sums_motion(self) -> bool:
        """Whether its pose may be a sum of its own steps. A position alone is a receiver's."""
        if self.drifts is not None or not self.axes(0, 6):
            return super().sums_motion
        return bool(self.axes(5, 12))

    @property
    def may_track(self) -> bool:
        """Whether no key rules out that it is visual or lidar odometry, to be fused by its pose."""
        as_sent = self.speed_factor == self.yaw_rate_factor == 1.0
        return self.config is None and as_sent and not (self.wheels or self.drifts is False)

    @property
    def seems_a_tracker(self) -> bool:
        """Whether its keys alone say so."""
        return self.may_track and (bool(self.drifts) or is_tracker_name(self.topic))

    @property
    def checks_turn(self) -> bool:
        """Whether its yaw is fused as its change."""
        return super().checks_turn or self.seems_a_tracker


class OdometrySensor(SelfScreening[OdometrySettings, Reading, Memory]):
    """Measures the twist in child_frame_id, then the pose."""

    settings_type = OdometrySettings

    def __init__(self, settings: OdometrySettings, context: Context) -> None:
        super().__init__(settings, context)
        self._twist_axes = axes = settings.axes(6, 12)
        self._pose_axes = settings.pose_axes
        self._twist = self._pose = None
        self._changed = changed = changed_axes(settings, context)
        calibration = None
        if axes or changed:  # its twist and its pose come from the same wheels
            wheels = self._is_wheels() if settings.wheels is None else settings.wheels
            calibration = Calibration.of(self, (*axes, *changed), wheels, settings.wheel_spin_time)
        # Wheels say nothing of a floor that rises. A source of the height does, and so prevails.
        heights = (s for s in context.settings.sources if s is not settings and not s.beacon)
        if calibration and calibration.wheels and any(2 in s.fixed_axes for s in heights):
            self._twist_axes = tuple(axis for axis in axes if axis != 2) or axes
        self.on_wheels = calibration is not None and calibration.wheels
        if axes:
            self._twist = TwistPart(self, settings.twist_rejection_threshold, calibration)
        if any(axis in context.layout.axes for axis in self._pose_axes):
            self._pose = PosePart(self, settings.pose_rejection_threshold, calibration=calibration)
        self.learn_time_offset(settings.time_offset, settings.time_offset_sigma)
        self._errors = calibration
        self._undecided = settings.may_track or (self.on_wheels and settings.wheels is None)
        self._last: Odometry | None = None
        self._first_ns = 0
        self._tracker: tracker.TrackerSensor | None = None

    def mended(self, message: Message) -> Message:
        """Return it as it is, unless it proves to be a tracker's."""
        assert isinstance(message, Odometry)
        if self._undecided:
            self._review_kind(message)
        return message if self._tracker is None else self._tracker.mended(message)

    def _review_kind(self, message: Odometry) -> None:
        last, self._last, settings = self._last, message, self.settings
        twist = message.twist
        tracks = last is not None and shows_a_tracker(last, message)
        tracks = tracks or (settings.may_track and bool(settings.drifts))
        if not tracks and settings.may_track and is_named(settings.topic, message):
            self._first_ns = message.stamp_ns if last is None else self._first_ns
            empty = not any((*twist.linear_mps, *twist.angular_radps))
            if empty and message.stamp_ns == self._first_ns:
                raise Refusal(Cause.STARTING, "a tracker's first message says nothing of motion")
            tracks = last is not None and last.pose.position_m != message.pose.position_m
        if not tracks or self._errors is None:
            return
        self._errors.leave_wheels()
        self._undecided = self.on_wheels = False
        if settings.may_track and self._twist is not None:
            keys = tracker.as_tracker(settings, pose_use_child_frame=True)
            self._tracker = tracker.TrackerSensor(keys, self.context, self._twist)
            self._pose = self._tracker.part
            text = "it is taken for visual or lidar odometry, so the change of its pose is fused"
            self.context.tell(Event(message.stamp_ns, "tracker", text, self.name))
        self.context.screen_as(self._tracker or self)

    def _is_wheels(self) -> bool:
        """Wheels tell no roll or pitch, and a pose beside another's twist is a camera's."""
        settings, context = self.settings, self.context
        if not context.layout.planar and settings.axes(3, 5) + settings.axes(9, 11):
            return False
        masked = (s for s in context.settings.sources if isinstance(s, MaskedSettings))
        twists = (s.axes(6, 9) for s in masked if s.wheeled and not _seems_a_tracker(s))
        return bool(settings.axes(6, 12)) or not any(twists)

    def read(self, message: Message) -> Reading:
        """Check the selected axes of both parts."""
        assert isinstance(message, Odometry)
        if self._tracker is not None:
            return Reading(None, self._tracker.read(message), None, message.pose)
        if abs(message.twist.linear_mps[2]) > priors.CLIMBING_MPS:  # which no wheels report
            self._twist_axes = self.settings.axes(6, 12)
        twist = attempt(self._twist.read, message.twist, self._twist_axes) if self._twist else None
        pose = attempt(self._read_pose, self._pose, message) if self._pose else None
        for lost, kept, name in ((pose, twist, "twist"), (twist, pose, "pose")):
            if isinstance(lost, Refusal):
                if kept is None or isinstance(kept, Refusal):
                    raise lost
                if lost.cause is Cause.MISSING_FRAME:
                    text = f"using the {name} alone: {lost}"
                    self.warn_once(message.stamp_ns, "missing_frame", text)
        if twist is None and pose is None:
            raise Refusal(Cause.NO_DATA, f"{self.name}_config selects nothing that can be fused")
        rest = None
        if self._twist and isinstance(twist, TwistReading) and isinstance(pose, PoseReading):
            axes = tuple(axis for axis in twist.geometry.axes if axis not in pose.axes)
            if axes and pose.summed:
                found = attempt(self._twist.read, message.twist, axes)
                rest = found if isinstance(found, TwistReading) else None
        return Reading(twist, pose, rest, message.pose)

    def _read_pose(self, part: PosePart, message: Odometry) -> PoseReading:
        child = message.twist.frame if self.settings.pose_use_child_frame else ""
        mount = self.mount(child, message.stamp_ns)
        return part.read(message.pose, mount, self._pose_axes, message.twist.covariance)

    def preintegrate(self, reading: Reading, memory: Memory) -> Memory | None:
        """Add up the twists of fast wheels."""
        twist, part = reading.twist, None if self._pose else self._twist
        if part is None or memory.twist is None or not isinstance(twist, TwistReading):
            return None
        held = part.preintegrate(twist, memory.twist)
        return None if held is None else Memory(held, None, memory.sent, memory.filled)

    def unfused(self, memory: Memory, mean: Mean) -> Unfused | None:
        """Return the twists that have been added up."""
        return self._twist.unfused(memory.twist, mean) if self._twist and memory.twist else None

    def measure(
        self, reading: Reading, state: State, memory: Memory | None
    ) -> tuple[Sequence[Measurement | Refusal], Memory]:
        """Return each part, behind its own gate."""
        twist, pose, rest, sent = reading
        last_twist, last_pose, last_sent, filled = memory or Memory()
        filled = filled or (last_sent is not None and last_sent.position_m != sent.position_m)
        parts: list[Measurement | Refusal] = [p for p in (twist, pose) if isinstance(p, Refusal)]
        of_pose: list[Measurement | Refusal] = []
        if self._pose is not None and isinstance(pose, PoseReading):
            if pose.summed and pose.axes[0] < 3 and not filled and _shows_travel(twist):
                last_pose = None  # the driver leaves the position out, so it has no steps
            of_pose, last_pose = self._pose.measure(pose, state, last_pose)
        # The change of a summed pose is its twist over again, and cannot miss a step.
        stepped = any(isinstance(p, Measurement) and p.motion and len(p.values) for p in of_pose)
        if stepped and not self.settings.differential:
            twist = rest
        if self._twist is not None and isinstance(twist, TwistReading):
            if filled and last_sent and last_twist and not self._changed:
                parts += _bridge(self._twist, twist, (last_sent, sent), state, last_twist)
            measurement, last_twist = self._twist.measure(twist, state, last_twist)
            parts += (measurement, twist.unusable) if twist.unusable else (measurement,)
        return parts + of_pose, Memory(last_twist, last_pose, sent, filled)


def _seems_a_tracker(source: MaskedSettings) -> bool:
    return isinstance(source, OdometrySettings) and source.seems_a_tracker


def _shows_travel(twist: TwistReading | Refusal | None) -> bool:
    if not isinstance(twist, TwistReading):
        return False
    rows = zip(twist.geometry.axes, twist.values, strict=True)
    return math.hypot(*(value for axis, value in rows if axis < 3)) > priors.TRAVELLING_MPS


def _bridge(
    part: TwistPart, twist: TwistReading, poses: tuple[Pose, Pose], state: State, last: TwistMemory
) -> list[Measurement]:
    """Return the way driven during a gap in the twists, if the poses on either side show it."""
    if not part.follows_gap(state, last) or poses[0].stamp_ns != last.stamp_ns:
        return []
    ends = []
    for pose in poses:
        orientation = attempt(unit_quaternion, pose.orientation, "orientation")
        if not isinstance(orientation, tuple) or not math.hypot(*pose.position_m) < MAX_POSITION_M:
            return []
        ends.append(Rigid(vector(pose.position_m), orientation))
    mean = mean_twist(ends[0], ends[1], (twist.stamp_ns - last.stamp_ns) * 1e-9, last.period_s)
    if mean is None or math.hypot(*mean[:3]) > MAX_SPEED_MPS:
        return []
    axes = twist.geometry.axes
    values, unknown = [mean[axis] for axis in axes], tuple(range(len(axes)))
    change = TwistReading(twist.stamp_ns, twist.geometry, values, 0.0 * twist.noise, unknown)
    measurement, mount = part.measure(change, state, last, exact=True)[0], twist.geometry.mount
    if measurement.motion and axes[0] == 0:
        then, now = (end.compose(mount.inverse()) for end in ends)
        measurement.motion.change = then.inverse().compose(now)
    return [measurement]
