"""Flat keys to settings: every key works, or the user is told why it does not."""

import array
import math
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kf_estimation.errors import InputError
from kf_estimation.localization.configuration import build_settings, describe, load_settings, schema
from kf_estimation.localization.configuration.reference import reference
from kf_estimation.localization.engine import Engine
from kf_estimation.localization.sensors import SENSORS
from kf_estimation.localization.settings import Settings
from kf_estimation.parameters.declare import parameters_of
from kf_estimation.sim.sensors import Encoders

ROOT = Path(__file__).resolve().parents[2]
ALL_KEYS = [
    *parameters_of(Settings),
    *(f"{p}0_{suffix}" for p in SENSORS for suffix in schema.suffixes_of(p)),
    *(f"{prefix}0" for prefix in SENSORS),
    "anchors.a",
]


def mask(*indices):
    return [index in indices for index in range(15)]


def findings_of(**values):
    return build_settings({"odom0": "odom", **values})[1]


def test_integers_serve_as_floats_in_scalars_and_lists():
    settings, findings = build_settings(
        {
            "range0": "r",
            "range0_anchor": 7,
            "world_frame": "map",
            "frequency": 50,
            "anchors.7": array.array("q", [1, 2, 3]),
            "anchors.8": [0, 0, 0],
            "anchors.9": [5.0, 0.0, 0.0],
            "initial_estimate_covariance": ["1e-9"] * 15,
            "use_sim_time": True,
        }
    )
    assert findings == []
    assert repr((settings.frequency, settings.anchors["7"])) == "(50.0, (1.0, 2.0, 3.0))"
    assert settings.initial_estimate_covariance == (1e-9,) * 15
    assert settings.sources[0].anchor == "7"


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("odom0_config", [1] * 15, "value 1 of the list: expected true or false"),
        ("anchors.a", [1.0, 2.0], "3 numbers, got 2"),
        ("initial_pose", 3.0, "list of 6"),
        ("initial_pose", [0.0] * 5 + [math.nan], "value 6 of the list: expected a finite"),
        ("frequency", "fast", "expected a number, got the text 'fast'"),
        ("frequency", "30.0", "without quotes"),
        ("frequency", True, "expected a number, got true"),
        ("prediction_frequency", 0.0, "at least"),
        ("prediction_frequency", math.inf, "at most"),
        ("odom0_mount", [0.0] * 3, "6 numbers, got 3"),
        ("range0_queue_size", 0, "at least"),
        ("gnss0_rejection_threshold", -3.0, "at least"),
        ("imu0_gyro_noise", -1.0, "at least"),
        ("frequency", None, "no value"),
        ("two_d_mode", "true", "true or false"),
        ("odom0_queue_size", 2.5, "whole number"),
        ("odom0", "my topic", "not a valid topic"),
        ("odom0", ["a"], "expected text"),
        ("pose0", "odom", "only one type"),
        ("datum", [120.0, 10.0, 0.0], "latitude"),
    ],
)
def test_a_wrong_value_is_an_error_that_names_its_key(key, value, words):
    with pytest.raises(InputError, match=f"^{key}: .*{words}[^\n]*$"):
        findings_of(**{key: value})


CONTROL = {"use_control": True, "control_config": [True] * 6}


