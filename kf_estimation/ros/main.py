"""The entry points of ekf_node and ukf_node."""

from __future__ import annotations

from kf_estimation.ros.process import run_node


def ekf() -> int:
    """Run the extended Kalman filter's node."""
    return _run("ekf_filter_node", unscented=False)


def ukf() -> int:
    """Run the unscented Kalman filter's node."""
    return _run("ukf_filter_node", unscented=True)


def _run(name: str, *, unscented: bool) -> int:
    def body() -> None:
        # Imported late, so that a signal or a missing ROS is already handled.
        from kf_estimation.ros.filter_node import FilterNode

        FilterNode(name, unscented=unscented).run()

    return run_node(body)
