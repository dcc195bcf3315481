"""Each kind goes from a bag through `init`, `check`, replay, the report and `tune`."""

import json

import numpy as np
import pytest
from sensor_bags import bare, entries_of, point, write_bag
from sensor_rig import GYRO, IMU, RTK, WHEELS, vehicle

from kf_estimation.cli import main
from kf_estimation.localization.configuration import dump_parameters, read_parameters
from kf_estimation.sim import sensors

ACROSS = sensors.Baseline(mount=(0.0, 0.0, 0.5, 0.0, 0.0, 1.571))
DEPTH = sensors.Gauge(submerged=True, sigma_pa=100.0, surface_pa=101_000.0)
ROBOTS = {
    "rover": vehicle("differential", WHEELS, GYRO, RTK, sensors.Doppler(mount=RTK.mount), ACROSS),
    "submarine": vehicle(
        "submarine", sensors.Dvl(), IMU, DEPTH, planar=False, slope=0.3, start=(0.0, 0.0, -9.0, 0.0)
    ),
    "drone": vehicle(
        "drone", IMU, RTK, sensors.Magnetometer(), sensors.Gauge(), planar=False, slope=0.2
    ),
    "bare pose": vehicle("mecanum", sensors.Dvl(frame="base_link"), GYRO, sensors.Slam()),
    "bare point": vehicle("differential", WHEELS, sensors.Slam(sigma_m=0.02)),
}
EDITS = {"bare pose": {"pose0": bare, "twist0": bare}, "bare point": {"pose0": point}}


def drafted(folder, entries):
    bag, params = write_bag(folder / "bag", entries), folder / "robot.yaml"
    assert main(["init", str(bag), "--out", str(params)]) == 0
    return str(bag), str(params), read_parameters([params])


@pytest.mark.parametrize("name", ROBOTS)
def test_init_finds_every_source_and_its_file_follows_the_robot(name, tmp_path, capsys):
    robot = ROBOTS[name]
    bag, params, values = drafted(tmp_path, entries_of(robot, **EDITS.get(name, {})))
    assert {key for key in values if key[-1].isdigit()} == set(robot.sources)
    capsys.readouterr()
    assert main(["check", params, "--bag", bag]) == 0
    assert "0 errors" in capsys.readouterr().out
    assert main(["replay", bag, "--params", params, "--out", str(tmp_path / "out")]) == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    page = (tmp_path / "out/report.html").read_text()
    for source, counts in summary["sources"].items():
        assert counts["fused"] > 0.8 * counts["received"] and source in page
    rows = np.loadtxt(tmp_path / "out/estimate.tum")[::10]
    apart_m = rows[:, 1:4] - robot.truth(rows[:, 0] - robot.truth()[0, 0])[:, 1:4]
    assert np.ptp(apart_m[len(rows) // 2 :], axis=0).max() < 0.3


@pytest.mark.parametrize(
    ("kind", "drive"), [("skid", "differential"), ("mecanum", "mecanum"), ("car", "ackermann")]
)
def test_init_tells_the_drive_and_asks_for_its_sizes(kind, drive, tmp_path, capsys):
    robot = vehicle(kind, sensors.Encoders(drive=drive), GYRO, yaw_rad=0.0, duration_s=8.0)
    bag, params, values = drafted(tmp_path, entries_of(robot))
    assert "MISSING: the sizes joints0_wheel_radius, joints0_track" in capsys.readouterr().out
    own = {key: value for key, value in robot.parameters.items() if key.startswith("joints0_")}
    sizes = {key: value for key, value in own.items() if isinstance(value, float)}
    assert {key: values.get(key) for key in own} == own | dict.fromkeys(sizes)
    assert main(["check", params]) == 2
    (tmp_path / "sizes.yaml").write_text(dump_parameters(sizes))
    words = ["--params", params, "--params", str(tmp_path / "sizes.yaml")]
    assert main(["replay", bag, *words, "--out", str(tmp_path / "out")]) == 0
    last = np.loadtxt(tmp_path / "out/estimate.tum")[-1]
    assert last[1:3] == pytest.approx(robot.truth(np.array([8.0]))[0, 1:3], abs=0.1)
