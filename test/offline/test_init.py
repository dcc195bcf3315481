"""`kf_estimation init` sets a robot up from its bag, and says what the bag cannot tell."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from bag_builder import scan, write_bag
from scipy.spatial.transform import Rotation

from kf_estimation.cli import main
from kf_estimation.localization.configuration import read_parameters
from kf_estimation.messages.types import Imu, Odometry, Pose, Range, Transform, Twist
from kf_estimation.offline.replay.replay import replay
from kf_estimation.sim.robot import Scenario, simulate
from kf_estimation.sim.sensors import Gnss, Inertial, Ranging, Slam, Wheels

AXES = ["x", "y", "z", "roll", "pitch", "yaw", "vx", "vy", "vz", "vroll", "vpitch", "vyaw"]
AXES += ["ax", "ay", "az"]
ROBOT = Scenario(duration_s=12, wheels=Wheels(rate_hz=10), imu=Inertial(rate_hz=10), ranging=None)


def recorded(robot=ROBOT, tf=True, **changes):
    robot = replace(robot, **changes)
    topics = {name: "/" + sensor.topic for name, sensor in robot.sensors.items()}
    entries = [(topics[name], at, message) for name, message, at in simulate(robot)]
    return [("/tf_static", robot.start_ns, robot.static_transforms())] * tf + entries


def changed(entries, kind, change):
    return [(t, at, change(m) if isinstance(m, kind) else m) for t, at, m in entries]


def copied(entries, topic, name, change=lambda message: message):
    more = [(name, at, change(m)) for t, at, m in entries if t == topic]
    return sorted(entries + more, key=lambda entry: entry[1])


@pytest.fixture
def init(tmp_path, capsys):
    def init(entries, *options, status=0):
        bag = tmp_path / "bag" if entries is None else write_bag(tmp_path / "bag", entries)
        assert main(["init", str(bag), "--out", str(tmp_path / "r.yaml"), *options]) == status
        said = "".join(capsys.readouterr())
        if status:
            return said
        assert main(["check", str(tmp_path / "r.yaml")]) == 0
        assert "0 warnings" in capsys.readouterr().out
        values = read_parameters([tmp_path / "r.yaml"])
        for key in [key for key in values if key.endswith("_config")]:
            values[key] = " ".join(a for a, on in zip(AXES, values[key], strict=True) if on)
        return values, said

    return init


def sources(values):
    return {key: value for key, value in values.items() if key[-1].isdigit() and "." not in key}


def test_the_readmes_lines_work_on_the_sample(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["sample", "--out", "s"]) == main(["sample", "--out", "s"]) == 0
    assert main(["init", "s/bag", "--out", "robot.yaml"]) == 0
    assert main(["check", "robot.yaml", "--bag", "s/bag"]) == 0
    words = ["replay", "s/bag", "--truth", "s/truth.tum", "--duration", "20", "--no-report"]
    assert main([*words, "--params", "robot.yaml", "--out", "given"]) == 0
    assert main([*words, "--out", "drafted"]) == 0
    assert "no --params was given" in capsys.readouterr().err
    given, drafted = (tmp_path / name / "estimate.csv" for name in ("given", "drafted"))
    assert given.read_bytes() == drafted.read_bytes()
    summary = json.loads((tmp_path / "drafted/summary.json").read_text())
    assert sorted(summary["sources"]) == ["gnss0", "imu0", "odom0"]
    assert summary["scores"]["aligned"]["absolute_m"]["rmse"] < 0.3


def test_no_sensor_is_fused_twice_and_no_filter_or_truth_at_all(init):
    def filtered(message):
        full = tuple(1e-3 * (1 + message.stamp_ns % 10**10 * 1e-9) for _ in range(36))
        pose, twist = (part._replace(covariance=full) for part in message[1:])
        return message._replace(pose=pose, twist=twist)

    entries = recorded(
        imu=Inertial(rate_hz=10, orientation_sigma_rad=0.02), gnss=Gnss(), slam=Slam()
    )
    for name in ("/odometry/filtered", "/ground_truth/state", "/laser_odom"):
        entries = copied(entries, "/odom", name)
    entries = copied(copied(entries, "/odom", "/o", filtered), "/fix", "/gps/filtered")
    entries = copied(entries, "/imu/data", "/imu/raw", lambda m: m._replace(orientation=(0,) * 4))
    values, said = init(entries)
    assert sources(values) == {"odom0": "/odom", "imu0": "/imu/data", "gnss0": "/fix"}
    assert said.count("Left out") == 7
    assert "--truth /ground_truth/state" in said
    assert (values["two_d_mode"], values["world_frame"]) == (True, "map")


def twist(linear=1.0, angular=1.0):
    def change(message):
        own = message.twist
        own = own._replace(linear_mps=[linear * v for v in own.linear_mps])
        return message._replace(
            twist=own._replace(angular_radps=[angular * w for w in own.angular_radps])
        )

    return change


@pytest.mark.parametrize(
    ("change", "fused", "words"),
    [
        (twist(), "vx vy vyaw", "the twist is fused"),
        (twist(angular=2.0), "vx vy", "as when wheels skid"),
        (twist(0.0, 0.0), "x y yaw", "the change of its pose"),
        (twist(1e-12, 1e-12), "x y yaw", "the change of its pose"),
    ],
)
def test_the_odometrys_live_fields_are_fused(init, change, fused, words):
    values, said = init(changed(recorded(), Odometry, change))
    assert (values["odom0_config"], words in said) == (fused, True)
    assert values.get("odom0_differential", False) == ("x" in fused.split())


def shape_error_m(folder):
    """The worst distance from truth when init's file is replayed, both starting at one pose."""
    summary = replay(folder / "bag", [folder / "r.yaml"], folder / "out", report=False)
    assert summary["verdict"]["reasons"] == []
    rows = np.loadtxt(folder / "out/estimate.tum")
    true = ROBOT.truth(np.round(rows[:, 0] * 1e9).astype(np.int64))
    ours, theirs = (
        Rotation.from_quat(turns[0]).inv().apply(places - places[0])
        for places, turns in ((rows[:, 1:4], rows[:, 4:]), (true.position_m, true.orientation))
    )
    assert np.linalg.norm(theirs[-1]) > 2.0
    return np.linalg.norm(ours - theirs, axis=1).max()


