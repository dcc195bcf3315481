"""No verb replaces an input, or anything that it did not write, and none leaves scraps."""

import json
import shutil
import signal
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest

from kf_estimation.cli import main
from kf_estimation.errors import InputError
from kf_estimation.offline.files import atomic, parameter_file
from kf_estimation.offline.replay.results import NAMES
from kf_estimation.offline.sim_bag import write_run
from kf_estimation.sim.robot import Scenario
from kf_estimation.sim.sensors import Gnss, Slam, Wheels

FILE_VERBS = ["init", "tune"]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    sensors = {"wheels": Wheels(rate_hz=10), "slam": Slam(), "gnss": Gnss(rate_hz=1)}
    robot = Scenario(duration_s=4, imu=None, ranging=None, **sensors)
    return write_run(robot, tmp_path_factory.mktemp("original")).bag.parent


@pytest.fixture(autouse=True)
def _in_a_copy(original, tmp_path, monkeypatch):
    shutil.copytree(original, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def command(verb, out, *more, bag="bag"):
    inputs = {"init": [bag], "sample": []}.get(verb, [bag, "--params", "params.yaml"])
    options = ["--filter", "ekf", "--jobs", "1"] if verb == "batch" else []
    return [verb, *inputs, *options, "--out", str(out), *more]


def everything():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def assert_refused(capsys, words, cause):
    before = everything()
    assert main(words) == 2
    assert cause in capsys.readouterr().err
    assert everything() == before


def put(path, text="mine\n"):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)


@pytest.mark.parametrize(
    ("verb", "name"),
    [
        *(("replay", name) for name in (*NAMES, "bag/mine.mcap", "bag/metadata.yaml")),
        ("replay", "report.html/mine"),
        ("replay", "results.sha256"),
        ("batch", "comparison.sha256"),
        ("batch", "comparison.csv"),
        ("batch", "comparison.html"),
        ("sample", "params.yaml"),
    ],
)
def test_a_users_file_in_the_folder_stays(capsys, verb, name):
    put(f"out/{name}")
    smooth = ["--smooth"] * (verb == "replay")
    assert_refused(capsys, command(verb, "out", *smooth), "not an earlier result")


@pytest.mark.parametrize("name", ["estimate.csv", "estimate.tum", "report.html", "bag/notes"])
def test_a_result_that_the_user_added_to_stays(capsys, name):
    assert main(command("replay", "out")) == 0
    with Path("out", name).open("a") as file:
        file.write("my own line")
    assert_refused(capsys, command("replay", "out"), "was edited since")


