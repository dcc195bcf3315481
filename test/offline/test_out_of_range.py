"""An infinite range means that nothing was detected (REP-117), which is no fault."""

import math

import numpy as np
import pytest
from bag_builder import SECOND, odometry, plain, write_bag
from field_rig import SQUARE, Rig, anchor_keys, odom, ranges, times

from kf_estimation.cli import main
from kf_estimation.diagnostics.health import OK
from kf_estimation.localization.configuration import dump_parameters
from kf_estimation.localization.records import Cause
from kf_estimation.messages.types import Range

FAR = {f"far{index}": (90.0, 9.0 * index, 2.0) for index in range(8)}


def drive(rig, start_s, stop_s, in_reach):
    """Along x at 0.1 m/s. Return the last diagnostics."""
    rng = np.random.default_rng(0)
    for second in range(start_s, stop_s):
        for t in times(second, second + 1):
            rig.send("odom0", odom(t, 0.1 + rng.normal(0.0, 0.005)))
            for each in ranges(t, (0.1 * t, 0.0, 0.0), SQUARE | FAR):
                heard = in_reach and each.anchor in SQUARE
                range_m = each.range_m + rng.normal(0.0, 0.05) if heard else math.inf
                rig.send("range0", each._replace(range_m=range_m))
        statuses = rig.diagnose(second + 1)
    return statuses


@pytest.fixture
def rig():
    start = {"world_frame": "map", "initial_pose": [0.0] * 6}
    return Rig("ekf-planar", "odom0 range0", **start, **anchor_keys(SQUARE | FAR))


def test_anchors_out_of_reach_are_counted_and_raise_no_alarm(rig):
    statuses = drive(rig, 0, 10, in_reach=True)
    assert {status.level for name, status in statuses.items() if "range0" in name} == {OK}
    assert statuses["range0"].values["refused_out_of_range"] == str(100 * len(FAR))
    assert rig.state(10).position[:2] == pytest.approx([1.0, 0.0], abs=0.1)


def test_a_tag_that_detects_nothing_is_named_so_and_is_heard_again(rig):
    drive(rig, 0, 10, in_reach=True)
    message = drive(rig, 10, 30, in_reach=False)["range0"].message
    assert ("detected nothing" in message, "driver" in message) == (True, False)
    assert Cause.SCREENED not in rig.tallies["range0"].causes
    assert drive(rig, 30, 45, in_reach=True)["range0"].level == OK
    assert rig.state(45).position[:2] == pytest.approx([4.5, 0.0], abs=0.1)


@pytest.mark.parametrize(
    ("range_m", "cause"), [(-math.inf, Cause.OUT_OF_RANGE), (math.nan, Cause.NOT_FINITE)]
)
def test_too_close_is_no_fault_and_nan_is_one(rig, range_m, cause):
    rig.send("range0", Range(rig.now_ns, "far0", range_m))
    assert rig.records[-1].cause is cause


def test_spare_slots_of_an_array_get_no_warning_offline(tmp_path, capsys):
    rng, entries = np.random.default_rng(0), []
    places = [(-3.0, -4.0, 0.0), (12.0, -4.0, 0.0), (12.0, 5.0, 0.0), (-3.0, 5.0, 0.0)]
    for step in range(200):
        stamp_ns = 100 * SECOND + step * SECOND // 20
        true_m = [math.dist(place, (step / 20, 0, 0)) for place in places]
        distances = [*rng.normal(true_m, 0.03), *[math.inf] * 6]
        entries += [("/odom", stamp_ns, odometry(stamp_ns)), ("/uwb", stamp_ns, plain(distances))]
    keys = {"two_d_mode": True, "world_frame": "map", "publish_odom_tf": True, "odom0": "odom"}
    keys |= {"range0": "uwb", "range0_range_field": "distances[]", "range0_sigma": 0.05}
    keys |= {f"anchors.{index}": place for index, place in enumerate(places)}
    params, bag = tmp_path / "robot.yaml", str(write_bag(tmp_path / "bag", entries))
    params.write_text(dump_parameters(keys))
    assert main(["check", str(params), "--bag", bag]) == 0
    assert main(["replay", bag, "--params", str(params), "--out", str(tmp_path / "out")]) == 0
    lines = "".join(capsys.readouterr()).splitlines()
    assert [line for line in lines if line.startswith("warning") and "range0" in line] == []
    assert any(line.startswith("Verdict: trust it") for line in lines)
