"""Rate, CPU, jitter, delay, memory and start-up of the live nodes, beside two yardsticks.

The load is 200 Hz IMU, 50 Hz odometry and 20 Hz ranges. This process sends it, and subscribes
reliably to the poses. Run it on a quiet machine: python benchmarks/nodes.py
"""

import argparse
import contextlib
import ctypes
import struct
import subprocess
import sys
import tempfile
import time
from collections import deque
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import rclpy

from kf_estimation.localization.configuration import dump_parameters
from kf_estimation.messages.encode import encode
from kf_estimation.ros.inbox import DEPTH, Inbox
from kf_estimation.ros.interfaces import installed
from kf_estimation.ros.isolation import isolate
from kf_estimation.sim.robot import Scenario, simulate

POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"
WARM_UP_S = 4.0  # from the process's start; the robot drives off after 2 s

EMPTY_TIMER = """
import rclpy
rclpy.init(signal_handler_options=rclpy.SignalHandlerOptions.NO)
node = rclpy.create_node("empty_timer")
node.create_timer(0.001, lambda: None)
rclpy.spin(node)
"""
BARE_PUBLISHER = """
import time, rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped as Pose
from rclpy.serialization import serialize_message
rclpy.init(signal_handler_options=rclpy.SignalHandlerOptions.NO)
publisher = rclpy.create_node("bare_publisher").create_publisher(Pose, "pose/filtered", 100)
data, due = serialize_message(Pose()), time.monotonic()
while True:
    due += 0.001
    time.sleep(max(0.0, due - time.monotonic()))
    publisher.publish(data)
"""


@contextlib.contextmanager
def running(code, *arguments, tree=None):
    """A Python process that is killed afterwards. It imports the package that lies in `tree`."""
    process = subprocess.Popen([sys.executable, "-c", code, *arguments], cwd=tree)
    try:
        yield psutil.Process(process.pid)
    finally:
        process.terminate()
        try:
            process.wait(5.0)
        except subprocess.TimeoutExpired:
            process.kill()


def cpu_s(process):
    """The CPU time of all its threads. psutil's counts in steps of 10 ms, which is too coarse."""
    clock = ctypes.c_int()
    ctypes.CDLL(None).clock_getcpuclockid(process.pid, ctypes.byref(clock))
    return time.clock_gettime(clock.value)


def empty_timer(seconds):
    """The share of a core that an rclpy timer takes to do nothing at 1000 Hz."""
    with running(EMPTY_TIMER) as process:
        time.sleep(2.0)
        before_s = cpu_s(process)
        time.sleep(seconds)
        return {"cpu": (cpu_s(process) - before_s) / seconds}


def bare_publisher(seconds):
    """A paced loop that only publishes, measured like a node."""
    return under_load(seconds, "planar", BARE_PUBLISHER)


def filter_node(seconds, kind, motion, rate_hz=1000.0, tree=None):
    """`kind` is ekf or ukf, and `motion` is planar, or rough for the spatial model."""
    values = Scenario(motion=motion).parameters() | {"prediction_frequency": rate_hz}
    values["publish_odom_tf"] = True
    values["imu0_mount"] = [0.0] * 6  # no TF is sent, and an IMU with no mount would be dropped
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "params.yaml"
        path.write_text(dump_parameters(values))
        code = f"from kf_estimation.ros.main import {kind}; {kind}()"
        arguments = ("--ros-args", "--params-file", path, "--log-level", "warn")
        return under_load(seconds, motion, code, *arguments, tree=tree)


