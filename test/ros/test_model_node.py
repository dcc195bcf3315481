"""model_node as a real process, on the manual's model and on others; and how it keeps time."""

import math
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import Twist
from sensor_msgs.msg import JointState, Range

from kf_estimation.errors import InputError
from kf_estimation.filters import ExtendedKalmanFilter, Gaussian, KalmanFilter, LinearModel, Model
from kf_estimation.ros.model_runner import ModelRunner
from kf_estimation.ros.model_settings import DEFAULTS, build_filter, checked

ROOT = Path(__file__).resolve().parents[2]
MANUAL = (ROOT / "docs" / "own-model.md").read_text()
NODE = "kf_estimation.ros.model_node:main"
ARRAY = "std_msgs/msg/Float64MultiArray"
PENDULUM = {
    "model": "kf_estimation.models.pendulum:model",
    "initial_mean": [0.0, 0.0],
    "initial_covariance": [1.0, 1.0],
}
SECOND_NS = 1_000_000_000


def blocks(language):
    return re.findall(f"```{language}\n(.*?)```", MANUAL, re.DOTALL)


def beside(folder):
    return {"PYTHONPATH": os.pathsep.join([str(folder), *filter(None, [os.getenv("PYTHONPATH")])])}


def arguments(**values):
    return ["--ros-args", *(word for key in values for word in ("-p", f"{key}:={values[key]}"))]


def test_the_manual_leads_from_functions_to_a_node(tmp_path, spawn, peer):
    printed = []
    for name, code in zip(("cart.py", "sequences.py"), blocks("python"), strict=True):
        (tmp_path / name).write_text(code)
        printed.append(subprocess.check_output([sys.executable, tmp_path / name], timeout=60))
    last = [float(word) for word in re.findall(rb"\d+\.\d*", printed[0].splitlines()[-1])]
    assert last[:2] == pytest.approx([5.0, 1.0], abs=0.1)
    assert float(printed[1].split()[-1]) > float(printed[1].split()[-2])
    assert all(f"`{key}`" in MANUAL for key in DEFAULTS)

    (tmp_path / "cart.yaml").write_text(blocks("yaml")[0])
    node = spawn(NODE, "--ros-args", "--params-file", tmp_path / "cart.yaml", env=beside(tmp_path))
    estimates = peer.listen(ARRAY, "/estimate")
    distances = peer.advertise("sensor_msgs/msg/Range", "/distance")
    peer.until(
        lambda: estimates and abs(estimates[-1].data[0] - 12.0**0.5) < 0.02,
        step=lambda: distances.publish(Range(range=4.0)),
    )
    table = np.reshape(estimates[-1].data, [axis.size for axis in estimates[-1].layout.dim])
    assert table.shape == (3, 2)
    assert 0.0 < np.linalg.eigvalsh(table[1:])[0] < 0.01
    assert node.stop(signal.SIGTERM) == 0


