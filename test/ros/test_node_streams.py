"""A live node under good, bad, foreign and far too many messages."""

import math
import os
import signal
import time

import numpy as np
import psutil
import pytest
from geometry_msgs.msg import Twist
from live import LATCHED, ODOMETRY, POSE, SECOND_NS, needs_tf, planar, pose_at, stamp_ns, wheels
from rclpy.qos import qos_profile_sensor_data
from std_msgs.msg import Float32MultiArray

from kf_estimation.messages.encode import encode
from kf_estimation.messages.types import Imu, Range, Transform
from kf_estimation.ros.interfaces import TF_MESSAGE
from kf_estimation.ros.robot_sim_node import robot

RANGE, IMU = "sensor_msgs/msg/Range", "sensor_msgs/msg/Imu"
CORNERS = {"0": (0, 0, 0), "1": (8, 0, 0), "2": (8, 6, 0), "3": (0, 6, 0)}
ROOM = {"two_d_mode": True, "world_frame": "map", "publish_tf": False, "range0": "ranges"} | {
    f"anchors.{name}": [float(value) for value in place] for name, place in CORNERS.items()
}


def gyro(time_ns, rate_radps=0.0, frame="base_link"):
    noise = [1e-4, 0, 0, 0, 1e-4, 0, 0, 0, 1e-4]
    none = [-1.0] + [0.0] * 8
    return Imu(time_ns, frame, (0, 0, 0, 1), none, (0, 0, rate_radps), noise, (0, 0, 9.81), noise)


@pytest.mark.parametrize(("kind", "motion"), [("ekf", "planar"), ("ukf", "rough")])
def test_a_node_follows_the_simulated_robot(peer, spawn, kind, motion):
    extra = {"prediction_frequency": 1000.0, "publish_acceleration": True, "publish_odom_tf": True}
    node = peer.start(robot(motion).parameters() | extra, kind)
    poses, truth = peer.listen(POSE, "pose/filtered"), peer.listen(ODOMETRY, "ground_truth")
    odometry = peer.listen(ODOMETRY, "odometry/filtered")
    accel = peer.listen("geometry_msgs/msg/AccelWithCovarianceStamped", "accel/filtered")
    markers = peer.listen("visualization_msgs/msg/MarkerArray", "markers")
    simulator = spawn(
        "kf_estimation.ros.robot_sim_node:main", "--ros-args", "-p", f"motion:={motion}"
    )
    peer.until(lambda: truth and math.dist(planar(truth[0])[:2], planar(truth[-1])[:2]) > 1.0)
    # A fixed moment: on a busy machine the newest truth stays ahead until the robot has stopped.
    then = next(each for each in truth if math.dist(planar(truth[0])[:2], planar(each)[:2]) > 1.0)
    for heard in (poses, odometry):
        peer.until(lambda heard=heard: heard and stamp_ns(heard[-1]) > stamp_ns(then))

    stamps_ns = np.array([stamp_ns(pose) for pose in poses])
    assert (np.diff(stamps_ns) > 0).all()
    assert len(poses) >= len(odometry) > 0
    pose = poses[np.searchsorted(stamps_ns, stamp_ns(then))]
    assert math.dist(planar(pose)[:2], planar(then)[:2]) < 0.4
    assert (pose.header.frame_id, odometry[-1].child_frame_id) == ("map", "base_link")
    moving = next(each for each in odometry if stamp_ns(each) > stamp_ns(then))
    assert moving.twist.twist.linear.x > 0.3
    assert accel[-1].accel.covariance[35] > 0
    drawn = {marker.ns: marker for array in markers for marker in array.markers}
    assert len(drawn["anchors"].points) == 6
    assert len(drawn["ranges"].points) == len(drawn["ranges"].colors) > 0
    assert {"estimate", "timer", "odom0", "imu0", "range0", "range0/a0"} <= peer.report().keys()
    assert (node.stop(), simulator.stop()) == (0, 0)


