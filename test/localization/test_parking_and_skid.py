"""A parked robot whose wheels fall silent, and the scales of wheels beside other sources."""

import numpy as np
import pytest
from field_rig import Rig, mask, odom, pose
from legs import TOUR, Legs

both = pytest.mark.parametrize("variant", ["ekf-planar", "ukf-planar"])
MAP = {"world_frame": "map", "pose0_config": mask("x y")}


def silent_from_25_s(variant, legs):
    rig = Rig(variant, "odom0 pose0", **MAP)
    wheels = 20, lambda t: legs.wheels(t) if t < 25 else None
    return legs.run(rig, odom0=wheels, pose0=(5, lambda t: legs.pose(t, 0.1)))


@both
def test_the_noise_of_positions_neither_drives_nor_turns_a_parked_robot(variant):
    rows = silent_from_25_s(variant, Legs([*TOUR, (25, 0, 0)]))
    parked = rows[rows.t > 24]
    assert np.ptp(parked.yaw) < 0.05 and max(np.ptp(parked.x), np.ptp(parked.y)) < 0.15


@both
@pytest.mark.parametrize("waits_s", [3.2, 13])
def test_one_that_drives_off_unseen_is_followed(variant, waits_s):
    rows = silent_from_25_s(variant, Legs([*TOUR, (waits_s, 0, 0), (12, 0.5, 0)]))
    assert rows.error_m[rows.t > 24].max() < 0.8 and rows.error_m[-30:].max() < 0.4
    assert rows.sigmas[rows.t > 24].max() < 6


@both
def test_a_skid_steers_scale_follows_the_ground(variant):
    legs = Legs([(2, 0, 0), *[(4, 1, 0.6), (1, 1, 0), (4, 1, -0.6)] * 4])
    rig = Rig(variant, "odom0 imu0", imu0_config=mask("vyaw"))
    wheels = 20, lambda t: legs.wheels(t, turn_scale=1.2 if t < 20 else 1.5)
    rows = legs.run(rig, odom0=wheels, imu0=(50, legs.imu))
    learned = rig.estimator.calibration()["odom0"]["yaw_rate_scale"].value
    assert learned == pytest.approx(1 - 1 / 1.5, abs=0.03) and rows.error_rad.max() < 0.06


@both
def test_a_rough_camera_teaches_the_wheels_no_scale_on_a_straight(variant):
    legs = Legs([(30, 1, 0)])
    rig = Rig(variant, "odom0 odom1", odom1_wheels=False, odom1_config=mask("vyaw"))
    camera = 30, lambda t: odom(t, 1.0, legs.noise(0, 0.15), var=1e-3)
    legs.run(rig, odom0=(10, legs.wheels), odom1=camera)
    assert abs(rig.estimator.calibration()["odom0"]["yaw_rate_scale"].value) < 0.05


@pytest.mark.parametrize(("scale", "named"), [(1.02, False), (1.2, True)])
def test_a_wrong_wheel_radius_is_named_once_it_is_learned(scale, named):
    legs, rig = Legs(TOUR * 2), Rig("ekf-planar", "odom0 pose0", **MAP)
    legs.run(rig, odom0=(20, lambda t: legs.wheels(t, scale)), pose0=(5, legs.pose))
    assert ("1.20 times" in rig.diagnose(legs.duration_s)["odom0"].message) == named


@both
def test_a_wrong_wheel_radius_is_found_between_slow_fine_fixes(variant):
    legs, rig = Legs(TOUR * 2), Rig(variant, "odom0 pose0", **MAP)
    rows = legs.run(rig, odom0=(20, lambda t: legs.wheels(t, 0.75)), pose0=(1, legs.pose))
    learned = rig.estimator.calibration()["odom0"]["speed_scale"].value
    assert learned == pytest.approx(1 - 1 / 0.75, abs=0.05) and rows.error_m[-100:].max() < 0.1


@both
def test_the_published_turn_rate_is_the_gyros_again_once_that_is_back(variant):
    legs = Legs([(5.9, 1, 0), (6.1, 1, 0.6)])
    rig = Rig(variant, "odom0 imu0", imu0_config=mask("vyaw"))
    legs.run(rig, odom0=(10, legs.wheels), imu0=(20, lambda t: None if 4 < t <= 6 else legs.imu(t)))
    assert rig.state().angular[2] == pytest.approx(0.6, abs=0.02)


@both
def test_a_winding_gap_in_the_wheels_is_left_to_the_positions_that_saw_it(variant):
    legs = Legs([(2, 0, 0), (8, 1, 0), (3, 1, 0.6), (3, 0.3, 0), (3, 1, -0.9), (5, 1, 0)])
    rig = Rig(variant, "odom0 imu0 pose0", imu0_config=mask("vyaw"), **MAP)
    wheels = 20, lambda t: None if 9 < t < 20 else legs.wheels(t, at=legs.pose(t, 1e-6, "odom"))
    rows = legs.run(rig, odom0=wheels, imu0=(20, legs.imu), pose0=(5, legs.pose))
    assert rows.error_m[rows.t > 19.5].max() < 0.1


def test_a_parked_robot_stops_climbing_once_its_height_is_no_longer_measured():
    legs = Legs([(25, 0, 0)])
    rig = Rig("ekf-spatial", "odom0 pose0", world_frame="map", pose0_config=mask("x y z"))
    rising = 5, lambda t: pose(t, (0, 0, 0.2 * t), var=1e-3, frame="map") if t <= 5 else None
    legs.run(rig, odom0=(20, legs.wheels), pose0=rising)
    assert rig.state().position[2] == pytest.approx(1.0, abs=0.4)
