"""Each source's own account bears out a true estimate, and shows how far off a wrong one is."""

import math
from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from kf_estimation.localization.configuration import build_settings
from kf_estimation.localization.engine import Engine
from kf_estimation.messages.types import Odometry
from kf_estimation.offline.replay.track_recorder import TrackRecorder
from kf_estimation.offline.report import agreement
from kf_estimation.offline.report.tracks import STATE
from kf_estimation.sim.robot import Scenario, simulate
from kf_estimation.sim.sensors import Gnss, Inertial, Slam, Wheels

IMU = Inertial(rate_hz=10, orientation_sigma_rad=0.02, mount=(0.1, 0.0, 0.3, math.pi / 2, 0.0, 1.0))
ROBOT = Scenario(
    duration_s=30,
    wheels=Wheels(rate_hz=10, yaw_rate_scale=1.4, speed_scale=1.1),
    imu=IMU,
    ranging=None,
    slam=Slam(),
    gnss=Gnss(sigma_m=(0.05, 0.05, 0.1)),
)
TIME_S = np.arange(0.0, 30.0, 0.1)


@cache
def recorded():
    return list(simulate(ROBOT))


def true_rows():
    rows = np.zeros(len(TIME_S), STATE)
    rows["time_ns"] = ROBOT.start_ns + np.round(TIME_S * 1e9).astype(np.int64)
    true = ROBOT.truth(rows["time_ns"])
    rows["position_m"], rows["orientation"] = true.position_m, true.orientation
    turns = Rotation.from_quat(true.orientation)
    rows["linear_mps"] = turns.inv().apply(np.gradient(true.position_m, TIME_S, axis=0))
    rows["angular_radps"][:-1] = (turns[:-1].inv() * turns[1:]).as_rotvec() / 0.1
    rows["position_covariance"], rows["yaw_variance"] = 0.02**2 * np.eye(3), 0.01**2
    return rows


def checks(rows, change=lambda message: message):
    settings = build_settings({**ROBOT.parameters(), "two_d_mode": False})[0]
    estimator = Engine(settings)
    for transform in ROBOT.static_transforms():
        estimator.frames.add(transform, static=True)
    recorder = TrackRecorder(estimator)
    list(recorder.watch((name, change(message), at) for name, message, at in recorded()))
    found = agreement.check(settings, recorder.tracks(), lambda: np.array_split(rows, 3))
    return {f"{each.source} {each.what} {each.axis}": each for each in found}


def dissent(*arguments):
    return {name: each.apart for name, each in checks(*arguments).items() if each.spans_ns}


def turned(rows, axis, angles_rad):
    turn = Rotation.from_rotvec(np.outer(angles_rad * np.ones(len(rows)), np.eye(3)[axis]))
    rows["orientation"] = (Rotation.from_quat(rows["orientation"]) * turn).as_quat()
    return rows


def test_a_true_estimate_is_borne_out_in_spite_of_skid_and_mounts():
    found = checks(true_rows())
    assert found.keys() >= {
        *("odom0 pose position", "odom0 pose heading", "pose0 pose position", "pose0 pose heading"),
        *("imu0 orientation heading", "imu0 orientation tilt", "imu0 gravity tilt"),
        *("gnss0 fixes position", "gnss0 course heading"),
    }
    assert not any(each.spans_ns for each in found.values())


def test_a_shift_shows_in_fixes_and_poses_but_not_in_what_drifts():
    rows = true_rows()
    rows["position_m"][:, 0] += 2.0
    wanted = dict.fromkeys(["gnss0 fixes position", "pose0 pose position"], 2.0)
    assert dissent(rows) == pytest.approx(wanted, abs=0.3)


def test_a_wrong_heading_shows_in_the_course():
    found = dissent(turned(true_rows(), 2, 1.0))
    assert found["gnss0 course heading"] == pytest.approx(1.0, abs=0.3)
    assert found["pose0 pose heading"] == pytest.approx(1.0, abs=0.15)
    assert "imu0 orientation heading" not in found


def test_a_slow_spin_shows_in_the_imus_own_orientation():
    found = dissent(turned(true_rows(), 2, 0.08 * TIME_S))
    assert found["imu0 orientation heading"] > 0.08 * 5 - 0.05


def test_a_tilt_shows_in_orientation_and_gravity():
    found = dissent(turned(true_rows(), 0, 0.5))
    assert found["imu0 orientation tilt"] == pytest.approx(0.5, abs=0.1)
    assert found["imu0 gravity tilt"] == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("place", ["reset", "unfilled", "not finite"])
def test_a_pose_that_is_reset_or_never_filled_in_contradicts_nothing(place):
    def change(message):
        if not isinstance(message, Odometry):
            return message
        x, y, z = message.pose.position_m
        late = message.stamp_ns > ROBOT.start_ns + 15 * 10**9
        position_m = {
            "reset": (x - 20.0 * late, y, z),
            "unfilled": (1e-12 * x, 1e-12 * y, 0.0),
            "not finite": (math.inf if late else x, y, z),
        }[place]
        return message._replace(pose=message.pose._replace(position_m=position_m))

    assert dissent(true_rows(), change) == {}
    assert ("odom0 pose position" in checks(true_rows(), change)) == (place != "unfilled")


def test_no_course_is_taken_across_a_silence():
    def silent(message):
        return None if 8 < (message.stamp_ns - ROBOT.start_ns) / 1e9 < 20 else message

    assert not checks(true_rows(), silent)["gnss0 course heading"].spans_ns


def test_of_a_bag_that_loops_the_first_lap_is_compared():
    again = true_rows()
    again["position_m"] += 5.0
    assert dissent(np.concatenate([true_rows()[:200], again])) == {}
