"""Plain messages as drivers send them, by rosbags' own types."""

import math
import sys
from pathlib import Path

import numpy as np

from kf_estimation.messages.types import Heading, Imu, Joints, MagneticField, Pressure, Twist
from kf_estimation.sim.fleet.robot import START_NS

sys.path.append(str(Path(__file__).parent / "offline"))
from bag_builder import STORE, header, serialised, write_bag

__all__ = ["STORE", "write_bag"]


def ros(name, *fields):
    package, _, kind = name.rpartition("/")
    return STORE.types[f"{package or 'geometry_msgs'}/msg/{kind}"](*fields)


def stamped(name, message, *fields):
    return ros(name, header(message.stamp_ns, getattr(message, "frame", "")), *fields)


def about_z(angle_rad):
    return 0.0, 0.0, math.sin(angle_rad / 2), math.cos(angle_rad / 2)


def navheading(heading):
    """As u-blox's driver sends it."""
    stated = (1000.0, 0, 0, 0, 1000.0, 0, 0, 0, heading.variance_rad2)
    absent = (0.0,) * 3, (-1.0, *(0.0,) * 8)
    return Imu(*heading[:2], about_z(heading.angle_rad), stated, *absent, *absent)


def bare(message):
    """A Pose or a Twist without its covariance."""
    if isinstance(message, Twist):
        twist = ros("Twist", *(ros("Vector3", *each) for each in message[2:4]))
        return stamped("TwistStamped", message, twist)
    pose = ros("Pose", ros("Point", *message.position_m), ros("Quaternion", *message.orientation))
    return stamped("PoseStamped", message, pose)


def point(pose):
    return stamped("PointStamped", pose, ros("Point", *pose.position_m))


def on_the_wire(message):
    """Return the type's name and the bytes."""
    if isinstance(message, Heading):
        message = navheading(message)
    elif isinstance(message, Pressure):
        message = stamped("sensor_msgs/FluidPressure", message, *message[2:])
    elif isinstance(message, MagneticField):
        fields = ros("Vector3", *message.field_t), np.array(message.covariance)
        message = stamped("sensor_msgs/MagneticField", message, *fields)
    elif isinstance(message, Joints):
        arrays = (np.array(each, float) for each in (*message[2:], ()))
        message = stamped("sensor_msgs/JointState", message, list(message.names), *arrays)
    return serialised(message)


def entries_of(robot, **edits):
    """Return a robot's run for `write_bag`. An edit is named by its source."""
    topics = {name: f"/{each.sensor.topic}" for name, each in robot.sources.items()}
    sent = (
        (topics[name], at, edits.get(name, lambda same: same)(message))
        for name, message, at in robot.inputs()
    )
    mounts = [("/tf_static", START_NS, robot.static_transforms())]
    return mounts + [(topic, at, on_the_wire(message)) for topic, at, message in sent]
