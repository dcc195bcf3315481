"""The commands of docs/tutorial.md, in their order, on a shorter and sparser sample.

The ROS wheels have no `ros2` command, so `run`, `topic echo` and `bag play` have stand-ins.
"""

import json
import re
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from live import LATCHED, ODOMETRY, needs_tf, planar, stamp_ns
from rosbags.interfaces import QosDurability
from rosbags.rosbag2 import Reader

from kf_estimation.cli import main
from kf_estimation.localization.configuration import read_parameters
from kf_estimation.offline import sample
from kf_estimation.offline.tuning import search, tune

PAGE = (Path(__file__).parents[2] / "docs" / "tutorial.md").read_text()
SPEED_UP = 10


def commands(*start):
    lines = "".join(re.findall(r"```sh\n(.*?)```", PAGE, re.S)).splitlines()
    return [
        words[len(start) :] for words in map(shlex.split, lines) if words[: len(start)] == [*start]
    ]


def play(peer, bag):
    """Publish a bag as `ros2 bag play --clock` does: latched only where it was recorded so."""
    with Reader(bag) as reader:
        publishers = {}
        heard = [each for each in reader.connections if not each.topic.startswith("/old_ekf")]
        for each in heard:
            offered = {qos.durability for qos in each.ext.offered_qos_profiles}
            qos = LATCHED if offered == {QosDurability.TRANSIENT_LOCAL} else 5000
            publishers[each.topic] = peer.advertise(each.msgtype, each.topic, qos)
        peer.advertise_sources([], clock=True)
        now_ns = reader.start_time
        for connection, time_ns, data in reader.messages(heard):
            peer.wait((time_ns - now_ns) * 1e-9 / SPEED_UP)
            peer.send("/clock", now_ns := time_ns)
            publishers[connection.topic].publish(bytes(data))
    return now_ns


@needs_tf
def test_the_tutorial_leads_to_a_node_that_follows_the_truth(
    peer, spawn, tmp_path, monkeypatch, capsys
):
    robot = sample._ROBOT
    wheels, imu = (replace(each, rate_hz=5.0) for each in (robot.wheels, robot.imu))
    monkeypatch.setattr(sample, "_ROBOT", replace(robot, duration_s=40.0, wheels=wheels, imu=imu))
    # One round of the search, for one level in each stage: test_tune.py tests it whole.
    monkeypatch.setattr(
        tune, "climb", lambda values, knobs, _, *more: search.climb(values, knobs[:1], 1, *more)
    )
    monkeypatch.chdir(tmp_path)
    for name, text in re.findall(r"Save this as `(.*?)`:\s+```yaml\n(.*?)```", PAGE, re.S):
        Path(name).write_text(text)

    offline = commands("kf_estimation")
    assert [main(words) for words in offline] == [0] * len(offline)
    said = capsys.readouterr().out
    assert "Verdict: trust it" in said
    assert "Compared with /old_ekf/odometry" in said
    scores = json.loads(Path("result/summary.json").read_text())["scores"]
    assert scores["unaligned"]["absolute_m"]["rmse"] < 0.3
    tuned = read_parameters([Path("tuned.yaml")])
    assert tuned["datum"] == list(robot.gnss.datum)
    assert tuned["gnss0_mount"] == pytest.approx(robot.gnss.mount, abs=0.2)

    (arguments,) = commands("ros2", "run", "kf_estimation", "ekf_node")
    ((topic,),) = commands("ros2", "topic", "echo")
    ((bag, *_),) = commands("ros2", "bag", "play")
    assert len(commands()) == len(offline) + 3, "a command of the page is not run"
    spawn("kf_estimation.ros.main:ekf", *arguments).wait_for("Running at")
    heard = peer.listen(ODOMETRY, topic)
    end_ns = play(peer, bag)
    peer.until(lambda: heard and stamp_ns(heard[-1]) > end_ns - 10**9)
    peer.until(lambda: peer.count("imu0", "fused") > 80)
    times_s, *true_m = np.loadtxt("run/truth.tum", usecols=(0, 1, 2), unpack=True)
    expected_m = [np.interp(stamp_ns(heard[-1]) * 1e-9, times_s, axis) for axis in true_m]
    assert planar(heard[-1])[:2] == pytest.approx(expected_m, abs=0.5)
