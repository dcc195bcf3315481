"""The nodes keep the release's names, topics, services and parameters, on real DDS."""

import os
import time

import pytest
import rclpy
import yaml
from rclpy.node import NodeNameNonExistentError
from release import RECORDING, lost

from kf_estimation.ros.interfaces import TF_MESSAGE, installed

FILTER = {
    **{f"{kind}0": kind for kind in ("odom", "imu", "pose", "twist", "gnss", "range")},
    "world_frame": "map",
    "publish_odom_tf": True,
    "publish_acceleration": True,
    "datum": [47.4, 8.5, 450.0],
    "use_control": True,
    "control_config": [True, False, False, False, False, True],
    "stamped_control": False,
    "use_sim_time": True,
}
CART = """
from kf_estimation.filters import LinearModel
model = LinearModel([[1.0]], [[1.0]], [[1.0]], [[1.0]], B=[[1.0]])
"""
MODEL = {
    "model": "cart:model",
    "filter": "ukf",
    "initial_mean": [0.0],
    "initial_covariance": [1.0],
    "prediction_frequency": 10.0,
    "measurement_topic": "seen",
    "measurement_type": "std_msgs/msg/Float64",
    "measurement_fields": ["data"],
    "control_topic": "push",
    "control_type": "std_msgs/msg/Float64",
    "control_fields": ["data"],
    "initial_control": [0.0],
}
NODES = {
    "ekf_filter_node": ("main:ekf", FILTER),
    "ukf_filter_node": ("main:ukf", FILTER),
    "model_node": ("model_node:main", MODEL),
    "pendulum_sim_node": ("pendulum_sim_node:main", {"use_sim_time": True}),
}
BUILT = (TF_MESSAGE, "bond/msg/Status", "robot_localization/srv/FromLLArray")
# What rclpy adds differs between distributions.
RCLPY = ("rcl_interfaces/", "type_description_interfaces/")


@pytest.fixture
def start(spawn, tmp_path):
    def start(entry, values):
        path = tmp_path / "params.yaml"
        path.write_text(yaml.safe_dump({"/**": {"ros__parameters": values}}))
        arguments = ["--ros-args", "--params-file", path, "-r", "__ns:=/ns"]
        (tmp_path / "cart.py").write_text(CART)
        modules = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
        return spawn(f"kf_estimation.ros.{entry}", *arguments, env={"PYTHONPATH": modules})

    return start


@pytest.fixture
def observer(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path))
    context = rclpy.Context()
    rclpy.init(context=context, signal_handler_options=rclpy.SignalHandlerOptions.NO)
    node = rclpy.create_node("observer", context=context, start_parameter_services=False)
    yield node
    node.destroy_node()
    context.shutdown()


def graph(observer, name):
    for role, ask in (
        ("publishes", observer.get_publisher_names_and_types_by_node),
        ("hears", observer.get_subscriber_names_and_types_by_node),
        ("serves", observer.get_service_names_and_types_by_node),
    ):
        try:
            found = ask(name, "/ns")
        except NodeNameNonExistentError:
            return
        for topic, (kind, *_) in found:
            if not kind.startswith(RCLPY):
                yield f"{role} {topic} {kind}"


@pytest.mark.skipif(
    not all(map(installed, BUILT)) or bool(installed("robot_localization/srv/SetPose")),
    reason="the release was recorded with the types that `make setup` builds, and no others",
)
@pytest.mark.parametrize("name", NODES)
def test_a_node_keeps_its_topics_and_services(name, start, observer):
    process = start(*NODES[name])
    if RECORDING:
        time.sleep(6.0)
    deadline = time.monotonic() + 60.0
    while missing := lost(name, graph(observer, name)):
        assert process.poll() is None
        assert time.monotonic() < deadline, missing
        time.sleep(0.1)
    assert "does nothing" not in process.output
    assert "unknown key" not in process.output


@pytest.mark.parametrize("key", ["initial_angle", "seed"])
def test_the_simulated_pendulum_reads_the_keys_of_the_shipped_file(key, start):
    process = start(NODES["pendulum_sim_node"][0], {key: "nonsense"})
    assert process.wait(60) == 2
    assert f"{key} must be" in process.output
