"""Late data, the output predictor and the smoother."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from pykalman import KalmanFilter

from kf_estimation.localization.configuration import build_settings
from kf_estimation.localization.engine import Engine
from kf_estimation.messages.types import Pose
from kf_estimation.sim.robot import Scenario, simulate
from kf_estimation.sim.sensors import Gnss, Inertial, Wheels

RUN = Scenario(duration_s=8, wheels=Wheels(rate_hz=20), imu=Inertial(rate_hz=20))
both_filters = pytest.mark.parametrize("unscented", [False, True])


def build(scenario, without=(), **options):
    values = {key: value for key, value in scenario.parameters().items() if key not in without}
    estimator = Engine(build_settings(values)[0], **options)
    for transform in scenario.static_transforms():
        estimator.frames.add(transform, static=True)
    return estimator


def deliver(estimator, messages, delays_ns, ticks=False):
    arrivals = sorted(
        (message.stamp_ns + delay_ns, index, source, message)
        for index, ((source, message, _), delay_ns) in enumerate(
            zip(messages, delays_ns, strict=True)
        )
    )
    for receipt_ns, _, source, message in arrivals:
        estimator.submit(source, message, receipt_ns)
        estimator.advance(receipt_ns)
        if ticks:
            estimator.estimate(receipt_ns + 5_000_000)
    estimator.finish()
    return estimator.pose(estimator.fused_ns)


@pytest.mark.parametrize(
    ("scenario", "without", "unscented"),
    [
        (replace(RUN, gnss=Gnss()), (), False),
        (replace(RUN, duration_s=5, imu=None), ("initial_pose",), False),
        (replace(RUN, duration_s=4, motion="drone"), (), True),
    ],
)
def test_shuffled_messages_and_ticks_change_nothing(scenario, without, unscented):
    messages = list(simulate(scenario))
    delays_ns = np.random.default_rng(0).integers(0, 300_000_000, len(messages)).tolist()
    first, second = (build(scenario, without, unscented=unscented) for _ in range(2))
    in_order = deliver(first, messages, [0] * len(messages))
    shuffled = deliver(second, messages, delays_ns, ticks=True)
    assert shuffled[0] == in_order[0]
    assert (shuffled[1] == in_order[1]).all()
    for tally in second.tallies.values():
        assert tally.received == tally.fused + tally.rejected + tally.dropped


@pytest.mark.parametrize("late_ms", [3, 70, 160, 600])
def test_the_first_late_message_among_a_fast_imus_changes_nothing(late_ms):
    """Until then few past beliefs are kept, and most hold a bundle that is not yet compared."""
    scenario = Scenario(duration_s=4)
    messages = list(simulate(scenario))
    late = [index for index, each in enumerate(messages) if each[0] == "range0"][60]
    delays_ns = [late_ms * 1_000_000 * (index == late) for index in range(len(messages))]
    punctual, delayed = build(scenario), build(scenario)
    expected = deliver(punctual, messages, [0] * len(messages))
    pose, covariance = deliver(delayed, messages, delays_ns)
    assert pose == expected[0]
    assert (covariance == expected[1]).all()
    assert delayed.tallies["imu0"].fused == punctual.tallies["imu0"].fused == 800


def test_late_messages_in_a_flood_change_nothing_and_take_little_memory():
    scenario = Scenario(duration_s=1, wheels=Wheels(rate_hz=8000))
    messages = list(simulate(scenario))
    expected = deliver(build(scenario), messages, [0] * len(messages))
    delays_ns = [3_000_000 * (index % 500 == 100) for index in range(len(messages))]
    delayed = build(scenario)
    tracemalloc.start()
    try:
        pose, covariance = deliver(delayed, messages, delays_ns)
        held_bytes = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert pose == expected[0]
    assert (covariance == expected[1]).all()
    assert held_bytes < 50e6  # 1000 beliefs of 25 kB, and not one for each of 8000 messages


@both_filters
def test_on_a_line_the_filter_its_output_and_its_smoother_are_pykalmans(unscented):
    """Positions alone, with noise on vx alone, make the estimator a constant-velocity KF."""
    dt_s, intensity, variance = 0.1, 0.5, 0.04
    values = {
        "two_d_mode": True,
        "world_frame": "map",
        "pose0": "pose",
        "pose0_learn_noise": False,
        "pose0_config": [True] + [False] * 14,
        "initial_pose": [0.0] * 6,
        "initial_estimate_covariance": [1.0] + [0.0] * 5 + [2.0] + [0.0] * 8,
        "process_noise_covariance": [0.0] * 6 + [intensity] + [0.0] * 8,
    }
    estimator = Engine(build_settings(values)[0], unscented=unscented, smooth=True)
    # Gentle enough that no heavy-tailed weight comes into play.
    positions_m = 0.3 * np.sin(np.arange(60) * dt_s) + np.random.default_rng(0).normal(0, 0.03, 60)
    covariance = tuple(variance * np.eye(6).ravel())
    filtered = []
    for step, x_m in enumerate(positions_m.tolist()):
        time_ns = 10**9 + step * 10**8
        estimator.submit("pose0", Pose(time_ns, "", (x_m, 0, 0), (0, 0, 0, 1), covariance), time_ns)
        estimator.advance(time_ns)
        estimator.mark(time_ns)
        filtered.append(estimator.pose(time_ns)[0][0])
    transition = np.array([[1, dt_s], [0, 1]])
    noise = intensity * np.array([[dt_s**3 / 3, dt_s**2 / 2], [dt_s**2 / 2, dt_s]])
    peer = KalmanFilter(transition, [[1, 0]], noise, [[variance]])
    peer.initial_state_mean, peer.initial_state_covariance = [0, 0], np.diag([1.0, 2.0])
    means, covariances = peer.filter(positions_m)
    assert filtered == pytest.approx(means[:, 0], abs=1e-8)
    pose, ahead = estimator.pose(time_ns + 10**8)
    assert pose[0] == pytest.approx((transition @ means[-1])[0], abs=1e-8)
    assert ahead[0, 0] == pytest.approx((transition @ covariances[-1] @ transition.T + noise)[0, 0])
    smoothed = [pose[0] for _, pose in estimator.smoothed()]
    assert smoothed == pytest.approx(peer.smooth(positions_m)[0][:, 0], abs=1e-6)


def smoothed_and_filtered_errors_m(motion, unscented, seed):
    scenario = replace(RUN, duration_s=20, motion=motion)
    estimator = build(scenario, ("initial_pose",), unscented=unscented, smooth=True)
    filtered = []
    for source, message, receipt_ns in simulate(scenario, seed):
        estimator.submit(source, message, receipt_ns)
        estimator.advance(receipt_ns)
        if source == "range0" and receipt_ns > scenario.start_ns + 10**9:
            estimator.mark(receipt_ns)
            filtered.append(estimator.pose(receipt_ns)[0][:3])
    estimator.finish()
    times_ns, smoothed = zip(*estimator.smoothed(), strict=True)
    true_m = scenario.truth(list(times_ns)).position_m
    return [np.linalg.norm(path - true_m) for path in (np.array(smoothed)[:, :3], filtered)]


@pytest.mark.parametrize(("motion", "unscented"), [("planar", True), ("drone", False)])
def test_smoothing_beats_filtering_from_a_start_of_its_own(motion, unscented):
    errors_m = np.array([smoothed_and_filtered_errors_m(motion, unscented, n) for n in range(3)])
    assert (errors_m[:, 0] < errors_m[:, 1]).all()
    assert errors_m[:, 0].sum() < 0.85 * errors_m[:, 1].sum()
