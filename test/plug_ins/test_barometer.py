"""The example barometer, built from its own pyproject.toml and used as a stranger would."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from field_rig import Rig, mask, ns, times
from pytest import approx

from kf_estimation.cli import main
from kf_estimation.localization import Stamped, sensors
from kf_estimation.localization.configuration import dump_parameters
from kf_estimation.sim.robot import Scenario, simulate
from kf_estimation.sim.sensors import Inertial, Slam

ROOT = Path(__file__).parents[2]
PACKAGE = ROOT / "examples" / "barometer"
FLUID_PRESSURE = "sensor_msgs/msg/FluidPressure"
sys.path += [str(ROOT / "test" / "offline"), str(ROOT / "test" / "ros")]


def pressure_pa(altitude_m):
    """The standard atmosphere, from the gas law and the lapse rate."""
    lapse, gravity, gas = 0.0065, 9.80665, 287.05287
    return 101_325.0 * (1.0 - lapse * altitude_m / 288.15) ** (gravity / (gas * lapse))


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """What pip would install. Its own build needs `wheel`, and so the network."""
    setuptools = pytest.importorskip("setuptools")
    if int(setuptools.__version__.split(".")[0]) < 61:
        pytest.skip("this setuptools does not read pyproject.toml")
    folder, source = tmp_path_factory.mktemp("site"), tmp_path_factory.mktemp("source") / "package"
    shutil.copytree(PACKAGE, source)
    build = ["build_py", "--build-lib", folder, "egg_info", "--egg-base", folder]
    command = [sys.executable, "-c", "import setuptools; setuptools.setup()", *build]
    subprocess.run(command, cwd=source, check=True, capture_output=True, timeout=120)
    return folder


@pytest.fixture
def barometer(site, monkeypatch):
    monkeypatch.syspath_prepend(site)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(site), *sys.path]))
    sensors.installed.cache_clear()
    yield
    sensors.installed.cache_clear()


def test_replay_and_check_fuse_it_learn_its_offset_and_report_it(barometer, tmp_path, capsys):
    from bag_builder import STORE, header, write_bag

    # A pose gives the height for 5 s, and from then on only the barometer does.
    imu, slam = Inertial(frame="base_link", rate_hz=20), Slam(sigma_m=0.03)
    drone = Scenario(duration_s=16.0, motion="drone", imu=imu, slam=slam, ranging=None)
    topics = {name: f"/{sensor.topic}" for name, sensor in drone.sensors.items()}
    entries = [(topics[name], receipt_ns, message) for name, message, receipt_ns in simulate(drone)]
    entries += [("/height", t, m) for topic, t, m in entries if topic == "/pose"][:25]
    stamps_ns = [drone.start_ns + step * 10**8 for step in range(1, 161)]
    heights_m = np.random.default_rng(0).normal(drone.truth(stamps_ns).position_m[:, 2], 0.1)
    pressures_pa = pressure_pa(heights_m + 40.0)
    pressures_pa[20::40] /= 100.0  # in hectopascals
    for stamp_ns, value in zip(stamps_ns, pressures_pa, strict=True):
        entries.append(
            ("/air", stamp_ns, STORE.types[FLUID_PRESSURE](header(stamp_ns), value, 1.4))
        )
    bag = str(write_bag(tmp_path / "bag", sorted(entries, key=lambda entry: entry[1])))
    keys = {"pose0_config": mask("x y yaw"), "pose1": "height", "pose1_config": mask("z")}
    params, out = tmp_path / "drone.yaml", tmp_path / "out"
    keys |= {"baro0": "air", "baro0_ofset": 1.0, "frequency": 10.0}
    params.write_text(dump_parameters(drone.parameters() | keys))

    assert main(["check", str(params), "--bag", bag]) == 0
    said = capsys.readouterr().out
    assert "nearest valid key is baro0_offset" in said
    assert "expected pascals" in said

    assert main(["replay", bag, "--params", str(params), "--out", str(out)]) == 0
    rows = np.loadtxt(out / "estimate.tum")
    true_m = drone.truth(np.rint(rows[:, 0] * 1e9).astype(np.int64)).position_m[:, 2]
    assert np.ptp(true_m[60:]) > 1.0
    assert np.abs(rows[:, 3] - true_m)[60:].max() < 0.3
    summary = json.loads((out / "summary.json").read_text())
    assert summary["sources"]["baro0"]["causes"] == {"implausible": 4}
    assert summary["calibration"]["baro0"]["offset"]["value"] == approx(40.0, abs=0.2)
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "<h3>baro0: /air</h3>" in page
    assert "baro0_offset" in page
    assert "expected pascals" in page


@pytest.mark.parametrize("variant", ["ekf-planar", "ukf-spatial"])
def test_its_mount_counts_and_two_d_mode_says_why_it_is_unused(barometer, variant):
    keys = {"baro0_mount": [0, 0, 1.5, 0, 0, 0], "baro0_offset_sigma": 0.0}
    rig = Rig(variant, "baro0", **keys)
    air = SimpleNamespace(fluid_pressure=pressure_pa(700.0), variance=0.0)
    rig.send("baro0", *(Stamped(ns(t), "", air) for t in times(0, 1)))
    if rig.planar:
        assert "two_d_mode" in rig.diagnose(1.0)["baro0"].message
    else:
        assert rig.state().position[2] == approx(698.5, abs=0.02)


def test_the_live_node_subscribes_fuses_and_diagnoses(barometer, spawn, tmp_path, monkeypatch):
    pytest.importorskip("rclpy")
    from live import ODOMETRY, Peer
    from sensor_msgs.msg import FluidPressure

    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path))
    peer = Peer(spawn, tmp_path)
    try:
        node = peer.start({"baro0": "air", "initial_pose": [0.0, 0.0, 2.0, 0.0, 0.0, 0.0]})
        heard = peer.listen(ODOMETRY, "odometry/filtered")
        publisher = peer.advertise(FLUID_PRESSURE, "air")

        def at(altitude_m):
            message = FluidPressure(fluid_pressure=pressure_pa(altitude_m))
            message.header.stamp.sec, message.header.stamp.nanosec = divmod(time.time_ns(), 10**9)
            publisher.publish(message)
            peer.wait(0.04)

        peer.until(lambda: peer.count("baro0", "fused") > 10, step=lambda: at(32.0))
        assert float(peer.status("baro0", "baro0_offset").split()[0]) == approx(30.0, abs=0.1)
        assert heard[-1].pose.pose.position.z == approx(2.0, abs=0.1)
        climb_m = iter(32.0 + 5e-4 * np.arange(1000) ** 2)
        peer.until(lambda: heard[-1].pose.pose.position.z > 2.4, step=lambda: at(next(climb_m)))
        peer.until(lambda: "pascals" in peer.status("baro0"), step=lambda: at(20_000.0))
        assert node.stop() == 0
        assert "Traceback" not in node.output
    finally:
        peer.close()
