"""Reading parameter files: layout, scalars, encodings and limits. ROS's parser is the oracle."""

import array
import json
from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from kf_estimation.errors import InputError
from kf_estimation.localization.configuration import (
    dump_parameters,
    explain_files,
    load_settings,
    read_parameters,
    section_name,
)

HEAD = "/**:\n  ros__parameters:\n"
ROBOT = HEAD + "    odom0: /odom  # 5 \u00b0 off\n    frequency: 50\n"


def section(name, **values):
    body = "".join(f"    {key}: {json.dumps(value)}\n" for key, value in values.items())
    return f"{name}:\n  ros__parameters:\n{body}"


@pytest.fixture
def write(tmp_path):
    def write(*contents):
        paths = [tmp_path / f"{index}.yaml" for index in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return paths

    return write


def ros_reads(paths, name="ekf", namespace="/"):
    """What a real node gets from the files, or None if ROS refuses them."""
    rclpy = pytest.importorskip("rclpy")
    from rclpy.node import Node

    context = rclpy.Context()
    arguments = ["--ros-args", *(word for path in paths for word in ("--params-file", str(path)))]
    try:
        context.init(arguments, initialize_logging=False)
    except RuntimeError:
        return None
    try:
        node = Node(
            name,
            namespace=namespace,
            context=context,
            enable_rosout=False,
            start_parameter_services=False,
            automatically_declare_parameters_from_overrides=True,
        )
        values = {key: each.value for key, each in node.get_parameters_by_prefix("").items()}
        node.destroy_node()
    finally:
        context.shutdown()
    for key in ("use_sim_time", "start_type_description_service"):
        values.pop(key, None)
    return {k: list(v) if isinstance(v, array.array) else v for k, v in values.items()}


def test_scalars_are_typed_as_ros_types_them(write):
    scalars = [
        *("1e-9", "1E3", "1.", "-.5", "+2", "010", "08", "0x1F", "1_000", ".inf", "-.INF"),
        *("yes", "off", "y", "True", "'true'", '"3"', "!!str 3", "null", "~", "1:30", "1,5"),
        *("2024-01-01", "99999999999999999999", "[1e-9, 0.0]", "[1, 2]", "[on, no]", "[a, b]"),
    ]
    body = "".join(f"    k{index}: {text}\n" for index, text in enumerate(scalars))
    paths = write(HEAD + body + "    anchors:\n      7475: [1.0]\n      a:\n        b: 2\n")
    ours = read_parameters(paths)
    assert ours["k0"] == 1e-9
    assert ours["anchors.a.b"] == 2
    assert {k: repr(v) for k, v in ours.items()} == {
        k: repr(v) for k, v in ros_reads(paths).items()
    }


def test_wildcards_and_namespaces_match_as_in_ros(write):
    names = ["/**", "/*", "/*/*", "ekf", "/a/ekf", "/**/ekf", "/a/*", "/a/**", "/*/b/ekf", "/b/**"]
    text = "".join(section(n, odom0="o", **{f"k{i}": i}, last=i) for i, n in enumerate(names))
    paths = write(text + "a:\n  b:\n    ekf:\n      ros__parameters:\n        nested: 1\n")
    for namespace in ("", "/a", "/a/b"):
        assert read_parameters(paths, f"{namespace}/ekf") == ros_reads(paths, "ekf", namespace)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (
            ROBOT + "    datum: [0.05,\n      0, 0]\n",
            ":6: datum: ROS refuses a list that mixes int",
        ),
        (ROBOT + "    a: [true, 1]\n", ":5: a: ROS refuses a list that mixes booleans and int"),
        (ROBOT + "    a: &x 1\n    b: *x\n", ":6: ROS refuses a file with a YAML alias"),
        (ROBOT + "    a:\n", ":5: a: ROS refuses a key with no value"),
        (ROBOT + section("my-node", a=1), ":5: /my-node: ROS refuses this as a node's name"),
        (ROBOT.encode("cp1252"), ":3: ROS cannot read a character"),
        (ROBOT.encode("utf-16-le"), "save the file as UTF-8"),
        (ROBOT.encode("utf-32"), "save the file as UTF-8"),
    ],
)
def test_what_only_ros_refuses_is_read_and_explained(write, content, words):
    paths = write(content)
    assert ros_reads(paths) is None
    (finding,) = explain_files(paths)
    assert finding.level == "error"
    assert words in str(finding)
    settings, findings = load_settings(paths)
    assert settings.frequency == 50.0
    assert finding._replace(level="warning") in findings


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_change_nothing(write, encoding, ending):
    text = ("\ufeff" if encoding == "utf-16-be" else "") + ROBOT + "    nonsense: 1\n"
    settings, (finding,) = load_settings(write(text.replace("\n", ending).encode(encoding)))
    assert (settings.frequency, settings.sources[0].topic) == (50.0, "/odom")
    assert finding.where.endswith(":5")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (ROBOT + "\timu0: /imu\n", r":5: a tab"),
        (HEAD + "  \todom0: /odom\n", r":3: a tab"),
        (ROBOT + "    datum: [1.0, 2.0\n    a: 1\n", r":6: not valid YAML.*line 5"),
        (HEAD + "    a:\u00a01\n    b: 2\n", r":3: a no-break space"),
        (ROBOT + "    a: *nowhere\n", r":5: the alias"),
        (ROBOT + "    a: &x [*x]\n", r":5: the alias"),
        (ROBOT + "    ? [a]\n    : 1\n", r":5: a key must be"),
        (ROBOT + "    a: \x07\n", r":5: a control character"),
        ((ROBOT + "    map_frame: s\u00fcd\n").encode("cp1252"), r":5: an unreadable character"),
        ("odom0: /odom\n", r":1: odom0: expected a node's name or /\*\*, then ros__parameters"),
        ("ekf:\n  ros_parameters:\n    odom0: o\n", r"ros_parameters must be spelled"),
        ("ros__parameters:\n  odom0: o\n", r":1: ros__parameters: needs a node's name"),
        (HEAD + "  odom0: o\n", r":2: ros__parameters: has no parameters"),
        ("- 1\n", r"expected a node's name"),
        ("# nothing\n", r"holds no parameters"),
        (b"\x89MCAP0\r\n\x01\x00\x00\xff", r"is this a YAML file"),
        (ROBOT + "#" * (1 << 20), r"too large"),
        (ROBOT + "    a: " + "[" * 500_000, r":5: .*nest"),
        (ROBOT + "    a: " + "{a: " * 100_000, r":5: nested more than 32"),
        (ROBOT + "    a: [" + "1," * 200_000 + "1]", r":5: too large"),
        (
            ROBOT
            + "    a0: &a0 [1]\n"
            + "".join(f"    a{i + 1}: &a{i + 1} [*a{i}, *a{i}, *a{i}]\n" for i in range(25)),
            r"too large",
        ),
        (
            ROBOT
            + "    a0: &a0 {a: 1}\n"
            + "".join(f"    a{i + 1}: &a{i + 1} {{a: *a{i}}}\n" for i in range(2000)),
            r"nested more than 32",
        ),
    ],
    ids=lambda value: "" if len(value) > 60 or isinstance(value, bytes) else None,
)
def test_a_broken_file_gets_one_message_with_its_line(write, content, words):
    with pytest.raises(InputError, match=words):
        read_parameters(write(content))


