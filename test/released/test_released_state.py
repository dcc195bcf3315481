"""A state file of the release loads whole, and a node resumes from it.

The release's estimator saved each sample after a simulated run with the parameters beside it: a
rover with wheels, an IMU, ranges and GNSS, and a drone with an IMU and ranges.
"""

import json
import math
import shutil
import sys
import time

import numpy as np
import pytest
import yaml
from release import FOLDER, ROOT

from kf_estimation.localization import Estimator
from kf_estimation.localization.saved_state import dumps, loads
from kf_estimation.messages.types import Imu

sys.path.append(str(ROOT / "test" / "ros"))


def parameters(robot):
    text = (FOLDER / "state" / f"{robot}.yaml").read_text()
    return yaml.safe_load(text)["/**"]["ros__parameters"]


@pytest.fixture(params=["rover", "drone", "from a live node"])
def stored(request):
    """A state file, and the parameters that it was saved with."""
    if request.param != "from a live node":
        return FOLDER / "state" / f"{request.param}.json", parameters(request.param)
    path = request.getfixturevalue("datasets").parent / "released" / "9cef983" / "state.json"
    if not path.is_file():
        pytest.skip(f"there is no {path}")
    return path, {"odom0": "/odom", "two_d_mode": True}


def test_every_value_is_loaded(stored):
    path, values = stored
    settings, old = Estimator(values).settings, json.loads(path.read_text())
    new = json.loads(dumps(loads(path.read_bytes(), settings), settings))
    for key in ("frames", "sources", "placed", "heading_known", "datum", "calibration"):
        assert new[key] == old[key], key
    for key in ("pose", "covariance", "map_to_odom"):
        assert new[key] == pytest.approx(old[key], abs=1e-12), key


@pytest.fixture
def peer(spawn, tmp_path, monkeypatch):
    pytest.importorskip("rclpy")
    from live import Peer

    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path))
    made = Peer(spawn, tmp_path)
    yield made
    made.close()


def test_a_node_resumes_at_its_pose_and_keeps_its_calibration(stored, peer, tmp_path):
    from live import ODOMETRY, wheels

    original, values = stored
    old, path = json.loads(original.read_text()), shutil.copy(original, tmp_path / "state.json")
    node = peer.start(values | {"state_file": str(path)})
    heard = peer.listen(ODOMETRY, "odometry/filtered")
    if "odom0" in values:
        topic, kind, at_rest = values["odom0"], ODOMETRY, wheels
    else:
        topic, kind = values["imu0"], "sensor_msgs/msg/Imu"
        bias = old["calibration"]["imu0_gyro_bias"]["value"]

        def at_rest(time_ns):
            absent = [-1.0] + [0.0] * 8
            return Imu(time_ns, "base_link", (0, 0, 0, 1), absent, bias, [0.0] * 9, bias, absent)

    peer.advertise(kind, topic)
    peer.until(lambda: heard, step=lambda: peer.send(topic, at_rest(time.time_ns())))
    assert node.stop() == 0  # which saves at once

    place, turn = heard[0].pose.pose.position, heard[0].pose.pose.orientation
    assert math.dist((place.x, place.y, place.z), old["pose"][:3]) < 0.02
    assert abs(np.dot((turn.x, turn.y, turn.z, turn.w), old["pose"][3:])) > math.cos(0.01)
    assert not list(tmp_path.glob("*.rejected-*"))
    new = json.loads(path.read_text())
    assert new["sha256"] != old["sha256"]
    assert new["datum"] == old["datum"]
    assert new["map_to_odom"] == pytest.approx(old["map_to_odom"], abs=0.02)
    for key, before in old["calibration"].items():
        change = np.subtract(new["calibration"][key]["value"], before["value"])
        assert np.all(np.abs(change) <= 0.2 * np.array(before["sigma"]) + 1e-9), key
