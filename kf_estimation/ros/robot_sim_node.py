"""The simulated robot as a node: its sensors, their mounts, and the truth on `ground_truth`."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from itertools import count
from typing import Any, get_args

from kf_estimation.errors import InputError
from kf_estimation.messages.encode import encode, encode_clock, encode_odometry, encode_transforms
from kf_estimation.ros.interfaces import TF_MESSAGE, installed
from kf_estimation.ros.log import Log
from kf_estimation.ros.pacing import Pacer
from kf_estimation.ros.process import run_node, stopping
from kf_estimation.sim.motion import Kind
from kf_estimation.sim.robot import Scenario, simulate
from kf_estimation.sim.sensors import Inertial, Ranging, Wheels

_RATE_HZ = 1000.0
_TRUTH_PERIOD_NS = 20_000_000
_DEPTH = 200
_PATIENCE_S = 5.0  # for subscribers


def robot(motion: Kind = "planar", start_ns: int = 0) -> Scenario:
    """An ordinary robot: wheels that misjudge turns, a biased gyro and ranges that read long."""
    return Scenario(
        duration_s=math.inf,
        motion=motion,
        speed_mps=1.5,
        start_ns=start_ns,
        wheels=Wheels(yaw_rate_scale=1.1, yaw_rate_bias_radps=0.02),
        imu=Inertial(mount=(0.1, 0.0, 0.2, 0.0, 0.0, 0.0), gyro_bias_radps=(0.0, 0.0, 0.01)),
        ranging=Ranging(offset_m=0.1),
    )


def main() -> int:
    """Run until SIGINT or SIGTERM. With use_sim_time, the robot is the source of /clock."""
    return run_node(_drive)


def _drive() -> None:
    import rclpy
    from rclpy.qos import DurabilityPolicy, QoSProfile

    node = rclpy.create_node(
        "robot_sim_node",
        start_parameter_services=False,
        automatically_declare_parameters_from_overrides=True,
    )
    values = {key: entry.value for key, entry in node.get_parameters_by_prefix("").items()}
    motion, seed = values.get("motion", "planar"), values.get("seed", 0)
    if motion not in get_args(Kind):
        raise InputError(f"motion must be one of {', '.join(get_args(Kind))}, not {motion!r}")
    if not isinstance(seed, int) or seed < 0:
        raise InputError(f"seed must be a whole number from 0 up, not {seed!r}")

    def advertise(type_name: str, topic: str, qos: Any = _DEPTH) -> Any:
        return node.create_publisher(installed(type_name), topic, qos)

    fitted = robot(motion)
    sensors = {name: advertise(s.message_type, s.topic) for name, s in fitted.sensors.items()}
    truth = advertise("nav_msgs/msg/Odometry", "ground_truth")
    clock = advertise("rosgraph_msgs/msg/Clock", "/clock") if values["use_sim_time"] else None
    if installed(TF_MESSAGE):
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        mounts = encode_transforms(fitted.static_transforms())
        advertise(TF_MESSAGE, "/tf_static", latched).publish(mounts)

    # Discovery can take seconds, and a filter should see the robot at rest before it drives off.
    deadline_s = time.monotonic() + _PATIENCE_S
    while not stopping() and time.monotonic() < deadline_s:
        if all(publisher.get_subscription_count() for publisher in sensors.values()):
            break
        time.sleep(0.02)

    scenario = robot(motion, 1_000_000_000 if clock else time.time_ns())
    shift_ns = scenario.start_ns - time.monotonic_ns()
    readings, truths = simulate(scenario, seed), _truths(scenario)
    source, message, reading_ns = next(readings)
    truth_ns, state = next(truths)
    pacer = Pacer(_RATE_HZ)
    Log(node).info(f"Driving, with sensors on {[p.topic_name for p in sensors.values()]}")
    while not stopping():
        now_ns = pacer.wait() + shift_ns
        while reading_ns <= now_ns:
            sensors[source].publish(encode(message))
            source, message, reading_ns = next(readings)
        while truth_ns <= now_ns:
            truth.publish(state)
            truth_ns, state = next(truths)
        if clock:
            clock.publish(encode_clock(now_ns))


def _truths(scenario: Scenario) -> Iterator[tuple[int, bytes]]:
    exact = (0.0,) * 36
    block_ns = 50 * _TRUTH_PERIOD_NS
    for first_ns in count(scenario.start_ns, block_ns):
        times_ns = range(first_ns, first_ns + block_ns, _TRUTH_PERIOD_NS)
        true = scenario.truth(times_ns)
        for row, time_ns in enumerate(times_ns):
            pose = (true.position_m[row], true.orientation[row], exact)
            twist = (true.linear_mps[row], true.angular_radps[row], exact)
            yield time_ns, encode_odometry(time_ns, "map", "base_link", pose, twist)
