"""Every key of the release is still known, and takes each type and extreme that it took."""

import json

import pytest
import yaml
from release import released

from kf_estimation.cli import main

KINDS = ("odom", "imu", "pose", "twist", "gnss", "range", "tdoa", "landmark")
ROBOT = {"odom0": "odom", "world_frame": "map"}
# What a kind with no standard message needs besides its topic.
FIELDS = {
    "tdoa0": {f"tdoa0_{name}_field": name for name in ("anchor_a", "anchor_b", "difference")},
    "landmark0": {"landmark0_id_field": "id", "landmark0_range_field": "range"},
    "landmark0_position_field": {"landmark0_id_field": "id"},
    "landmark0_pose_field": {"landmark0_id_field": "id"},
    "landmark0_frame_prefix": {"landmark0": "/tf"},
}
# Texts that mean something, for keys that refuse any other.
TEXTS = {"world_frame": ["map", "odom"]}


@pytest.fixture
def complaint(tmp_path, capsys):
    """What `check` holds against one value, or nothing. "6 x 1.0" stands for a list."""

    def complaint(key, text):
        count, times, item = text.rpartition(" x ")
        value = [json.loads(item)] * int(count) if times else json.loads(item)
        source = key.partition("_")[0]
        topic = {source: "topic"} if source[:-1] in KINDS else {}
        topic |= FIELDS.get(key) or FIELDS.get(source, {})
        path = tmp_path / "robot.yaml"
        path.write_text(yaml.safe_dump({"/**": {"ros__parameters": ROBOT | topic | {key: value}}}))
        status, output = main(["check", str(path)]), "".join(capsys.readouterr())
        return output if status or "unknown key" in output else ""

    return complaint


def candidates():
    """The schema's keys with their extremes. This runs only in the release that is recorded."""
    from kf_estimation.localization.configuration import compatibility, schema

    keys = [*schema.parameters_of(schema.Settings), "anchors.a0", "landmarks.a0", "use_sim_time"]
    for kind in KINDS:
        entries = schema.suffixes_of(kind)
        aliases = [entry.spec.alias for entry in entries.values() if entry.spec.alias]
        keys += [f"{kind}0", *(f"{kind}0_{suffix}" for suffix in (*entries, *aliases))]
    for key in keys:
        kind, is_list, _, spec = schema.lookup(key)
        values = {bool: [False, True], str: TEXTS.get(key, spec.choices or ["name"])}.get(kind)
        if values is None:
            ends = [kind(end) for end in (spec.low, spec.high) if end is not None]
            values = [*ends, *([] if 1 in ends else [kind(1)]), *([1] if kind is float else [])]
        counts = [f"{count} x " for count in spec.lengths or [1]] if is_list else [""]
        yield key, [count + json.dumps(value) for count in counts for value in values]
    for pattern in compatibility.UNUSED:
        yield pattern.replace("*_", "odom0_").replace("*", "period"), ["1"]


def test_every_key_takes_what_it_took(complaint):
    def accepted():
        for key, texts in candidates():
            yield f"{key}: {', '.join(text for text in texts if not complaint(key, text))}"

    faults = []
    for line in released("parameters", accepted):
        key, _, texts = line.partition(": ")
        faults += [
            (key, text, said) for text in texts.split(", ") if (said := complaint(key, text))
        ]
    assert faults == []