@pytest.mark.parametrize(
    ("faulty", "meant", "words"),
    [
        ({"odom0_config": mask(6, 11)[:12]}, {"odom0_config": mask(6, 11)}, "count as false"),
        ({"odom0_config": [*mask(6), True]}, {"odom0_config": mask(6)}, "rest are ignored"),
        ({"process_noise_covariance": [0.1] * 224}, {}, "got 224; the key is ignored"),
        ({"initial_estimate_covariance": ["1e-9"] * 36}, {}, "ignored"),
        ({"initial_estimate_covariance": [math.nan] * 15}, {}, "ignored"),
        ({"initial_state": [1.0] * 6}, {}, "ignored"),
        ({"initial_state": []}, {}, "ignored"),
        (
            {"process_noise_covariance": [1] * 14 + [-2]},
            {"process_noise_covariance": [1] * 14 + [2]},
            "az is negative",
        ),
        (
            {"process_noise_covariance": [math.inf] * 15},
            {"process_noise_covariance": [1e9] * 15},
            "1e+09 is used",
        ),
        ({"frequency": 0.0}, {}, "the default, 30.0, is used"),
        ({"frequency": math.nan}, {}, "the default"),
        ({"frequency": 1e5}, {"frequency": 1e4}, "10000 is used"),
        ({"odom0_queue_size": 0}, {}, "the default, 10, is used"),
        ({"odom0_queue_size": 10**6}, {"odom0_queue_size": 10**5}, "100000 is used"),
        ({"odom0_twist_rejection_threshold": -5.0}, {"odom0_twist_rejection_threshold": 5}, "5 is"),
        ({"gravitational_acceleration": -9.81}, {"gravitational_acceleration": 9.81}, "9.81 is"),
        ({"map_frame": ""}, {}, "the default, map, is used"),
        ({"alpha": "small"}, {}, "the default"),
        ({"control_config": [1, 0]}, {}, "ignored"),
        ({"imu0_config": [1] * 15}, {}, "ignored"),
        ({"odom2": "my topic"}, {}, "odom2 is off"),
        (CONTROL | {"control_config": [True] * 5}, {}, "control is off"),
        (CONTROL | {"acceleration_limits": [1.0]}, CONTROL | {"use_control": False}, "is off"),
        (CONTROL | {"acceleration_gains": [0.5]}, CONTROL, "every gain is 1"),
        (
            CONTROL | {"deceleration_limits": [-2] * 6},
            CONTROL | {"deceleration_limits": [2] * 6},
            "2 is used",
        ),
    ],
)
def test_what_robot_localization_starts_with_is_mended_with_a_warning(faulty, meant, words):
    settings, (finding,) = build_settings({"odom0": "odom", **faulty})
    assert settings == build_settings({"odom0": "odom", **meant})[0]
    assert (finding.level, finding.key) == ("warning", list(faulty)[-1])
    assert words in finding.text


@pytest.mark.parametrize("topic", ["~/odom", "{node}/odom", "{ns}/wheels_2", "/a/b"])
def test_a_topic_may_use_the_substitutions_of_ros(topic):
    assert findings_of(odom0=topic) == []


@pytest.mark.parametrize(
    ("key", "nearest"),
    [
        ("odom0_mahal_threshold", "odom0_(pose|twist)_rejection_threshold"),
        ("odom0_rejection_threshold", "odom0_(pose|twist)_rejection_threshold"),
        ("odom0_diferential", "odom0_differential"),
        ("odom_config", "odom0_config"),
        ("two_d_mod", "two_d_mode"),
        ("Frequency", "frequency"),
        ("imu_1", "imu1"),
        ("imu0_topic", "imu0"),
        ("gps0", "gnss0"),
        ("anchor.A1", "anchors.A1"),
    ],
)
def test_an_unknown_key_is_reported_with_the_nearest_valid_one(key, nearest):
    (finding,) = findings_of(**{key: 1.0})
    assert (finding.level, finding.key) == ("warning", key)
    assert re.search(f"nearest valid key is {nearest}$", finding.text)


def test_a_source_after_a_gap_in_the_numbering_is_fused_and_reported():
    settings, (finding,) = build_settings({"imu1": "imu"})
    assert [source.name for source in settings.sources] == ["imu1"]
    assert (finding.level, finding.key) == ("warning", "imu1")
    assert "imu0" in finding.text


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({}, "no sensor"),
        ({"odom": "o"}, "Is odom meant to be odom0"),
        ({"odom0": "o", "odom0_config": mask()}, "odom0_config: selects nothing"),
    ],
)
def test_no_sensor_is_an_error_with_the_likely_cause(values, words):
    with pytest.raises(InputError, match=words):
        build_settings(values)


@pytest.mark.parametrize(
    ("values", "key"),
    [
        ({"imu0_relative": True}, "imu0_relative"),
        ({"pose0": "p", "pose0_relative": True, "pose0_differential": True}, "pose0_relative"),
        ({"odom0_differential": True}, "odom0_differential"),
        (
            {"range0": "r", "world_frame": "map"} | {f"anchors.{i}": [i, i, 2] for i in range(4)},
            "anchors",
        ),
        ({"odom0_config": mask(6, 12)}, "odom0_config"),
        ({"imu0": "i", "imu0_config": mask(0, 11)}, "imu0_config"),
        ({"odom0_config": mask(2), "two_d_mode": True}, "odom0_config"),
        ({"odom1": "odom"}, "odom1"),
        ({"world_frame": "earth"}, "world_frame"),
        ({"odom_frame": "map"}, "odom_frame"),
        ({"publish_odom_tf": True}, "publish_odom_tf"),
        ({"gnss0": "fix"}, "gnss0"),
        ({"anchors.a": [0, 0, 0]}, "anchors"),
        ({"datum": [0, 0, 0]}, "datum"),
        ({"use_control": True}, "use_control"),
        ({"process_noise_covariance": [1] * 15, "acceleration_noise": 1}, "acceleration_noise"),
    ],
)
def test_a_setting_that_cannot_do_what_it_says_gets_a_warning(values, key):
    assert [(f.level, f.key) for f in findings_of(**values)] == [("warning", key)]