def test_bad_messages_are_counted_and_logged_once_and_move_nothing(peer):
    node = peer.start(ROOM | {"odom0": "odom", "initial_pose": [2.0, 3.0, 0.0, 0.0, 0.0, 0.0]})
    poses = peer.listen(POSE, "pose/filtered")
    raw = peer.advertise(ODOMETRY, "odom")
    peer.advertise(RANGE, "ranges")
    peer.settle()
    peer.until(lambda: poses, step=lambda: peer.send("odom", wheels(time.time_ns())))
    before = planar(poses[-1])
    for _ in range(3):
        good, nans = wheels(time.time_ns()), (math.nan,) * 3
        twist = good.twist._replace(linear_mps=nans, angular_radps=nans)
        peer.send("odom", good._replace(twist=twist))
        raw.publish(encode(wheels(time.time_ns()))[:100])
        peer.send("ranges", Range(time.time_ns(), "0", 50.0, 0.1, 20.0))
        peer.send("ranges", Range(time.time_ns(), "stranger", 5.0))
        peer.wait(0.02)
    peer.until(lambda: peer.count("odom0", "dropped") >= 6 and peer.count("range0", "dropped") == 6)
    assert (
        peer.count("odom0", "refused_unreadable") == peer.count("odom0", "refused_not_finite") == 3
    )
    assert planar(poses[-1]) == pytest.approx(before, abs=1e-9)
    lines = [line for line in node.output.splitlines() if "dropped a message" in line]
    assert sum("(odom)" in line for line in lines) == sum("(ranges)" in line for line in lines) == 2
    assert sum("stranger" in line for line in lines) == 1


def test_either_reliability_is_heard_and_silent_topics_are_explained(peer):
    topics = {"odom0": "sure", "odom1": "hasty", "odom2": "absent", "odom3": "other"}
    node = peer.start({"two_d_mode": True, "pose_stamped": False} | topics)
    poses = peer.listen("geometry_msgs/msg/PoseWithCovariance", "pose/filtered")  # reliably
    peer.advertise(ODOMETRY, "sure")
    peer.advertise(ODOMETRY, "hasty", qos_profile_sensor_data)
    peer.advertise(IMU, "other", wait=False)

    def send():
        for topic in ("sure", "hasty"):
            peer.send(topic, wheels(time.time_ns(), 1.0))

    peer.until(lambda: peer.status("odom2", "level"), step=send)
    peer.until(lambda: peer.count("odom0", "fused") and peer.count("odom1", "fused"), step=send)
    assert poses[-1].pose.position.x > 0
    assert "0 publishers" in peer.status("odom2")
    assert f"1 publisher of {IMU}" in peer.status("odom3")
    assert "absent" in node.output


def test_a_vendors_type_and_the_commands_type_come_from_their_publishers(peer):
    fields = {"range0_range_field": "data[]", "range0_unit": 0.001, "range1": "ranges"}
    control = {"use_control": True, "control_config": [True] + [False] * 5}
    node = peer.start(ROOM | fields | {"range1_range_field": "distances[]"} | control)
    poses = peer.listen(POSE, "pose/filtered")
    driver = peer.advertise("std_msgs/msg/Float32MultiArray", "ranges")
    peer.advertise("geometry_msgs/msg/Twist", "cmd_vel").publish(Twist())
    true_mm = np.array([1000 * math.dist(place, (2, 1, 0)) for place in CORNERS.values()])
    rng = np.random.default_rng(0)

    def send():
        driver.publish(Float32MultiArray(data=rng.normal(true_mm, 5.0).tolist()))

    peer.until(lambda: poses and peer.count("range1", "dropped"), step=send)
    assert planar(poses[-1])[:2] == pytest.approx((2, 1), abs=0.2)
    assert "data[]" in peer.status("range1", "last_refusal")
    assert node.output.count("has the fields") == 1


@needs_tf
def test_a_missing_mount_is_named_and_used_once_it_comes(peer):
    node = peer.start({"two_d_mode": True, "imu0": "imu"})
    odometry = peer.listen(ODOMETRY, "odometry/filtered")
    peer.advertise(IMU, "imu")

    def send():
        peer.send("imu", gyro(time.time_ns(), 0.5, "upside_down"))

    peer.until(lambda: "upside_down" in node.output, step=send)
    peer.advertise(TF_MESSAGE, "/tf_static", LATCHED)
    peer.send("/tf_static", [Transform(0, "base_link", "upside_down", (0, 0, 0), (1, 0, 0, 0))])
    peer.until(lambda: odometry and abs(odometry[-1].twist.twist.angular.z + 0.5) < 0.1, step=send)


def test_after_a_stall_real_time_is_used_with_no_burst_and_one_report(peer):
    node = peer.start({"two_d_mode": True, "odom0": "odom", "prediction_frequency": 1000.0})
    poses = peer.listen(POSE, "pose/filtered")
    peer.advertise(ODOMETRY, "odom")

    def send():
        peer.send("odom", wheels(time.time_ns(), 1.0))

    peer.until(lambda: peer.count("odom0", "fused") > 30 and len(poses) > 100, step=send)
    first = len(poses) - 1
    node.send_signal(signal.SIGSTOP)
    peer.wait(0.08)
    node.send_signal(signal.SIGCONT)
    peer.until(lambda: "overrun" in peer.status("timer") and len(poses) > first + 200, step=send)
    times_s = np.array([stamp_ns(pose) - stamp_ns(poses[0]) for pose in poses[first:]]) * 1e-9
    x_m = np.array([planar(pose)[0] for pose in poses[first:]])
    after = np.flatnonzero(np.diff(times_s) > 0.07)[0] + 1
    assert x_m[after] - x_m[after - 1] == pytest.approx(
        times_s[after] - times_s[after - 1], abs=0.02
    )
    assert np.median(np.diff(times_s[after : after + 40])) > 0.0005
    peer.settle()
    assert node.output.count("overrun") == 1


