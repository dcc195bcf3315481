"""Plug-ins that measure a position, a velocity, a distance and an angle, against the truth."""

import math

import numpy as np
import pytest
from field_rig import EPOCH_NS, both_filters, every_filter, mask, ns, times, wrap
from pytest import approx
from scipy.spatial.transform import Rotation
from strangers import Compass, Course, Doppler, Pinger, Prism

from kf_estimation.localization import Estimator, Stamped
from kf_estimation.sim.robot import ANCHORS, Scenario, simulate
from kf_estimation.sim.sensors import Inertial, Slam, Wheels

WHEELS = Wheels(rate_hz=10, distance_noise=0.01, turn_noise=0.01, veer_noise=0.005)
LEVER_M = (0.4, -0.2, 0.5)
END_S = 10.0


@pytest.fixture(autouse=True)
def strangers(plug_in):
    plug_in(Compass, Course, Doppler, Pinger, Prism)


def robot(**changes):
    usual = {"wheels": WHEELS, "imu": None, "ranging": None}
    return Scenario(duration_s=END_S, start_ns=EPOCH_NS, **usual | changes)


def stamped(source, scenario, rate_hz, read):
    """`read` gives the contents from the truth at every stamp."""
    stamps_ns = [ns(t) for t in times(0.013, END_S - 0.1, rate_hz)]
    contents = read(scenario.truth(stamps_ns), np.random.default_rng(1).normal)
    return [(source, Stamped(t, "", each)) for t, each in zip(stamps_ns, contents, strict=True)]


def prism(truth, normal):
    return normal(truth.position_m + Rotation.from_quat(truth.orientation).apply(LEVER_M), 0.03)


def pings(truth, normal):
    names = list(ANCHORS) * len(truth.position_m)
    pairs = zip(names, truth.position_m, strict=False)
    return [(name, normal(math.dist(ANCHORS[name], at), 0.05) / 1500.0) for name, at in pairs]


def fused(variant, scenario, inputs, lateness_s=0.0, **keys):
    """Return the estimator, its last estimate, and the share of `inputs` that was fused."""
    keys = scenario.parameters() | {"two_d_mode": variant.endswith("planar")} | keys
    keys = {key: value for key, value in keys.items() if value is not None}
    records = []
    estimator = Estimator(keys, unscented=variant.startswith("ukf"), on_record=records.append)
    arrivals = [(m.stamp_ns + round(lateness_s * 1e9), source, m) for source, m in inputs]
    arrivals += [(receipt_ns, source, m) for source, m, receipt_ns in simulate(scenario)]
    for receipt_ns, source, message in sorted(arrivals, key=lambda each: each[0]):
        estimator.add(source, message)
        estimator.estimate(receipt_ns)
    estimate = estimator.estimate(ns(END_S + 0.5))
    own = [record.outcome.value for record in records if record.source == inputs[0][0]]
    assert len(own) == len(inputs)
    return estimator, estimate, 1.0 - (own.count("dropped") + own.count("rejected")) / len(own)


def assert_tracks(scenario, estimate, within_m):
    truth = scenario.truth([estimate.time_ns])
    assert math.dist(estimate.position_m, truth.position_m[0]) < within_m
    yaw_rad = Rotation.from_quat(estimate.orientation).as_euler("xyz")[2]
    assert wrap(yaw_rad - truth.yaw_rad[0]) == approx(0.0, abs=0.15)


PRISM = {"prism0": "prism", "prism0_mount": [*LEVER_M, 0, 0, 0], "world_frame": "map"}


@every_filter
def test_a_position_finds_the_start_and_the_heading(variant):
    scenario = robot(path_yaw_rad=2.0)
    inputs = stamped("prism0", scenario, 4, prism)
    _, estimate, share = fused(variant, scenario, inputs, initial_pose=None, **PRISM)
    assert_tracks(scenario, estimate, 0.15)
    assert share > 0.9


