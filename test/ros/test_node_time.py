"""Recordings played to a live node: on /clock or off it, slowly, fast, and in a loop.

And a wall clock that steps, and a link that stalls.
"""

import math
import signal
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
from live import LATCHED, ODOMETRY, POSE, SECOND_NS, needs_tf, planar, stamp_ns, wheels

from kf_estimation.cli import main
from kf_estimation.localization.configuration import build_settings, read_parameters
from kf_estimation.localization.engine import Engine
from kf_estimation.messages.cdr import DECODERS
from kf_estimation.messages.types import Imu
from kf_estimation.ros.interfaces import TF_MESSAGE
from kf_estimation.sim.robot import ANCHORS, Scenario, simulate
from kf_estimation.sim.sensors import Inertial, Ranging, Wheels

STEP_NS = 10_000_000
SCENARIO = Scenario(duration_s=6.0, imu=Inertial(rate_hz=50.0, mount=(0.1, 0, 0, math.pi, 0, 0)))


def recording(scenario):
    return [(scenario.sensors[name].topic, *rest) for name, *rest in simulate(scenario)]


def play(peer, messages, speed, *, clock=True):
    """Publish (topic, message, time) like a bag player, and return the last time."""
    first_ns, started_s = messages[0][2], time.monotonic()
    clock_ns = None
    for topic, message, time_ns in messages:
        peer.wait(started_s + (time_ns - first_ns) * 1e-9 / speed - time.monotonic())
        if clock and time_ns != clock_ns:
            peer.send("/clock", clock_ns := time_ns)
        peer.send(topic, message)
    return time_ns


def pose_on_clock(peer, poses, time_ns):
    """Hold the clock at a time, and return the pose for it."""
    peer.until(
        lambda: poses and stamp_ns(poses[-1]) == time_ns, step=lambda: peer.send("/clock", time_ns)
    )
    return planar(poses[-1])


def offline(scenario, time_ns):
    estimator = Engine(build_settings(scenario.parameters())[0])
    for name, message, receipt_ns in simulate(scenario):
        estimator.submit(name, message, receipt_ns)
        estimator.advance(receipt_ns)
    return estimator.pose(time_ns)[0][:2]


@pytest.mark.parametrize("kind", ["ekf", "ukf"])
def test_a_real_bag_ends_within_a_centimetre_of_its_replay(peer, datasets, tmp_path, kind):
    highlevel = pytest.importorskip("rosbags.highlevel")
    bag, params = datasets / "labyrinth" / "bag", datasets / "labyrinth" / "params.yaml"
    options = ["--params", params, "--out", tmp_path / "out", "--filter", kind, "--duration", 41]
    assert main([str(word) for word in ["replay", bag, *options]]) == 0
    rows = np.loadtxt(tmp_path / "out" / "estimate.tum")
    end = rows[np.searchsorted(rows[:, 0], rows[0, 0] + 40.0)]
    end_ns = round(end[0] * 1e9)

    values = read_parameters([params]) | {"use_sim_time": True, "prediction_frequency": 1000.0}
    sources = build_settings(values)[0].sources
    topics = {"/" + source.topic.lstrip("/"): source.topic for source in sources}
    messages = []
    with highlevel.AnyReader([bag]) as reader:
        for connection, time_ns, data in reader.messages(stop=end_ns):
            if connection.topic in topics:
                message = DECODERS[connection.msgtype](data)
                messages.append((topics[connection.topic], message, time_ns))
    peer.start(values, kind)
    poses = peer.listen(POSE, "pose/filtered")
    peer.advertise_sources(sources, clock=True)
    play(peer, messages, speed=20.0)
    assert math.dist(rows[0, 1:3], end[1:3]) > 0.2
    assert math.dist(pose_on_clock(peer, poses, end_ns)[:2], end[1:3]) < 0.01


