"""A program or a plug-in that follows the release's manual finds its names, and can call them."""

import dataclasses
import importlib
import os
import re
import shutil
import subprocess
import sys

import pytest
import signatures
from release import FOLDER, lost

from kf_estimation import filters, localization
from kf_estimation.localization import Cause, Estimator, Imu, Twist

MESSAGES = "Difference Fix Imu Odometry Pose Range Sighting Stamped Transform Twist"
WITH_A_BAROMETER = """
from types import SimpleNamespace
from kf_estimation.localization import Estimator, Stamped

records = []
keys = {"baro0": "air", "baro0_mount": [0, 0, 1.5, 0, 0, 0]} | %r
estimator = Estimator(keys, unscented=%r, on_record=records.append)
for step, pressure_pa in enumerate([93_193.6] * 20 + [931.9], 1):  # 700 m, and then in hPa
    air = SimpleNamespace(fluid_pressure=pressure_pa, variance=0.0)
    estimator.add("baro0", Stamped(step * 10**8, "", air))
print(estimator.estimate(21 * 10**8).position_m[2], records[-1].cause.name)
if keys.get("initial_pose"):
    print(estimator.calibration()["baro0"]["offset"].value)
"""


def python(*arguments, **env):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.check_output(command, text=True, timeout=120, env={**os.environ, **env})


def test_every_name_keeps_its_arguments_members_and_bases():
    # Compiled functions do not tell their defaults.
    assert python(signatures.__file__, KF_ESTIMATION_NATIVE="0") == ""


@pytest.mark.parametrize(
    ("function", "broken"),
    [
        (lambda a, b=1, d=3, *, c=2, e=4: None, False),
        (lambda a=0, b=1, c=2: None, False),
        (lambda a, d=3, b=1, *, c=2: None, True),
        (lambda a, b=1: None, True),
        (lambda a, b=1, *, c=2, e: None, True),
        (lambda a, b=5, *, c=2: None, True),
    ],
)
def test_only_a_change_that_breaks_a_call_counts(function, broken):
    assert bool(list(signatures.breaks("a, b=1, *, c=2)", function))) == broken


@pytest.mark.parametrize("line", ["filters.Gone", "filters.Track.gone", "filters.Track is a Model"])
def test_a_lost_name_or_base_counts(line):
    assert list(signatures.faults(line))


def test_messages_are_named_tuples_and_errors_can_be_caught():
    kinds = [getattr(localization, name) for name in MESSAGES.split()]
    assert all(issubclass(kind, tuple) and kind._fields[0] == "stamp_ns" for kind in kinds)
    assert issubclass(filters.ImpossibleMeasurementError, ValueError)
    assert issubclass(localization.Refusal, Exception)


def test_what_the_estimator_hands_back_keeps_its_fields():
    records, events = [], []
    keys = {"twist0": "wheels", "imu0": "imu", "two_d_mode": True}
    estimator = Estimator(keys, on_record=records.append, on_event=events.append)
    for stamp_ns in range(0, 10**9 + 1, 5 * 10**7):
        estimator.add("twist0", Twist(stamp_ns, linear_mps=(1, 0, 0), covariance=[1e-4] * 6))
        estimator.add("imu0", Imu(stamp_ns, angular_radps=(0, 0, 0)))
    estimate = estimator.estimate(10**9)
    assert (estimate.time_ns, estimate.position_m[0]) == (10**9, pytest.approx(1.0, abs=0.1))
    assert records[-1].cause is Cause.NONE
    for item, names in (
        (records[-1], "source stamp_ns outcome cause reason nis dof"),
        (events[0], "stamp_ns kind text source warning"),
        (estimator.calibration()["imu0"]["gyro_bias"], "value sigma"),
        (filters.Gaussian(0.0, 1.0), "mean covariance"),
    ):
        assert [name for name in names.split() if not hasattr(item, name)] == []


def test_each_key_of_the_filter_is_an_attribute_of_its_settings():
    settings = Estimator({"odom0": "odom"}).settings
    lines = (FOLDER / "parameters.txt").read_text().splitlines()
    keys = {re.split("[.:]", line)[0] for line in lines} | {"sources"}
    assert lost("settings", (key for key in keys if hasattr(settings, key))) == []
    assert Estimator(dataclasses.replace(settings, frequency=5.0)).settings.frequency == 5.0


@pytest.fixture
def with_barometer(tmp_path):
    """Run Python with the release's examples/barometer installed, as pip would lay it out."""
    shutil.copy(FOLDER / "barometer" / "kf_barometer.py", tmp_path)
    project = (FOLDER / "barometer" / "pyproject.toml").read_text()
    group, name, target = re.search(r'entry-points\."(.+)"\]\n(\w+) = "(.+)"', project).groups()
    info = tmp_path / "kf_barometer-1.0.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: kf_barometer\nVersion: 1.0.0\n")
    (info / "entry_points.txt").write_text(f"[{group}]\n{name} = {target}\n")
    return lambda *words: python(*words, PYTHONPATH=os.pathsep.join([str(tmp_path), *sys.path]))


@pytest.mark.parametrize("unscented", [False, True])
def test_its_barometer_measures_height_and_refuses_a_wrong_unit(with_barometer, unscented):
    program = WITH_A_BAROMETER % ({"baro0_offset_sigma": 0.0}, unscented)
    height_m, cause = with_barometer("-c", program).split()
    assert (float(height_m), cause) == (pytest.approx(698.5, abs=0.3), "IMPLAUSIBLE")


def test_its_barometer_learns_its_offset(with_barometer):
    program = WITH_A_BAROMETER % ({"initial_pose": [0, 0, 658.5, 0, 0, 0]}, False)
    assert float(with_barometer("-c", program).split()[-1]) == pytest.approx(40.0, abs=0.5)


def test_the_reference_lists_its_barometers_keys(with_barometer):
    page = with_barometer("-m", "kf_estimation.parameters.reference", "--plug-ins")
    assert "`imuN_gyro_noise`" in page
    assert "`baroN_reference_pressure`" in page


def test_the_package_runs_as_a_module():
    assert "replay" in python("-m", "kf_estimation", "--help")


def test_the_pendulum_is_where_the_shipped_file_says():
    assert isinstance(importlib.import_module("kf_estimation.models.pendulum").model, filters.Model)
