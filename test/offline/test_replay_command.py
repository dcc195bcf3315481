"""The command as a user meets it: its files, its messages and its exit status."""

import json
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
from bag_builder import STORE
from rosbags.highlevel import AnyReader
from scipy.spatial.transform import Rotation

from kf_estimation.cli import main
from kf_estimation.offline.sim_bag import write_run
from kf_estimation.sim.robot import Scenario


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    return write_run(Scenario(duration_s=14.0), tmp_path_factory.mktemp("recording"))


def arguments(recording, out, *more):
    words = ["replay", recording.bag, "--params", recording.params, "--out", out, *more]
    return [str(word) for word in words]


@pytest.fixture(scope="module")
def result(recording, tmp_path_factory):
    out = tmp_path_factory.mktemp("result")
    assert main(arguments(recording, out, "--truth", recording.truth, "--smooth")) == 0
    return out


def contents(folder):
    return {str(p.relative_to(folder)): p.is_file() and p.read_bytes() for p in folder.rglob("*")}


def override(folder, **values):
    (folder / "more.yaml").write_text(json.dumps({"/**": {"ros__parameters": values}}))
    return "--params", folder / "more.yaml"


def test_the_files_agree_with_each_other_and_with_the_truth(result):
    tum, smoothed = np.loadtxt(result / "estimate.tum"), np.loadtxt(result / "smoothed.tum")
    csv = np.genfromtxt(result / "estimate.csv", delimiter=",", names=True)
    summary = json.loads((result / "summary.json").read_text())
    assert summary["format_version"] == 1
    assert summary["rows"] == len(tum) == len(csv)
    np.testing.assert_array_equal(tum[:, :3].T, [csv["t"], csv["x"], csv["y"]])
    np.testing.assert_array_equal(tum[:, 0], smoothed[:, 0])
    angles = np.column_stack([csv["roll"], csv["pitch"], csv["yaw"]])
    difference = Rotation.from_quat(tum[:, 4:]) * Rotation.from_euler("xyz", angles).inv()
    assert difference.magnitude().max() < 1e-5
    # The filter is given the true start, so until it has moved it has nothing to gain.
    settled = (summary[key]["after_10_s"] for key in ("scores", "smoothed_scores"))
    live, smooth = (each["unaligned"]["absolute_m"] for each in settled)
    assert smooth["rmse"] < live["rmse"] < 0.2


def test_the_csv_file_serves_as_the_truth_of_another_replay(recording, result, tmp_path):
    assert main(arguments(recording, tmp_path, "--truth", result / "estimate.csv")) == 0
    scores = json.loads((tmp_path / "summary.json").read_text())["scores"]
    assert scores["unaligned"]["absolute_m"]["rmse"] < 1e-4


def test_another_process_writes_the_same_bytes_and_prints_the_error(recording, result, tmp_path):
    words = arguments(recording, tmp_path, "--truth", recording.truth, "--smooth")
    command = [sys.executable, "-m", "kf_estimation", *words, "--ros-args", "-r", "__node:=x"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=100, check=True)
    assert contents(tmp_path) == contents(result)
    assert "position RMSE" in done.stdout
    assert "100%" in done.stderr


@pytest.mark.parametrize("both_transforms", [False, True])
def test_the_output_bag_holds_the_rows_as_the_nodes_topics(recording, tmp_path, both_transforms):
    more = override(tmp_path, publish_acceleration=True, publish_odom_tf=both_transforms)
    assert main(arguments(recording, tmp_path, *more, "--duration", "4")) == 0
    tum = np.loadtxt(tmp_path / "estimate.tum")
    csv = np.genfromtxt(tmp_path / "estimate.csv", delimiter=",", names=True)
    topics = {}
    with AnyReader([tmp_path / "bag"]) as reader:
        for connection, _, data in reader.messages():
            topics.setdefault(connection.topic, []).append(
                reader.deserialize(data, connection.msgtype)
            )
        for connection in reader.connections:
            assert reader.typestore.hash_rihs01(connection.msgtype) == STORE.hash_rihs01(
                connection.msgtype
            )
    assert len(topics["/accel/filtered"]) == len(tum)
    for topic in ("/odometry/filtered", "/pose/filtered"):
        stamps = [m.header.stamp.sec + m.header.stamp.nanosec / 1e9 for m in topics[topic]]
        np.testing.assert_allclose(stamps, tum[:, 0], rtol=0, atol=1e-6)
        np.testing.assert_allclose(
            [m.pose.pose.position.y for m in topics[topic]], tum[:, 2], atol=1e-6
        )
        np.testing.assert_allclose([m.pose.covariance[7] for m in topics[topic]], csv["cov_yy"])
    last = topics["/odometry/filtered"][-1]
    assert last.twist.twist.linear.x == pytest.approx(csv["vx"][-1], abs=1e-6)
    links = [m.transforms[0] for m in topics["/tf"][-1 - both_transforms :]]
    assert [link.child_frame_id for link in links] == ["odom", "base_link"][not both_transforms :]
    point = np.zeros(3)
    for link in reversed(links):
        shift, turn = link.transform.translation, link.transform.rotation
        point = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).apply(point)
        point += [shift.x, shift.y, shift.z]
    np.testing.assert_allclose(point, tum[-1, 1:4], atol=1e-6)


