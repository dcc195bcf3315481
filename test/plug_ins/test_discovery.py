"""Kinds of sensor from other packages, installed as pip would: a module and a dist-info."""

import json
import math
import os
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

from kf_estimation.cli import main
from kf_estimation.diagnostics.health import Health, TimerLoad
from kf_estimation.errors import InputError
from kf_estimation.localization import sensors
from kf_estimation.localization.configuration import build_settings, describe, dump_parameters
from kf_estimation.localization.configuration.reference import reference
from kf_estimation.localization.engine import Engine
from kf_estimation.localization.records import Cause
from kf_estimation.messages.types import Stamped
from kf_estimation.offline.bags import Bag
from kf_estimation.offline.replay.feed import Feed

sys.path.append(str(Path(__file__).parents[1] / "offline"))
from bag_builder import SECOND, odometry, plain, scan, write_bag

# Only the settings are new: a twist's sensor does the fusing.
HEAD = """
from dataclasses import dataclass
from kf_estimation.localization.sensors import BUILT_IN
from kf_estimation.localization.settings import SourceSettings
from kf_estimation.messages.types import Twist
from kf_estimation.parameters.declare import noise, parameter

TwistSettings = BUILT_IN["twist"].settings_type
"""
SETTINGS = """
@dataclass(frozen=True)
class Settings(SourceSettings):
    prefix = "sonar"
    message_type = "uwb/msg/Scan"
    depth: float = parameter(2.0, "Below the surface.", unit="m", low=0.0)
"""
LOG = """
@dataclass(frozen=True)
class Settings(TwistSettings):
    prefix = "speed_log"
    message_type = "uwb/msg/Plain"
    plain_type = Twist

    def reader(self, message_type):
        def read(message, receipt_ns):
            speed_mps = 1.0 / float(message.distances[0])
            return [Twist(receipt_ns, "", (speed_mps, 0.0, 0.0), (0.0,) * 3, (0.0,) * 36)]
        return read
"""
SENSOR = """
class Kind(BUILT_IN["twist"]):
    settings_type = Settings
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Install one package for each source text, and return their folder."""
    site = tmp_path / "site"
    modules = []

    def install(*texts):
        for text in texts:
            module = f"extra{len(modules)}"
            modules.append(module)
            info = site / f"{module}-1.0.dist-info"
            info.mkdir(parents=True)
            (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {module}\nVersion: 1.0\n")
            entry = f"[kf_estimation.sensors]\n{module} = {module}:Kind\n"
            (info / "entry_points.txt").write_text(entry)
            (site / f"{module}.py").write_text(HEAD + text)
        monkeypatch.syspath_prepend(site)
        sensors.installed.cache_clear()
        return site

    yield install
    sensors.installed.cache_clear()
    for module in modules:
        sys.modules.pop(module, None)


def parameter_file(folder, **values):
    path = folder / "params.yaml"
    path.write_text(dump_parameters({"two_d_mode": True, **values}))
    return str(path)


def with_path(site):
    return {"PYTHONPATH": os.pathsep.join([str(site), str(Path(__file__).parents[2])])}


def test_a_plug_ins_keys_are_checked_and_documented_like_our_own(install):
    install(SETTINGS + SENSOR)
    settings, (finding,) = build_settings({"sonar0": "s", "sonar0_depth": 3, "sonar0_dept": 1})
    assert (settings.sources[0].depth, settings.sources[0].queue_size) == (3.0, 10)
    assert finding.text.endswith("nearest valid key is sonar0_depth")
    with pytest.raises(InputError, match="sonar0_depth: must be at least 0"):
        build_settings({"sonar0": "s", "sonar0_depth": -1.0})
    assert describe("sonar0_depth") == "Below the surface. [m]"
    assert "sonarN_depth" in reference(plug_ins=True)
    assert "sonar" not in reference()
    assert list(sensors.SENSORS) == [*sensors.BUILT_IN, "sonar"]


def test_a_plug_in_keeps_a_prefix_that_was_built_in_after_the_release(install):
    install(SETTINGS.replace("sonar", "velocity") + SENSOR)
    settings, findings = build_settings({"velocity0": "s", "velocity0_depth": 3})
    assert (settings.sources[0].depth, findings) == (3.0, [])
    assert "velocity" not in sensors.BUILT_IN


def test_a_plug_in_may_be_imported_before_this_package(install):
    site = install(SETTINGS + SENSOR)
    code = (
        "import extra0, runpy; "
        "runpy.run_module('kf_estimation.parameters.reference', run_name='__main__')"
    )
    command = [sys.executable, "-c", code, "--plug-ins"]
    done = subprocess.run(
        command, env=os.environ | with_path(site), capture_output=True, text=True, timeout=60
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "## `sonarN`: `uwb/msg/Scan`" in done.stdout


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("import absent_driver", "ModuleNotFoundError: No module named 'absent_driver'"),
        ("raise SystemExit(1)", "SystemExit"),
        ("def (", "SyntaxError"),
        ("", "no attribute 'Kind'"),
        ("class Kind: pass", "not a subclass of Sensor"),
        ("Settings = dict" + SENSOR, "not a subclass of SourceSettings"),
        (SETTINGS.replace('"sonar"', '"imu"') + SENSOR, "prefix imu is taken by a built-in"),
        (SETTINGS.replace('"sonar"', '"speed_log"') + SENSOR, "taken by the plug-in extra0"),
        (SETTINGS.replace('"sonar"', '"Sonar2"') + SENSOR, "prefix must be lower-case"),
        (SETTINGS.replace("uwb/msg/", "") + SENSOR, "message_type must be"),
        (SETTINGS.replace("depth", "mount") + SENSOR, "the key sonarN_mount is taken"),
        (SETTINGS.replace("depth", "reader") + SENSOR, "the key sonarN_reader is taken"),
        (SETTINGS.replace("@dataclass(frozen=True)", "") + SENSOR, "needs @dataclass"),
        (SETTINGS.replace(": float", ": dict") + SENSOR, "depth must be a bool, int"),
        (SETTINGS.replace("2.0", "-2.0") + SENSOR, "the default of depth: must be at least 0"),
        (SETTINGS + "    sigma: float = noise(None, '', '')" + SENSOR, "sigma needs a default"),
        (SETTINGS + "    fixed_axes = property(lambda _: 1 / 0)" + SENSOR, "ZeroDivisionError"),
    ],
    ids=lambda value: "" if "\n" in value else value[:25],
)
def test_an_unusable_plug_in_is_named_and_the_others_go_on(install, text, words):
    install(LOG + SENSOR, text)
    settings, (finding,) = build_settings({"imu0": "i", "speed_log0": "s"})
    assert [source.name for source in settings.sources] == ["imu0", "speed_log0"]
    assert finding.level == "warning"
    assert "the plug-in extra1 (extra1:Kind) is not used" in finding.text
    assert words in finding.text
    with pytest.raises(InputError, match=r"no sensor.*extra1"):
        build_settings({"sonar0": "s"})