@pytest.mark.parametrize(
    ("more", "key", "line"),
    [
        ("    odom0: /other\n", "odom0", 5),
        (
            "    initial_pose: [1.0]\n    initial_pose: [1.0, 2.0, 0.0, 0.0, 0.0, 0.0]\n",
            "initial_pose",
            6,
        ),
        ("    debug.b: 1\n    debug:\n      b: 2\n", "debug.b", 7),
        (HEAD + "    frequency: 20\n    imu0: imu\n", "frequency", 7),
        ("  ros__parameters:\n    frequency: 20\n", "frequency", 6),
    ],
)
def test_the_later_of_a_repeated_key_wins_as_in_ros(write, more, key, line):
    paths = write(ROBOT + more)
    warning = load_settings(paths)[1][0]
    assert (warning.level, warning.key, warning.where) == ("warning", key, f"{paths[0]}:{line}")
    assert "duplicate key" in warning.text
    theirs = ros_reads(paths)
    if theirs is None and "ros__parameters" in more:
        pytest.skip("this ROS refuses a repeated section, as Jazzy does")
    assert read_parameters(paths) == theirs


def test_an_empty_file_of_overrides_changes_nothing(write):
    paths = write("# frequency: 5\n", section("ekf", odom0="o"), "")
    assert load_settings(paths) == load_settings(paths[1:2])
    assert read_parameters(paths) == ros_reads(paths)


