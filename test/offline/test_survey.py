"""`kf_estimation survey`, against the simulator's places."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
import yaml
from bag_builder import SECOND, odometry, write_bag
from scipy.spatial.transform import Rotation

from kf_estimation.cli import main
from kf_estimation.localization.configuration import dump_parameters, read_parameters
from kf_estimation.messages.types import Range
from kf_estimation.offline.replay.replay import replay
from kf_estimation.offline.sim_bag import write_run
from kf_estimation.sim.beacons import Camera, Tdoa
from kf_estimation.sim.robot import ANCHORS, Scenario
from kf_estimation.sim.sensors import Ranging, Wheels

RANGING = Ranging(rate_hz=12, scale=1.05, offset_m=0.2)
DRIVE = Scenario(duration_s=60, wheels=Wheels(rate_hz=5), imu=None, ranging=RANGING)
PLACES = ("anchors.", "landmarks.")


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    return write_run(DRIVE, tmp_path_factory.mktemp("drive"))


def survey(bag, values, folder, *flags):
    (folder / "in.yaml").write_text(dump_parameters(values))
    out = folder / "out.yaml"
    status = main(
        ["survey", str(bag), "--params", str(folder / "in.yaml"), "--out", str(out), *flags]
    )
    return status, read_parameters([out]) if out.exists() else None


def unplaced(values):
    return {key: value for key, value in values.items() if not key.startswith(PLACES)}


def misses_m(found, true):
    return np.array([np.subtract(found[k], true[k][:3]) for k in true if k.startswith(PLACES)])


def test_anchors_are_found_within_their_stated_uncertainty(drive, tmp_path, capsys):
    true = DRIVE.parameters()
    heights = [f"--height={name}={z}" for name, (_, _, z) in ANCHORS.items()]
    status, found = survey(drive.bag, unplaced(true), tmp_path, *heights)
    rows = re.findall(r"^anchor .* ([\d.]+)  ([\d.]+)  height given", capsys.readouterr().out, re.M)
    misses, sigmas_m = misses_m(found, true), np.array(rows, float)
    assert status == 0 and not misses[:, 2].any()
    assert np.abs(misses[:, :2] / sigmas_m).max() < 3.0 and sigmas_m.max() < 0.7
    assert found["range0_scale"] == pytest.approx(0.05, abs=0.025)
    assert "a5" in (tmp_path / "out.survey.svg").read_text()


def test_listed_places_are_held_and_set_the_frame(drive, tmp_path):
    turn = Rotation.from_euler("z", 2.0)
    true = {
        f"anchors.{k}": np.add(turn.apply(p), (50, -20, 0)).tolist() for k, p in ANCHORS.items()
    }
    listed = {key: true[key] for key in ("anchors.a0", "anchors.a2")}
    _, found = survey(drive.bag, unplaced(DRIVE.parameters()) | listed, tmp_path, "--height=3.5")
    assert {key: found[key] for key in listed} == listed
    assert np.abs(misses_m(found, true)).max() < 0.3
    assert (
        math.dist(
            found["initial_pose"][:2], np.add(turn.apply(DRIVE.initial_pose()[:3])[:2], (50, -20))
        )
        < 0.3
    )


def test_a_moved_anchor_is_named_by_the_report_and_measured_by_the_survey(drive, tmp_path, capsys):
    true = DRIVE.parameters()
    _, found = survey(drive.bag, true | {"anchors.a4": [1.0, -5.0, 3.5]}, tmp_path)
    moved = re.findall(r"anchor (\w+) has moved by ([\d.]+) m", capsys.readouterr().out)
    assert [name for name, _ in moved] == ["a4"] and 0.7 < float(moved[0][1]) < 1.3
    assert np.abs(misses_m(found, true)).max() < 0.3
    replay(drive.bag, [tmp_path / "in.yaml"], tmp_path / "result")
    page = (tmp_path / "result" / "report.html").read_text(encoding="utf-8")
    assert re.search(r"anchor a4 seems to be about [01]\.\d+ m from its listed place.*survey", page)

    assert survey(drive.bag, true, tmp_path)[1]["anchors.a4"] == true["anchors.a4"]
    assert "No place has moved" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("fitted", "flags", "limit_m"),
    [
        (
            {"camera": Camera(gives=("position",), rate_hz=2, mount=(0, 0, 0.4, -1.57, 0, -1.57))},
            (),
            0.4,
        ),
        ({"tdoa": Tdoa(rate_hz=18)}, [f"--height={k}={p[2]}" for k, p in ANCHORS.items()], 1.0),
    ],
    ids=["landmarks", "differences"],
)
def test_other_kinds_of_beacon_are_surveyed_too(fitted, flags, limit_m, tmp_path):
    scenario = replace(DRIVE, ranging=None, **fitted)
    true, run = scenario.parameters(), write_run(scenario, tmp_path)
    _, found = survey(run.bag, unplaced(true), tmp_path, *flags)
    assert np.abs(misses_m(found, true)).max() < limit_m


@pytest.mark.parametrize(("speed_mps", "words"), [(0.0, "stood still"), (0.5, "mirror image")])
def test_a_drive_that_reveals_nothing_writes_nothing(speed_mps, words, tmp_path, capsys):
    noise, entries = np.random.default_rng(0), []
    for step in range(150):
        stamp_ns, (name, place) = SECOND + step * SECOND // 5, list(ANCHORS.items())[step % 4]
        range_m = math.dist(place, (speed_mps * step / 5, 0, 0)) + noise.normal(0, 0.05)
        entries += [("/odom", stamp_ns, odometry(stamp_ns, speed_mps, noise.normal(0, 0.01)))]
        entries += [("/ranges", stamp_ns, Range(stamp_ns, name, range_m))]
    values = {"two_d_mode": True, "odom0": "odom", "range0": "ranges"}
    assert survey(write_bag(tmp_path / "bag", entries), values, tmp_path) == (2, None)
    assert words in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "flags", "words"),
    [
        ({"odom0": None}, (), "needs the robot's own motion"),
        ({"range0": None}, (), "nothing to survey"),
        ({}, ("--height", "a9=2"), "'a9', which is not heard"),
    ],
)
def test_bad_input_is_refused(drive, changes, flags, words, tmp_path, capsys):
    assert survey(drive.bag, DRIVE.parameters() | changes, tmp_path, *flags) == (2, None)
    assert words in capsys.readouterr().err


@pytest.mark.parametrize("name", ["out.yaml", "out.survey.svg"])
def test_a_users_file_is_never_replaced(drive, name, tmp_path):
    (tmp_path / name).write_text("mine")
    arguments = [drive.bag, "--params", drive.params, "--out", tmp_path / "out.yaml"]
    assert main(["survey", *map(str, arguments)]) == 2
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "mine")]


def test_the_picture_is_replaced_only_until_it_is_edited(drive, tmp_path, capsys):
    arguments = (drive.bag, DRIVE.parameters(), tmp_path, "--duration", "20")
    assert [survey(*arguments)[0] for _ in range(2)] == [0, 0]
    picture = tmp_path / "out.survey.svg"
    picture.write_text(edited := picture.read_text().replace("</svg>", "<text>door</text></svg>"))
    assert survey(*arguments)[0] == 2
    assert "was edited since" in capsys.readouterr().err and picture.read_text() == edited


@pytest.mark.slow
def test_plaza1_from_the_data_alone(datasets, tmp_path):
    true = read_parameters([datasets / "plaza1" / "params.yaml"])
    _, found = survey(datasets / "plaza1" / "bag", unplaced(true), tmp_path)
    ours, theirs = (
        np.array([each[k] for k in true if k.startswith(PLACES)]) for each in (found, true)
    )
    _, root_sum_m = Rotation.align_vectors(ours - ours.mean(axis=0), theirs - theirs.mean(axis=0))
    assert root_sum_m / math.sqrt(len(ours)) < 0.25


def test_any_name_is_written_so_that_it_reads_back(tmp_path, capsys):
    names = ["a\x1b[2J\n", "b\x7f", "c\x85d\x9b", "e\u2028 \uffff", "f\ufffd", 'K\u00fcche "1"']
    robot = replace(DRIVE, anchors=dict(zip(names, ANCHORS.values(), strict=True)))
    true = robot.parameters()
    status, found = survey(write_run(robot, tmp_path / "run").bag, unplaced(true), tmp_path)
    assert status == 0 and np.abs(misses_m(found, true)[:, :2]).max() < 1.5
    text = (tmp_path / "out.yaml").read_text()
    assert list(yaml.safe_load(text)["/**"]["ros__parameters"]["anchors"]) == sorted(names)
    assert "K\u00fcche" in text
    assert "".join([text, *capsys.readouterr()]).replace("\n", "").isprintable()
