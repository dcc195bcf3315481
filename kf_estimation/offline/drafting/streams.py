"""A sample of each topic that might be a sensor, and what its name gives away."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kf_estimation.errors import InputError
from kf_estimation.localization.priors import UNFILLED
from kf_estimation.messages import headings, raw
from kf_estimation.messages.types import Joints, Stamped
from kf_estimation.offline.bags import Bag, Topic

Array: TypeAlias = NDArray[np.float64]

ODOMETRY, IMU, FIX = "nav_msgs/msg/Odometry", "sensor_msgs/msg/Imu", "sensor_msgs/msg/NavSatFix"
RANGE = "sensor_msgs/msg/Range"
POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"
TWIST = "geometry_msgs/msg/TwistWithCovarianceStamped"
BARE_TWIST = "geometry_msgs/msg/TwistStamped"
POSES = (POSE, "geometry_msgs/msg/PoseStamped", raw.POINT_TYPE)
TWISTS = (TWIST, BARE_TWIST)
# The types that only one kind of source reads, and into a plain form of its own.
_READERS = {name: headings.reader(name) for name in headings.ANGLE_TYPES} | raw.READERS
STANDARD = (ODOMETRY, IMU, FIX, RANGE, *POSES, *TWISTS, *_READERS)

_TRANSFORM = "geometry_msgs/msg/TransformStamped"
_NO_BEACONS = re.compile(
    "(std|geometry|sensor|nav|nav2|tf2?|diagnostic|visualization|control|map|lifecycle|action"
    "|rosgraph|statistics|trajectory|controller_manager)(_msgs)?/|(rcl|rosbag2)_interfaces/|bond/"
)
_TRUTH = r"truth|ground_?truth|gt|true|mocap|vicon|vive|optitrack|qualisys|vrpn|p3d"
FILTERED_WORDS = (
    r"filtered|[eu]kf\d?|kf|kalman|fused|fusion|combined|estimated?|odometry/(local|global|gps)"
    r"|local_position"
)
_WANTED = (
    r"initial_?pose|set_pose|goal|target|setpoint|desired|cmd|command|reference|clicked|waypoint"
    r"|lookahead|carrot|teleop|joy|mux|(nav|key)_vel"
)
RECEIVERS = r"gps|gnss|fix|navsat|ublox|rtk"
HEADINGS = r"\w*heading|hdg|azimuth"
_BARE_ANGLE = (
    "a bare number may be an autopilot's own estimate, in any unit; if it is a sensor's, add it "
    "as heading0, with heading0_field: data and heading0_unit"
)
_UNREAD = {  # by the end of a type's name
    "/GPSFix": "a GPSFix is no kind of source; its driver also sends a NavSatFix",
    "/Dvl": "a Doppler log is read as a twist: convert it to a TwistWithCovarianceStamped",
    "/DVL": "a Doppler log is read as a twist: convert it to a TwistWithCovarianceStamped",
    "/UBXNavVelNED": "a receiver's velocity is read as a TwistStamped: convert it",
    "/AckermannDriveStamped": "it is a command, not a measurement",
    "geometry_msgs/msg/Twist": "it has no stamp, and is most often a command",
    "geometry_msgs/msg/Pose": "it has no stamp and no frame",
    "geometry_msgs/msg/Pose2D": "it has no stamp and no frame",
    "geometry_msgs/msg/Vector3Stamped": "its type does not say what it measures",
}
_COPIED_SHARE = 0.2
_BUCKET_NS = 100_000_000
_LONGEST_NS = 1800 * 10**9
_MOST_SAMPLES = 18_000
_MOST_VENDOR_SAMPLES, _LARGEST_VENDOR_BYTES = 2000, 20_000
_MOST_TOPICS = 200


@dataclass
class Stream:
    """A topic's messages: about ten a second of a standard type, and the first of any other."""

    topic: Topic
    messages: list[Any] = field(default_factory=list)
    delays_s: list[float] = field(default_factory=list)  # receipt minus stamp
    rate_hz: float = 0.0
    namespace: str = "/"  # the robot's

    @property
    def name(self) -> str:
        """The topic's."""
        return self.topic.name

    @property
    def time_s(self) -> Array:
        """The stamps, in rising order for a sensor of motion or position."""
        return np.array([message.stamp_ns / 1e9 for message in self.messages])

    def column(self, take: Callable[[Any], Sequence[float]]) -> Array:
        """Return a quantity of every message, with NaN for what is absurd."""
        values = np.array([take(message) for message in self.messages], float)
        return np.where(np.abs(values) < 1e9, values, np.nan)

    def shares_values(self, other: Stream, take: Callable[[Any], Sequence[float]]) -> bool:
        """Whether many of its values are the other's too, which noise rules out for two sensors."""
        own, theirs = ({tuple(take(m)) for m in each.messages} for each in (self, other))
        return len(own & theirs) > _COPIED_SHARE * min(len(own), len(theirs)) + 1

    def is_beside(self, other: Stream) -> bool:
        """Whether both are in one namespace of their own, as the topics of one driver are."""
        own, theirs = (
            each.name.removeprefix(self.namespace).rpartition("/")[0] for each in (self, other)
        )
        return bool(own) and own == theirs

    def is_named(self, pattern: str) -> bool:
        """Whether a whole word of the topic's name matches."""
        return has_word(self.name, pattern)


