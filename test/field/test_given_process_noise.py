"""robot_localization's stock process noise, which most files carry, on axes that nothing shows."""

import math

import numpy as np
import pytest
from field_rig import Rig, imu, mask, odom, pose, spatial_filters, times
from legs import Legs
from scipy.spatial.transform import Rotation

STOCK = [
    0.05,
    0.05,
    0.06,
    0.03,
    0.03,
    0.06,
    0.025,
    0.025,
    0.04,
    0.01,
    0.01,
    0.02,
    0.01,
    0.01,
    0.015,
]
GIVEN = {"process_noise_covariance": np.diag(STOCK).ravel().tolist()}


@spatial_filters
def test_a_measured_tilt_does_not_turn_a_heading_that_is_vague(variant):
    rig = Rig(variant, "odom0 imu0", imu0_config=mask("roll pitch vroll vpitch vyaw"), **GIVEN)
    noise = np.random.default_rng(0).normal
    for t in times(0, 20, 20):
        pitch_rad, rate_radps = 0.15 * math.sin(t), 0.15 * math.cos(t)
        angles = np.add((0, pitch_rad, 0), noise(0, 0.02, 3))
        rig.send("imu0", imu(t, (0, rate_radps, 0), rpy=angles, var=4e-4))
        rig.send("odom0", odom(t, 1.0))
    assert abs(Rotation.as_euler(rig.state().rotation, "xyz")[2]) < 0.02


@pytest.mark.parametrize("seed", range(5))
def test_a_parked_receiver_that_is_alone_stays_put(seed):
    rig = Rig("ekf-planar", "pose0", pose0_config=mask("x y"), world_frame="map", **GIVEN)
    noise = np.random.default_rng(seed).normal
    for t in times(0, 120, 1):
        rig.send("pose0", pose(t, (*noise(0, 0.6, 2), 0), var=2.25, frame="map"))
        assert math.hypot(*rig.state().position) < 3


def test_a_receiver_that_is_alone_follows_a_car_through_its_turns():
    legs = Legs([(6, 11, 0), (10, 11, 0.2), (6, 11, -0.3)])
    rig = Rig("ekf-planar", "pose0", pose0_config=mask("x y"), **GIVEN)
    run = legs.run(rig, pose0=(5, lambda t: legs.pose(t, 0.5, "odom")))
    assert run.error_m[run.t > 4].max() < 2.5
