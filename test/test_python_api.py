"""The public Estimator, used as the manual says."""

import copy
import dataclasses
import math
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

from kf_estimation.localization import (
    Estimator,
    Fix,
    Imu,
    Odometry,
    Pose,
    Range,
    Settings,
    Transform,
    Twist,
)
from kf_estimation.localization import estimator as module

ROOT = Path(__file__).resolve().parents[1]
SECOND = 10**9
WHEELS = {"twist0": "wheels", "two_d_mode": True}
BOTH = WHEELS | {"pose0": "slam"}
ANCHORS = {1: (0, 0, 0), 2: (8, 0, 0), 3: (0, 6, 0), 4: (8, 6, 0)}


def stamps(seconds, first_ns=0):
    return range(first_ns, first_ns + seconds * SECOND + 1, SECOND // 10)


def forward(stamp_ns):
    return Twist(stamp_ns, linear_mps=(1, 0, 0), covariance=[1e-4] * 6)


def run_of(seconds):
    """Wheels that say 1 m/s, and a scattered pose, in order of time."""
    noise = np.random.default_rng(0).normal
    run = []
    for t in stamps(seconds):
        place = Pose(t, position_m=noise((t / SECOND, 0, 0), 0.05), covariance=[0.01] * 6)
        run += [("twist0", forward(t)), ("pose0", place)]
    return run


def fed(parameters, run, **options):
    estimator = Estimator(parameters, **options)
    for source, message in run:
        estimator.add(source, message)
    return estimator


def assert_same(one, other):
    for mine, theirs in zip(one, other, strict=True):
        np.testing.assert_allclose(mine, theirs, atol=1e-7)


def test_the_manuals_example_drives_its_arc_without_ros_or_offline_libraries():
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S)
    code += "import sys; print(x_m, y_m, *{name.split('.')[0] for name in sys.modules})"
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, "")
    shown, rest = done.stdout.splitlines()
    x_m, y_m, *modules = rest.split()
    assert f"# {shown}" in code
    arc_m = (math.sin(1.0) / 0.2, (1.0 - math.cos(1.0)) / 0.2)
    assert (float(x_m), float(y_m)) == pytest.approx(arc_m, abs=0.005)
    assert not {"rclpy", "rosbags", "matplotlib", "tqdm", "dask", "distributed"} & set(modules)


def test_a_file_a_mapping_and_settings_give_the_same_estimator(tmp_path):
    flat = {
        "range0": "r",
        "frequency": 5.0,
        "process_noise_covariance": np.eye(15).ravel().tolist(),
    }
    flat |= {f"anchors.{name}": list(place) for name, place in ANCHORS.items()}
    nested = {"range0": "r", "frequency": np.int64(5), "process_noise_covariance": np.eye(15)}
    nested["anchors"] = {name: np.array(place) for name, place in ANCHORS.items()}
    document = {"a": {"ros__parameters": flat}, "b": {"ros__parameters": WHEELS}}
    path = tmp_path / "params.yaml"
    path.write_text(yaml.safe_dump(document))
    settings = Estimator(flat).settings
    assert (settings.frequency, settings.anchors["4"]) == (5.0, (8.0, 6.0, 0.0))
    for given in (nested, settings, path, str(path), document):
        assert Estimator(given, node="a").settings == settings


@pytest.mark.parametrize(
    ("parameters", "options", "error", "words"),
    [
        (None, {}, TypeError, "path of a parameter file, a mapping or Settings"),
        ("absent.yaml", {}, ValueError, "absent.yaml"),
        ({}, {}, ValueError, "no sensor"),
        (WHEELS | {"twist0_mount": np.zeros(3)}, {}, ValueError, "twist0_mount.*6 numbers"),
        (Settings(sources=("odom0",)), {}, TypeError, "Settings.sources"),
        (Settings(jerk_noise=-1.0), {}, ValueError, "jerk_noise: must be at least"),
        (WHEELS, {"unscented": "ekf"}, TypeError, "True or False"),
        (WHEELS, {"on_record": []}, TypeError, "on_record must be a function"),
    ],
)
def test_bad_parameters_are_refused(parameters, options, error, words):
    with pytest.raises(error, match=words):
        Estimator(parameters, **options)


@pytest.mark.parametrize("unscented", [False, True])
@pytest.mark.parametrize("first_ns", [0, 1_700_000_000 * SECOND])
def test_time_may_start_anywhere_and_there_is_no_estimate_before_it(first_ns, unscented):
    records, parameters = [], WHEELS | {"disabled_at_startup": True}
    assert Estimator(parameters).estimate(first_ns) is None
    run = [("twist0", forward(np.int64(t))) for t in stamps(2, first_ns)]
    estimator = fed(parameters, run, unscented=unscented, on_record=records.append)
    assert estimator.estimate(first_ns + 3 * SECOND).position_m[0] == pytest.approx(3.0, abs=0.02)
    assert [record.outcome.value for record in records] == ["fused"] * len(run)
    assert not first_ns or estimator.estimate(first_ns - 1) is None


