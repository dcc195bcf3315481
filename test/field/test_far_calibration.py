"""A calibration far outside its prior is found, and one that nothing shows is not invented."""

import math

import pytest
from field_rig import Rig, imu, mask, odom, pose, times, twist
from legs import Legs

both = pytest.mark.parametrize("variant", ["ekf-planar", "ukf-planar"])
RECEIVER = {"world_frame": "map", "pose0_config": mask("x y"), "imu0_config": mask("vyaw")}
FIELD = [(2, 0, 0), (30, 1, 0), (4, 1, 0.4), (14, 1, 0)]


def learned(rig, source, name):
    return rig.estimator.calibration()[source][name].value


@both
def test_wheels_that_read_a_quarter_long_are_found_beside_a_coarse_receiver(variant):
    legs, rig = Legs(FIELD, (0, 0, 1)), Rig(variant, "odom0 imu0 pose0", **RECEIVER)
    sources = {"odom0": (5, lambda t: legs.wheels(t, 1.25, 1.25)), "imu0": (10, legs.imu)}
    run = legs.run(rig, **sources, pose0=(1, lambda t: legs.pose(t, 0.6)))
    assert learned(rig, "odom0", "speed_scale") == pytest.approx(0.2, abs=0.04)
    assert run.error_m[run.t > 38].max() < 1.5


def test_a_receiver_that_has_strayed_and_then_lags_teaches_no_scale():
    legs, rig = Legs([(2, 0, 0), (70, 1, 0)]), Rig("ekf-planar", "odom0 imu0 pose0", **RECEIVER)

    def lagging(t):
        x, y = legs.at(t).x - 0.3 * max(t - 12, 0), 25.0 * (t == 10)
        return pose(t, (x + legs.noise(0, 0.5), y + legs.noise(0, 0.5), 0), var=4.0, frame="map")

    legs.run(rig, odom0=(5, legs.wheels), imu0=(10, legs.imu), pose0=(1, lagging))
    assert abs(learned(rig, "odom0", "speed_scale")) < 0.15


@both
def test_a_gyro_finds_a_skid_steers_scale_in_the_first_turn(variant):
    legs = Legs([(2, 0, 0), (5, 0.5, 0.4), (5, 0.5, -0.4)])
    rig = Rig(variant, "odom0 imu0", imu0_config=mask("vyaw"))
    gyro = lambda t: legs.imu(t) if t < 7 else None  # noqa: E731
    run = legs.run(rig, imu0=(20, gyro), odom0=(10, lambda t: legs.wheels(t, turn_scale=1.6)))
    assert learned(rig, "odom0", "yaw_rate_scale") == pytest.approx(1 - 1 / 1.6, abs=0.03)
    assert run.error_rad[-1] < 0.35  # the wheels alone would add 1.2 in the second turn


@pytest.mark.parametrize("variant", ["ekf-spatial", "ukf-spatial"])
def test_a_log_that_is_not_quite_straight_teaches_no_yaw_bias(variant):
    """To an accelerometer, a sideways error that grows with the speed looks like a slow turn."""
    rig = Rig(variant, "twist0 imu0", twist0_config=mask("vx vy vz"))
    for t in times(0, 30):
        speed_mps = 2.0 + math.sin(0.3 * t)
        rig.send("imu0", imu(t, a=(0.3 * math.cos(0.3 * t), 0.01 * speed_mps, 9.80665)))
        rig.send("twist0", twist(t, (speed_mps, 0, 0)))
    assert abs(rig.state().yaw) < 0.01


@both
def test_a_slope_is_no_acceleration_in_two_d_mode(variant):
    keys = {"odom0_config": mask("vx vyaw"), "imu0_config": mask("vyaw ax ay")}
    rig = Rig(variant, "odom0 imu0", **keys)
    for t in times(0, 20):
        slope_mps2 = 0.9 * min(max(t - 5, 0) / 2, 1)
        rig.send("imu0", imu(t, a=(0, slope_mps2, 9.8)))
        rig.send("odom0", odom(t, 1.0))
    assert abs(rig.state().position[1]) < 0.3
