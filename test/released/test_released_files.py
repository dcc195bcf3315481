"""The parameter files and results that users stored with a release open whole.

Each YAML file is as the verb of its name wrote it for a simulated robot. 513cf92/out is what that
release's `replay` wrote for 6 s of one, at 2 Hz and with --smooth, less the report.
"""

import shutil

import pytest
import yaml
from release import FIRST, FOLDER
from released_runs import record, replay
from rosbags.highlevel import AnyReader

from kf_estimation.cli import main
from kf_estimation.localization import Estimator

OLD = FIRST / "out"
SEALED = ["init.yaml", "tuned.yaml", "surveyed.yaml"]
WRITTEN = ["513cf92/tuned.yaml", *(f"9cef983/{name}" for name in SEALED)]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return record(tmp_path_factory.mktemp("run"), 4.0)


def assert_read_whole(path):
    """Each value of the file arrives in the settings as it is."""
    (section,) = yaml.safe_load(path.read_text()).values()
    settings = Estimator(path).settings
    sources = {source.name: source for source in settings.sources}
    for key, value in section["ros__parameters"].items():
        name, _, suffix = key.partition("_")
        if name in sources:
            read = getattr(sources[name], suffix or "topic")
        else:
            read = getattr(settings, key)
        if isinstance(value, dict):
            read = {name: list(place) for name, place in read.items()}
        assert (list(read) if isinstance(value, list) else read) == value, key


@pytest.mark.parametrize("name", WRITTEN)
def test_a_written_file_is_clean_is_read_whole_and_replays(name, run, tmp_path, capsys):
    path = FOLDER.parent / name
    assert main(["check", str(path)]) == 0
    assert "0 errors, 0 warnings" in capsys.readouterr().out
    assert_read_whole(path)
    summary = replay(run.bag, path, tmp_path, "--no-report")
    assert all(source["fused"] for source in summary["sources"].values())


@pytest.mark.parametrize("name", SEALED)
def test_an_unedited_file_is_recognised_and_replaced(name, run, tmp_path):
    out = shutil.copy(FOLDER / name, tmp_path / name)
    assert main(["init", str(run.bag), "--out", str(out)]) == 0
    assert out.read_text() != (FOLDER / name).read_text()


def test_a_file_with_no_checksum_may_have_been_edited_and_stays(run, tmp_path):
    out = shutil.copy(FIRST / "tuned.yaml", tmp_path / "tuned.yaml")
    assert main(["init", str(run.bag), "--out", str(out)]) == 2
    assert out.read_text() == (FIRST / "tuned.yaml").read_text()


@pytest.mark.parametrize("name", WRITTEN)
def test_a_file_that_was_written_for_a_real_robot_is_read_whole(name, datasets, capsys):
    path = datasets.parent / "released" / name
    if not path.is_file():
        pytest.skip(f"there is no {path}")
    assert main(["check", str(path)]) == 0
    assert "unknown key" not in capsys.readouterr().out
    assert_read_whole(path)


def test_the_file_that_was_tuned_for_a_real_robot_replays(datasets, tmp_path):
    tuned = datasets.parent / "released" / "513cf92" / "tuned.yaml"
    if not tuned.is_file():
        pytest.skip(f"there is no {tuned}")
    summary = replay(datasets / "labyrinth" / "bag", tuned, tmp_path, "--duration", 20)
    assert summary["warnings"] == []
    assert all(source["fused"] for source in summary["sources"].values())


def test_old_results_are_recognised_and_replaced(run, tmp_path):
    out = shutil.copytree(OLD, tmp_path / "out")
    summary = replay(run.bag, run.params, out)
    assert not (out / "smoothed.tum").exists()
    assert len((out / "estimate.tum").read_text().splitlines()) == summary["rows"]
    with AnyReader([out / "bag"]) as bag:
        assert bag.topics["/odometry/filtered"].msgcount == summary["rows"]
    assert len(list((out / "bag").glob("*.mcap"))) == 1


@pytest.mark.parametrize("truth", ["estimate.tum", "estimate.csv", "smoothed.tum", None])
def test_old_results_serve_as_a_bag_and_as_truth(truth, tmp_path):
    values = {"pose0": "/pose/filtered", "world_frame": "map", "two_d_mode": True, "frequency": 2.0}
    params = tmp_path / "robot.yaml"
    params.write_text(yaml.safe_dump({"/**": {"ros__parameters": values}}))
    source = OLD / truth if truth else "/odometry/filtered"
    summary = replay(OLD / "bag", params, tmp_path / "out", "--truth", source)
    # The filter follows the poses that are also the truth, so a misread column would be metres off.
    assert summary["scores"]["unaligned"]["absolute_m"]["rmse"] < 0.5