@pytest.mark.parametrize("unscented", [1, np.True_])
def test_any_true_value_chooses_the_ukf(unscented):
    one, other = (fed(BOTH, run_of(1), unscented=each) for each in (unscented, True))
    assert_same(one.estimate(SECOND), other.estimate(SECOND))


def test_an_estimator_refuses_to_be_copied():
    with pytest.raises(TypeError, match="cannot be copied"):
        copy.deepcopy(Estimator(WHEELS))


def test_a_batch_in_any_order_gives_what_a_stream_gives():
    run, stream = run_of(8), Estimator(BOTH)
    batch = fed(BOTH, sorted(run, key=lambda entry: (entry[0], -entry[1].stamp_ns)))
    for source, message in run:
        stream.add(source, message)
        estimate = stream.estimate(message.stamp_ns)
        if source == "pose0" and not message.stamp_ns % SECOND:
            assert_same(batch.estimate(message.stamp_ns), estimate)


def test_a_late_message_is_put_in_its_place_even_with_a_stamp_of_zero():
    run = run_of(1)
    late = fed(BOTH, [entry for entry in run if entry[0] == "twist0"])
    late.estimate(SECOND)
    for source, message in run[1::2]:
        late.add(source, message)
    assert_same(late.estimate(SECOND), fed(BOTH, run).estimate(SECOND))


def test_messages_far_too_late_are_dropped_with_one_warning(caplog):
    records, run = [], run_of(10)
    estimator = fed(BOTH, run, on_record=records.append)
    before = estimator.estimate(10 * SECOND)
    caplog.clear()
    for source, message in run[:60]:
        estimator.add(source, message)
    assert_same(estimator.estimate(10 * SECOND), before)
    assert [record.cause.value for record in records[len(run) :]] == ["too_late"] * 60
    assert sum("twist0: a message is dropped" in line for line in caplog.messages) == 1


def test_a_look_into_the_future_changes_nothing():
    run = run_of(4)
    estimator = fed(BOTH, run[:20])
    estimator.estimate(1000 * SECOND)
    for source, message in [*run[20:], ("twist0", forward(10**18))]:
        estimator.add(source, message)
    assert_same(estimator.estimate(4 * SECOND), fed(BOTH, run).estimate(4 * SECOND))


def test_a_long_run_that_is_never_asked_is_fused_as_it_goes(monkeypatch):
    run, records = run_of(10), []
    whole = fed(BOTH, run).estimate(10 * SECOND)
    monkeypatch.setattr(module, "MAX_WAITING", 25)
    estimator = fed(BOTH, run, on_record=records.append)
    assert len(records) >= len(run) - 25
    assert_same(estimator.estimate(10 * SECOND), whole)


T = 2 * SECOND