def test_controls_and_bad_messages_reach_a_ready_filter(tmp_path, spawn, peer):
    (tmp_path / "joint.py").write_text(
        "from kf_estimation.filters import *\n"
        "model = LinearModel([[1, 0], [0, 0]], [1, 0], [[1, 0], [0, 0]], 1e-6, B=[0, 1])\n"
        "bank = ModelBank([KalmanFilter(model, Gaussian([0, 0], [[1, 0], [0, 1]]))])\n"
    )
    values = {
        "model": "joint:bank",
        "prediction_frequency": 50,
        "measurement_type": "sensor_msgs/msg/JointState",
        "measurement_fields": "'position[1]'",
        "control_topic": "cmd_vel",
        "control_type": "geometry_msgs/msg/Twist",
        "control_fields": "[angular.z]",
        "initial_control": [0.25],
        "filtre": "ukf",
    }
    node = spawn(NODE, *arguments(**values), env=beside(tmp_path))
    node.wait_for("filtre does nothing. The nearest is filter")
    estimates = peer.listen(ARRAY, "/estimate")
    joints = peer.advertise("sensor_msgs/msg/JointState", "/measurement")
    commands = peer.advertise("geometry_msgs/msg/Twist", "/cmd_vel")

    def send(positions, turn):
        twist = Twist()
        twist.angular.z = turn
        joints.publish(JointState(position=positions))
        commands.publish(twist)

    dropped = ("on measurement: it has no element position[1]", "on cmd_vel: u is [nan]")
    peer.until(
        lambda: all(text in node.output for text in dropped), step=lambda: send([1.0], math.nan)
    )
    estimates.clear()
    assert list(peer.until(lambda: estimates[5:])[-1].data[:2]) == [0.0, 0.25]
    peer.until(
        lambda: list(estimates[-1].data[:2]) == pytest.approx([7.0, 2.0], abs=1e-3),
        step=lambda: send([1.0, 7.0], 2.0),
    )
    assert node.stop() == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": "nonesuch:model"}, "cannot be imported: ModuleNotFoundError.*PYTHONPATH"),
        ({"measurement_type": "std_msgs/Nonesuch"}, "not an installed message type"),
        ({"measurement_fields": "[value]"}, "'value' does not exist.*has the fields.*data"),
        ({"measurement_topic": "1a"}, "'1a' is not a valid topic name"),
    ],
)
def test_a_wrong_set_up_stops_the_node_with_one_message(spawn, changes, message):
    node = spawn(NODE, *arguments(**{**PENDULUM, **changes}))
    assert node.wait(60.0) == 2
    assert re.search(message, node.output)
    assert "Traceback" not in node.output


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": None}, "model is not set"),
        ({"model": "kf_estimation.models.pendulum"}, "must be module:attribute"),
        ({"model": "kf_estimation.models.pendulum:modle"}, "no modle. Its models .*: model"),
        ({"model": "math:pi"}, "is a float, not a Model or a Filter"),
        ({"filter": "kf"}, "'kf' cannot run this model"),
        ({"filter": "imm"}, "filter must be one of kf, ekf"),
        ({"initial_mean": None}, "needs the parameters initial_mean"),
        ({"initial_mean": ["a"]}, "initial_mean must be a list of numbers"),
        ({"initial_mean": 0, "initial_covariance": 1}, "first prediction: .*not enough values"),
        ({"initial_covariance": [1, 0, 1]}, "has 3 values.*2 variances, or the 4 entries"),
        ({"initial_covariance": [1, 2, 2, 1]}, "initial_covariance.*negative eigenvalue"),
        ({"prediction_frequency": 0}, "prediction_frequency must be a rate"),
        ({"control_topic": "u"}, "needs initial_control"),
    ],
)
def test_a_wrong_parameter_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        ModelRunner(build_filter(checked({**PENDULUM, **changes})), 100.0, None, print)


@pytest.mark.parametrize("offset", [lambda dt: dt, 0.1], ids=["told dt", "fixed step"])
def test_the_model_keeps_up_with_the_clock_and_restarts_with_it(offset):
    clock = KalmanFilter(LinearModel(1.0, 1.0, 0.0, 1.0, b=offset), Gaussian(0.0, 1.0))
    warnings = []
    runner = ModelRunner(clock, 10.0, None, lambda kind, _: warnings.append(kind))
    for time_s in (50.0, 50.11, 50.19, 50.18, 50.73, 51.0):
        assert runner.advance(round(time_s * SECOND_NS))
    assert runner.filter.mean == pytest.approx([1.0])
    for step_s, time_s in ((-30, 21.5), (3600, 3622.0)):
        runner.clock_stepped(step_s * SECOND_NS)
        runner.advance(round(time_s * SECOND_NS))
    assert runner.filter.mean == pytest.approx([2.0])
    runner.advance(10 * SECOND_NS)
    assert (runner.filter.mean.item(), warnings) == (0.0, ["clock"])
    runner.advance(10**9 * SECOND_NS)  # ends at once
    assert warnings[1:] == ([] if callable(offset) else ["behind"])


def test_a_failed_prediction_is_reported_and_keeps_the_estimate():
    model = Model(lambda x, u: x + 1.0 / float(u[0]), lambda x: x, 1.0, 1.0)
    warnings = []
    start = ExtendedKalmanFilter(model, Gaussian(0.0, 1.0))
    runner = ModelRunner(start, 1.0, [1.0], lambda _, text: warnings.append(text))
    runner.advance(0)
    runner.control = [0.0]
    assert not runner.advance(SECOND_NS)
    assert "ZeroDivisionError" in warnings[0]
    runner.control = [0.5]
    assert runner.advance(2 * SECOND_NS)
    assert runner.filter.mean == pytest.approx([2.0])


def test_the_simulated_pendulum_is_tracked_in_sim_time(spawn, peer):
    common = ["--params-file", ROOT / "config" / "pendulum.yaml", "-p", "use_sim_time:=true"]
    node = spawn(NODE, "--ros-args", *common)
    node.wait_for("Running at 1000 Hz")
    estimates = peer.listen(ARRAY, "/estimate")
    truths = peer.listen("sensor_msgs/msg/JointState", "/ground_truth")
    pendulum = spawn("kf_estimation.ros.pendulum_sim_node:main", "--ros-args", *common)
    pairs = []

    def pair_up():
        if truths and estimates:
            pairs.append((truths[-1].position[0], estimates[-1].data[0]))
            truths.clear()

    peer.until(
        lambda: len(pairs) > 50 and np.corrcoef(np.transpose(pairs[-40:]))[0, 1] > 0.8, step=pair_up
    )
    assert (pendulum.stop(), node.stop()) == (0, 0)
