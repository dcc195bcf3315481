"""A node as the client of a Fast DDS Discovery Server, which tells it only of its own topics."""

import math
import os
import shutil
import signal
import socket
import sys
import time
from functools import partial

import numpy as np
import pytest
import rclpy
from live import POSE, Peer, needs_tf, planar
from std_msgs.msg import Float32MultiArray

from kf_estimation.messages.encode import encode_transforms
from kf_estimation.messages.types import Transform
from kf_estimation.ros.interfaces import TF_MESSAGE

TOOL = shutil.which("fastdds") or shutil.which("fastdds", path=os.path.dirname(sys.executable))
pytestmark = pytest.mark.skipif(
    "fastrtps" not in rclpy.get_rmw_implementation_identifier() or not TOOL,
    reason="another DDS is in use, or the fastdds tool is not installed",
)
ARRAY = "std_msgs/msg/Float32MultiArray"
CORNERS = [(0.0, 0.0, 0.0), (8.0, 0.0, 0.0), (8.0, 6.0, 0.0), (0.0, 6.0, 0.0)]
PLANAR = {"two_d_mode": True, "world_frame": "map", "publish_tf": False}
ROOM = PLANAR | {"range0": "ranges", "range0_range_field": "data[]"}
ROOM |= {f"anchors.{index}": place for index, place in enumerate(CORNERS)}
CONTROL = {"use_control": True, "control_config": [True] + [False] * 5}


@pytest.fixture
def peer(spawn, tmp_path, monkeypatch, request):
    """It, and each node that it starts, is a client of a server on loopback."""
    with socket.socket(type=socket.SOCK_DGRAM) as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    # The tool runs the first python3 on the path, which must have psutil.
    monkeypatch.setenv("PATH", os.path.dirname(sys.executable), prepend=os.pathsep)
    server = spawn(TOOL, "discovery", "-i", 0, "-l", "127.0.0.1", "-p", port)
    request.addfinalizer(partial(os.killpg, server.pid, signal.SIGINT))  # the tool has children
    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path))
    monkeypatch.setenv("ROS_DISCOVERY_SERVER", f"127.0.0.1:{port}")
    monkeypatch.setenv("ROS_SUPER_CLIENT", "false")
    made = Peer(spawn, tmp_path)
    yield made
    made.close()
    # Fast DDS remembers this variable for the whole process, until it reads another value.
    monkeypatch.setenv("ROS_DISCOVERY_SERVER", "")
    Peer(spawn, tmp_path).close()


def assert_found_by_ranges(peer):
    poses, driver = peer.listen(POSE, "pose/filtered"), peer.advertise(ARRAY, "ranges")
    true_m, rng = [math.dist(place, (2, 1, 0)) for place in CORNERS], np.random.default_rng(0)

    def send():
        driver.publish(Float32MultiArray(data=rng.normal(true_m, 0.005).tolist()))

    peer.until(lambda: poses and peer.count("range0", "fused") > 20, step=send)
    assert planar(poses[-1])[:2] == pytest.approx((2, 1), abs=0.2)


def test_ranges_and_commands_of_a_stated_type_are_heard(peer):
    node = peer.start(ROOM | CONTROL | {"range0_type": ARRAY, "stamped_control": True})
    peer.advertise("geometry_msgs/msg/TwistStamped", "cmd_vel")
    assert_found_by_ranges(peer)
    assert "Discovery Server" not in node.output


def test_a_super_client_needs_no_stated_type(peer, monkeypatch):
    monkeypatch.setenv("ROS_SUPER_CLIENT", "TRUE")
    node = peer.start(ROOM | CONTROL)
    peer.advertise("geometry_msgs/msg/Twist", "cmd_vel")
    assert_found_by_ranges(peer)
    assert "a client of a Discovery Server" not in node.output


@needs_tf
def test_tags_on_tf_need_no_stated_type(peer):
    tags = {"landmarks.0": [3.0, 1.0, 0.0], "landmarks.1": [4.0, -2.0, 0.0]}
    peer.start(PLANAR | tags | {"landmark0": "tags", "landmark0_frame_prefix": "tag:"})
    poses = peer.listen(POSE, "pose/filtered")
    detector = peer.advertise(TF_MESSAGE, "tags")

    def send():
        seen = enumerate((x - 1.0, y - 0.5, z) for x, y, z in tags.values())
        frames = [Transform(time.time_ns(), "base_link", f"tag:{i}", p) for i, p in seen]
        detector.publish(encode_transforms(frames))

    peer.until(lambda: poses and peer.count("landmark0", "fused") > 10, step=send)
    x, y, yaw = planar(poses[-1])
    assert (x, y, math.remainder(yaw, math.tau)) == pytest.approx((1.0, 0.5, 0.0), abs=0.05)


def test_a_type_that_cannot_be_known_is_asked_for(peer):
    node = peer.start(ROOM | CONTROL)
    driver = peer.advertise(ARRAY, "ranges", wait=False)
    node.wait_for("set range0_type")
    node.wait_for("set stamped_control")
    peer.until(lambda: "Discovery Server" in peer.status("range0"))
    assert "start the driver" not in node.output
    assert not driver.get_subscription_count()  # so the server does hide the topic


def test_a_wrong_or_absent_type_is_named(peer):
    second = {"range1": "more", "range1_range_field": "mm", "range1_type": "absent/msg/Ranges"}
    node = peer.start(ROOM | second | {"range0_type": "std_msgs/Float64MultiArray"})
    peer.advertise(ARRAY, "ranges", wait=False)
    node.wait_for(f"1 publisher of {ARRAY}")
    node.wait_for("range0_type is std_msgs/msg/Float64MultiArray")
    node.wait_for("absent/msg/Ranges, which is not installed")