def test_the_reference_mcap_reader_seeks_in_the_output_bag(result):
    reader = pytest.importorskip("mcap.reader")
    with next((result / "bag").glob("*.mcap")).open("rb") as file:
        indexed = reader.SeekingReader(file, validate_crcs=True)
        found = sum(1 for _ in indexed.iter_messages(["/tf"]))
        assert indexed.get_summary().statistics.message_count == 3 * found
    assert found == len(np.loadtxt(result / "estimate.tum"))


def test_a_second_run_leaves_no_stale_file_and_keeps_the_users_own(recording, result, tmp_path):
    shutil.copytree(result, tmp_path, dirs_exist_ok=True)
    (tmp_path / "notes.txt").write_text("mine")
    assert main(arguments(recording, tmp_path, "--duration", "1", "--filter", "ukf")) == 0
    names = ["bag", "estimate.csv", "estimate.tum", "notes.txt", "report.html"]
    names += ["results.sha256", "summary.json"]
    assert sorted(path.name for path in tmp_path.iterdir()) == names


@pytest.mark.parametrize(
    ("values", "more", "cause"),
    [
        ({"odom0": "/wheels"}, [], "odom0: the bag has no topic /wheels. It has: /imu"),
        ({"odom0": "/ranges"}, [], "is a sensor_msgs/msg/Range, not a nav_msgs/msg/Odometry"),
        ({"range0_range_field": "distance"}, [], "range0_range_field 'distance' does not exist"),
        ({"initial_pose": [1.0, 2.0]}, [], "initial_pose"),
        ({}, ["--params", "missing.yaml"], "missing.yaml"),
        ({}, ["--truth", "missing.tum"], "missing.tum does not exist"),
        ({}, ["--truth", "/mocap"], "no topic /mocap"),
        ({}, ["--truth", "early.csv"], "does not overlap"),
    ],
)
def test_bad_input_is_named_and_loses_nothing(
    recording, result, tmp_path, monkeypatch, capsys, values, more, cause
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "early.csv").write_text("t,x,y\n1,0,0\n2,0,0\n")
    before = contents(result)
    assert (
        main(arguments(recording, result, *override(tmp_path, frequency=9.0, **values), *more)) == 2
    )
    assert cause in capsys.readouterr().err
    assert contents(result) == before


def test_a_bag_that_is_no_earlier_result_is_never_replaced(recording, tmp_path, capsys):
    shutil.copytree(recording.bag, tmp_path / "bag")
    for out, cause in ((recording.bag.parent, "overwrite the input"), (tmp_path, "not an earlier")):
        before = contents(out)
        assert main(arguments(recording, out)) == 2
        assert cause in capsys.readouterr().err
        assert contents(out) == before


def test_a_full_disk_leaves_the_earlier_results(recording, result, spawn):
    before = contents(result)
    limited = (
        "import resource, sys; from kf_estimation.cli import main;"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000)); sys.exit(main())"
    )
    process = spawn(sys.executable, "-B", "-c", limited, *arguments(recording, result))
    assert process.wait(100) == 2
    assert "cannot write to" in process.output
    assert "Traceback" not in process.output
    assert contents(result) == before


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_leaves_the_earlier_results(recording, result, tmp_path, spawn, number):
    before = contents(result)
    words = arguments(recording, result, *override(tmp_path, frequency=10_000.0))
    process = spawn("kf_estimation.cli:main", *words)
    process.wait_for("replay:")
    assert process.stop(number) == 130
    assert "Traceback" not in process.output
    assert contents(result) == before
