"""Packages that only some commands need, and the line that installs a missing one."""

from __future__ import annotations

import shlex
import sys
from importlib import import_module
from typing import Any

from kf_estimation.errors import InputError

# pip's name for each, by the first word of its import.
PACKAGES = {name: name for name in ("distributed", "lz4", "matplotlib", "rosbags", "tqdm")}
PACKAGES |= {"backports": "backports.zstd", "mypyc": "mypy~=2.5.0", "setuptools": "setuptools"}


def how_to_install(package: str, *options: str) -> str:
    """Return a sentence with the commands that give this Python a package, with pip's `options`."""
    python, package = shlex.quote(sys.executable), shlex.join([*options, package])
    if sys.prefix != sys.base_prefix:
        return f"Install it with: {python} -m pip install {package}"
    # Ubuntu 24.04 refuses pip outside a virtual environment, and ROS needs apt's packages intact.
    return (
        f"Install it with: {python} -m venv --system-site-packages ~/kf_venv && "
        f"~/kf_venv/bin/pip install {package} ; then run ~/kf_venv/bin/python -m kf_estimation "
        "in place of kf_estimation"
    )


def missing(module: str, purpose: str) -> str:
    """Say that `purpose` needs the package of an optional module, and how to get it."""
    package = PACKAGES[module.partition(".")[0]]
    return f"{purpose} needs the Python package {package}. {how_to_install(package)}"


def require(module: str, purpose: str) -> Any:
    """Import an optional module, or raise InputError."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(missing(module, purpose)) from None
