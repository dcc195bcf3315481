"""The manual's plug-in."""

import ast
import math
import runpy
from pathlib import Path

import pytest
from pytest import approx

from kf_estimation import localization
from kf_estimation.localization import Estimator, Range

ROOT = Path(__file__).parents[2]
SOURCE = ROOT / "examples" / "altimeter" / "kf_altimeter.py"


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("examples/*/kf_*.py")), ids=lambda path: path.stem
)
def test_an_example_imports_only_public_names(path):
    nodes = ast.walk(ast.parse(path.read_text()))
    imports = [node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]
    (ours,) = [node for node in imports if "kf_estimation" in ast.unparse(node)]
    assert ours.module == "kf_estimation.localization"
    assert {name.name for name in ours.names} <= set(localization.__all__)


def test_the_manual_shows_it_as_it_is():
    page = (ROOT / "docs" / "plug-ins.md").read_text()
    assert SOURCE.read_text() in page
    assert 'altimeter = "kf_altimeter:Altimeter"' in (SOURCE.parent / "pyproject.toml").read_text()


@pytest.mark.parametrize("unscented", [False, True])
@pytest.mark.parametrize(
    ("pitch_rad", "range_m", "z_m"),
    [(0.0, 2.0, 2.5), (0.4, 2.0, 0.5 + 2.0 * math.cos(0.4)), (1.0, 2.0, 0.0), (0.0, math.nan, 0.0)],
)
def test_a_slanted_range_gives_the_height(plug_in, pitch_rad, range_m, z_m, unscented):
    plug_in(runpy.run_path(str(SOURCE))["Altimeter"])
    keys = {"floor0": "down", "floor0_level": 0.4, "floor0_level_sigma": 0.0}
    keys["floor0_mount"] = [0.0, 0.0, -0.1, 0.0, math.pi / 2 - pitch_rad, 0.0]
    estimator = Estimator(keys, unscented=unscented)
    estimator.add("floor0", Range(10**9, "down", range_m, min_range_m=0.1, max_range_m=8.0))
    estimate = estimator.estimate(10**9)
    assert (estimate.position_m[2] if estimate else 0.0) == approx(z_m, abs=0.01)