@pytest.mark.parametrize(
    ("method", "arguments", "error", "words"),
    [
        ("add", ("wheels", forward(T)), ValueError, "one of twist0, pose0, not 'wheels'"),
        ("add", (forward(T), "twist0"), TypeError, "one of twist0, pose0"),
        ("add", ("pose0", forward(T)), TypeError, "pose0 must be a Pose.*not a Twist"),
        ("add", ("twist0", tuple(forward(T))), TypeError, "must be a Twist"),
        ("add", ("twist0", forward(2.0)), TypeError, "stamp_ns must be an integer of nanoseconds"),
        ("add", ("twist0", forward(-1)), ValueError, "from 0"),
        ("add", ("twist0", Twist(T, (1, 0, 0))), TypeError, "Twist.frame must be a str"),
        ("add", ("twist0", Twist(T, linear_mps=(1, 0))), ValueError, r"3 numbers.*\(2,\)"),
        ("add", ("twist0", Twist(T, linear_mps=("1", 0, 0))), TypeError, "3 numbers"),
        ("add", ("twist0", Twist(T, linear_mps=(1, None, 0))), TypeError, "3 numbers"),
        ("add", ("twist0", Twist(T, linear_mps=(1j, 0, 0))), TypeError, "3 numbers"),
        ("add", ("twist0", Twist(T, linear_mps=[1, [0, 0]])), TypeError, "3 numbers"),
        ("add", ("twist0", Twist(T, covariance=np.eye(3))), ValueError, "6 x 6"),
        ("add", ("pose0", Pose(T, orientation=(0, 0, 1))), ValueError, "quaternion"),
        ("estimate", (2.0,), TypeError, "nanoseconds"),
        ("estimate", (True,), TypeError, "nanoseconds"),
        ("estimate", (SECOND // 2,), ValueError, f"at least {SECOND}"),
        ("set_pose", ((1, 2, 0),), TypeError, "must be a Pose"),
        ("set_pose", (Pose(0, position_m=(1, 2, 0)),), ValueError, "at least"),
        ("set_pose", (Pose(3 * SECOND),), ValueError, "position holds NaN"),
        ("set_pose", (Pose(3 * SECOND, "dock", (1, 2, 0)),), ValueError, "no transform"),
        ("add_static_transform", (Transform(0, "a", "a"),), ValueError, "two different"),
    ],
)
def test_a_wrong_argument_is_refused_and_changes_nothing(method, arguments, error, words):
    estimator = fed(BOTH, run_of(3))
    estimator.estimate(SECOND)
    with pytest.raises(error, match=words):
        getattr(estimator, method)(*arguments)
    assert_same(estimator.estimate(T), fed(BOTH, run_of(3)).estimate(T))


def test_a_callback_that_raises_loses_nothing():
    records = []

    def note(record):
        records.append(record)
        if len(records) == 7:
            raise KeyError("the user's own bug")

    run = run_of(2)
    estimator = fed(BOTH, run, on_record=note)
    with pytest.raises(KeyError):
        estimator.estimate(T)
    assert_same(estimator.estimate(T), fed(BOTH, run).estimate(T))
    assert len(records) == len(run)


def test_an_array_may_be_reused_and_a_covariance_take_any_form():
    speed, estimator = np.zeros(3, np.float32), Estimator(WHEELS)
    forms = (np.eye(6) * 1e-4, np.full(6, 1e-4), (np.eye(6) * 1e-4).ravel().tolist())
    for index, t in enumerate(stamps(2)):
        speed[0] = 1.0
        estimator.add("twist0", Twist(t, linear_mps=speed, covariance=forms[index % 3]))
        speed[0] = 9.0
    expected = fed(WHEELS, [("twist0", forward(t)) for t in stamps(2)]).estimate(T)
    estimator.estimate(T).pose_covariance[:] = 0.0
    assert_same(estimator.estimate(T), expected)


def test_set_pose_takes_effect_at_its_stamp():
    events = []
    estimator = fed(WHEELS, [("twist0", forward(t)) for t in stamps(4)], on_event=events.append)
    estimator.add_static_transform(Transform(0, "odom", "dock", (10, 0, 0)))
    estimator.set_pose(Pose(T, "dock", (0, 5, 0), (0, 0, math.sqrt(0.5), math.sqrt(0.5))))
    assert estimator.estimate(4 * SECOND).position_m == pytest.approx((10, 7, 0), abs=0.11)
    assert "set_pose" in [event.kind for event in events]


def test_a_gyro_alone_needs_only_its_rates_and_its_mount(caplog):
    run = [("imu0", Imu(t, "upside_down", angular_radps=(0, 0, -0.5))) for t in stamps(2)]
    parameters = {"imu0": "imu", "two_d_mode": True}
    assert fed(parameters, run).estimate(T) is None
    assert "no transform from 'upside_down'" in caplog.text
    estimator = fed(parameters, run)
    estimator.add_static_transform(
        Transform(0, "base_link", "upside_down", orientation=(1, 0, 0, 0))
    )
    _, _, z, w = estimator.estimate(T).orientation
    assert 2 * math.atan2(z, w) == pytest.approx(1.0, abs=0.03)


def test_ranges_find_a_robot_at_rest_and_report_their_calibration():
    run = [("odom0", Odometry(t, twist=Twist(0))) for t in stamps(3)]
    for t in stamps(3):
        wobble_m = 0.002 * math.sin(t)
        run += [
            ("range0", Range(t, name, np.linalg.norm(np.subtract(place, (3, 2, 0))) + wobble_m))
            for name, place in ANCHORS.items()
        ]
    values = {"odom0": "o", "range0": "r", "two_d_mode": True, "world_frame": "map"}
    estimator = fed(values | {"anchors": ANCHORS}, run)
    assert estimator.estimate(3 * SECOND).position_m[:2] == pytest.approx((3, 2), abs=0.05)
    offset = estimator.calibration()["range0"]["offset"]
    assert abs(offset.value) < offset.sigma < 0.3


def test_a_fix_needs_only_latitude_and_longitude_in_the_plane():
    settings = Estimator({"gnss0": "fix", "two_d_mode": True, "world_frame": "map"}).settings
    run = [("gnss0", Fix(t, latitude_deg=0.0, longitude_deg=0.001)) for t in stamps(3)]
    estimate = fed(dataclasses.replace(settings, datum=(0, 0, 0)), run).estimate(3 * SECOND)
    assert estimate.position_m[:2] == pytest.approx((111.32, 0.0), abs=0.5)
