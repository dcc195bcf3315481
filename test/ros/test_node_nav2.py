"""A live node as Nav2 and its operators meet it: transforms, services and the lifecycle."""

import math
import time
from itertools import count

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.msg import Transition
from live import ODOMETRY, POSE, SECOND_NS, needs_tf, planar, pose_at, stamp_ns, wheels
from rclpy.serialization import deserialize_message

from kf_estimation.messages.encode import encode
from kf_estimation.messages.types import Range, Transform
from kf_estimation.ros.interfaces import TF_MESSAGE, installed

BOND = "bond/msg/Status"
CHANGE_STATE, GET_STATE = "lifecycle_msgs/srv/ChangeState", "lifecycle_msgs/srv/GetState"
MS = 1_000_000
START_NS = 100 * SECOND_NS
ANCHORS = {
    "a": (-6.0, -6.0, 2.0),
    "b": (9.0, -6.0, 2.0),
    "c": (9.0, 6.0, 2.0),
    "d": (-6.0, 6.0, 2.0),
}


def edge(tf, child):
    """Stamps and (x, y, yaw) of every transform heard for a child frame."""
    heard = [item for message in tf for item in message.transforms if item.child_frame_id == child]
    return np.array([stamp_ns(item) for item in heard]), np.array([planar(item) for item in heard])


def resolve(tf, time_ns):
    """map -> base_link as tf2 gives it: None unless both edges have data on both sides."""
    parts = []
    for child in ("odom", "base_link"):
        stamps_ns, poses = edge(tf, child)
        if not len(stamps_ns) or not stamps_ns[0] <= time_ns <= stamps_ns[-1]:
            return None
        parts.append([np.interp(0, stamps_ns - time_ns, axis) for axis in poses.T])
    (x, y, yaw), (forward, left, _) = parts
    cos, sin = math.cos(yaw), math.sin(yaw)
    return x + cos * forward - sin * left, y + sin * forward + cos * left


@needs_tf
def test_nav2_resolves_the_present_pose_and_odom_stays_smooth_through_a_correction(peer):
    """Time is simulated and waits for the node, so that a busy machine fails no look-up."""
    peer.start(
        {f"anchors.{name}": list(place) for name, place in ANCHORS.items()}
        | {"two_d_mode": True, "world_frame": "map", "odom0": "odom", "range0": "ranges"}
        | {"publish_odom_tf": True, "transform_time_offset": 0.1, "frequency": 50.0}
        | {"initial_pose": [0.0] * 6, "use_sim_time": True, "range0_sigma": 0.02}
    )
    tf = peer.listen(TF_MESSAGE, "/tf", 100)  # tf2's and Nav2's QoS: reliable and volatile
    odometry = peer.listen(ODOMETRY, "odometry/filtered", 10)
    local = peer.listen(ODOMETRY, "odometry/local", 10)
    peer.advertise(ODOMETRY, "odom")
    peer.advertise("sensor_msgs/msg/Range", "ranges")
    peer.advertise("rosgraph_msgs/msg/Clock", "/clock")
    peer.settle()
    rng, found = np.random.default_rng(0), []

    def truth(time_ns):  # carried a metre sideways, which the wheels do not see
        return 0.5e-9 * (time_ns - START_NS), float(time_ns > START_NS + 2 * SECOND_NS), 0.0

    for now_ns in range(START_NS, START_NS + 8 * SECOND_NS, 10 * MS):
        peer.send("/clock", now_ns)
        if now_ns % (20 * MS) == 0:
            peer.send("odom", wheels(now_ns, 0.5))
        if now_ns % (200 * MS) == 0 and now_ns > START_NS:  # 5 Hz, and 100 ms late
            for name, place in ANCHORS.items():
                range_m = rng.normal(math.dist(place, truth(now_ns - 100 * MS)), 0.02)
                peer.send("ranges", Range(now_ns - 100 * MS, name, range_m))
        if now_ns % (50 * MS) == 0 and now_ns >= START_NS + SECOND_NS // 2:
            # Like any odom -> base_link, ours passes a time within one period, here 20 ms.
            asked_ns = now_ns - 20 * MS
            peer.until(lambda t=asked_ns: tf and stamp_ns(tf[-1].transforms[0]) >= t)
            assert edge(tf[-1:], "odom")[0][-1] >= now_ns
            found.append(resolve(tf[-20:], asked_ns))

    assert len(found) == 150
    assert None not in found
    assert found[-1] == pytest.approx(truth(asked_ns)[:2], abs=0.2)
    assert found[-1][1] - found[0][1] > 0.8
    stamps_ns, smooth = edge(tf, "base_link")
    steps_m = np.hypot(*np.diff(smooth[:, :2], axis=0).T)
    assert (steps_m < 0.5e-9 * np.diff(stamps_ns) + 0.01).all()
    assert (odometry[-1].header.frame_id, local[-1].header.frame_id) == ("map", "odom")
    assert planar(local[-1]) == pytest.approx(smooth[-1], abs=0.05)