@pytest.mark.parametrize(
    ("kind", "message", "stamp_ns"),
    [("Scan", scan(SECOND - 7, [(1, 2.0)]), SECOND - 7), ("Plain", plain([2.0]), SECOND)],
)
def test_an_unknown_type_arrives_whole_with_its_stamp(install, tmp_path, kind, message, stamp_ns):
    install(SETTINGS.replace("Scan", kind) + SENSOR)
    with Bag(write_bag(tmp_path / "bag", [("/s", SECOND, message)])) as bag:
        ((source, item, _),) = Feed(bag, build_settings({"sonar0": "s"})[0]).inputs()
    assert (source, type(item), item.stamp_ns) == ("sonar0", Stamped, stamp_ns)
    sent = pickle.dumps(item)  # as `tune` sends it to workers, which have not read the bag
    assert b"rosbags" not in sent
    for message in (item.message, pickle.loads(sent).message):
        assert (message.ranges[0].mm if kind == "Scan" else message.distances[0]) == 2.0


def log_bag(folder, pace):
    """Four seconds at 0.5 m/s by the wheels, beside a log that states seconds per metre."""
    stamps_ns = range(SECOND, 5 * SECOND + 1, SECOND // 10)
    pairs = [(("/odom", t, odometry(t, 0.5)), ("/log", t, plain([pace]))) for t in stamps_ns]
    return write_bag(folder / "bag", [entry for pair in pairs for entry in pair])


def replayed(folder, bag, params):
    out = folder / "out"
    assert main(["replay", str(bag), "--params", params, "--out", str(out)]) == 0
    x_m = float((out / "estimate.tum").read_text().splitlines()[-1].split()[1])
    return x_m, json.loads((out / "summary.json").read_text())["warnings"]


def test_replay_fuses_a_plug_in_and_names_a_broken_one(install, tmp_path, capsys):
    install(LOG + SENSOR, "import absent_driver")
    params = parameter_file(tmp_path, speed_log0="log")
    x_m, warnings = replayed(tmp_path, log_bag(tmp_path, 4.0), params)
    assert x_m == pytest.approx(1.0, abs=0.05)
    assert "absent_driver" in warnings[0]
    capsys.readouterr()
    assert main(["check", params]) == 0
    assert "absent_driver" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (LOG, "ZeroDivisionError"),
        (LOG.replace("return read", "return reed"), "NameError"),
        (LOG.replace("1.0 /", "").replace("[Twist(", "[slice(*(").replace("36)]", "36)[:2])]"),
         "it gave a slice"),
        (LOG.replace("1.0 /", "").replace("(receipt_ns,", "(receipt_ns / 1e9,"), "not an int"),
    ],
    ids=["raises", "cannot be made", "wrong type", "stamp in seconds"],
)  # fmt: skip
def test_a_reader_that_fails_is_named_and_the_wheels_go_on(install, tmp_path, capsys, text, words):
    install(text + SENSOR)
    bag, values = log_bag(tmp_path, 0.0), {"odom0": "odom", "speed_log0": "log"}
    params = parameter_file(tmp_path, **values)
    x_m, warnings = replayed(tmp_path, bag, params)
    assert x_m == pytest.approx(2.0, abs=0.05)
    assert sum("speed_log0" in line and words in line for line in warnings) == 1
    with Bag(bag) as opened:
        inputs = Feed(opened, build_settings(values)[0]).inputs()
        assert {item.cause for name, item, _ in inputs if name != "odom0"} == {Cause.PLUG_IN}
    capsys.readouterr()
    main(["check", params, "--bag", str(bag)])
    assert words in capsys.readouterr().out


