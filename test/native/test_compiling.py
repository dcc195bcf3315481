"""Compiling is optional, never stale, and changes no result."""

import ast
import dataclasses
import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from kf_estimation.cli import main
from kf_estimation.localization.state import alignment, gaussian, motion, sources
from kf_estimation.native import building, loading
from kf_estimation.native.preparing import prepared
from kf_estimation.native.twins import interpreted
from kf_estimation.offline.sim_bag import write_run
from kf_estimation.sim.robot import Scenario

compiled = pytest.mark.skipif(
    not loading.loadable, reason="`kf_estimation compile` has not been run"
)
IS_NATIVE = "import kf_estimation.localization.engine as e; print(not e.__file__.endswith('.py'))"


def python(*arguments, cwd=None, **variables):
    command = [sys.executable, *map(str, arguments)]
    environment = {**os.environ, **variables}
    return subprocess.run(
        command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=120
    )


@pytest.fixture
def package(tmp_path):
    """A copy, with its build."""
    ignored = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(loading.PACKAGE, tmp_path / "kf_estimation", ignore=ignored)


@compiled
@pytest.mark.parametrize(("kind", "motion"), [("ekf", "planar"), ("ukf", "rough")])
def test_a_replay_is_the_same_to_rounding(tmp_path, kind, motion):
    bag, params, _ = write_run(Scenario(duration_s=8.0, motion=motion), tmp_path)
    replay = ["replay", str(bag), "--params", str(params), "--filter", kind, "--out"]
    assert main([*replay, str(tmp_path / "native")]) == 0
    done = python("-m", "kf_estimation", *replay, tmp_path / "source", **{loading.SWITCH: "0"})
    assert done.returncode == 0, done.stderr
    folders = tmp_path / "native", tmp_path / "source"
    native, source = (
        np.loadtxt(each / "estimate.csv", delimiter=",", skiprows=1) for each in folders
    )
    assert native == pytest.approx(source, abs=2e-6)  # the last digit that is written
    native, source = (json.loads((each / "summary.json").read_text()) for each in folders)
    assert native["log_likelihood"] == pytest.approx(source["log_likelihood"], rel=1e-9)


@compiled
def test_a_camera_beside_a_twist_is_no_wheels_in_either():
    script = """
from kf_estimation.localization import Estimator
keys = {"twist0": "t", "twist0_config": [i == 6 for i in range(15)], "two_d_mode": True}
keys |= {"odom0": "o", "odom0_config": [i in (0, 1, 5) for i in range(15)]}
estimator = Estimator(keys | {"odom0_differential": True})
print("speed_bias" in estimator.calibration().get("odom0", {}))
"""
    assert [python("-c", script, **{loading.SWITCH: on}).stdout for on in "01"] == ["False\n"] * 2


@compiled
def test_the_build_runs_until_it_is_switched_off_or_the_source_changes(package):
    assert python("-c", IS_NATIVE, cwd=package.parent).stdout == "True\n"
    assert python("-c", IS_NATIVE, cwd=package.parent, **{loading.SWITCH: "0"}).stdout == "False\n"
    with (package / "localization" / "estimate.py").open("a") as file:
        file.write("# an edit\n")
    assert python("-c", IS_NATIVE, cwd=package.parent).stdout == "False\n"


@compiled
def test_a_build_runs_without_mypy_and_beside_an_editors_lock(package):
    (package / ".#cli.py").symlink_to("nowhere")
    blocked = "import sys; sys.modules.update(mypy_extensions=None, librt=None, mypyc=None); "
    assert python("-c", blocked + IS_NATIVE, cwd=package.parent).stdout == "True\n"


@compiled
def test_a_damaged_build_counts_as_none(package):
    is_built = "from kf_estimation.native import building; print(building.is_built())"
    assert python("-c", is_built, cwd=package.parent).stdout == "True\n"
    for path in package.rglob("kf_estimation_native*"):
        path.write_bytes(b"")
    assert python("-c", is_built, cwd=package.parent).stdout == "False\n"


def test_without_a_compiler_it_says_what_to_install_and_the_source_runs(package):
    shutil.rmtree(package / "native" / "builds", ignore_errors=True)
    done = python("-m", "kf_estimation", "compile", cwd=package.parent, CC="no-such-compiler")
    assert done.returncode == 2
    assert "compiling needs no-such-compiler" in done.stderr
    assert python("-c", IS_NATIVE, cwd=package.parent).stdout == "False\n"


INTERRUPTED = """
import signal
from kf_estimation.messages.cdr import DECODERS
from kf_estimation.messages.encode import encode
from kf_estimation.messages.types import Imu

data, decode = encode(Imu(1_790_000_000 * 10**9)), DECODERS["sensor_msgs/msg/Imu"]
signal.signal(signal.SIGALRM, signal.default_int_handler)
for _ in range(2000):
    try:
        signal.setitimer(signal.ITIMER_REAL, 2e-4)
        while True:
            decode(data)
    except KeyboardInterrupt:
        pass
"""


@compiled
def test_an_interrupt_while_a_stamp_is_decoded_is_no_abort():
    """A product of large integers looks for signals, and mypyc takes any failure for no memory."""
    done = python("-c", INTERRUPTED)
    assert done.returncode == 0, done.stderr


SOURCES = [
    loading.PACKAGE.parent / str(each).replace("_rotation", "rotation")
    for each in building.sources()
]


def test_tracebacks_point_at_the_sources_own_lines():
    for path in SOURCES:
        text = path.read_text()
        before, after = (
            {
                (n.name, n.lineno)
                for n in ast.walk(ast.parse(each))
                if isinstance(n, ast.FunctionDef)
            }
            for each in (text, prepared(text))
        )
        assert before <= after, path


def test_no_compiled_module_sums_a_list_without_a_start():
    """mypyc may take such a sum for an integer, and raise TypeError when it is not."""
    for path in SOURCES:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Call) and ast.unparse(node.func) == "sum":
                assert len(node.args) == 2 or isinstance(node.args[0], ast.GeneratorExp), path


@pytest.mark.parametrize(
    "part", [gaussian.Gaussian, motion.MotionStatus, sources.Sources, alignment.Alignment]
)
def test_a_copy_of_the_state_has_every_field(part):
    kind = interpreted(part)  # which takes a number for any field
    numbers = tuple(range(len(dataclasses.fields(kind))))
    assert dataclasses.astuple(kind(*numbers).copy()) == numbers