@needs_tf
def test_the_transform_needs_no_subscriber_to_odometry_and_agrees_with_a_late_one(peer):
    peer.start({"two_d_mode": True, "odom0": "odom"})
    tf = peer.listen(TF_MESSAGE, "/tf")
    peer.advertise(ODOMETRY, "odom")

    def drive():
        peer.send("odom", wheels(time.time_ns(), 1.0, 0.5))

    peer.until(lambda: tf and planar(tf[-1].transforms[0])[2] > 0.1, step=drive)
    odometry = peer.listen(ODOMETRY, "odometry/filtered")
    peer.until(lambda: odometry and stamp_ns(odometry[0]) in edge(tf, "base_link")[0], step=drive)
    stamps_ns, poses = edge(tf, "base_link")
    assert tuple(poses[stamps_ns == stamp_ns(odometry[0])][0]) == planar(odometry[0])


@needs_tf
def test_map_to_odom_stays_still_in_a_turn_though_the_odom_transform_lags(peer):
    values = {"two_d_mode": True, "world_frame": "map", "odom0": "odom", "pose0": "fix"}
    peer.start(values | {"frequency": 50.0, "use_sim_time": True})
    tf = peer.listen(TF_MESSAGE, "/tf")
    for type_name, topic in ((ODOMETRY, "odom"), (POSE, "fix"), (TF_MESSAGE, "/tf")):
        peer.advertise(type_name, topic)
    peer.advertise("rosgraph_msgs/msg/Clock", "/clock")
    peer.settle()
    times_ns = count(START_NS, 10 * MS)

    def step(*, with_tf):
        now_ns = next(times_ns)
        yaw = (now_ns - START_NS) * 1e-9
        peer.send("/clock", now_ns)
        peer.send("odom", wheels(now_ns, 0.0, 1.0))
        peer.send("fix", pose_at(now_ns, 3.0, 4.0, yaw + 0.5))
        if with_tf:
            odom = pose_at(now_ns - 50 * MS, 0.0, 0.0, yaw - 0.05)
            peer.send("/tf", [Transform(odom.stamp_ns, "odom", "base_link", *odom[2:4])])

    peer.until(
        lambda: "odom -> base_link" in peer.status("estimate"), step=lambda: step(with_tf=False)
    )
    assert not tf
    peer.until(lambda: len(edge(tf, "odom")[0]) > 40, step=lambda: step(with_tf=True))
    x_m, y_m, yaw_rad = edge(tf, "odom")[1][10:].T
    assert np.hypot(x_m - 3.0, y_m - 4.0).max() < 0.005
    assert np.abs(np.sin(yaw_rad - 0.5)).max() < 0.005


