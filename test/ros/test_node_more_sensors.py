"""The kinds of docs/sensors.md in a live node, whose publishers come after it."""

import math
import time

import pytest
from live import ODOMETRY, planar, pose_at
from sensor_bags import bare, on_the_wire, point

from kf_estimation.messages.types import Fix, Heading, Imu, Joints, MagneticField, Pressure, Twist

YAW_RAD, SPEED_MPS = 2.0, 1.0
ROBOT = {
    "two_d_mode": True,
    "world_frame": "map",
    "publish_odom_tf": True,
    "datum": [0.0, 10.0, 0.0],
    "joints0": "joint_states",
    "joints0_left": ["left"],
    "joints0_right": ["right"],
    "joints0_wheel_radius": 0.1,
    "joints0_track": 0.5,
    "gnss0": "fix",
    "velocity0": "fix_velocity",
    "heading0": "navheading",
}


def driving(now_ns, way_m):
    """It drives straight. At the equator a degree has about one length both ways."""
    east, north = math.cos(YAW_RAD), math.sin(YAW_RAD)
    place = (way_m * north / 110_574.0, 10.0 + way_m * east / 111_319.0, 0.0)
    return {
        "joint_states": Joints(now_ns, ("left", "right"), (way_m / 0.1,) * 2),
        "fix": Fix(now_ns, "", 0, *place, (1.0, 0, 0, 0, 1.0, 0, 0, 0, 1.0)),
        "navheading": Heading(now_ns, "", YAW_RAD, 1e-4),
        "fix_velocity": Twist(now_ns, "map", (SPEED_MPS * east, SPEED_MPS * north, 0.0)),
    }


def run(peer, values, kind, messages):
    """Return the last output, once every source has been fused for a while."""
    peer.start(values, kind)
    poses, start_ns = peer.listen(ODOMETRY, "odometry/filtered"), time.time_ns()
    publishers = {
        topic: peer.advertise(on_the_wire(message)[0], topic)
        for topic, message in messages(start_ns, 0.0).items()
    }

    def sense():
        now_ns = time.time_ns()
        for topic, message in messages(now_ns, SPEED_MPS * (now_ns - start_ns) * 1e-9).items():
            publishers[topic].publish(on_the_wire(message)[1])
        peer.wait(0.04)

    names = [key for key in values if key[-1].isdigit()]
    peer.until(lambda: min(peer.count(name, "fused") for name in names) > 30, step=sense)
    return poses[-1]


@pytest.mark.parametrize("kind", ["ekf", "ukf"])
def test_a_rover_faces_the_right_way(peer, kind):
    last = run(peer, ROBOT, kind, driving)
    assert planar(last)[2] % math.tau == pytest.approx(YAW_RAD, abs=0.05)
    assert last.twist.twist.linear.x == pytest.approx(SPEED_MPS, abs=0.05)


SUBMARINE = {"imu0": "imu", "pressure0": "pressure", "pressure0_medium": "fresh_water"}
SUBMARINE |= {"mag0": "mag"}


def resting(now_ns, _):
    """It lies level, 5 m deep, and faces north."""
    return {
        "imu": Imu(now_ns, angular_radps=(0.0, 0.0, 0.0), acceleration_mps2=(0.0, 0.0, 9.80665)),
        "pressure": Pressure(now_ns, "", 101_325.0 + 5.0 * 9787.0),
        "mag": MagneticField(now_ns, "", (2e-5, 0.0, -4e-5)),
    }


@pytest.mark.parametrize("kind", ["ekf", "ukf"])
def test_a_submarine_has_its_depth_and_heading(peer, kind):
    last = run(peer, SUBMARINE, kind, resting)
    assert last.pose.pose.position.z == pytest.approx(-5.0, abs=0.05)
    assert planar(last)[2] == pytest.approx(math.pi / 2, abs=0.02)


TRACKED = {"two_d_mode": True, "world_frame": "map", "publish_odom_tf": True, "twist0": "twist"}
TRACKED |= {"pose0": "pose", "pose1": "prism", "pose2": "pose", "pose2_differential": True}


def tracked(now_ns, _):
    pose = pose_at(now_ns, 3.0, 4.0, YAW_RAD)
    moved = pose._replace(position_m=(3.0 + 1e-3 * math.sin(now_ns), 4.0, 0.0))
    return {"pose": bare(moved), "prism": point(moved), "twist": bare(Twist(now_ns))}


@pytest.mark.parametrize("kind", ["ekf", "ukf"])
def test_the_bare_types_are_heard_with_no_key_for_them(peer, kind):
    assert planar(run(peer, TRACKED, kind, tracked)) == pytest.approx((3.0, 4.0, YAW_RAD), abs=0.02)
