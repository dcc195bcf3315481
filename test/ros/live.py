"""The other side of the wire for the node tests: plain rclpy, in the test's own process."""

import math
import time

import pytest
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile

from kf_estimation.localization.configuration import dump_parameters
from kf_estimation.messages.encode import encode, encode_clock, encode_transforms
from kf_estimation.messages.types import Odometry, Pose, Twist
from kf_estimation.ros.interfaces import TF_MESSAGE, installed

ODOMETRY = "nav_msgs/msg/Odometry"
POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"
SECOND_NS = 1_000_000_000
LATCHED = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)

needs_tf = pytest.mark.skipif(
    not installed(TF_MESSAGE), reason="tf2_msgs is not installed: `make setup` builds it"
)


def stamp_ns(message):
    return message.header.stamp.sec * SECOND_NS + message.header.stamp.nanosec


def planar(message):
    """x, y and yaw of an Odometry, a PoseWithCovarianceStamped or a TransformStamped."""
    if hasattr(message, "transform"):
        position, turn = message.transform.translation, message.transform.rotation
    else:
        position, turn = message.pose.pose.position, message.pose.pose.orientation
    return position.x, position.y, 2 * math.atan2(turn.z, turn.w)


def diagonal(variance):
    return [variance * (index % 7 == 0) for index in range(36)]


def pose_at(time_ns, x, y, yaw, frame="map", variance=1e-4):
    turn = (0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))
    return Pose(time_ns, frame, (x, y, 0.0), turn, diagonal(variance))


def wheels(time_ns, speed_mps=0.0, turn_radps=0.0):
    twist = Twist(time_ns, "base_link", (speed_mps, 0, 0), (0, 0, turn_radps), diagonal(1e-4))
    return Odometry(time_ns, pose_at(time_ns, 0.0, 0.0, 0.0, "odom"), twist)


class Peer:
    """Starts filter nodes, feeds them and listens to them. Waits are on events, with deadlines."""

    def __init__(self, spawn, folder):
        self.context = rclpy.Context()
        rclpy.init(context=self.context, signal_handler_options=rclpy.SignalHandlerOptions.NO)
        self.node = rclpy.create_node("peer", context=self.context, start_parameter_services=False)
        self._executor = SingleThreadedExecutor(context=self.context)
        self._executor.add_node(self.node)
        self._spawn, self._folder = spawn, folder
        self._heard = []
        self._publishers = {}
        self._diagnostics = self.listen("diagnostic_msgs/msg/DiagnosticArray", "/diagnostics")

    def close(self):
        self._executor.shutdown()
        self.node.destroy_node()
        self.context.shutdown()

    def start(self, values, kind="ekf", *, ready="Running at", command=()):
        path = self._folder / "params.yaml"
        path.write_text(dump_parameters(values))
        command = command or [f"kf_estimation.ros.main:{kind}"]
        process = self._spawn(*command, "--ros-args", "--params-file", path)
        process.wait_for(ready)
        return process

    def listen(self, type_name, topic, qos=5000):
        """Return a list that the topic's messages are added to."""
        heard = []
        subscription = self.node.create_subscription(installed(type_name), topic, heard.append, qos)
        self._heard.append((subscription, heard))
        return heard

    def advertise(self, type_name, topic, qos=5000, *, wait=True):
        publisher = self.node.create_publisher(installed(type_name), topic, qos)
        self._publishers[topic] = publisher
        if wait:
            self.until(publisher.get_subscription_count)
        return publisher

    def advertise_sources(self, sources, *, clock=False):
        """Advertise settings' sources or a scenario's sensors, and let the node match them."""
        for source in sources:
            self.advertise(source.message_type, source.topic)
        if clock:
            self.advertise("rosgraph_msgs/msg/Clock", "/clock")
        self.settle()

    def settle(self):
        """A match seen here may not yet be seen there, and best effort loses what comes early."""
        seen = len(self._diagnostics)
        self.until(lambda: len(self._diagnostics) > seen)
        self.wait(0.2)

    def send(self, topic, message):
        if topic == "/clock":
            data = encode_clock(message)
        elif topic.startswith("/tf"):
            data = encode_transforms(message)
        else:
            data = encode(message)
        self._publishers[topic].publish(data)

    def take(self):
        # The executor is too slow for 1000 messages a second.
        for subscription, heard in self._heard:
            while taken := subscription.handle.take_message(subscription.msg_type, False):
                heard.append(taken[0])

    def wait(self, seconds):
        time.sleep(max(seconds, 0.0))
        self.take()

    def until(self, condition, timeout_s=30.0, step=None):
        """Return the condition's first true value. `step` is called while waiting."""
        deadline = time.monotonic() + timeout_s
        while not (value := condition()):
            assert time.monotonic() < deadline, f"timed out; the last report: {self.report()}"
            if step:
                step()
            self.wait(0.01)
        return value

    def call(self, type_name, service, **fields):
        service_type = installed(type_name)
        client = self.node.create_client(service_type, service)
        assert client.wait_for_service(30.0), f"{service} is not offered"
        # An answer is lost if the server has not yet discovered the client, which nothing shows.
        self.wait(0.2)
        future = client.call_async(service_type.Request(**fields))
        self._executor.spin_until_future_complete(future, 30.0)
        assert future.done(), f"{service} did not answer"
        self.node.destroy_client(client)
        return future.result()

    def report(self):
        """The latest diagnostics: {name: {"level": ..., "message": ..., key: value}}."""
        return {
            status.name.partition(": ")[2]: {
                "level": ord(status.level),
                "message": status.message,
                **{pair.key: pair.value for pair in status.values},
            }
            for status in (self._diagnostics[-1].status if self._diagnostics else [])
        }

    def status(self, name, key="message"):
        return self.report().get(name, {}).get(key, "")

    def count(self, name, key):
        return int(self.status(name, key) or 0)