def test_an_odometry_with_only_speed_and_yaw_is_followed(init, tmp_path):
    def strip(message):
        pose = message.pose._replace(position_m=(0.0, 0.0, 0.0))
        return twist(angular=0.0)(message._replace(pose=pose))

    values, _ = init(changed(recorded(imu=None), Odometry, strip))
    assert (values["odom0_config"], values["odom0_drifts"]) == ("yaw vx vy", True)
    assert shape_error_m(tmp_path) < 0.3


OPTICAL = Rotation.from_euler("xyz", (-math.pi / 2, 0.0, -math.pi / 2))


def optical(pose):
    """As a camera's tracker gives it, with z ahead in its world too."""
    turn = OPTICAL.inv() * Rotation.from_quat(pose.orientation) * OPTICAL
    return pose._replace(
        position_m=OPTICAL.inv().apply(pose.position_m), orientation=turn.as_quat()
    )


@pytest.mark.parametrize("child", ["base_link", "camera_optical_frame"])
@pytest.mark.parametrize("filled", [0.0, 1.0])
def test_odometry_in_an_optical_frame_is_not_planar(init, tmp_path, child, filled):
    def seen(message):
        linear, angular = filled * OPTICAL.inv().apply(message.twist[2:4])
        own = Twist(message.stamp_ns, child, linear, angular)
        return Odometry(message.stamp_ns, optical(message.pose), own)

    values, _ = init(changed(recorded(imu=None), Odometry, seen))
    assert (values["two_d_mode"], values["base_link_frame"]) == (False, "base_link")
    assert shape_error_m(tmp_path) < 0.3


def test_poses_in_an_optical_frame_are_no_map_for_the_wheels(init, tmp_path):
    slam = Slam(sigma_m=0.005, sigma_rad=0.002)
    values, _ = init(changed(recorded(imu=None, slam=slam), Pose, optical))
    assert (values["pose0_differential"], "world_frame" in values) == (True, False)
    assert shape_error_m(tmp_path) < 0.3


@pytest.mark.parametrize(
    ("axes", "topic", "moved", "words"),
    [
        ("world", "/v", True, "the fixes of /fix, along east and north"),
        ("ned", "/v", True, "the fixes of /fix, along north and east"),
        ("world", "/gps/vel", False, "it seems to be a receiver's velocity"),
        ("body", "/gps/vel", True, ""),
    ],
)
def test_a_receivers_velocity_is_no_body_twist(init, axes, topic, moved, words):
    def velocity(message):
        true = robot.truth(np.array([message.stamp_ns]))
        linear = message.twist.linear_mps
        if axes != "body":
            linear = Rotation.from_quat(true.orientation[0]).apply(linear)
        return Twist(message.stamp_ns, "", linear[[1, 0, 2]] if axes == "ned" else linear)

    robot = replace(ROBOT, duration_s=20 if moved else 5, imu=None, gnss=Gnss())
    entries = copied(recorded(robot), "/odom", topic, velocity)
    values, said = init([entry for entry in entries if entry[0] != "/odom"])
    assert sources(values) == {"gnss0": "/fix"} | {"velocity0" if words else "twist0": topic}
    assert values.get("velocity0_ned", False) == (axes == "ned")
    assert words in said