def test_the_pose_can_be_set_frozen_and_reset(peer):
    theirs = installed("robot_localization/srv/SetPose")  # as wherever Nav2 is installed
    node = peer.start({"two_d_mode": True, "odom0": "odom", "disabled_at_startup": True})
    odometry = peer.listen(ODOMETRY, "odometry/filtered")
    peer.advertise(ODOMETRY, "odom")
    speed_mps = 0.0

    def drive_until(condition):
        peer.until(condition, step=lambda: peer.send("odom", wheels(time.time_ns(), speed_mps)))

    def at(x, y):
        return lambda: odometry and math.dist(planar(odometry[-1])[:2], (x, y)) < 0.05

    def toggle(on):
        if theirs:
            return peer.call(
                "robot_localization/srv/ToggleFilterProcessing", "toggle", on=on
            ).status
        return peer.call("std_srvs/srv/SetBool", "toggle", data=on).success

    def set_pose(x):
        data = encode(pose_at(0, x, 6.0, 0.0, "odom"))
        pose = deserialize_message(data, PoseWithCovarianceStamped)
        if theirs:  # whose response is empty
            refusals = node.output.count("set_pose is ignored")
            peer.call("robot_localization/srv/SetPose", "set_pose", pose=pose)
            return node.output.count("set_pose is ignored") == refusals
        return peer.call("nav_msgs/srv/SetMap", "set_pose", initial_pose=pose).success

    drive_until(lambda: peer.count("odom0", "refused_disabled"))
    assert not odometry
    peer.call("std_srvs/srv/Empty", "enable")
    drive_until(at(0, 0))
    for topic, x in (("set_pose", 1.0), ("initialpose", 3.0)):
        peer.advertise(POSE, topic)
        peer.send(topic, pose_at(0, x, 2.0, 0.0, "odom"))
        drive_until(at(x, 2.0))
    peer.send("initialpose", pose_at(0, 9.0, 9.0, 0.0, "map"))  # AMCL's, not ours
    node.wait_for("left to the map's localiser")
    assert not set_pose(math.nan)
    assert set_pose(5.0)
    drive_until(at(5, 6))

    speed_mps = 1.0
    drive_until(lambda: planar(odometry[-1])[0] > 5.2)
    assert (toggle(False), toggle(False)) == (True, False)
    off_ns = time.time_ns()
    drive_until(lambda: stamp_ns(odometry[-10]) > off_ns)
    assert planar(odometry[-1]) == planar(odometry[-10])
    frozen_m, speed_mps = planar(odometry[-1])[0], 0.0
    peer.wait(0.5)
    asked_ns = time.time_ns()
    assert toggle(True)
    drive_until(lambda: planar(odometry[-1])[0] != frozen_m)
    # It resumes from where it froze: the time spent off is not driven.
    assert planar(odometry[-1])[0] - frozen_m < (stamp_ns(odometry[-1]) - asked_ns) * 1e-9 + 0.1
    peer.call("std_srvs/srv/Empty", "reset")
    drive_until(at(0, 0))


@pytest.mark.parametrize("remaps", [(), ("-r", "toggle:=~/toggle", "-r", "enable:=~/enable")])
def test_enable_and_toggle_are_served_once_under_the_nodes_name(peer, remaps):
    command = ["kf_estimation.ros.main:ekf", "--ros-args", *remaps, "--"]
    peer.start({"odom0": "odom", "disabled_at_startup": True}, command=command)
    peer.advertise(ODOMETRY, "odom")
    theirs, name = "robot_localization/srv/ToggleFilterProcessing", "/ekf_filter_node/toggle"

    def switch_off():
        if installed(theirs):
            return peer.call(theirs, name, on=False).status
        return peer.call("std_srvs/srv/SetBool", name, data=False).success

    def drive_until(key, count):
        peer.until(
            lambda: peer.count("odom0", key) > count,
            step=lambda: peer.send("odom", wheels(time.time_ns())),
        )

    peer.call("std_srvs/srv/Empty", "/ekf_filter_node/enable")
    drive_until("fused", 0)
    refused = peer.count("odom0", "refused_disabled")
    assert (switch_off(), switch_off()) == (True, False)
    drive_until("refused_disabled", refused)
    if hasattr(peer.node, "count_services"):  # Humble has none
        assert peer.node.count_services(name) == 1


