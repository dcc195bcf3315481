"""robot_localization's stock process noise, which most files carry, and noise that is like it."""

import math

import numpy as np
import pytest
from field_rig import Rig, imu, mask, odom, pose, spatial_filters, times
from legs import Legs
from scipy.spatial.transform import Rotation

STOCK = np.array([50, 50, 60, 30, 30, 60, 25, 25, 40, 10, 10, 20, 10, 10, 15]) / 1000
GIVEN = {"process_noise_covariance": np.diag(1.1 * STOCK).ravel().tolist()}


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
    rig = Rig(
        "ekf-planar", "pose0", pose0_config=mask("x y"), process_noise_covariance=STOCK.tolist()
    )
    run = legs.run(rig, pose0=(5, lambda t: legs.pose(t, 0.5, "odom")))
    assert run.error_m[run.t > 4].max() < 2.5


def drive(**given):
    legs, keys = Legs([(2, 0, 0), (10, 1, 0.3)]), {"imu0_config": mask("yaw vyaw")}
    rig = Rig("ekf-planar", "odom0 imu0", **keys | given)

    def compass(t):
        return legs.imu(t, 0.01, yaw_from=legs.noise(0, 0.05), var=2.5e-3)

    return legs.run(rig, odom0=(10, legs.wheels), imu0=(20, compass)), rig.state().covariance


def test_the_stock_noise_changes_the_published_covariance_and_not_the_estimate():
    (unset, narrow), (stock, wide) = drive(), drive(process_noise_covariance=STOCK.tolist())
    assert stock.x.tolist() == unset.x.tolist()
    assert stock.error_rad[stock.t > 4].max() < 0.03
    assert wide[0, 0] - narrow[0, 0] == pytest.approx(0.05 * 12, rel=0.02)
    assert wide[5, 5] == pytest.approx(narrow[5, 5], abs=1e-6)  # which the compass checks


def test_a_noise_that_its_owner_changed_is_used():
    changed = np.where(np.arange(15) == 5, 0.07, STOCK)
    run, _ = drive(process_noise_covariance=changed.tolist())
    assert run.error_rad[run.t > 4].max() > 0.06
