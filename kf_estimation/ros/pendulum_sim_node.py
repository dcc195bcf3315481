"""The simulated pendulum as a node: `measurement` at 20 Hz, and `ground_truth` beside it."""

from __future__ import annotations

import math
import time

from kf_estimation.errors import InputError
from kf_estimation.messages.encode import encode_clock
from kf_estimation.ros.interfaces import installed
from kf_estimation.ros.log import Log
from kf_estimation.ros.pacing import Pacer
from kf_estimation.ros.process import run_node, stopping
from kf_estimation.sim.pendulum import STEP_NS, simulate

_DEPTH = 200


def main() -> int:
    """Run until SIGINT or SIGTERM. With use_sim_time, the pendulum is the source of /clock."""
    return run_node(_swing)


def _swing() -> None:
    import rclpy
    from sensor_msgs.msg import JointState
    from std_msgs.msg import Float64

    node = rclpy.create_node(
        "pendulum_sim_node",
        start_parameter_services=False,
        automatically_declare_parameters_from_overrides=True,
    )
    values = {key: entry.value for key, entry in node.get_parameters_by_prefix("").items()}
    angle_rad, seed = values.get("initial_angle", 1.0), values.get("seed", 0)
    if not isinstance(angle_rad, (int, float)) or not math.isfinite(angle_rad):
        raise InputError(f"initial_angle must be a number of radians, not {angle_rad!r}")
    if not isinstance(seed, int) or seed < 0:
        raise InputError(f"seed must be a whole number from 0 up, not {seed!r}")

    measurements = node.create_publisher(Float64, "measurement", _DEPTH)
    truths = node.create_publisher(JointState, "ground_truth", _DEPTH)
    clock = None
    if values["use_sim_time"]:
        clock = node.create_publisher(installed("rosgraph_msgs/msg/Clock"), "/clock", _DEPTH)
    time_ns = 1_000_000_000 if clock else time.time_ns()
    shift_ns = time_ns - time.monotonic_ns()
    steps, pacer = simulate(angle_rad, seed), Pacer(1e9 / STEP_NS)
    Log(node).info(f"Swinging, with measurements on {measurements.topic_name}")
    while not stopping():
        now_ns = pacer.wait() + shift_ns
        while time_ns + STEP_NS <= now_ns:
            time_ns += STEP_NS
            (angle_rad, rate_radps), sideways_m = next(steps)
            if clock:
                clock.publish(encode_clock(time_ns))
            if sideways_m is not None:
                measurements.publish(Float64(data=sideways_m))
                truth = JointState(name=["pendulum"], position=[angle_rad], velocity=[rate_radps])
                truth.header.stamp.sec, truth.header.stamp.nanosec = divmod(time_ns, 1_000_000_000)
                truths.publish(truth)
