"""RViz markers: each anchor with its name, and a line to it for its latest range."""

from __future__ import annotations

from typing import Any

from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from kf_estimation.localization.engine import Engine
from kf_estimation.localization.records import Outcome
from kf_estimation.messages.types import Floats
from kf_estimation.ros.rclpy_private import subscription_counter
from kf_estimation.ros.reporting import stamp

_RECENT_NS = 1_000_000_000
_BLUE, _WHITE, _RED = (0.2, 0.5, 1.0), (1.0, 1.0, 1.0), (0.9, 0.1, 0.1)
_COLOURS = {Outcome.FUSED: (0.1, 0.8, 0.2), Outcome.DOWN_WEIGHTED: (1.0, 0.7, 0.0)}


class Markers:
    """Publishes `markers` while something subscribes."""

    def __init__(self, node: Any, estimator: Engine) -> None:
        self._node = node
        self._estimator = estimator
        self._publisher = node.create_publisher(MarkerArray, "markers", 1)
        self._listeners = subscription_counter(self._publisher)

    def close(self) -> None:
        """Withdraw the topic."""
        self._node.destroy_publisher(self._publisher)

    def publish(self, now_ns: int) -> None:
        """Draw the present scene."""
        if not self._listeners():
            return
        estimator = self._estimator
        time_ns = estimator.data_time_ns(now_ns)
        header = Header(stamp=stamp(time_ns), frame_id=estimator.settings.world_id)
        anchors = estimator.anchor_positions()
        balls = _marker(header, "anchors", Marker.SPHERE_LIST, 0.25, _BLUE)
        balls.points = [_point(position_m) for position_m in anchors.values()]
        lines = _marker(header, "ranges", Marker.LINE_LIST, 0.02, _WHITE)
        pose = estimator.pose(time_ns)
        for tally in estimator.tallies.values():
            for name, anchor in tally.anchors.items():
                last = anchor.last
                if pose and last and name in anchors and time_ns - last.stamp_ns < _RECENT_NS:
                    lines.points += [_point(pose[0]), _point(anchors[name])]
                    lines.colors += [_colour(_COLOURS.get(last.outcome, _RED))] * 2
        markers = [marker for marker in (balls, lines) if marker.points]
        for number, (name, position_m) in enumerate(anchors.items()):
            label = _marker(header, "names", Marker.TEXT_VIEW_FACING, 0.3, _WHITE)
            label.id, label.text, label.pose.position = number, name, _point(position_m)
            label.pose.position.z += 0.35
            markers.append(label)
        self._publisher.publish(MarkerArray(markers=markers))


def _marker(header: Any, group: str, shape: int, size_m: float, colour: Floats) -> Any:
    return Marker(
        header=header,
        ns=group,
        type=shape,
        scale=Vector3(x=size_m, y=size_m, z=size_m),
        color=_colour(colour),
        lifetime=Duration(sec=1),
    )


def _point(position_m: Floats) -> Any:
    return Point(x=float(position_m[0]), y=float(position_m[1]), z=float(position_m[2]))


def _colour(colour: Floats) -> Any:
    return ColorRGBA(r=colour[0], g=colour[1], b=colour[2], a=1.0)