def test_a_lifecycle_manager_can_drive_the_node(peer):
    node = peer.start({"two_d_mode": True, "odom0": "odom", "autostart": False}, ready="Waiting")
    odometry = peer.listen(ODOMETRY, "odometry/filtered")
    bond = peer.listen("bond/msg/Status", "bond") if installed("bond/msg/Status") else None
    peer.advertise(ODOMETRY, "odom", wait=False)

    def send():
        peer.send("odom", wheels(time.time_ns(), 1.0))

    def change(label):
        request = {"transition": Transition(label=label)}
        done = peer.call(
            "lifecycle_msgs/srv/ChangeState", "ekf_filter_node/change_state", **request
        )
        state = peer.call("lifecycle_msgs/srv/GetState", "ekf_filter_node/get_state")
        return done.success, state.current_state.label

    assert change("activate") == (False, "unconfigured")
    for _ in range(2):
        assert change("configure") == (True, "inactive")
        odometry.clear()
        for _ in range(20):
            send()
            peer.wait(0.01)
        assert not odometry
        assert change("activate") == (True, "active")
        peer.until(lambda: len(odometry) > 3, step=send)
        peer.until(lambda: bond is None or (bond and bond[-1].active))
        assert change("deactivate") == (True, "inactive")
        peer.until(lambda: bond is None or not bond[-1].active)
        assert change("cleanup") == (True, "unconfigured")
        peer.wait(0.1)
    if bond:
        assert {status.id for status in bond} == {"ekf_filter_node"}
        assert len({status.instance_id for status in bond}) == 2
    assert change("shutdown") == (True, "finalized")
    assert node.stop() == 0


class Manager:
    """Makes the calls of Nav2's lifecycle manager, and its checks after each."""

    def __init__(self, peer):
        self._peer, self._bond = peer, None

    def change(self, transition_id, expected):
        request = {"transition": Transition(id=transition_id)}
        call = self._peer.call
        assert call(CHANGE_STATE, "ekf_filter_node/change_state", **request).success
        assert call(GET_STATE, "ekf_filter_node/get_state").current_state.label == expected

    def configure(self):
        self.change(Transition.TRANSITION_CONFIGURE, "inactive")

    def activate(self):
        self.change(Transition.TRANSITION_ACTIVATE, "active")
        if installed(BOND):  # it listens only from now, and keeps to the first instance it hears
            self._bond = bond = self._peer.listen(BOND, "bond", 100)
            self._peer.until(lambda: len(bond) > 2)
            beats = {(status.id, status.instance_id, status.active) for status in bond}
            assert beats == {("ekf_filter_node", bond[0].instance_id, True)}

    def deactivate(self):
        self.change(Transition.TRANSITION_DEACTIVATE, "inactive")
        self._peer.until(lambda: self._bond is None or not self._bond[-1].active)


def test_nav2s_lifecycle_manager_takes_over_a_node_with_default_parameters(peer):
    node = peer.start({"odom0": "odom"})
    odometry = peer.listen(ODOMETRY, "odometry/filtered")
    peer.advertise(ODOMETRY, "odom")
    manager = Manager(peer)

    def send():
        peer.send("odom", wheels(time.time_ns(), 1.0))

    def drive_on():
        now_ns = time.time_ns()
        peer.until(lambda: odometry and stamp_ns(odometry[-1]) > now_ns, step=send)
        return planar(odometry[-1])[0]

    peer.until(lambda: drive_on() > 0.5)
    manager.configure()
    assert drive_on() > 0.5  # neither stopped nor started afresh
    manager.activate()
    drive_on()
    manager.deactivate()  # pause
    paused_ns = time.time_ns()
    peer.until(lambda: time.time_ns() > paused_ns + 300 * MS, step=send)
    assert stamp_ns(odometry[-1]) < paused_ns
    manager.activate()  # resume
    assert drive_on() > 0.5
    manager.configure()  # the manager was restarted
    manager.activate()
    manager.change(Transition.TRANSITION_ACTIVATE, "active")
    manager.deactivate()  # shut down
    manager.change(Transition.TRANSITION_CLEANUP, "unconfigured")
    manager.change(Transition.TRANSITION_UNCONFIGURED_SHUTDOWN, "finalized")
    assert node.stop() == 0
    assert "ERROR" not in node.output
