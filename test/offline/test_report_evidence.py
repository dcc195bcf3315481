"""What a replay shows of the evidence: on a map, and in the report's plots."""

import base64
import json
import re

import numpy as np
import pymap3d
import pytest
from scipy.spatial.transform import Rotation

from kf_estimation.offline.files.tables import PLACE
from kf_estimation.offline.replay.geojson import path_text
from kf_estimation.offline.replay.replay import replay
from kf_estimation.offline.sim_bag import write_run
from kf_estimation.sim import faults
from kf_estimation.sim.robot import Scenario
from kf_estimation.sim.sensors import Gnss, Inertial, Wheels

ROBOT = Scenario(
    duration_s=20.0,
    motion="rough",
    wheels=Wheels(rate_hz=20.0, speed_scale=1.1, distance_noise=0.005),
    imu=Inertial(rate_hz=25.0, mount=(0, 0, 0, np.pi / 2, 0, 0), orientation_sigma_rad=0.005),
    ranging=None,
    gnss=Gnss(sigma_m=(0.02, 0.02, 0.04)),
    faults=(faults.Offset("gnss0", (0.0, 4.0, 0.0), start_s=12.1, duration_s=0.6),),
)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return write_run(ROBOT, tmp_path_factory.mktemp("run"))


@pytest.fixture(scope="module")
def out(run):
    replay(run.bag, [run.params], run.bag.parent / "out")
    return run.bag.parent / "out"


def traces(out, y_title):
    page = (out / "report.html").read_text()
    figures = json.loads(re.search('<script id="figures".*?>(.*?)</script>', page)[1])
    (figure,) = (each for each in figures if each["y_title"] == y_title)
    return {
        each["name"]: [np.frombuffer(base64.b64decode(each[axis]), "<f4") for axis in "xy"]
        for each in figure["traces"]
    }


def truth_at(out, time_s):
    start_s = json.loads((out / "summary.json").read_text())["start_s"]
    return ROBOT.truth(np.rint((start_s + time_s.astype(float)) * 1e9))


def test_latitude_and_longitude_are_the_position_about_the_datum(out):
    rows = np.genfromtxt(out / "estimate.csv", delimiter=",", names=True)
    assert rows.dtype.names[-5:] == ("bound_m", "status", "latitude", "longitude", "altitude")
    assert json.loads((out / "summary.json").read_text())["datum"] == list(ROBOT.gnss.datum)
    places = [rows[name] for name in rows.dtype.names[-3:]]
    local_m = pymap3d.geodetic2enu(*places, *ROBOT.gnss.datum)
    np.testing.assert_allclose(local_m, [rows[axis] for axis in "xyz"], atol=1e-3)
    (feature,) = json.loads((out / "path.geojson").read_text())["features"]
    assert feature["geometry"]["type"] == "LineString"
    longitude, latitude, altitude = np.transpose(feature["geometry"]["coordinates"])
    np.testing.assert_allclose([latitude, longitude], places[:2], atol=1e-8, rtol=0)
    np.testing.assert_allclose(altitude, places[2], atol=1e-3, rtol=0)


def test_a_run_with_no_datum_takes_an_earlier_path_away_and_leaves_a_users(run, tmp_path):
    replay(run.bag, [run.params], tmp_path / "out", duration_s=1.0, report=False)
    wheels = tmp_path / "wheels.yaml"
    wheels.write_text("/**: {ros__parameters: {odom0: odom, two_d_mode: true}}")
    for expected in (False, True):
        summary = replay(run.bag, [wheels], tmp_path / "out", duration_s=1.0, report=False)
        assert (tmp_path / "out/path.geojson").exists() == expected
        (tmp_path / "out/path.geojson").write_text("mine")
    assert "datum" not in summary
    assert "latitude" not in (tmp_path / "out/estimate.csv").read_text()


def test_a_path_is_cut_at_the_antimeridian_and_begins_with_the_datum():
    longitudes = [np.nan, 179.8, 179.9, -180.0, -179.9]
    places = np.array([(k, (-17.0, each, 0.0)) for k, each in enumerate(longitudes)], PLACE)
    lines = [f["geometry"]["coordinates"] for f in json.loads(path_text(places, True))["features"]]
    assert lines == [[[179.8, -17.0], [179.9, -17.0]], [[-180.0, -17.0], [-179.9, -17.0]]]


def test_the_fixes_are_drawn_by_their_fate(out):
    drawn = traces(out, "y (m)")
    wrong_m = truth_at(out, np.array([12.2, 12.4, 12.6]) - 0.04).position_m[:, :2] + (0.0, 4.0)
    np.testing.assert_allclose(np.transpose(drawn["gnss0 rejected"]), wrong_m, atol=0.15)
    assert len(drawn["gnss0 fused"][0]) > 80


def test_roll_and_pitch_are_those_of_base_link(out):
    for axis, title in enumerate(["roll (deg)", "pitch (deg)"]):
        for name in ("estimate", "imu0"):
            time_s, angles_deg = traces(out, title)[name]
            true = Rotation.from_quat(truth_at(out, time_s).orientation).as_euler("xyz", True)
            assert np.abs(true[:, axis]).mean() > 2.0
            assert np.median(np.abs(angles_deg - true[:, axis])) < 0.7


def test_each_source_shows_its_own_speed_and_turn_rate(out):
    speeds, turns = traces(out, "speed (m/s)"), traces(out, "yaw rate (rad/s)")
    assert (set(speeds), set(turns)) == (
        {"estimate", "gnss0", "odom0"},
        {"estimate", "imu0", "odom0"},
    )
    for name, scale in (("gnss0", 1.0), ("odom0", 1.1)):
        time_s, speed_mps = (each[20:] for each in speeds[name])
        true_mps = truth_at(out, time_s).linear_mps[:, 0]
        assert np.median(speed_mps / true_mps) == pytest.approx(scale, abs=0.03)
    time_s, turn_radps = turns["imu0"]  # which lies on its side
    np.testing.assert_allclose(turn_radps, truth_at(out, time_s).angular_radps[:, 2], atol=0.03)


def test_the_status_plot_has_every_change(out):
    rows = np.genfromtxt(out / "estimate.csv", delimiter=",", names=True)
    time_s, levels = traces(out, "status (level)")["status"]
    drawn = levels[np.searchsorted(time_s, rows["t"] - rows["t"][0] + 1e-3) - 1]
    assert len(set(levels)) > 1
    np.testing.assert_array_equal(drawn, rows["status"])