@pytest.mark.parametrize("entries", [{1: 0.5}, {1: 2.0, 15: 2.0}])
def test_an_invalid_full_covariance_falls_back_on_its_diagonal(entries):
    matrix = np.eye(15).ravel()
    matrix[list(entries)] = list(entries.values())
    values = {"odom0": "o", "process_noise_covariance": matrix.tolist()}
    settings, (finding,) = build_settings(values)
    assert settings.process_noise_covariance == (1.0,) * 15
    assert "diagonal" in finding.text


@pytest.mark.parametrize(("axes", "sigmas"), [((9, 10, 11), 0.8), ((11,), 1.0), ((9, 10), 2.0)])
def test_a_tight_gate_is_reported_with_the_share_of_good_data_it_rejects(axes, sigmas):
    samples = np.random.default_rng(0).normal(size=(200_000, len(axes)))
    share = np.mean(np.linalg.norm(samples, axis=1) >= sigmas)
    (finding,) = findings_of(
        imu0="i", imu0_config=mask(*axes), imu0_twist_rejection_threshold=sigmas
    )
    assert float(finding.text.split("about ")[1].split("%")[0]) == pytest.approx(100 * share, abs=1)
    assert "imu0_rejection_probability" in finding.text


@pytest.mark.parametrize("sigmas", [5.0, 1.7976931348623157e308, math.inf])
def test_a_wide_gate_passes(sigmas):
    assert findings_of(odom0_twist_rejection_threshold=sigmas) == []


def test_each_key_of_robot_localization_works_or_is_noted():
    working = """frequency sensor_timeout two_d_mode smooth_lagged_data history_length map_frame
        odom_frame base_link_frame base_link_frame_output world_frame tf_prefix publish_tf
        publish_acceleration transform_time_offset gravitational_acceleration initial_state
        initial_estimate_covariance process_noise_covariance dynamic_process_noise_covariance
        reset_on_time_jump disabled_at_startup print_diagnostics use_control stamped_control
        control_timeout control_config acceleration_limits acceleration_gains deceleration_limits
        deceleration_gains alpha kappa beta use_sim_time odom0_pose_use_child_frame
        pose0_rejection_threshold twist0_rejection_threshold imu0_remove_gravitational_acceleration
        imu0_linear_acceleration_rejection_threshold imu0_angular_velocity_rejection_threshold"""
    keys = working.split()
    for kinds, suffixes in (
        (("odom", "pose", "twist", "imu"), ("config", "queue_size")),
        (("odom", "pose", "imu"), ("differential", "relative")),
        (("odom", "imu"), ("pose_rejection_threshold", "twist_rejection_threshold")),
    ):
        keys += [f"{kind}0_{suffix}" for kind in kinds for suffix in suffixes]
    assert [key for key in keys if schema.lookup(key) is None or not describe(key)] == []
    noted = """predict_to_current_time permit_corrected_publication transform_timeout debug
        debug_out_file odom0_nodelay qos_overrides./tf.subscription.depth"""
    for key in noted.split():
        assert [(f.level, f.key) for f in findings_of(**{key: True})] == [("note", key)]
    assert findings_of(**{"qos_overrides./odometry/filtered.publisher.depth": 5}) == []
    assert describe("nonsense") == ""


numbers = st.floats() | st.integers(-(2**63), 2**63) | st.floats(0.0, 1.0)
lists = st.sampled_from([0, 3, 6, 15]).flatmap(
    lambda n: st.one_of(
        *(st.lists(each, min_size=n, max_size=n) for each in (numbers, st.booleans()))
    )
)


@given(st.sampled_from(ALL_KEYS), numbers | st.booleans() | st.text(max_size=5) | lists)
def test_any_value_is_refused_or_gives_settings_that_the_estimator_takes(key, value):
    values = {f"{prefix}0": prefix for prefix in SENSORS} | Encoders().parameters() | {key: value}
    try:
        settings, _ = build_settings(values)
    except InputError as error:
        assert key in str(error)
    else:
        assert set(Engine(settings).tallies) == {source.name for source in settings.sources}


def test_the_parameter_files_of_the_recordings_load(datasets):
    files = sorted(datasets.glob("*/params.yaml"))
    assert files
    for path in files:
        settings, findings = load_settings([path])
        assert settings.sources
        assert not [f for f in findings if "unknown key" in f.text], path


def test_the_reference_page_is_current():
    assert (ROOT / "docs" / "parameters.md").read_text(encoding="utf-8") == reference(), (
        "run: python -m kf_estimation.parameters.reference > docs/parameters.md"
    )
