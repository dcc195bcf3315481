"""Record a simulated run as a rosbag2 bag, with its truth and its parameter file."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml
from rosbags import interfaces
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from kf_estimation.messages.types import (
    Difference,
    Fix,
    Floats,
    Imu,
    Message,
    Odometry,
    Pose,
    Range,
    Sighting,
    Transform,
)
from kf_estimation.sim.robot import Scenario, simulate

_TF, _ODOMETRY = "tf2_msgs/msg/TFMessage", "nav_msgs/msg/Odometry"
_DEFINITIONS = {  # ROS has no standard message for these
    "kf_sim_msgs/msg/Difference": "string anchor_a\nstring anchor_b\nfloat64 difference",
    "kf_sim_msgs/msg/Sighting": "string id\nfloat64 range\nfloat64 bearing\n"
    "geometry_msgs/Point position\ngeometry_msgs/Pose pose",
}
_TRUTH_STEP_NS = 20_000_000
_TRUTH_BLOCK_NS = 60 * 10**9
# `ros2 bag play` offers what was recorded, and listeners to /tf_static hear nothing else.
_LATCHED = interfaces.Qos(
    interfaces.QosHistory.KEEP_LAST,
    1,
    interfaces.QosReliability.RELIABLE,
    interfaces.QosDurability.TRANSIENT_LOCAL,
    deadline=interfaces.QosTime(0, 0),
    lifespan=interfaces.QosTime(0, 0),
    liveliness=interfaces.QosLiveliness.AUTOMATIC,
    liveliness_lease_duration=interfaces.QosTime(0, 0),
    avoid_ros_namespace_conventions=False,
)


class Recording(NamedTuple):
    """The files of one run."""

    bag: Path
    params: Path
    truth: Path


def write_run(
    scenario: Scenario,
    folder: Path,
    seed: int = 0,
    filters: Mapping[str, Callable[[Message], Odometry | None]] | None = None,
) -> Recording:
    """Write `bag/` (MCAP), `params.yaml` and `truth.tum` into `folder`.

    Each of `filters` hears every message, and its answers are recorded under its topic.
    """
    recording = Recording(folder / "bag", folder / "params.yaml", folder / "truth.tum")
    folder.mkdir(parents=True, exist_ok=True)
    document = {"/**": {"ros__parameters": scenario.parameters()}}
    recording.params.write_text(yaml.safe_dump(document, default_flow_style=None), "utf-8")
    _write_truth(scenario, recording.truth)

    builder = _Builder()
    store = builder.store
    with Writer(recording.bag, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
        mounts = store.types[_TF]([builder.transform(t) for t in scenario.static_transforms()])
        static = writer.add_connection(
            "/tf_static", _TF, typestore=store, offered_qos_profiles=[_LATCHED]
        )
        writer.write(static, scenario.start_ns, store.serialize_cdr(mounts, _TF))
        connections = {
            name: writer.add_connection(
                "/" + sensor.topic.lstrip("/"), sensor.message_type, typestore=store
            )
            for name, sensor in scenario.sensors.items()
        }
        outputs = [
            (writer.add_connection(topic, _ODOMETRY, typestore=store), answer)
            for topic, answer in (filters or {}).items()
        ]
        for source, message, receipt_ns in simulate(scenario, seed):
            connection = connections[source]
            data = store.serialize_cdr(builder.message(message), connection.msgtype)
            writer.write(connection, receipt_ns, data)
            for connection, answer in outputs:
                if (output := answer(message)) is not None:
                    data = store.serialize_cdr(builder.message(output), _ODOMETRY)
                    writer.write(connection, receipt_ns, data)
    return recording


def _write_truth(scenario: Scenario, path: Path) -> None:
    end_ns = scenario.start_ns + round(scenario.duration_s * 1e9) + 1
    with path.open("w", encoding="utf-8") as file:
        for first_ns in range(scenario.start_ns, end_ns, _TRUTH_BLOCK_NS):
            times_ns = range(first_ns, min(first_ns + _TRUTH_BLOCK_NS, end_ns), _TRUTH_STEP_NS)
            truth = scenario.truth(times_ns)
            poses = np.hstack([truth.position_m, truth.orientation]).tolist()
            for time_ns, pose in zip(times_ns, poses, strict=True):
                numbers = " ".join(f"{value:.8f}" for value in pose)
                file.write(f"{time_ns // 10**9}.{time_ns % 10**9:09d} {numbers}\n")


class _Builder:
    """Makes rosbags' message objects. Its serialiser is a check on our own CDR reader."""

    def __init__(self) -> None:
        self.store = get_typestore(Stores.ROS2_JAZZY)
        for name, fields in _DEFINITIONS.items():
            self.store.register(get_types_from_msg(f"std_msgs/Header header\n{fields}", name))
        self._types: dict[str, Any] = {
            name.rpartition("/")[2]: kind
            for name, kind in self.store.types.items()
            if name.startswith(("builtin_", "std_msgs", "geometry_msgs", "sensor_msgs", "nav_msgs"))
        }

    def _header(self, stamp_ns: int, frame: str) -> Any:
        return self._types["Header"](self._types["Time"](*divmod(stamp_ns, 10**9)), frame)

    def transform(self, transform: Transform) -> Any:
        types = self._types
        rigid = types["Transform"](
            types["Vector3"](*transform.position_m), types["Quaternion"](*transform.orientation)
        )
        header = self._header(transform.stamp_ns, transform.frame)
        return types["TransformStamped"](header, transform.child_frame, rigid)

    def _pose(self, pose: Pose) -> object:
        types = self._types
        place = types["Pose"](
            types["Point"](*pose.position_m), types["Quaternion"](*pose.orientation)
        )
        return types["PoseWithCovariance"](place, _array(pose.covariance))

    def message(self, message: Message) -> object:
        types = self._types
        vector, quaternion = types["Vector3"], types["Quaternion"]
        if isinstance(message, Imu):
            return types["Imu"](
                self._header(message.stamp_ns, message.frame),
                quaternion(*message.orientation),
                _array(message.orientation_covariance),
                vector(*message.angular_radps),
                _array(message.angular_covariance),
                vector(*message.acceleration_mps2),
                _array(message.acceleration_covariance),
            )
        if isinstance(message, Odometry):
            pose, twist = message.pose, message.twist
            rates = types["Twist"](vector(*twist.linear_mps), vector(*twist.angular_radps))
            return types["Odometry"](
                self._header(message.stamp_ns, pose.frame),
                twist.frame,
                self._pose(pose),
                types["TwistWithCovariance"](rates, _array(twist.covariance)),
            )
        if isinstance(message, Pose):
            header = self._header(message.stamp_ns, message.frame)
            return types["PoseWithCovarianceStamped"](header, self._pose(message))
        if isinstance(message, Range):
            return types["Range"](
                self._header(message.stamp_ns, message.anchor),
                radiation_type=0,
                field_of_view=0.0,
                min_range=message.min_range_m,
                max_range=message.max_range_m,
                range=message.range_m,
                variance=message.variance_m2,
            )
        if isinstance(message, Difference):
            header = self._header(message.stamp_ns, "")
            return self.store.types["kf_sim_msgs/msg/Difference"](header, *message[1:])
        if isinstance(message, Sighting):
            point = types["Point"](*message.position_m)
            return self.store.types["kf_sim_msgs/msg/Sighting"](
                self._header(message.stamp_ns, message.frame),
                message.landmark,
                message.range_m,
                message.bearing_rad,
                point,
                types["Pose"](point, quaternion(*message.orientation)),
            )
        assert isinstance(message, Fix)
        return types["NavSatFix"](
            self._header(message.stamp_ns, message.frame),
            types["NavSatStatus"](message.status, 1),
            message.latitude_deg,
            message.longitude_deg,
            message.altitude_m,
            _array(message.covariance),
            message.covariance_type,
        )


def _array(values: Floats) -> object:
    return np.array(values, dtype=np.float64)
