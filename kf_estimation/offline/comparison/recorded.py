"""Read another filter's output from the bag, as rows like the estimate's."""

from __future__ import annotations

import itertools
import math
from array import array
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from kf_estimation.errors import InputError
from kf_estimation.messages.types import MISSING, Odometry, Pose, Twist
from kf_estimation.offline.bags import Bag, Topic
from kf_estimation.offline.files.spool import Table
from kf_estimation.offline.files.tables import ROW

MOST_ROWS = 100_000  # of a longer output, evenly spaced ones are compared
TYPES = (
    "nav_msgs/msg/Odometry",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
    "geometry_msgs/msg/PoseStamped",
)
_NO_TWIST = Twist(0, "", MISSING, MISSING)
_POSITION_COVARIANCE = (0, 1, 2, 6, 7, 8, 12, 13, 14)
_LARGEST = 1e12


class Recorded(NamedTuple):
    """A filter's output. A twist that it does not give is NaN, and a covariance 0."""

    topic: str
    frame: str
    child_frame: str
    rows: Table  # of ROW, in strictly rising time
    unusable: int = 0  # messages that were left out


def candidates(bag: Bag) -> list[Topic]:
    """Return the topics that could be a filter's output."""
    return [topic for topic in bag.topics.values() if topic.type in TYPES and topic.messages]


def load_output(bag: Bag, name: str, namespace: str = "") -> Recorded:
    """Read a topic. Raises InputError, with the topics that would do."""
    others = ", ".join(topic.name for topic in candidates(bag)[:20])
    advice = f"These would do: {others}" if others else "This bag has none"
    try:
        topic = bag.find(name, namespace)
    except InputError as error:
        cause = str(error).partition(". It has")[0]
        raise InputError(f"--compare: {cause}. {advice}") from error
    if topic.type not in TYPES:
        kinds = ", ".join(each.rpartition("/")[2] for each in TYPES)
        raise InputError(f"--compare: {topic.name} is a {topic.type}, not one of {kinds}. {advice}")
    read = bag.reader(topic.name)

    def messages() -> Iterable[Odometry | Pose]:
        stride = topic.messages // MOST_ROWS + 1
        for _, receipt_ns, payload in itertools.islice(bag.payloads([topic.name]), 0, None, stride):
            try:
                (message,) = read(payload, receipt_ns)
            except ValueError:
                message = Pose(0)
            assert isinstance(message, Odometry | Pose)
            yield message

    return of_messages(topic.name, messages())


def of_messages(topic: str, messages: Iterable[Odometry | Pose]) -> Recorded:
    """Keep those that hold a pose. Raises InputError if there are hardly any."""
    stamps_ns, values, frames, unusable = array("q"), array("d"), ("", ""), 0
    for message in messages:
        pose, twist = message[1:] if isinstance(message, Odometry) else (message, _NO_TWIST)
        placed = math.hypot(*pose.position_m) < _LARGEST
        if not (placed and 0.5 < math.hypot(*pose.orientation) < 2.0 and message.stamp_ns > 0):
            unusable += 1
            continue
        frames = pose.frame.lstrip("/"), twist.frame.lstrip("/")
        stamps_ns.append(message.stamp_ns)
        values.extend((*pose.position_m, *pose.orientation, *twist.linear_mps))
        values.extend((*twist.angular_radps, pose.covariance[35]))
        values.extend(pose.covariance[entry] for entry in _POSITION_COVARIANCE)
    time_ns, first = np.unique(np.frombuffer(stamps_ns, np.int64), return_index=True)
    if len(time_ns) < 2:
        raise InputError(f"--compare: {topic} has no two messages with a stamp and a finite pose")
    table = np.frombuffer(values).reshape(len(stamps_ns), -1)[first]
    table[~(np.abs(table) < _LARGEST)] = math.nan
    rows = np.zeros(len(time_ns), ROW)
    rows["time_ns"], rows["position_m"] = time_ns, table[:, :3]
    rows["orientation"] = table[:, 3:7] / np.linalg.norm(table[:, 3:7], axis=1, keepdims=True)
    twists = table[:, 7:13] if np.nan_to_num(table[:, 7:13]).any() else table[:, 7:13] * math.nan
    rows["linear_mps"], rows["angular_radps"] = twists[:, :3], twists[:, 3:]
    rows["yaw_variance"] = np.nan_to_num(table[:, 13])
    rows["position_covariance"] = np.nan_to_num(table[:, 14:]).reshape(-1, 3, 3)
    return Recorded(topic, *frames, rows, unusable)
