"""Small bags for tests, written by rosbags so that our readers meet another's writer."""

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from kf_estimation.messages.encode import encode, encode_transforms
from kf_estimation.messages.types import Fix, Imu, Odometry, Pose, Range, Twist

SECOND = 10**9
ZERO36 = (0.0,) * 36
TF = "tf2_msgs/msg/TFMessage"
TYPES = {
    Odometry: "nav_msgs/msg/Odometry",
    Imu: "sensor_msgs/msg/Imu",
    Range: "sensor_msgs/msg/Range",
    Fix: "sensor_msgs/msg/NavSatFix",
    Pose: "geometry_msgs/msg/PoseWithCovarianceStamped",
    Twist: "geometry_msgs/msg/TwistWithCovarianceStamped",
}
STORE = get_typestore(Stores.ROS2_JAZZY)
STORE.register(
    {
        **get_types_from_msg("uint16 id\nfloat32 mm", "uwb/msg/Reading"),
        **get_types_from_msg("std_msgs/Header header\nuwb/Reading[] ranges", "uwb/msg/Scan"),
        **get_types_from_msg("float64[] distances\nint32[] ids\nstring note", "uwb/msg/Plain"),
    }
)


def odometry(stamp_ns, speed_mps=1.0, turn_radps=0.0):
    pose = Pose(stamp_ns, "odom", (0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0), ZERO36)
    twist = Twist(stamp_ns, "base_link", (speed_mps, 0.0, 0.0), (0.0, 0.0, turn_radps), ZERO36)
    return Odometry(stamp_ns, pose, twist)


def header(stamp_ns, frame=""):
    time = STORE.types["builtin_interfaces/msg/Time"](*divmod(stamp_ns, SECOND))
    return STORE.types["std_msgs/msg/Header"](time, frame)


def scan(stamp_ns, readings):
    items = [STORE.types["uwb/msg/Reading"](*reading) for reading in readings]
    return STORE.types["uwb/msg/Scan"](header(stamp_ns), items)


def plain(distances, ids=()):
    return STORE.types["uwb/msg/Plain"](np.array(distances, float), np.array(ids, np.int32), "")


def serialised(message):
    """Take one of our tuples, a list of transforms, a rosbags object, or (type, bytes)."""
    if isinstance(message, list):
        return TF, encode_transforms(message)
    if type(message) in TYPES:
        return TYPES[type(message)], encode(message)
    if isinstance(message, tuple):
        return message
    return message.__msgtype__, bytes(STORE.serialize_cdr(message, message.__msgtype__))


def write_bag(path, entries, storage="MCAP", compression="NONE"):
    """Write (topic, receipt_ns, message) in the order given."""
    if storage == "ROS1":
        writer = rosbag1.Writer(path)
        if compression != "NONE":
            writer.set_compression(writer.CompressionFormat[compression])
        writer.chunk_threshold = 20_000
    else:
        writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage])
        writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    old = get_typestore(Stores.ROS1_NOETIC) if storage == "ROS1" else None
    connections = {}
    with writer:
        for topic, receipt_ns, message in entries:
            kind, data = serialised(message)
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=old or STORE)
            writer.write(
                connections[topic], receipt_ns, STORE.cdr_to_ros1(data, kind) if old else data
            )
    return path
