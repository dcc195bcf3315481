"""Each source's screen, chosen by the type of its messages."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from kf_estimation.geometry.rigid import Rigid
from kf_estimation.localization.records import Event
from kf_estimation.localization.screening.defects import Defects, Doubt
from kf_estimation.localization.screening.inertial import ImuScreen
from kf_estimation.localization.screening.panel import Panel
from kf_estimation.localization.screening.places import PlaceScreen
from kf_estimation.localization.screening.publishers import Publishers
from kf_estimation.localization.screening.ranges import RangeScreen
from kf_estimation.localization.screening.stream import Stream
from kf_estimation.localization.screening.twist_and_pose import TwistAndPose
from kf_estimation.localization.screening.twists import TwistScreen
from kf_estimation.localization.settings import Settings, SourceSettings
from kf_estimation.localization.validation import VAGUE_MOTION, VAGUE_POSITION_M2
from kf_estimation.messages.types import Fix, Imu, Message, Odometry, Pose, Range, Twist

_UNSTATED = (0.0,) * 36
_LOST = "its driver says that it has lost track"


class SourceScreen:
    """The parts that one source's type of message has."""

    def __init__(self, stream: Stream) -> None:
        self.stream, source = stream, stream.source
        kind = source.message_type.rpartition("/")[2]
        odometry = kind == "Odometry"
        self._imu = ImuScreen(stream) if kind == "Imu" else None
        self._twist = None
        if odometry or kind == "TwistWithCovarianceStamped":
            self._twist = TwistScreen(stream)
        self._place = None
        if odometry or kind in ("NavSatFix", "PoseWithCovarianceStamped"):
            self._place = PlaceScreen(stream, stream.summed or (odometry and not source.fixed_axes))
        self._of_child = not stream.fuses(0, 6) or getattr(source, "pose_use_child_frame", False)
        self._ranges, self._of_beacons = RangeScreen(stream), source.beacon and self._place is None
        self._beside_pose = TwistAndPose(stream) if odometry else None
        shared = odometry and stream.wheels and stream.panel.judges
        self._publishers = Publishers(stream) if shared else None
        self._tracked_s = math.inf  # when its odometry last said something

    def screened(self, message: Message, time_ns: int) -> Message | None:
        """Return what to use of a message, or None if the next will cover it. Raises Refusal."""
        time_s, stream = time_ns * 1e-9, self.stream
        stream.withheld, stream.panel.defects.time_ns = "", time_ns
        # A driver that is lost sends any values under huge variances, and the sensor refuses them.
        if self._imu is not None and isinstance(message, Imu):
            lost = message.angular_covariance[8] >= VAGUE_MOTION
            if lost and message.acceleration_covariance[0] >= VAGUE_MOTION:
                return message
            return self._imu.screened(message, time_s)
        if self._beside_pose is not None and isinstance(message, Odometry):
            return self._odometry(message, time_s)
        if isinstance(message, Range):
            self._ranges.see(message, time_s)
        if self._of_beacons:
            stream.panel.placed_s = time_s
        if _says_nothing(message):
            return message
        if self._twist is not None and isinstance(message, Twist):
            return self._twist.screened(self._twist.scaled(message), time_s)
        if self._place is not None and isinstance(message, Fix):
            self._place.see_fix(message, time_s)
        elif self._place is not None and isinstance(message, Pose):
            self._place.see_pose(message, time_s)
        return message

    def _odometry(self, message: Odometry, time_s: float) -> Odometry | None:
        assert self._twist is not None and self._place is not None and self._beside_pose is not None
        stamp_ns, pose, sent = message
        if pose.covariance[0] >= VAGUE_MOTION and sent.covariance[0] >= VAGUE_MOTION:
            if self.stream.panel.judges and time_s > self._tracked_s:
                self.stream.withhold("lost", _LOST, time_s - self._tracked_s, Doubt())
            return message
        self._tracked_s = time_s
        self.stream.release("lost")
        if self.stream.panel.judges:
            if _is_numbered(pose.covariance):
                pose = pose._replace(covariance=_UNSTATED)
                message = Odometry(stamp_ns, pose, sent)
            if _is_numbered(sent.covariance):
                sent = sent._replace(covariance=_UNSTATED)
                message = Odometry(stamp_ns, pose, sent)
        if self._publishers is not None:
            self._publishers.see(pose, time_s)
        self._place.see_pose(pose, time_s, sent.frame if self._of_child else "")
        scaled = self._twist.scaled(sent)
        twist: Twist | None = scaled
        if self._twist.travel.factor > 0.0:  # or its pose is likely negated too
            twist = self._beside_pose.twist(stamp_ns, pose, scaled)
        if twist is None:
            return None
        twist = self._twist.screened(twist, time_s)
        return message if twist is sent else Odometry(stamp_ns, pose, twist)


def _is_numbered(covariance: Sequence[float]) -> bool:
    """The steering controllers of ros2_control state each variance's index, unless they are set."""
    return covariance[7] == 7.0 and all(covariance[at] == at for at in range(0, 36, 7))


def _says_nothing(message: Message) -> bool:
    if isinstance(message, Twist):
        return min(message.covariance[0], message.covariance[35]) >= VAGUE_MOTION
    if isinstance(message, Pose):
        return (
            min(message.covariance[0], message.covariance[14], message.covariance[35])
            >= VAGUE_POSITION_M2
        )
    return isinstance(message, Fix) and message.covariance[0] >= VAGUE_POSITION_M2


class Screen:
    """All the sources' screens, and what they have found."""

    def __init__(self, settings: Settings, tell: Callable[[Event], None]) -> None:
        self.defects = Defects(tell)
        self.sources: dict[str, SourceScreen] = {}
        self._settings = settings
        self._panel = Panel(
            self.defects,
            settings.screening,
            bool(settings.nonholonomic),
            any(each.beacon for each in settings.sources),
        )

    def add(self, source: SourceSettings, mount: Callable[[str, int], Rigid], wheels: bool) -> None:
        """Screen a source from now on. `mount` is as `Sensor.mount`."""
        stream = Stream(source, self._settings, self._panel, mount, wheels)
        self.sources[source.name] = SourceScreen(stream)

    def as_given(self) -> Screen:
        """Return a screen that finds nothing, and applies only the signs and units of the file."""
        plain = Screen(replace(self._settings, screening=False), lambda _: None)
        for stream in (each.stream for each in self.sources.values()):
            plain.add(stream.source, stream.find_mount, stream.wheels)
        return plain
