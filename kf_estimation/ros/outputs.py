"""What a filter node publishes on each tick: poses, odometry, acceleration and transforms."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from geometry_msgs.msg import (
    AccelWithCovarianceStamped,
    PoseWithCovariance,
    PoseWithCovarianceStamped,
)
from nav_msgs.msg import Odometry
from rclpy.exceptions import ParameterException
from rclpy.qos import DurabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions

from kf_estimation.errors import InputError
from kf_estimation.geometry.rigid import Rigid, turned_covariance
from kf_estimation.geometry.rotation import conjugate, quaternion, vector
from kf_estimation.localization.engine import Engine
from kf_estimation.localization.estimate import Estimate
from kf_estimation.localization.supervisor.odom_frame import in_odom
from kf_estimation.messages.encode import (
    encode_acceleration,
    encode_odometry,
    encode_transforms,
    pose_encoder,
)
from kf_estimation.messages.types import Transform
from kf_estimation.ros.fast_dds import prepare_publisher
from kf_estimation.ros.interfaces import TF_MESSAGE, installed
from kf_estimation.ros.map_correction import MapCorrection
from kf_estimation.ros.pacing import Cadence
from kf_estimation.ros.rclpy_private import raw_sender, subscription_counter

_Send: TypeAlias = Callable[[bytes], None]

_DEPTH = 100
# Stamps wait out a step back that is smaller than this, and follow a larger one.
_JUMP_NS = 1_000_000_000
# A stamp's seconds are 32 bits, and transform_time_offset may add a minute.
_END_OF_TIME_NS = (2**31 - 61) * 1_000_000_000


class _Audience:
    """Tells whether a topic is heard. One that is not costs almost nothing."""

    def __init__(self, publisher: Any) -> None:
        self._count = subscription_counter(publisher)
        # Whoever comes later may ask a durable topic for its past.
        self._durable = publisher.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
        self.heard = False  # until it is counted again

    def exists(self) -> bool:
        """Return whether to publish."""
        self.heard = self.heard or self._durable or self._count() > 0
        return self.heard


class Outputs:
    """Publishes prepared bytes, with stamps that rise."""

    def __init__(self, node: Any, estimator: Engine) -> None:
        settings = self._settings = estimator.settings
        pose_hz = settings.prediction_frequency or settings.frequency
        self.rate_hz = max(pose_hz, settings.frequency)
        self.ticks = 0
        self.on_estimate: Callable[[Estimate], None] | None = None  # at `frequency`
        self._node = node
        self._estimator = estimator
        self._publishers: list[Any] = []
        self._pose_cadence = Cadence(pose_hz) if pose_hz < self.rate_hz else None
        self._cadence = Cadence(settings.frequency) if settings.frequency < self.rate_hz else None
        self._encode_pose = pose_encoder(settings.world_id, stamped=settings.pose_stamped)
        self._stamp_ns = 0
        self._state_ns = 0
        self._previous: Estimate | None = None

        pose_type = PoseWithCovarianceStamped if settings.pose_stamped else PoseWithCovariance
        self._send_pose = self._advertise(pose_type, "pose/filtered", pose_hz)
        self._pose_audience = self._local_audience = _Audience(self._publishers[-1])
        self._send_odometry = self._advertise(Odometry, "odometry/filtered")
        self._frame_ids = settings.world_id, settings.odom_id, settings.output_base_id
        self._in_map = settings.world_id != settings.odom_id
        self._send_local: _Send | None = None
        self._send_acceleration: _Send | None = None
        self._send_tf: _Send | None = None
        if self._in_map and settings.publish_odom_tf:
            self._send_local = self._advertise(Odometry, "odometry/local")
            self._local_audience = _Audience(self._publishers[-1])
        if settings.publish_acceleration:
            self._send_acceleration = self._advertise(AccelWithCovarianceStamped, "accel/filtered")
        if (settings.publish_tf or self._send_local) and (tf_type := installed(TF_MESSAGE)):
            self._send_tf = self._advertise(tf_type, "/tf")
        self._correction = MapCorrection(estimator.frames, settings.odom_id, settings.base_id)

    @property
    def missing_tf(self) -> str:
        """The transform that map -> odom is waiting for, if any."""
        return self._correction.missing

    def close(self) -> None:
        """Withdraw the topics."""
        while self._publishers:
            self._node.destroy_publisher(self._publishers.pop())

    def restart(self) -> None:
        """Forget the earlier outputs, after the estimate was reset or moved."""
        self._previous = None
        self._correction.clear()

    def recount(self) -> None:
        """Notice that a topic has lost its last subscriber."""
        self._pose_audience.heard = self._local_audience.heard = False

    def tick(self, now_ns: int) -> None:
        """Publish what is due."""
        self.ticks += 1
        estimator = self._estimator
        stamp_ns = estimator.data_time_ns(now_ns)
        if 0 <= self._stamp_ns - stamp_ns < _JUMP_NS or not 0 < stamp_ns < _END_OF_TIME_NS:
            return
        self._stamp_ns = stamp_ns
        if estimator.enabled:  # otherwise the frozen state goes out with fresh stamps
            self._state_ns = stamp_ns
        due = self._pose_cadence is None or self._pose_cadence.due(now_ns)
        if due and self._pose_audience.exists() and (pose := estimator.pose(self._state_ns)):
            self._send_pose(self._encode_pose(stamp_ns, pose[0], pose[1]))
        due = self._cadence is None or self._cadence.due(now_ns)
        if due and (estimate := estimator.estimate(self._state_ns)):
            self._publish(estimate if estimator.enabled else estimate._replace(time_ns=stamp_ns))

    def _advertise(self, message_type: type, topic: str, rate_hz: float = 0.0) -> _Send:
        prepare_publisher(self._node, topic, rate_hz or self._settings.frequency)
        options = QoSOverridingOptions.with_default_policies()
        try:
            publisher = self._node.create_publisher(
                message_type, topic, _DEPTH, qos_overriding_options=options
            )
        except (ParameterException, RuntimeError, ValueError) as error:
            raise InputError(f"cannot publish {topic}; check its qos_overrides: {error}") from None
        self._publishers.append(publisher)
        return raw_sender(publisher)

    def _publish(self, estimate: Estimate) -> None:
        settings, stamp_ns = self._settings, estimate.time_ns
        world, odom, base = self._frame_ids
        pose = Rigid(vector(estimate.position_m), quaternion(estimate.orientation))
        twist = (estimate.linear_mps, estimate.angular_radps, estimate.twist_covariance)
        covariance = estimate.pose_covariance
        self._send_odometry(encode_odometry(stamp_ns, world, base, (*pose, covariance), twist))

        transforms = []
        dated_ns = stamp_ns + round(settings.transform_time_offset * 1e9)
        if self._send_local:
            map_to_odom = self._estimator.map_to_odom()
            local = in_odom(map_to_odom, pose)
            if self._local_audience.exists():
                covariance = turned_covariance(covariance, conjugate(map_to_odom.orientation))
                self._send_local(encode_odometry(stamp_ns, odom, base, (*local, covariance), twist))
            transforms.append(Transform(stamp_ns, odom, base, *local))
            if settings.publish_tf:
                transforms.append(Transform(dated_ns, world, odom, *map_to_odom))
        elif not self._in_map:
            transforms.append(Transform(dated_ns, odom, base, *pose))
        elif self._send_tf and (correction := self._correction.update(stamp_ns, pose)):
            transforms.append(Transform(dated_ns, world, odom, *correction))
        if self._send_tf and transforms:
            self._send_tf(encode_transforms(transforms))

        if self._send_acceleration:
            self._send_acceleration(_acceleration(estimate, self._previous, base))
            self._previous = estimate
        if self.on_estimate:
            self.on_estimate(estimate)


def _acceleration(estimate: Estimate, previous: Estimate | None, frame: str) -> bytes:
    """The angular part is no state, so it is the difference from the previous output."""
    angular_radps2 = [0.0] * 3
    covariance = np.zeros((6, 6))
    covariance[:3, :3] = estimate.acceleration_covariance
    if previous and previous.time_ns < estimate.time_ns:
        step_s = (estimate.time_ns - previous.time_ns) * 1e-9
        rates = zip(estimate.angular_radps, previous.angular_radps, strict=True)
        angular_radps2 = [(now - before) / step_s for now, before in rates]
        both = estimate.twist_covariance + previous.twist_covariance
        covariance[3:, 3:] = both[3:, 3:] / step_s**2
    return encode_acceleration(
        estimate.time_ns, frame, estimate.acceleration_mps2, angular_radps2, covariance
    )
