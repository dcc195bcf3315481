"""The demo, cut short."""

import re
import sys

import pytest


def test_the_demo_prints_its_figures_and_saves_its_picture(spawn, tmp_path):
    image = pytest.importorskip("matplotlib.image")
    demo = spawn(sys.executable, "-m", "kf_estimation.demo", "--out", tmp_path, "--seconds", 1)
    assert demo.wait(90) == 0, demo.output
    assert re.search(r"reached \d+\.\d Hz", demo.output)
    assert float(re.search(r"ekf_node +([\d.]+) m", demo.output)[1]) < 0.5
    assert re.search(r"dead reckoning +[\d.]+ m", demo.output)
    assert image.imread(tmp_path / "demo.png").std() > 0