@needs_tf
def test_a_looping_bag_resets_once_and_gives_the_same_at_any_speed(peer):
    values = SCENARIO.parameters() | {"use_sim_time": True, "prediction_frequency": 100.0}
    del values["imu0_mount"]
    node = peer.start(values)
    poses = peer.listen(POSE, "pose/filtered")
    peer.advertise(TF_MESSAGE, "/tf_static", LATCHED)
    peer.send("/tf_static", SCENARIO.static_transforms())
    peer.advertise_sources(SCENARIO.sensors.values(), clock=True)
    messages = recording(SCENARIO)
    for speed in (3.0, 15.0):
        end_ns = play(peer, messages, speed) + 2 * STEP_NS
        assert math.dist(pose_on_clock(peer, poses, end_ns)[:2], offline(SCENARIO, end_ns)) < 1e-4
    peer.until(
        lambda: sum(peer.count(name, "received") for name in SCENARIO.sensors) == 2 * len(messages)
    )
    assert (np.diff([stamp_ns(pose) for pose in poses]) <= 0).sum() == 1
    assert node.output.count("time jumped") == 1


@pytest.mark.parametrize("way", ["stamped now", "old stamps", "old stamps, fast"])
def test_a_bag_without_a_clock_gives_the_same_as_offline(peer, way):
    scenario = replace(SCENARIO, duration_s=3.5)
    peer.start(scenario.parameters() | {"prediction_frequency": 200.0})
    poses = peer.listen(POSE, "pose/filtered")
    peer.advertise_sources(scenario.sensors.values())
    if way == "stamped now":
        scenario = replace(scenario, start_ns=time.time_ns())
    end_ns = play(peer, recording(scenario), 10.0 if "fast" in way else 1.0, clock=False)
    peer.until(lambda: poses and stamp_ns(poses[-1]) > end_ns + SECOND_NS // 2)
    assert math.dist(planar(poses[-1])[:2], offline(scenario, stamp_ns(poses[-1]))) < 0.01


# A node whose wall clock takes the next of some steps at each SIGUSR1.
STEPPING = """
import signal, sys, time
steps_ns, true_ns, shift_ns = {steps_ns}, time.time_ns, 0
def step(*_):
    global shift_ns
    shift_ns += steps_ns.pop(0)
signal.signal(signal.SIGUSR1, step)
time.time_ns = lambda: true_ns() + shift_ns
from kf_estimation.ros.main import ekf
sys.exit(ekf())
"""


def drive_for(peer, seconds, shift_ns=0):
    end_s = time.monotonic() + seconds
    peer.until(
        lambda: time.monotonic() > end_s,
        step=lambda: peer.send("odom", wheels(time.time_ns() + shift_ns, 1.0)),
    )


@needs_tf
@pytest.mark.parametrize("rate_hz", [50.0, 500.0])
def test_a_robot_drives_smoothly_through_steps_of_the_wall_clock(peer, rate_hz):
    steps_ns = [-7 * SECOND_NS // 10, 30 * SECOND_NS, -(10**9) * SECOND_NS, 10**9 * SECOND_NS]
    values = {"two_d_mode": True, "odom0": "odom", "prediction_frequency": rate_hz}
    node = peer.start(values, command=[sys.executable, "-c", STEPPING.format(steps_ns=steps_ns)])
    poses, tf = peer.listen(POSE, "pose/filtered"), peer.listen(TF_MESSAGE, "/tf")
    peer.advertise(ODOMETRY, "odom")
    peer.settle()
    drive_for(peer, 1.0)
    began_s, began_m = time.monotonic(), planar(poses[-1])[0]
    for count in range(1, len(steps_ns) + 1):
        node.send_signal(signal.SIGUSR1)
        drive_for(peer, 2.0, shift_ns := sum(steps_ns[:count]))
        assert abs(stamp_ns(poses[-1]) - time.time_ns() - shift_ns) < 0.3 * SECOND_NS
    assert planar(poses[-1])[0] - began_m == pytest.approx(time.monotonic() - began_s, abs=0.3)
    for heard in (poses, [message.transforms[0] for message in tf]):
        moves_m = np.diff([planar(each)[0] for each in heard])
        assert -0.05 < moves_m.min() <= moves_m.max() < 0.4
        assert (np.diff([stamp_ns(each) for each in heard]) <= 0).sum() == 1  # the 30 years
    assert node.output.count("the clock stepped") == len(steps_ns)
    assert "time jumped" not in node.output


@needs_tf
def test_stamps_do_not_go_back_when_a_stalled_link_delivers_its_backlog(peer):
    peer.start({"two_d_mode": True, "odom0": "odom"})
    odometry, tf = peer.listen(ODOMETRY, "odometry/filtered"), peer.listen(TF_MESSAGE, "/tf")
    peer.advertise(ODOMETRY, "odom")
    peer.settle()
    drive_for(peer, 1.0)
    began = odometry[-1]
    stalled_ns = time.time_ns()
    peer.wait(7.0)
    while (stalled_ns := stalled_ns + 5 * STEP_NS) < time.time_ns():
        peer.send("odom", wheels(stalled_ns, 1.0))
        peer.wait(0.004)
    drive_for(peer, 1.0)
    for heard in (odometry, [message.transforms[0] for message in tf]):
        assert np.diff([stamp_ns(each) for each in heard]).min() > 0
    driven_s = (stamp_ns(odometry[-1]) - stamp_ns(began)) * 1e-9
    assert planar(odometry[-1])[0] - planar(began)[0] == pytest.approx(driven_s, abs=0.1)


def test_stamps_at_the_end_of_their_range_stop_nothing(peer):
    node = peer.start({"two_d_mode": True, "odom0": "odom"})
    peer.listen("visualization_msgs/msg/MarkerArray", "markers")
    peer.advertise(ODOMETRY, "odom")
    peer.settle()
    for step in range(-100, 0):
        peer.send("odom", wheels(2**31 * SECOND_NS + step * STEP_NS))
    peer.until(lambda: peer.count("odom0", "fused"))
    peer.settle()
    assert node.stop() == 0


def test_output_follows_a_fine_clock_and_a_coarse_or_absent_one_is_explained(peer):
    node = peer.start({"two_d_mode": True, "odom0": "odom", "frequency": 100, "use_sim_time": True})
    odometry = peer.listen(ODOMETRY, "odometry/filtered")
    peer.advertise(ODOMETRY, "odom")
    peer.advertise("rosgraph_msgs/msg/Clock", "/clock")
    peer.until(lambda: "/clock" in peer.status("timer"))
    peer.settle()

    def run(first_s, step_ns):
        for time_ns in range(first_s * SECOND_NS, (first_s + 2) * SECOND_NS + 1, step_ns):
            peer.send("/clock", time_ns)
            if time_ns % (10 * STEP_NS) == 0:
                peer.send("odom", wheels(time_ns, 1.0))
            peer.wait(0.001)
        peer.until(lambda: odometry and stamp_ns(odometry[-1]) == time_ns)
        return [stamp_ns(m) for m in odometry if stamp_ns(m) > time_ns - SECOND_NS]

    assert np.diff(run(100, STEP_NS // 2)).tolist() == [STEP_NS] * 99
    assert "coarse" not in node.output
    assert np.diff(run(102, 10 * STEP_NS)).tolist() == [10 * STEP_NS] * 9
    peer.until(lambda: "coarse" in peer.status("timer"))
    assert "10 Hz" in peer.status("timer")


def test_a_gyro_in_degrees_is_named_in_its_diagnostics_and_the_log(peer):
    robot = Scenario(
        duration_s=25.0, wheels=Wheels(rate_hz=10.0), imu=Inertial(rate_hz=10.0), ranging=None
    )
    node = peer.start({**robot.parameters(), "imu0_mount": [0.0] * 6, "use_sim_time": True})
    peer.advertise_sources(robot.sensors.values(), clock=True)
    messages = [
        (topic, each._replace(angular_radps=np.degrees(each.angular_radps)), time_ns)
        if isinstance(each, Imu)
        else (topic, each, time_ns)
        for topic, each, time_ns in recording(robot)
    ]
    play(peer, messages, speed=6.0)
    peer.until(lambda: "degrees per second" in peer.status("imu0"))
    node.wait_for("degrees per second")


def test_a_wrong_place_is_named_from_the_ranges_that_were_fused(peer):
    four = dict(list(ANCHORS.items())[:4])
    sensors = {"imu": None, "wheels": Wheels(rate_hz=5), "ranging": Ranging(rate_hz=10)}
    scenario = Scenario(duration_s=36, anchors=four, **sensors)
    listed = {"anchors.a1": np.add(four["a1"], (-1.0, 0.3, 0)).tolist(), "use_sim_time": True}
    peer.start(scenario.parameters() | listed)
    peer.advertise_sources(scenario.sensors.values(), clock=True)
    play(peer, recording(scenario), 4.0)
    peer.settle()
    assert peer.status("range0").startswith("anchor a1 ")
    assert [peer.status(f"range0/{name}", "level") for name in four] == [0, 1, 0, 0]