def is_alive(values: Array, least: float = UNFILLED) -> NDArray[np.bool_]:
    """Return for each column whether it ever changes, by more than `least`."""
    known = np.isfinite(values)
    low, high = np.where(known, values, np.inf).min(0), np.where(known, values, -np.inf).max(0)
    return np.asarray((high > low + least) & (known.mean(axis=0) > 0.5))


def yaw_rad(quaternions: Array) -> Array:
    """Return the headings of (n, 4) orientations."""
    x, y, z, w = quaternions.T
    return np.asarray(np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z))


def sample(bag: Bag, namespace: str, truth: str, left_out: dict[str, str]) -> list[Stream]:
    """Read the first half hour. Topics that must not be fused go to `left_out`, with the reason."""
    streams, readers = {}, {}
    for topic in bag.topics.values():
        standard = topic.type in STANDARD
        known = _NO_BEACONS.match(topic.type) and topic.type != _TRANSFORM
        if not topic.name.startswith(namespace):
            continue
        unread = next((why for end, why in _UNREAD.items() if topic.type.endswith(end)), "")
        if unread or not topic.messages:
            if standard or topic.messages:
                left_out[topic.name] = unread or "it has no messages"
            continue
        if known and not standard:
            if topic.type.startswith("std_msgs/msg/Float") and has_word(topic.name, HEADINGS):
                left_out[topic.name] = _BARE_ANGLE
            continue
        given = bool(truth) and topic.name.endswith(f"/{truth.strip('/')}")
        if why := "it is given as the truth" * given or _why_not(topic, namespace):
            left_out[topic.name] = why
            continue
        try:
            readers[topic.name] = bag.reader(topic.name, _READERS.get(topic.type))
            streams[topic.name] = Stream(topic, namespace=namespace)
        except InputError as error:
            if standard or has_word(f"{topic.name}/{topic.type}", r"uwb\w*|rang\w+|\w*beacon\w*"):
                left_out[topic.name] = str(error)
    if len(streams) > _MOST_TOPICS:
        raise InputError(f"the bag has over {_MOST_TOPICS} topics of sensors: give --namespace")

    counts, spans_ns = dict.fromkeys(streams, 0), dict[str, tuple[int, int]]()
    for name, receipt_ns, payload in bag.payloads(streams):
        stream = streams[name]
        first_ns = spans_ns.get(name, (receipt_ns,))[0]
        if bag.start_ns + _LONGEST_NS < receipt_ns <= bag.end_ns and all(counts.values()):
            break
        counts[name], spans_ns[name] = counts[name] + 1, (first_ns, receipt_ns)
        vendor = stream.topic.type not in STANDARD
        most = _MOST_VENDOR_SAMPLES if vendor else _MOST_SAMPLES
        if len(stream.messages) < most and not (vendor and len(payload) > _LARGEST_VENDOR_BYTES):
            try:
                (message,) = readers[name](payload, receipt_ns)
            except ValueError:
                continue
            _keep(stream, message, receipt_ns)
    for name, stream in streams.items():
        first_ns, last_ns = spans_ns.get(name, (0, 0))
        stream.rate_hz = (counts[name] - 1) * 1e9 / max(last_ns - first_ns, 1)
        if len(stream.messages) < 2 and stream.topic.type in STANDARD:
            left_out[name] = "it has too few readable messages with stamps that rise"
    return [stream for name, stream in streams.items() if stream.messages and name not in left_out]


def _keep(stream: Stream, message: Any, receipt_ns: int) -> None:
    # By the stamp, so that two topics of one sensor keep the same readings. Anchors take turns.
    thinned = stream.topic.type != RANGE and not isinstance(message, Stamped)
    kept = stream.messages
    if (
        thinned
        and len(kept) > 1
        and kept[-2].stamp_ns < message.stamp_ns < kept[-1].stamp_ns - 10**9
    ):
        del kept[-1], stream.delays_s[-1]  # a stray, far ahead
    last_ns = kept[-1].stamp_ns if kept else -_BUCKET_NS
    if not thinned or message.stamp_ns // _BUCKET_NS > last_ns // _BUCKET_NS:
        kept.append(message)
        stream.delays_s.append((receipt_ns - message.stamp_ns) / 1e9)
    elif kept and isinstance(message, Joints):
        kept[-1] = _with_other_joints(kept[-1], message)


def _with_other_joints(kept: Joints, message: Joints) -> Joints:
    """Several nodes may share the topic, each with joints of its own."""
    if not set(kept.names).isdisjoint(message.names):
        return kept
    positions, velocities = (
        [value for each in (kept, message) for value in _filled(each[field], len(each.names))]
        for field in (2, 3)
    )
    return Joints(kept.stamp_ns, (*kept.names, *message.names), positions, velocities)


def _filled(values: Any, count: int) -> Sequence[float]:
    return list(values) if len(values) == count else [np.nan] * count


def _why_not(topic: Topic, namespace: str) -> str:
    name = topic.name.removeprefix(namespace)
    placed = topic.type in (ODOMETRY, FIX, *POSES, *TWISTS, _TRANSFORM)
    if placed and has_word(name, _TRUTH):
        return f"its name says that it is truth: score against it with --truth {topic.name}"
    if placed and has_word(name, _WANTED):
        return "its name says that it is a command, not a measurement"
    if placed and has_word(name, FILTERED_WORDS):
        return "its name says that it is an earlier filter's output"
    if topic.type == _TRANSFORM:
        return "a TransformStamped is no kind of source"
    return ""


def has_word(name: str, pattern: str) -> bool:
    """Whether a whole word of a name matches."""
    return bool(re.search(rf"(?<![a-z])({pattern})(?![a-z])", name.lower()))