def change_a_digit(path):
    """In the middle, so that the length, the rows and both ends stay as they were."""
    data = bytearray(path.read_bytes())
    data[data.index(b"0", len(data) // 2)] = ord("7")
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("verb", "name"),
    [
        *(("replay", name) for name in NAMES if name != "bag"),
        ("replay", "bag/metadata.yaml"),
        ("replay", "bag/kf_estimation_0.mcap"),
        ("batch", "comparison.csv"),
        ("batch", "comparison.html"),
    ],
)
def test_a_result_with_one_character_changed_stays_until_it_is_moved(capsys, verb, name):
    words = command(verb, "out", "--smooth")
    assert main(words) == 0
    change_a_digit(Path("out", name))
    assert_refused(capsys, words, f"out/{name.partition('/')[0]} is not an earlier result")
    Path("out", name).rename("mine")
    assert main(words) == 0
    assert not list(Path("out").glob("earlier-*"))


def test_untouched_results_are_replaced_wherever_they_were_copied_to():
    assert main(command("replay", "out", "--smooth")) == 0
    shutil.copytree("out", "copy", copy_function=shutil.copyfile)
    put("copy/bag/.DS_Store")
    assert main(command("replay", "copy", "--duration", "2")) == 0
    assert json.loads(Path("copy/summary.json").read_text())["rows"] < 70
    assert {path.name for path in Path("copy").iterdir()} == {*NAMES, "results.sha256"} - {
        "smoothed.tum"
    }
    subprocess.run(["sha256sum", "--check", "--strict", "results.sha256"], cwd="copy", check=True)


def test_an_edited_report_outlives_a_run_that_writes_none(capsys):
    assert main(command("replay", "out")) == 0
    change_a_digit(Path("out/report.html"))
    assert main(command("replay", "out", "--no-report")) == 0
    assert_refused(capsys, command("replay", "out"), "report.html is not an earlier result")


def test_results_from_before_there_were_checksums_are_kept_aside(caplog):
    old = shutil.copytree(Path(__file__).parents[1] / "released/513cf92/out", Path("out"))
    change_a_digit(old / "estimate.csv")
    before = {path.relative_to(old): path.read_bytes() for path in old.rglob("*.*")}
    put("out/earlier-1/mine")
    for _ in range(2):
        assert main(command("replay", "out")) == 0
    assert {name: (old / "earlier-2" / name).read_bytes() for name in before} == before
    assert caplog.text.count("are kept in") == caplog.text.count("out/earlier-2") == 1


def test_what_a_run_does_not_write_stays_unless_it_is_a_stale_result():
    assert main(command("replay", "out", "--smooth")) == 0
    shutil.copy("truth.tum", "out/smoothed.tum")
    assert main(command("replay", "out", "--no-report")) == 0
    assert Path("out/smoothed.tum").read_bytes() == Path("truth.tum").read_bytes()
    assert not Path("out/report.html").exists()
    put("out/report.html")
    assert main(command("replay", "out", "--no-report")) == 0
    assert Path("out/report.html").read_text() == "mine\n"


def test_a_file_that_appears_during_the_run_stays():
    def run():
        with atomic.staged(Path("out"), ["a"], lambda _: False) as stage:
            put(stage / "a", "ours")
            put("out/a")

    with pytest.raises(InputError, match="not an earlier result"):
        run()
    assert [path.read_text() for path in Path("out").iterdir()] == ["mine\n"]


def test_an_earlier_result_that_is_now_an_input_stays(capsys):
    assert main(command("replay", "out", "--smooth")) == 0
    Path("link").symlink_to("out")
    for truth in ("out/smoothed.tum", "link/estimate.csv"):
        assert_refused(capsys, command("replay", "out", "--truth", truth), "overwrite the input")
    inner = command("replay", "out", bag="out/bag/kf_estimation_0.mcap")
    assert_refused(capsys, inner, "overwrite the input")


def test_batch_keeps_a_users_file_in_a_runs_folder_and_another_runs_input(capsys):
    assert main(command("batch", "out")) == 0
    (folder,) = Path("out/runs").iterdir()
    truth = ["--truth", str(folder / "estimate.tum")]
    assert_refused(capsys, command("batch", "out", *truth), "overwrite the input")
    put(folder / "report.html")
    assert main(command("batch", "out", "--smooth")) == 2
    assert (folder / "report.html").read_text() == "mine\n"


@pytest.mark.parametrize("verb", FILE_VERBS)
@pytest.mark.parametrize("out", ["params.yaml", "bag/metadata.yaml", "truth.tum", "link", "bag"])
@pytest.mark.parametrize("bag", ["bag", "bag/bag.mcap"])
def test_a_parameter_file_replaces_nothing_of_the_users(capsys, verb, out, bag):
    Path("link").symlink_to("nowhere")
    assert Path(bag).exists()
    assert_refused(capsys, command(verb, out, bag=bag), out)


@pytest.mark.parametrize("verb", FILE_VERBS)
def test_a_written_parameter_file_is_replaced_only_until_it_is_edited(capsys, verb):
    out = Path("robot.yaml")
    for rate in (10, 20):
        parameter_file.write(out, verb, f"frequency: {rate}\n")
    assert out.read_text().endswith("frequency: 20\n")
    put(out, out.read_text().replace(": 20", ": 21"))
    assert_refused(capsys, command(verb, out), "was edited since")


@pytest.mark.parametrize("number", [signal.SIGHUP, signal.SIGKILL])
def test_a_run_that_is_cut_off_leaves_no_scraps(spawn, number):
    put("fast.yaml", json.dumps({"/**": {"ros__parameters": {"frequency": 10_000.0}}}))
    put("out/.partial-12345678/mine")
    process = spawn("kf_estimation.cli:main", *command("replay", "out", "--params", "fast.yaml"))
    process.wait_for("replay:")
    process.send_signal(signal.SIGSTOP)
    atomic.sweep(Path("out"))  # as another run would
    assert len(list(Path("out").glob(".partial-*"))) == 2
    process.send_signal(number)
    process.stop(signal.SIGCONT)
    if number == signal.SIGKILL:  # which nothing can catch: the next run clears up
        assert main(command("replay", "out")) == 0
    assert [path.name for path in Path("out").glob(".partial-*")] == [".partial-12345678"]


def test_smoothing_checks_for_room_first(capsys, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=100_000))
    assert_refused(capsys, command("replay", "out", "--smooth"), "of temporary space")
    assert main(command("replay", "out")) == 0


def test_running_out_of_memory_is_a_message(capsys, monkeypatch):
    monkeypatch.setattr("kf_estimation.offline.replay.driver.Driver.run", lambda *_: bytes(1 << 60))
    assert_refused(capsys, command("replay", "out"), "out of memory")
