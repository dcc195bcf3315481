"""The entry points of ekf_node and ukf_node."""

from __future__ import annotations

import sys

from kf_estimation.ros.process import run_node

_USAGE = """usage: {program} --ros-args --params-file FILE [-p KEY:=VALUE] [-r FROM:=TO]

Localise a robot. The node is named {name}, and reads that section of FILE, or /**.
`kf_estimation check FILE` finds mistakes in it."""


def ekf() -> int:
    """Run the extended Kalman filter's node."""
    return _run("ekf_filter_node", unscented=False)


def ukf() -> int:
    """Run the unscented Kalman filter's node."""
    return _run("ukf_filter_node", unscented=True)


def _run(name: str, *, unscented: bool) -> int:
    if {"-h", "--help"} & set(sys.argv):
        print(_USAGE.format(program=name.replace("_filter", ""), name=name))
        return 0

    def body() -> None:
        # Imported late, so that a signal or a missing ROS is already handled.
        from kf_estimation.ros.filter_node import FilterNode

        FilterNode(name, unscented=unscented).run()

    return run_node(body)
