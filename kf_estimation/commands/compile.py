"""`kf_estimation compile`."""

from __future__ import annotations

import argparse

from kf_estimation.native import building, loading


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""


def run(args: argparse.Namespace) -> int:
    """Compile, unless this very source has been."""
    if not building.is_built():
        print("compiling, which takes a minute or a few", flush=True)
        building.build()
    print(f"the nodes and the tools run compiled, unless {loading.SWITCH}=0")
    return 0
