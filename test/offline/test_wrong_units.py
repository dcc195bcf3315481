"""Rates in degrees and accelerations in g are named, and never where the units are right."""

import contextlib
import math
from dataclasses import replace

import numpy as np
import pytest
from bag_builder import write_bag

from kf_estimation.cli import main
from kf_estimation.localization.configuration import build_settings, dump_parameters
from kf_estimation.localization.engine import Engine
from kf_estimation.localization.refusal import Refusal
from kf_estimation.messages.types import Imu, Odometry
from kf_estimation.sim import faults
from kf_estimation.sim.robot import Scenario, simulate
from kf_estimation.sim.sensors import Inertial, Wheels

DEGREES = math.degrees(1.0)
WHEELS, IMU = Wheels(rate_hz=20), Inertial(rate_hz=40, gyro_bias_radps=(0.0, 0.01, 0.02))
ORIENTED = replace(IMU, orientation_sigma_rad=0.002)
ON_ITS_SIDE = replace(IMU, mount=(0.1, 0.0, 0.2, math.pi / 2, 0.0, 1.0))
ROBOT = Scenario(duration_s=30.0, wheels=WHEELS, imu=IMU, ranging=None)


def messages(scenario, gyro=1.0, force=1.0, wheels=1.0, seed=0):
    for name, message, receipt_ns in simulate(scenario, seed):
        if isinstance(message, Imu):
            message = message._replace(
                angular_radps=np.multiply(message.angular_radps, gyro).tolist(),
                acceleration_mps2=np.multiply(message.acceleration_mps2, force).tolist(),
            )
        elif isinstance(message, Odometry):
            rates = np.multiply(message.twist.angular_radps, wheels).tolist()
            message = message._replace(twist=message.twist._replace(angular_radps=rates))
        yield name, message, receipt_ns


def said(scenario, inputs):
    engine = Engine(build_settings(scenario.parameters())[0])
    for transform in scenario.static_transforms():
        engine.frames.add(transform, static=True)
    for name, message, _ in inputs:
        with contextlib.suppress(Refusal):
            engine.screen.sources[name].screened(message, message.stamp_ns)
    return [f"{each.source}: {each.headline}" for each in engine.screen.defects.met.values()]


@pytest.mark.parametrize(
    ("changes", "factors", "source", "words"),
    [
        ({}, {"gyro": DEGREES}, "imu0", "in degrees per second"),
        ({"imu": ON_ITS_SIDE, "motion": "rough"}, {"gyro": DEGREES}, "imu0", "in degrees per"),
        ({"wheels": replace(WHEELS, yaw_rate_scale=1.7)}, {"gyro": DEGREES}, "imu0", "in degrees"),
        ({"imu": ORIENTED, "motion": "drone"}, {"gyro": DEGREES}, "imu0", "its own orientation"),
        ({"wheels": None, "speed_mps": 2.0}, {"gyro": DEGREES}, "imu0", "degrees per second or"),
        ({"size_m": 60.0, "speed_mps": 6.0}, {"gyro": DEGREES, "wheels": 0.0}, "imu0", "degrees"),
        ({}, {"gyro": 1 / DEGREES}, "imu0", "from degrees twice"),
        ({"imu": ORIENTED, "wheels": None}, {"gyro": 1 / DEGREES}, "imu0", "from degrees twice"),
        ({}, {"wheels": DEGREES}, "odom0", "in degrees per second"),
        ({}, {"wheels": 1 / DEGREES}, "odom0", "from degrees twice"),
        ({}, {"force": 1 / 9.80665}, "imu0", "seems to be in g"),
        ({"motion": "drone"}, {"force": 1 / 9.80665}, "imu0", "seems to be in g"),
        ({}, {"force": 1000 / 9.80665}, "imu0", "milli-g"),
    ],
)
def test_only_the_source_in_the_wrong_unit_is_named(changes, factors, source, words):
    scenario = replace(ROBOT, **changes)
    (text,) = (each for each in said(scenario, messages(scenario, **factors)) if "seem" in each)
    assert text.startswith(source)
    assert words in text


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"imu": ORIENTED, "speed_mps": 6.0},
        {"imu": ORIENTED, "motion": "drone"},
        {"speed_mps": 0.01},
        {"wheels": replace(WHEELS, yaw_rate_scale=-1.0)},
        {"wheels": replace(WHEELS, yaw_rate_scale=0.01)},  # a track width in centimetres
        {"faults": (faults.Outliers("imu0", 0.2, 500.0), faults.NotANumber("odom0", 0.3))},
        {"faults": (faults.Carried(start_s=3.0, duration_s=25.0, turn_rad=9.0),)},
        # Stuck with spinning wheels, so that the gyro's bias is 1/57 of their rate.
        {"speed_mps": 0.001, "faults": (faults.WheelSlip(0.0, 0.02 * DEGREES, start_s=10.0),)},
    ],
)
def test_right_units_are_never_doubted(changes):
    scenario = replace(ROBOT, **changes)
    for seed in range(3):
        assert not any("seem" in text for text in said(scenario, messages(scenario, seed=seed)))


def test_an_acceleration_without_gravity_is_not_taken_for_one_in_g():
    def without_gravity():
        for name, message, receipt_ns in messages(scenario):
            x, y, _ = message.acceleration_mps2
            yield name, message._replace(acceleration_mps2=(x, y, 0.0)), receipt_ns

    for speed_mps in (1.2, 1.5, 1.8, 2.1):
        scenario = replace(ROBOT, wheels=None, speed_mps=speed_mps)
        assert said(scenario, without_gravity()) == []


def test_check_and_replay_say_the_same_and_what_to_do(tmp_path, capsys):
    entries = [
        (f"/{ROBOT.sensors[name].topic}", receipt_ns, message)
        for name, message, receipt_ns in messages(ROBOT, gyro=DEGREES)
    ]
    bag, params = str(write_bag(tmp_path / "bag", entries)), tmp_path / "robot.yaml"
    params.write_text(dump_parameters(ROBOT.parameters() | {"imu0_mount": [0.0] * 6}))
    assert main(["check", str(params), "--bag", bag]) == 0
    checked = capsys.readouterr().out
    assert main(["replay", bag, "--params", str(params), "--out", str(tmp_path / "out")]) == 0
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "Verdict: use it with care" in page
    for text in (checked, capsys.readouterr().err, page.partition('id="findings"')[2]):
        assert text.count("imu0: its turn rates seem to be in degrees per second") == 1
        assert "multiply them by pi/180" in text