@both_filters
def test_late_messages_give_the_state_that_punctual_ones_do(variant):
    scenario = robot()
    inputs = stamped("prism0", scenario, 2, prism)
    inputs.insert(5, inputs[5])  # which its memory must catch, however often it goes back
    punctual, late = (fused(variant, scenario, inputs, s, **PRISM) for s in (0.0, 0.35))
    assert late[1].position_m == approx(punctual[1].position_m, abs=1e-9)
    assert late[1].pose_covariance == approx(punctual[1].pose_covariance, abs=1e-9)
    assert late[2] == punctual[2] == approx(1.0 - 1.0 / len(inputs))


@both_filters
def test_a_velocity_carries_a_robot_that_has_no_wheels(variant):
    scenario = robot(wheels=None, imu=Inertial(frame="base_link", rate_hz=20))
    inputs = stamped("doppler0", scenario, 10, lambda truth, normal: normal(truth.linear_mps, 0.02))
    keys = {"doppler0": "log", "imu0_config": mask("vroll vpitch vyaw")}
    estimator, estimate, share = fused(variant, scenario, inputs, **keys)
    assert_tracks(scenario, estimate, 0.25)
    assert share > 0.95
    assert estimator.calibration()["doppler0"]["scale"].value == approx(0.0, abs=0.02)


@both_filters
def test_a_pose_teaches_a_velocity_its_scale(variant):
    scenario = robot(wheels=None, slam=Slam(sigma_m=0.02))
    inputs = stamped(
        "doppler0", scenario, 10, lambda truth, normal: normal(1.1 * truth.linear_mps, 0.02)
    )
    estimator, _, _ = fused(variant, scenario, inputs, doppler0="log")
    assert estimator.calibration()["doppler0"]["scale"].value == approx(0.1, abs=0.04)


@both_filters
def test_distances_to_beacons_find_the_start_and_the_heading(variant):
    scenario = robot(path_yaw_rad=2.0)
    inputs = stamped("pinger0", scenario, 8, pings)
    keys = {"pinger0": "echo", "anchors": ANCHORS, "world_frame": "map", "initial_pose": None}
    _, estimate, share = fused(variant, scenario, inputs, **keys)
    assert_tracks(scenario, estimate, 0.25)
    assert share > 0.9


@both_filters
def test_an_angle_may_be_in_any_turn(variant):
    scenario = robot(wheels=Wheels(rate_hz=10, yaw_rate_bias_radps=0.05), path_yaw_rad=-2.0)
    inputs = stamped(
        "compass0", scenario, 4, lambda truth, normal: normal(truth.yaw_rad, 0.02) % math.tau
    )
    headings = [message.message for _, message in inputs]
    assert min(headings) < math.pi < max(headings)
    _, estimate, share = fused(variant, scenario, inputs, compass0="heading")
    assert_tracks(scenario, estimate, 0.3)
    assert share > 0.9


@pytest.mark.parametrize("seed", range(4))
def test_a_velocity_in_the_world_gives_an_imu_its_heading(seed):
    turned = Rotation.from_euler("z", 0.9 + 1.5 * seed)

    def course(truth, normal):
        return normal(
            (turned * Rotation.from_quat(truth.orientation)).apply(truth.linear_mps), 0.05
        )

    scenario = robot(
        wheels=None, imu=Inertial(rate_hz=25, frame="base_link"), speed_mps=2.5, size_m=4.0
    )
    inputs = stamped("course0", scenario, 5, course)
    keys = {"course0": "course", "initial_pose": None}
    _, estimate, share = fused("ekf-spatial", scenario, inputs, **keys)
    true = turned * Rotation.from_quat(scenario.truth([estimate.time_ns]).orientation[0])
    miss_rad = (Rotation.from_quat(estimate.orientation) * true.inv()).as_rotvec()[2]
    assert share == 1.0
    assert abs(miss_rad) < min(0.2, 4 * math.sqrt(estimate.pose_covariance[5, 5]))
