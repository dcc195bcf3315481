"""The report names each fault that the simulator injects, and no other."""

import html
import re
import sys
from dataclasses import replace

import pytest

from kf_estimation.offline.replay.replay import replay
from kf_estimation.offline.sim_bag import write_run
from kf_estimation.sim import faults
from kf_estimation.sim.robot import Scenario
from kf_estimation.sim.sensors import Gnss, Inertial, Ranging, Wheels

WHEELS, IMU = Wheels(rate_hz=20), Inertial(rate_hz=50)
CLEAN = Scenario(duration_s=25, wheels=WHEELS, imu=None)
MIDWAY = {"start_s": 12, "duration_s": 3}
ITEM = re.compile(r'<li class="(warning|note)" data-kind="(\w+)">(.*?)</li>')


def suffering(*injected, **changes):
    return replace(CLEAN, faults=injected, **changes)


def report(scenario, folder, seed=0, extra="", truth=False):
    run = write_run(scenario, folder, seed)
    run.params.write_text(run.params.read_text() + extra)
    replay(run.bag, [run.params], folder / "out", truth=str(run.truth) if truth else None)
    return (folder / "out" / "report.html").read_text(encoding="utf-8")


def findings(page, level="warning"):
    items = ITEM.findall(page.partition("</ul>")[0])
    return [
        (kind, html.unescape(re.sub("<.*?>", "", text))) for at, kind, text in items if at == level
    ]


@pytest.mark.parametrize(
    "scenario",
    [
        CLEAN,
        suffering(imu=IMU, gnss=Gnss(), duration_s=45),
        suffering(imu=IMU, motion="drone"),
        suffering(imu=IMU, motion="rough", ranging=Ranging(scale=1.05, offset_m=0.2)),
    ],
    ids=["wheels", "everything", "drone", "uncalibrated"],
)
def test_a_clean_run_raises_no_alarm(scenario, tmp_path):
    page = report(scenario, tmp_path, seed=1, truth=True)
    assert findings(page) == []
    assert "No fault found" in page


CASES = [
    (
        suffering(faults.LongAnchor("a1")),
        "anchor_bias",
        r"range0: anchor a1 reads long, by about 0\.[45]",
    ),
    (
        suffering(faults.LongAnchor("a4", -0.5), imu=IMU, motion="drone"),
        "anchor_bias",
        r"range0: anchor a4 reads short, by about 0\.[45]",
    ),
    (
        suffering(faults.BlockedAnchor("a2", **MIDWAY)),
        "blocked",
        r"range0: anchor a2 seems blocked from 12\.\d to 14\.\d s",
    ),
    (suffering(faults.Outliers("range0")), "outliers", "range0: .* were scattered outliers"),
    (suffering(faults.Outliers("odom0", size=10)), "outliers", "odom0: .* were scattered outliers"),
    (suffering(faults.StaleRepeats("range0")), "repeated", "range0: .* were stale repeats"),
    (suffering(faults.NotANumber("odom0")), "not_finite", "odom0: part of .* holds NaN"),
    (suffering(faults.Gap("range0", **MIDWAY)), "gap", r"range0: a gap of 3\.\d s.* to 15\.0 s"),
    (suffering(faults.Gap("imu0", start_s=20), imu=IMU), "gap", r"imu0: a gap of 5\.0 s"),
    (suffering(faults.WheelSlip(**MIDWAY)), "slip", r"from 1[23]\.\d to .* wheel slip"),
    (suffering(faults.WheelSlip(0.3, **MIDWAY)), "slip", r"from 1[234]\.\d to .* wheel slip"),
    (suffering(faults.Carried(**MIDWAY)), "carried", r"from 1[23]\.\d to .* carried"),
    (suffering(ranging=Ranging(stamp_error_s=0.3)), "clock", r"range0: .*are 0\.30 s ahead"),
]


@pytest.mark.parametrize(("scenario", "kind", "words"), CASES, ids=[case[1] for case in CASES])
def test_each_fault_is_named_and_nothing_else_is_blamed(scenario, kind, words, tmp_path):
    found = findings(report(scenario, tmp_path))
    assert [each for each, _ in found] == [kind]
    assert re.search(words, found[0][1])


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (suffering(ranging=Ranging(stated_noise=0.1)), "range0: the stated noise is far too small"),
        (suffering(ranging=Ranging(stated_noise=10)), "range0: the stated noise is far too large"),
        (suffering(gnss=Gnss(stated_noise=0.1)), "gnss0: the stated noise is far too small"),
        (
            suffering(wheels=replace(WHEELS, stated_noise=0.1)),
            "odom0: the stated noise is far too small",
        ),
        (suffering(imu=replace(IMU, stated_noise=0.1)), "imu0: the stated noise is far too small"),
    ],
    ids=["range_small", "range_large", "gnss_small", "wheels_small", "imu_small"],
)
def test_a_wrong_stated_noise_is_named(scenario, words, tmp_path):
    found = findings(report(scenario, tmp_path))
    assert [words in text for kind, text in found if kind.startswith("noise")] == [True]
    assert not {"slip", "carried", "blocked", "anchor_bias"} & dict(found).keys()


def test_calibration_delay_and_a_silent_anchor_are_notes(tmp_path):
    silent = faults.Gap("range0", "a3", start_s=15)
    page = report(suffering(silent, ranging=Ranging(scale=1.07, delay_s=0.3)), tmp_path)
    notes = " ".join(text for _, text in findings(page, "note"))
    assert re.search(r"range0_scale was learned to be 0\.0[67]", notes)
    assert "range0: stamps are 0.30 s behind receipt" in notes
    assert "without hearing anchor a3" in notes
    assert findings(page) == []


def test_a_gate_that_rejects_good_data_is_named(tmp_path):
    page = report(CLEAN, tmp_path, extra="    range0_rejection_threshold: 0.8\n")
    assert "gate" in dict(findings(page))


def test_the_same_run_gives_the_same_bytes(tmp_path):
    first = report(replace(CLEAN, duration_s=3), tmp_path)
    replay(tmp_path / "bag", [tmp_path / "params.yaml"], tmp_path / "again")
    assert (tmp_path / "again" / "report.html").read_text(encoding="utf-8") == first


@pytest.mark.parametrize("with_script", [True, False])
def test_debians_plotly_keeps_its_script_elsewhere(tmp_path, monkeypatch, with_script):
    package = tmp_path / "usr/lib/python3/dist-packages/plotly"
    package.mkdir(parents=True)
    (package / "__init__.py").touch()
    if with_script:
        (tmp_path / "usr/share/python3-plotly").mkdir(parents=True)
        (tmp_path / "usr/share/python3-plotly/plotly.js").write_text("/* Debian's */")
    monkeypatch.delitem(sys.modules, "plotly", raising=False)
    monkeypatch.syspath_prepend(package.parent)
    page = report(replace(CLEAN, duration_s=3), tmp_path)
    assert ("<script>/* Debian's */</script>" in page) == with_script
    assert ("pip install --ignore-installed --no-deps plotly" in page) != with_script


def test_without_plotly_the_findings_remain(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "plotly", None)
    page = report(suffering(faults.NotANumber("range0", 0.5), duration_s=3), tmp_path)
    assert "not_finite" in dict(findings(page))
    assert "need the Python package plotly" in page
    assert "<script" not in page


def test_the_outage_in_a_real_recording_is_found(datasets, tmp_path):
    folder = datasets / "plaza1"
    replay(folder / "bag", [folder / "params.yaml"], tmp_path, start_s=900, duration_s=200)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "range0: a gap of 96.8 s" in dict(findings(page))["gap"]