@pytest.mark.skipif(os.environ.get("ROS_DISTRO") == "humble", reason="no sequence numbers there")
def test_messages_that_dds_loses_are_counted(peer):
    node = peer.start({"two_d_mode": True, "odom0": "odom"})
    peer.advertise(ODOMETRY, "odom", qos_profile_sensor_data)
    sent = 0

    def send():
        nonlocal sent
        sent += 1
        peer.send("odom", wheels(time.time_ns()))

    peer.until(lambda: peer.count("odom0", "fused"), step=send)
    node.send_signal(signal.SIGSTOP)
    for _ in range(7000):  # more than any queue on the way holds
        send()
    node.send_signal(signal.SIGCONT)
    peer.until(lambda: peer.count("odom0", "received") > 7000, step=send)
    assert 1000 < peer.count("odom0", "refused_shed") < peer.count("odom0", "received") <= sent


def test_flooded_a_node_answers_stays_current_and_reports_what_it_shed(peer):
    start = {"initial_pose": [4.0, 3.0, 0.0, 0.0, 0.0, 0.0], "prediction_frequency": 1000.0}
    node = peer.start(ROOM | start | {"odom0": "odom", "imu0": "imu"}, "ukf")
    odometry = peer.listen(ODOMETRY, "odometry/filtered")
    for type_name, topic in ((ODOMETRY, "odom"), (IMU, "imu"), (RANGE, "ranges")):
        peer.advertise(type_name, topic, qos_profile_sensor_data)
    peer.settle()
    rng = np.random.default_rng(0)

    def flood(times):
        """A hundredth of a second of 200 Hz IMU, 50 Hz odometry and 20 Hz ranges, `times` over."""
        for number in range(2 * times):
            peer.send("imu", gyro(time.time_ns(), rng.normal(0, 0.01)))
            if number % 4 == 0:
                peer.send("odom", wheels(time.time_ns(), rng.normal(0, 0.01)))
            if number % 10 == 0:
                peer.send("ranges", Range(time.time_ns(), str(rng.integers(4)), rng.normal(5, 0.1)))

    peer.until(lambda: peer.count("imu0", "fused") > 2000, step=lambda: flood(10))
    memory = psutil.Process(node.pid).memory_info().rss
    # A fast machine keeps up with ten times the usual rates, so go on until it cannot.
    peer.until(lambda: "faster than" in node.output, 60.0, step=lambda: flood(500))
    flooded_ns = time.time_ns()
    peer.until(lambda: stamp_ns(odometry[-1]) > flooded_ns, step=lambda: flood(500))
    assert (
        peer.call("lifecycle_msgs/srv/GetState", "ukf_filter_node/get_state").current_state.id == 3
    )
    peer.until(lambda: peer.count("imu0", "refused_shed") > 0)
    assert np.diff([stamp_ns(message) for message in odometry]).max() < 2 * SECOND_NS
    assert planar(odometry[-1])[:2] == pytest.approx((4, 3), abs=0.3)
    assert psutil.Process(node.pid).memory_info().rss - memory < 120e6
    assert node.stop() == 0


def test_control_characters_in_a_name_are_shown_as_escapes(peer):
    name, shown = "a\x1b[2J\n[ERROR] b\x9b\0c", r"a\x1b[2J\n[ERROR] b\x9b\x00c"
    node = peer.start(ROOM | {"pose0": "pose"})
    for kind, topic in ((POSE, "pose"), (POSE, "set_pose"), ("sensor_msgs/msg/Range", "ranges")):
        peer.advertise(kind, topic)

    def send():
        for topic in ("pose", "set_pose"):
            peer.send(topic, pose_at(time.time_ns(), 0.0, 0.0, 0.0, name))
        peer.send("ranges", Range(time.time_ns(), name, 1.0))

    def told():
        lines = [line for line in node.output.split("\n") if shown in line]
        return all(any(key in line for line in lines) for key in ("pose0", "range0", "set_pose"))

    peer.until(lambda: told() and shown in peer.status("pose0", "last_refusal"), step=send)
    assert node.stop() == 0
    assert node.output.replace("\n", "").isprintable() and "\n[ERROR] b" not in node.output