def test_a_turn_rate_that_is_the_gyros_own_is_not_fused_again(init):
    entries = recorded()
    rates = {m.stamp_ns // 10**8: m.angular_radps for _, _, m in entries if isinstance(m, Imu)}
    stamps = {m.stamp_ns // 10**8: m.stamp_ns for _, _, m in entries if isinstance(m, Imu)}

    def borrow(message):
        tick = min(message.stamp_ns // 10**8, max(stamps))
        own = message.twist._replace(angular_radps=rates[tick])
        return Odometry(stamps[tick], message.pose._replace(stamp_ns=stamps[tick]), own)

    values, said = init(changed(entries, Odometry, borrow))
    assert (values["odom0_config"], "count twice" in said) == ("vx vy", True)


@pytest.mark.parametrize("tf", [True, False])
def test_a_mount_comes_from_tf_or_is_levelled_by_gravity(init, tf):
    imu = Inertial(rate_hz=10, mount=(0.1, 0.0, 0.3, math.pi / 2, 0.0, 0.0))
    values, said = init(recorded(imu=imu, tf=tf))
    assert values["imu0_config"] == "vroll vpitch vyaw"
    assert ("TF gives its mount: [0.1, 0.0, 0.3, 1.571" in said, "Assumed: imu0" in said) == (
        tf,
        not tf,
    )
    assert values.get("imu0_mount", [0, 0, 0, 1.57])[3] == pytest.approx(1.57, abs=0.05)


@pytest.mark.parametrize(("offset_rad", "fused"), [(0.1, "yaw vyaw"), (2.0, "vyaw")])
def test_only_a_compass_has_its_heading_fused(init, offset_rad, fused):
    def turn(message):
        turned = Rotation.from_euler("z", offset_rad) * Rotation.from_quat(message.orientation)
        return message._replace(orientation=turned.as_quat())

    imu = Inertial(rate_hz=10, orientation_sigma_rad=0.02)
    entries = recorded(duration_s=40, size_m=20.0, speed_mps=3.0, imu=imu, gnss=Gnss())
    assert init(changed(entries, Imu, turn))[0]["imu0_config"] == fused


@pytest.mark.parametrize("gravity", [True, False])
def test_a_drone_is_spatial_and_its_anchors_are_asked_for(init, gravity, tmp_path, capsys):
    def remove(message):
        x, y, z = message.acceleration_mps2
        return message._replace(acceleration_mps2=(x, y, z - 9.8 * (not gravity)))

    values, said = init(changed(recorded(motion="drone", ranging=Ranging()), Imu, remove))
    assert (values["two_d_mode"], values["range0"]) == (False, "/ranges")
    assert values["imu0_remove_gravitational_acceleration"] == gravity
    assert "MISSING: the positions of the anchors a0, a1, a2, a3, a4, a5" in said
    assert main(["replay", str(tmp_path / "bag"), "--out", str(tmp_path / "out")]) == 2
    assert "positions of the anchors" in capsys.readouterr().err


def test_slam_frames_sonar_and_a_vendors_ranges(init):
    def rename(message):
        pose, own = message.pose._replace(frame="r/odom"), message.twist._replace(frame="r/base")
        return message._replace(pose=pose, twist=own)

    entries = changed(recorded(imu=None, slam=Slam(), tf=False), Odometry, rename)
    entries.insert(
        0, ("/tf_static", ROBOT.start_ns, [Transform(1, "r/base", "front", (0.2, 0, 0))])
    )
    entries = copied(entries, "/odom", "/front", lambda m: Range(m.stamp_ns, "front", 0.5))
    entries = copied(entries, "/odom", "/uwb", lambda m: scan(m.stamp_ns, [(7, 4200), (9, 6100)]))
    values, said = init(entries)
    assert (values["base_link_frame"], values["odom_frame"]) == ("r/base", "r/odom")
    assert sources(values) == {"odom0": "/odom", "pose0": "/pose", "range0": "/uwb"}
    assert (values["range0_range_field"], values["range0_unit"]) == ("ranges[].mm", 0.001)
    assert values["range0_type"] == "uwb/msg/Scan"
    assert (values["pose0_config"], "anchors 7, 9" in said) == ("x y yaw", True)


def test_the_truths_topic_is_never_drafted_as_a_sensor(tmp_path):
    bag = write_bag(tmp_path / "bag", recorded(duration_s=3, imu=None, slam=Slam()))
    assert main(["replay", str(bag), "--truth", "pose", "--out", str(tmp_path / "out")]) == 0
    assert list(json.loads((tmp_path / "out/summary.json").read_text())["sources"]) == ["odom0"]


def test_several_robots_must_be_told_apart(init):
    entries = [(f"/tb{n}{t}", at, m) for t, at, m in recorded() for n in (1, 2)]
    assert "several robots (/tb1, /tb2)" in init(entries, status=2)
    values = init(None, "--namespace", "tb2")[0]
    assert sources(values) == {"odom0": "/tb2/odom", "imu0": "/tb2/imu/data"}
    assert "nothing to fuse under /tb3/" in init(None, "--namespace", "tb3", status=2)


def test_a_name_from_the_bag_stays_in_its_comment(init):
    hostile = changed(recorded(), Imu, lambda m: m._replace(frame="x\n    frequency: 1.0\u2028#"))
    assert "frequency" not in init(hostile)[0]


def test_a_turtlebots_heading_is_known_for_its_imus(datasets, tmp_path, capsys):
    assert main(["init", str(datasets / "turtlebot_drive/bag"), "--out", str(tmp_path / "r")]) == 0
    assert sources(read_parameters([tmp_path / "r"])) == {"odom0": "/odom", "imu0": "/imu"}
    assert "those of /imu, which would count twice" in capsys.readouterr().out