def test_a_missing_file_or_a_folder_is_named(tmp_path):
    for path in (tmp_path / "absent.yaml", tmp_path):
        with pytest.raises(InputError, match=path.name):
            read_parameters([path])


@given(st.text(alphabet="ab0 .e-:[]{},&*!|>'\"#\n\t?<%", max_size=40), st.binary(max_size=4))
def test_any_text_is_read_or_refused_cleanly(tmp_path_factory, text, noise):
    path = tmp_path_factory.getbasetemp() / "any.yaml"
    path.write_bytes((HEAD + "    odom0: o\n    datum: " + text).encode() + noise)
    try:
        settings, _ = load_settings([path])
    except InputError as error:
        assert path.name in str(error)
    else:
        assert settings.sources


def test_later_files_override_earlier_ones(write):
    paths = write(section("ekf", odom0="a", frequency=5), section("/**", odom0="b", imu0="c"))
    assert read_parameters(paths) == {"odom0": "b", "imu0": "c", "frequency": 5}
    assert section_name(paths) == "/ekf"


def test_an_override_that_a_live_node_would_lose_is_flagged(write):
    first = section("/**", frequency=1) + section("ekf", odom0="a", frequency=2)
    paths = write(first, section("/**", frequency=3))
    settings, (finding,) = load_settings(paths)
    assert settings.frequency == 3.0
    assert "a live node would take the value at" in finding.text


def test_the_only_section_with_a_sensor_is_chosen(write):
    paths = write(section("amcl", frequency=1, a=1, b=2) + section("/r/ekf", odom0="o"))
    assert read_parameters(paths) == read_parameters(paths, "ekf") == {"odom0": "o"}
    assert load_settings(paths)[1] == []


def test_a_default_node_name_joins_the_wildcard_that_names_the_sensors(write):
    paths = write(section("/**", odom0="o"), section("ukf_filter_node", alpha=0.5))
    assert read_parameters(paths) == {"odom0": "o", "alpha": 0.5}


def test_an_override_under_another_name_is_flagged(write):
    paths = write(section("ekf", odom0="o"), section("ekff", frequency=5))
    settings, (finding,) = load_settings(paths)
    assert settings.frequency == 30.0
    assert (finding.level, finding.key) == ("warning", "ekff")


def test_two_filters_need_a_choice(write):
    paths = write(section("local", odom0="a") + section("global", odom0="b"))
    with pytest.raises(InputError, match=r"local, global.*--node"):
        read_parameters(paths)
    assert read_parameters(paths, "global") == {"odom0": "b"}


@pytest.mark.parametrize("node", ["ekf", "/robot/ekf_filter_node"])
def test_a_node_whose_name_differs_from_the_section_is_told_so(write, node):
    paths = write(section("ekf_filter_node", odom0="o"))
    with pytest.raises(InputError, match=f"no sensor.*node {node}:.*ekf_filter_node"):
        read_parameters(paths, node)
    assert node in str(explain_files(paths, node)[0])


def test_dumped_values_come_back_from_ros_and_pyyaml(write):
    values = {
        "odom0": "/odom",
        "odom0_config": [True] * 15,
        "odom0_queue_size": 5,
        "frequency": 50,
        "process_noise_covariance": (1e-9, 0) * 112 + (1e22,),
        "initial_pose": [0] * 6,
        "range0_anchor": "7475",
        "range0_range_field": "ranges[].range",
        "map_frame": "y",
        "tf_prefix": "",
        "anchors.7475": [1, 2.5, 0],
        "anchors.no: #1": [1.0, 2.0, 3.0],
    }
    text = dump_parameters(values, "/robot/ekf")
    expected = {k: list(v) if isinstance(v, tuple) else v for k, v in values.items()}
    paths = write(text)
    assert read_parameters(paths) == ros_reads(paths, "ekf", "/robot") == expected
    loaded = yaml.safe_load(text)["/robot/ekf"]["ros__parameters"]
    assert loaded["process_noise_covariance"] == expected["process_noise_covariance"]


@pytest.mark.parametrize(
    "name",
    [
        "ekf",
        "ukf",
        "nav2_wheels_imu",
        "nav2_uwb",
        "nav2_gnss",
        "rtk_rover",
        "drone",
        "submarine",
        "visual_odometry",
    ],
)
def test_ros_reads_the_shipped_files_as_we_do(name):
    paths = [Path(__file__).resolve().parents[2] / "config" / f"{name}.yaml"]
    assert read_parameters(paths) == ros_reads(paths, "any", "/robot")