def test_the_node_names_each_fault_and_runs(install, tmp_path, spawn):
    pytest.importorskip("rclpy")
    raising = LOG.replace("speed_log", "wake").replace("uwb/msg/Plain", "std_msgs/msg/Float64")
    site = install(LOG + SENSOR, raising + SENSOR, "import absent_driver")
    params = parameter_file(tmp_path, odom0="odom", speed_log0="log", wake0="wake")
    node = spawn(
        "kf_estimation.ros.main:ekf", "--ros-args", "--params-file", params, env=with_path(site)
    )
    publish = (
        "import rclpy, std_msgs.msg as m; rclpy.init(); node = rclpy.create_node('wake'); "
        "out = node.create_publisher(m.Float64, 'wake', 1); "
        "node.create_timer(0.05, lambda: out.publish(m.Float64())); rclpy.spin(node)"
    )
    spawn(sys.executable, "-c", publish)
    for words in (
        "absent_driver",
        "Running at",
        "uwb/msg/Plain, which is not installed",
        "wake plug-in failed: AttributeError",
    ):
        node.wait_for(words)
    assert node.stop() == 0
    assert "Traceback" not in node.output


def test_a_plug_in_gets_check_diagnostics_and_a_report_section(install, tmp_path, capsys):
    install(LOG + SENSOR)
    stamps_ns = range(100 * SECOND, 105 * SECOND, SECOND // 10)
    entries = [("/log", t, plain([1.0 if t % SECOND else math.nan])) for t in stamps_ns]
    bag = write_bag(tmp_path / "bag", entries)
    params, out = parameter_file(tmp_path, speed_log0="log"), tmp_path / "out"
    assert main(["check", params, "--bag", str(bag)]) == 0
    assert "speed_log0: part of 5 of the first 50 messages was unusable" in capsys.readouterr().out
    assert main(["replay", str(bag), "--params", params, "--out", str(out)]) == 0
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "speed_log0: part of 5 of 50 messages was unusable" in page
    assert "<h3>speed_log0: /log</h3>" in page
    health = Health(Engine(build_settings({"speed_log0": "log"})[0]))
    status = health.report(SECOND, {"speed_log0": ["uwb/msg/Scan"]}, TimerLoad(0, 0, 0.0))[-1]
    assert "speed_log0 needs uwb/msg/Plain" in status.message


def test_a_plug_ins_own_key_named_type_keeps_its_meaning(install):
    install(SETTINGS + "    type: str = parameter('narrow', 'Of the beam.')" + SENSOR)
    settings, _ = build_settings({"sonar0": "ping", "sonar0_type": "wide"})
    assert (settings.sources[0].type, settings.sources[0].known_type) == ("wide", "uwb/msg/Scan")
