"""Compiling the modules that each message passes through."""

from __future__ import annotations

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from pathlib import Path
from typing import Any

from kf_estimation.errors import InputError
from kf_estimation.native.loading import BUILDS, PACKAGE, SWITCH, build_folder
from kf_estimation.native.preparing import prepared
from kf_estimation.optional import missing, require

_MODULES = {
    "filters": "_sigma _steps _update",
    "geometry": "_rotation",
    "messages": "cdr encode payloads",
    "models": "motion state unscented",
    "models/measurement": "azimuth base beacons delayed located",
    "localization": "arrivals bound clock dynamics engine frames history intake ledger measurement "
    "output_predictor prediction priors readout records silence status tallies update validation",
    "localization/screening": "account bearings clipping comparison creep dead_band "
    "direction felt force_unit gravity gyro holds inertial lone_speed orientation panel places "
    "publishers ranges screen stamps steps stream texture twist_and_pose twists",
    "localization/sensors": "imu imu_samples inertial odometry ranging twist_part wheels",
    "localization/state": "alignment evidence gaussian hypothesis motion sources",
    "localization/supervisor": "agility aiding bank calibration constraints dead_reckoning "
    "explanations heading integrity lost_heading motion_noise noise_fit odom_frame odometers "
    "own_frames parking placing slip slip_window source_errors source_faults source_noise "
    "gaps hearing speed_scales standstill supervisor wheel_slip",
    "diagnostics": "health places scatter wrong_places",
    "ros": "inbox inputs loop outputs pacing wiring",
    "offline/bags": "mcap order payloads",
    "offline/replay": "driver feed journal outputs raw_odometry watchers",
}
# Other packages are left untyped, so that any version of them will do.
_MYPY_OPTIONS = ("--no-site-packages", "--ignore-missing-imports", "--follow-imports=silent")
_MYPY_SERIES = "2.5."  # another compiles differently, and is not tested
_C_OPTIONS = ("-fno-plt", "-fvisibility=hidden")  # direct calls, into libpython and within
_SHOWN_LINES = 12


def sources() -> list[Path]:
    """Return the modules to compile, relative to the package's parent."""
    return [
        Path(PACKAGE.name, folder, f"{name}.py")
        for folder, names in _MODULES.items()
        for name in names.split()
    ]


def is_built() -> bool:
    """Whether this very source has a build that loads."""
    return build_folder().is_dir() and not _fault_in_loading()


def _fault_in_loading() -> str:
    trial = [sys.executable, "-c", f"import {PACKAGE.name}.localization.engine"]
    return _complaint(trial, PACKAGE.parent, "1")


def _complaint(command: list[str], folder: Path, switch: str) -> str:
    """Run a command, and return its last words if it fails."""
    done = subprocess.run(
        command,
        cwd=folder,
        env={**os.environ, SWITCH: switch},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    )
    said = "\n".join(done.stdout.splitlines()[-_SHOWN_LINES:])
    return (said or f"exit status {done.returncode}") if done.returncode else ""


def build() -> None:
    """Compile. Raises InputError, and then the source runs as it is."""
    _check_tools()
    folder = build_folder()
    BUILDS.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryDirectory(dir=BUILDS) as stage:
        ignored = shutil.ignore_patterns("__pycache__", BUILDS.name)
        shutil.copytree(PACKAGE, Path(scratch, PACKAGE.name), ignore=ignored)
        # Interpreted modules keep the source's own rotations, which also take lists and arrays.
        geometry = Path(scratch, PACKAGE.name, "geometry")
        shutil.copy(geometry / "rotation.py", geometry / "_rotation.py")
        for source in sources():
            path = scratch / source
            path.write_text(prepared(path.read_text("utf-8")), "utf-8")
        mypyc = [sys.executable, "-m", __name__, str(Path(stage, folder.name))]
        if said := _complaint(mypyc, Path(scratch), "0"):
            raise InputError(f"compiling failed, so the source will run as it is:\n{said}")
        if not is_built():  # by another process meanwhile
            _install(Path(stage, folder.name), folder)
    if said := _fault_in_loading():
        shutil.rmtree(folder)
        raise InputError(f"the build does not load, so the source will run as it is:\n{said}")


def _install(staged: Path, folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    earlier = sorted(BUILDS.glob(f"{sys.implementation.cache_tag}-*"), key=os.path.getmtime)
    for each in earlier[:-1]:  # a process that runs may still import from the last
        shutil.rmtree(each)
    staged.rename(folder)


def _check_tools() -> None:
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")[0]
    if not shutil.which(compiler) or not Path(sysconfig.get_path("include"), "Python.h").exists():
        raise InputError(
            f"compiling needs {compiler} and Python's headers. On Ubuntu, install them with: "
            "sudo apt install build-essential python3-dev"
        )
    for module in ("mypyc.build", "setuptools"):
        require(module, "compiling")
    if not version("mypy").startswith(_MYPY_SERIES):
        raise InputError(missing("mypyc", f"compiling has found mypy {version('mypy')}, but"))


def _run_mypyc(out: str) -> None:
    from mypyc.build import mypycify
    from setuptools import setup
    from setuptools.command.build_ext import build_ext

    class OnEveryCore(build_ext):  # type: ignore[misc]
        def build_extensions(self) -> None:
            whole = self.compiler.compile

            def by_file(files: list[str], **options: Any) -> list[str]:
                with ThreadPoolExecutor(os.cpu_count()) as pool:
                    return list(pool.map(lambda file: whole([file], **options)[0], files))

            self.compiler.compile = by_file
            super().build_extensions()

    extensions = mypycify(
        [*_MYPY_OPTIONS, *map(str, sources())],
        opt_level="2",
        debug_level="0",
        multi_file=True,
        group_name=f"{PACKAGE.name}_native",
    )
    for extension in extensions:
        extension.extra_compile_args = [*extension.extra_compile_args, *_C_OPTIONS]
    setup(
        script_args=["--quiet", "build_ext", "--build-lib", out, "--parallel", "2"],
        ext_modules=extensions,
        packages=[],
        cmdclass={"build_ext": OnEveryCore},
    )


if __name__ == "__main__":
    _run_mypyc(sys.argv[1])
