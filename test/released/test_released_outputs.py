"""Replay and batch write the files, columns, topics and keys that the release wrote."""

import pytest
from release import lost
from released_runs import record, replay
from rosbags.highlevel import AnyReader

from kf_estimation.cli import main


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return record(tmp_path_factory.mktemp("run"), 14.0)


def typed_keys(value, path):
    if isinstance(value, dict):
        for key, item in value.items():
            if not path.endswith("anchors") or key == "a0":
                yield from typed_keys(item, f"{path}.{key}")
    elif isinstance(value, list):
        yield f"{path}: list"
        for item in value:
            if isinstance(item, dict):
                yield from typed_keys(item, f"{path}[]")
    elif value is not None:
        yield f"{path}: {'number' if type(value) in (int, float) else type(value).__name__}"


def test_replay_keeps_its_files_columns_topics_and_keys(run, tmp_path):
    more, out = tmp_path / "more.yaml", tmp_path / "out"
    more.write_text("/**: {ros__parameters: {publish_acceleration: true}}")
    summary = replay(run.bag, run.params, out, "--params", more, "--truth", run.truth, "--smooth")
    facts = [path.name for path in out.iterdir()]
    columns = (out / "estimate.csv").read_text().partition("\n")[0].split(",")
    facts += [f"estimate.csv column {index:02}: {name}" for index, name in enumerate(columns)]
    for name in ("estimate.tum", "smoothed.tum"):
        widths = {len(line.split(" ")) for line in (out / name).read_text().splitlines()}
        facts.append(f"{name} columns: {widths}")
    with AnyReader([out / "bag"]) as bag:
        facts += [f"bag {each.topic}: {each.msgtype}" for each in bag.connections if each.msgcount]
    facts.append(f"summary.format_version is {summary['format_version']}")
    # Which refusals occur is a numerical result, but for the NaNs.
    facts += [
        key
        for key in typed_keys(summary, "summary")
        if not (".causes." in key or ".first_reasons." in key) or "not_finite" in key
    ]
    assert lost("replay", facts) == []


def test_batch_keeps_its_files_and_columns(run, tmp_path):
    options = ["--params", run.params, "--filter", "ekf", "--jobs", 1, "--out", tmp_path]
    assert main(list(map(str, ["batch", run.bag, *options]))) == 0
    facts = [path.name for path in tmp_path.glob("comparison.*")]
    columns = (tmp_path / "comparison.csv").read_text().splitlines()[0].split(",")
    assert lost("batch", facts + [f"comparison.csv column {name}" for name in columns]) == []


def test_sample_keeps_its_files(tmp_path):
    assert main(["sample", "--out", str(tmp_path)]) == 0
    assert {"bag", "params.yaml", "truth.tum"} <= {path.name for path in tmp_path.iterdir()}