def under_load(seconds, motion, *command, tree=None):
    """Start a process, feed it, and measure `seconds` of it after the warm-up."""
    start_ns = time.time_ns() + 1_000_000_000  # leaves time to prepare the messages
    first_ns = start_ns + round(WARM_UP_S * 1e9)
    scenario = Scenario(duration_s=WARM_UP_S + seconds, motion=motion, start_ns=start_ns)
    load = deque((due_ns, name, encode(message)) for name, message, due_ns in simulate(scenario))
    node = rclpy.create_node("load")
    publishers = {
        name: node.create_publisher(installed(sensor.message_type), sensor.topic, 10)
        for name, sensor in scenario.sensors.items()
    }
    inbox = Inbox(node)
    inbox.subscribe(installed(POSE), "pose/filtered", None, DEPTH)
    time.sleep(max(0.0, (start_ns - time.time_ns()) * 1e-9))
    ranges_ns, before = [], None
    started_ns = time.time_ns()
    with running(*command, tree=tree) as process:
        while load:
            due_ns, name, data = load.popleft()
            time.sleep(max(0.0, (due_ns - time.time_ns()) * 1e-9))
            if due_ns >= first_ns:
                before = before or (cpu_s(process), time.monotonic())
                if name == "range0":
                    ranges_ns.append(time.time_ns())
            publishers[name].publish(data)
            inbox.collect()
        cpu = (cpu_s(process) - before[0]) / (time.monotonic() - before[1])
        memory_mb = process.memory_info().rss / 1e6
    node.destroy_node()
    poses = [(arrival_ns, data) for arrival_ns, _, data in inbox.backlog if arrival_ns >= first_ns]
    arrivals_ns = np.array([arrival_ns for arrival_ns, _ in poses])
    gaps_ms = np.diff(arrivals_ns) * 1e-6
    return {
        "rate_hz": 1e3 / gaps_ms.mean(),
        "cpu": cpu,
        "gap_ms": np.percentile(gaps_ms, 99),
        "delay_ms": delay_ms(ranges_ns, arrivals_ns, [data for _, data in poses]),
        "memory_mb": memory_mb,
        "start_s": (inbox.backlog[0][0] - started_ns) * 1e-9,
    }


def delay_ms(ranges_ns, arrivals_ns, poses):
    """The median time from a range to the pose whose position variance shows it."""
    covariances = np.array([struct.unpack("<36d", data[-288:]) for data in poses])
    changes = np.diff(covariances[:, 0] + covariances[:, 7], prepend=0.0)
    edges = np.searchsorted(arrivals_ns, ranges_ns)
    delays_ns = [
        arrivals_ns[first + np.argmin(changes[first:last])] - sent_ns
        for sent_ns, first, last in zip(ranges_ns, edges, edges[1:], strict=False)
        if first < last
    ]
    return np.median(delays_ns) * 1e-6


CASES = {
    "empty rclpy timer": empty_timer,
    "bare paced publisher": bare_publisher,
    "EKF planar": partial(filter_node, kind="ekf", motion="planar"),
    "EKF spatial": partial(filter_node, kind="ekf", motion="rough"),
    "UKF planar": partial(filter_node, kind="ukf", motion="planar"),
    "UKF spatial": partial(filter_node, kind="ukf", motion="rough"),
    "EKF planar, 100 Hz": partial(filter_node, kind="ekf", motion="planar", rate_hz=100.0),
    "EKF planar, 30 Hz": partial(filter_node, kind="ekf", motion="planar", rate_hz=30.0),
}
COLUMNS = {
    "rate_hz": ("Poses/s", "{:.1f}"),
    "cpu": ("Share of a core", "{:.1%}"),
    "cpu_ratio": ("CPU over the timer's", "{:.2f}"),
    "gap_ms": ("p99 gap, ms", "{:.2f}"),
    "gap_ratio": ("Over the bare publisher's", "{:.2f}"),
    "delay_ms": ("Delay, ms", "{:.1f}"),
    "memory_mb": ("Memory, MB", "{:.0f}"),
    "start_s": ("First pose, s", "{:.2f}"),
}


def measure(seconds=5.0, repeats=3, only=""):
    """Return {case: {column: median}}. Each ratio is to the yardstick of the same round."""
    isolate()
    rclpy.init()
    names = [name for number, name in enumerate(CASES) if number < 2 or only in name]
    rounds = []
    for _ in range(repeats):
        results = {name: CASES[name](seconds) for name in names}
        timer, bare = results[names[0]], results[names[1]]
        del bare["delay_ms"]
        for name, result in results.items():
            result["cpu_ratio"] = result["cpu"] / timer["cpu"]
            if "gap_ms" in result and "Hz" not in name:
                result["gap_ratio"] = result["gap_ms"] / bare["gap_ms"]
        rounds.append(results)
    rclpy.shutdown()
    return {
        name: {key: float(np.median([each[name][key] for each in rounds])) for key in result}
        for name, result in rounds[0].items()
    }


def table(results):
    """The results as Markdown."""
    rows = [["", *(title for title, _ in COLUMNS.values())], ["---"] * (len(COLUMNS) + 1)]
    for name, result in results.items():
        cells = (
            form.format(result[key]) if key in result else "" for key, (_, form) in COLUMNS.items()
        )
        rows.append([name, *cells])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=5.0, help="measured in each run")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", default="", help="run the cases whose name holds this text")
    print(table(measure(**vars(parser.parse_args()))))
