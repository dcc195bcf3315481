"""Scores against evo, and against cases whose answer is known."""

import copy

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from kf_estimation.offline.evaluation import scores
from kf_estimation.offline.evaluation.truth import Truth, TruthRequest, read_truth
from kf_estimation.offline.files.spool import Spool
from kf_estimation.offline.files.tables import ROW
from kf_estimation.offline.replay.rows import tum_text

START_NS = 1_700_000_000 * 10**9


def path(rate_hz, seconds, delay_s=0.0):
    time_s = np.arange(0, seconds, 1 / rate_hz) + delay_s
    rows = np.zeros(len(time_s), ROW)
    rows["time_ns"] = START_NS + np.round(time_s * 1e9).astype(np.int64)
    rows["position_m"] = np.column_stack([3 * np.cos(time_s / 3), np.sin(time_s / 2), time_s / 90])
    angles = np.column_stack([0.2 * np.sin(time_s), 0.1 * np.cos(time_s), time_s / 2])
    rows["orientation"] = Rotation.from_euler("xyz", angles).as_quat()
    rows["position_covariance"] = 0.01 * np.eye(3)
    return rows


def as_truth(rows):
    return Truth(rows["time_ns"] / 1e9, rows["position_m"].copy(), None, True, [])


def scored(rows, truth, planar=False):
    spool = Spool(ROW)
    spool.append(rows)
    try:
        return scores.score(spool, truth, planar)[0]
    finally:
        spool.close()


@pytest.mark.parametrize("truth_hz", [7.8, 100.0])
@pytest.mark.parametrize("alignment", ["unaligned", "aligned"])
def test_the_scores_agree_with_evo_on_the_same_files(tmp_path, truth_hz, alignment):
    pytest.importorskip("evo")
    from evo.core import metrics, sync
    from evo.tools.file_interface import read_tum_trajectory_file

    rows, chance = path(30, 100), np.random.default_rng(0)
    moved = Rotation.from_euler("xyz", [0.02, 0.0, 0.3])
    noise = Rotation.from_rotvec(chance.normal(0, 0.02, (len(rows), 3)))
    rows["position_m"] = moved.apply(rows["position_m"].copy()) + chance.normal(
        0.2, 0.05, (len(rows), 3)
    )
    rows["orientation"] = (moved * Rotation.from_quat(rows["orientation"].copy()) * noise).as_quat()
    (tmp_path / "estimate").write_bytes(tum_text(rows))
    (tmp_path / "truth").write_bytes(tum_text(path(truth_hz, 100, 0.0013)))
    truth = read_truth(TruthRequest(str(tmp_path / "truth")), 1.7e9).beside(rows, None, False)
    ours = scored(rows, truth)["nearest_stamp"]

    files = [read_tum_trajectory_file(tmp_path / name) for name in ("truth", "estimate")]
    reference, estimate = copy.deepcopy(sync.associate_trajectories(*files))
    if alignment == "aligned":
        estimate.align(reference)
    assert ours["pairs"] == estimate.num_poses
    relations = {"m": "translation_part", "deg": "rotation_angle_deg"}
    for unit, name in relations.items():
        relation = metrics.PoseRelation[name]
        kinds = {
            "absolute": metrics.APE(relation),
            "relative": metrics.RPE(relation, delta=ours["relative_step"]),
        }
        for kind, metric in kinds.items():
            metric.process_data((reference, estimate))
            theirs = metric.get_all_statistics()
            for statistic, value in ours[alignment][f"{kind}_{unit}"].items():
                assert value == pytest.approx(theirs[statistic], abs=1e-5)


def test_a_shift_is_all_of_the_unaligned_error_and_none_of_the_aligned():
    rows = path(30, 20)
    rows["position_m"] += [0.3, 0.4, 0.0]
    result = scored(rows, as_truth(path(200, 21, -0.5)))
    assert result["unaligned"]["absolute_m"]["rmse"] == pytest.approx(0.5, abs=1e-5)
    assert result["aligned"]["absolute_m"]["rmse"] < 1e-5
    assert result["unaligned"]["relative_m"]["rmse"] < 1e-5
    assert result["aligned"]["translation_m"] == pytest.approx([-0.3, -0.4, 0.0], abs=1e-5)
    assert result["after_10_s"]["pairs"] == 300
    assert "absolute_deg" not in result["unaligned"]


@pytest.mark.parametrize(("planar", "dof"), [(True, 2), (False, 3)])
def test_errors_drawn_from_the_covariance_are_consistent(planar, dof):
    rows = path(30, 300)
    truth = as_truth(rows)
    rows["position_m"] += np.random.default_rng(1).normal(0, 0.1, (len(rows), 3))
    consistency = scored(rows, truth, planar)["consistency"]
    assert consistency["mean_nees"] == pytest.approx(dof, rel=0.03)
    assert consistency["inside_95"] == pytest.approx(0.95, abs=0.01)


def test_every_row_of_a_long_run_counts_once():
    rows = path(100, 100)
    truth = as_truth(rows)._replace(orientation=rows["orientation"].copy())
    share = np.linspace(0, 1, len(rows))
    rows["position_m"][:, 0] += 0.1 * share
    turns = Rotation.from_euler("z", 10 * share[:, None], degrees=True)
    rows["orientation"] = (turns * Rotation.from_quat(truth.orientation)).as_quat()
    found = scored(rows, truth)
    assert found["pairs"] == 10_000
    assert found["unaligned"]["absolute_deg"]["mean"] == pytest.approx(5.0)
    assert found["consistency"]["mean_nees"] == pytest.approx(np.mean(share**2))


def test_truth_is_not_invented_inside_its_gaps():
    known = path(10, 60)
    known = known[(known["time_ns"] <= START_NS + 20e9) | (known["time_ns"] >= START_NS + 40e9)]
    assert scored(path(30, 60), as_truth(known))["unaligned"]["absolute_m"]["max"] < 0.002


def test_a_spool_thins_evenly_across_its_blocks():
    spool = Spool(np.dtype([("n", "i8")]))
    spool.append(np.arange(50_000).view(spool.dtype))
    assert spool.thinned(10_000)["n"].tolist() == list(range(0, 50_000, 5))
    assert len(spool.thinned(50_000)) == 50_000
    spool.close()
