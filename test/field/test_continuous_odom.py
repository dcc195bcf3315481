"""odom never steps (REP-105), whatever disagrees, restarts or is reset."""

import numpy as np
from field_rig import EPOCH_NS, mask, pose, wrap
from trial import both

from kf_estimation.sim.faults import Carried, DriverRestart, Gap

POSE_AND_HEADING = {
    "odom0_config": mask("x y vx vy vyaw"),
    "imu0_config": mask("yaw vyaw"),
    "initial_pose": None,
}


def constant_covariance(source, message):
    """As a driver states it that does not model its drift."""
    if source == "odom0":
        stated = np.diag([1e-3] * 5 + [1e-2]).ravel().tolist()
        message = message._replace(pose=message.pose._replace(covariance=stated))
    return source, message


@both
def test_a_wheel_pose_that_overstates_turns_beside_a_relative_heading(robot):
    wheels, imu = robot.wheels(yaw_rate_scale=1.2), robot.imu(orientation_sigma_rad=0.01)
    drive = robot.drive(24, wheels=wheels, imu=imu)
    run = robot.run(drive, constant_covariance, imu0_relative=True, **POSE_AND_HEADING)
    assert run.odom_step_m() < 0.15


@both
def test_a_wheel_pose_beside_a_compass_that_reads_otherwise(robot):
    drive = robot.drive(15, imu=robot.imu(orientation_sigma_rad=0.01), path_yaw_rad=0.5)
    assert drive.initial_pose()[5] > 1.0  # where the wheels' pose starts at 0
    assert robot.run(drive, constant_covariance, **POSE_AND_HEADING).odom_step_m() < 0.15


@both
def test_a_driver_that_restarts_at_zero_has_not_travelled(robot):
    restart = DriverRestart(start_s=10.0, duration_s=2.0)
    drive = robot.drive(18, imu=robot.imu(), stops=((9.0, 14.0),), faults=(restart,))
    keys = {"odom0_config": mask("x y yaw"), "odom0_differential": True}
    run = robot.run(drive, constant_covariance, imu0_config=mask("vyaw"), **keys)
    assert run.worst_m() < 0.3
    assert run.odom_step_m() < 0.05


@both
def test_a_recovery_in_the_map_leaves_odom_alone(robot):
    carried = Carried(start_s=8.0, duration_s=0.2, shift_m=(3.0, 2.0, 0.0))
    drive = robot.drive(14, slam=robot.slam(), stops=((7.0, 9.0),), faults=(carried,))
    run = robot.run(drive, publish_odom_tf=True)
    assert run.worst_m(12.0) < 0.2
    assert run.odom_step_m() < 0.05


@both
def test_repeated_set_pose_leaves_the_local_odometry_as_it_was(robot):
    random = np.random.default_rng(robot.seed)

    def click(estimator, time_ns):
        if time_ns % 700_000_000 == 0:
            t, (x, y, yaw) = (time_ns - EPOCH_NS) / 1e9, random.uniform(-3.0, 3.0, 3)
            estimator.set_pose(pose(t, (x, y, 0), (0, 0, yaw), frame="map"), time_ns)

    drive = robot.drive(10, imu=robot.imu())
    keys = {"world_frame": "map", "publish_odom_tf": True}
    calm, clicked = robot.run(drive, **keys), robot.run(drive, each_tick=click, **keys)
    assert len(clicked.rig.told("set_pose")) >= 12
    assert np.abs(clicked.odom_m - calm.odom_m).max() < 0.03
    assert np.abs(wrap(clicked.odom_yaw_rad - calm.odom_yaw_rad)).max() < 0.01


@both
def test_set_pose_in_a_gap_of_the_odometry_is_not_undone(robot):
    def click(estimator, time_ns):
        if time_ns == EPOCH_NS + 5_500_000_000:
            estimator.set_pose(pose(5.5, (30.0, 40.0, 0), (0, 0, 1.0), frame="map"), time_ns)

    drive = robot.drive(8, imu=robot.imu(), faults=(Gap("odom0", start_s=5.0, duration_s=1.0),))
    run = robot.run(drive, each_tick=click, world_frame="map", publish_odom_tf=True)
    assert np.linalg.norm(run.position_m[-1] - (30.0, 40.0)) < 2.5
