"""What navsat_transform_node offers besides odometry: conversions, and the estimate as a fix."""

from __future__ import annotations

import math
from typing import Any

from geometry_msgs.msg import Point
from rclpy.node import NodeNameNonExistentError
from sensor_msgs.msg import NavSatFix, NavSatStatus

from kf_estimation.geometry.geodesy import east_north_up, geodetic
from kf_estimation.localization.engine import Engine
from kf_estimation.localization.estimate import Estimate
from kf_estimation.localization.settings import Settings
from kf_estimation.messages.encode import encode
from kf_estimation.messages.types import Fix, Floats
from kf_estimation.ros.interfaces import installed
from kf_estimation.ros.log import Log
from kf_estimation.ros.rclpy_private import raw_sender
from kf_estimation.ros.reporting import Journal

_FILTERED = "gps/filtered"
_TYPES = {"fromLL": "FromLL", "fromLLArray": "FromLLArray", "toLL": "ToLL"}
_NO_ANSWER = (math.nan,) * 3  # the responses have no field for failure
_MAX_M = 1e6


def has_receiver(settings: Settings) -> bool:
    """Whether a source ties the world frame to a datum."""
    return any("datum" in source.shared_keys for source in settings.sources)


class Gps:
    """Serves fromLL, fromLLArray and toLL, and publishes gps/filtered, while there is a datum."""

    def __init__(self, node: Any, estimator: Engine, journal: Journal) -> None:
        self._node, self._estimator, self._journal = node, estimator, journal
        self._types = {
            name: installed(f"robot_localization/srv/{kind}") for name, kind in _TYPES.items()
        }
        if absent := [name for name, kind in self._types.items() if kind is None]:
            Log(node).info(
                f"Not serving {', '.join(absent)}: robot_localization's types for that are not "
                "installed. Only GPS waypoints need them"
            )
        self._services: list[Any] = []
        self._publisher = None
        sources = estimator.settings.sources
        self._topics = {source.name: node.resolve_topic_name(source.topic) for source in sources}
        if node.resolve_topic_name(_FILTERED) in self._topics.values():
            text = "it is a source's topic, so the estimate is not published there"
            journal.warn_once(_FILTERED, text)
        else:
            self._publisher = node.create_publisher(NavSatFix, _FILTERED, 10)
        self.follow_datum()

    def close(self) -> None:
        """Withdraw the services and the topic."""
        self._withdraw()
        if self._publisher:
            self._node.destroy_publisher(self._publisher)

    def follow_datum(self) -> None:
        """Offer the services only with a datum: Nav2 waits for one, but drives to any answer."""
        if self._estimator.datum is None:
            self._withdraw()
        elif not self._services:
            callbacks = (self._from_ll, self._from_ll_array, self._to_ll)
            self._services = [
                self._node.create_service(kind, name, callback)
                for (name, kind), callback in zip(self._types.items(), callbacks, strict=True)
                if kind
            ]

    def publish(self, estimate: Estimate) -> None:
        """Publish base_link's position as a fix."""
        datum = self._estimator.datum
        if datum and self._publisher and self._publisher.get_subscription_count():
            fix = Fix(
                estimate.time_ns,
                self._estimator.settings.output_base_id,
                NavSatStatus.STATUS_FIX,
                *geodetic(estimate.position_m, datum),
                tuple(estimate.pose_covariance[:3, :3].flat),
                NavSatFix.COVARIANCE_TYPE_KNOWN,
            )
            raw_sender(self._publisher)(encode(fix))

    def look_for_navsat(self) -> None:
        """Warn of another node that reads our fixes, and feeds us or serves fromLL."""
        node, sources = self._node, self._estimator.settings.sources
        for receiver in (source for source in sources if "datum" in source.shared_keys):
            readers = _nodes(node.get_subscriptions_info_by_topic(self._topics[receiver.name]))
            readers.discard((node.get_name(), node.get_namespace()))
            for source in sources if readers else ():
                if 0 in source.fixed_axes and not source.beacon:
                    writers = _nodes(node.get_publishers_info_by_topic(self._topics[source.name]))
                    for name, _ in readers & writers:
                        text = (
                            f"{name} reads {receiver.topic} and publishes {source.topic}, so the "
                            f"fixes are fused twice: remove {source.name}, and stop that node"
                        )
                        self._journal.warn_once(receiver.name, text)
            for name, _ in filter(self._serves_from_ll, readers):
                text = f"{name} serves fromLL too, and a client gets either answer: stop that node"
                self._journal.warn_once(receiver.name, text)

    def _serves_from_ll(self, other: tuple[str, str]) -> bool:
        try:
            services = self._node.get_service_names_and_types_by_node(*other)
        except (NodeNameNonExistentError, RuntimeError):  # not yet discovered, or gone
            return False
        return self._node.resolve_service_name("fromLL") in dict(services)

    def _withdraw(self) -> None:
        while self._services:
            self._node.destroy_service(self._services.pop())

    def _from_ll(self, request: Any, response: Any) -> Any:
        response.map_point = self._in_world(request.ll_point)
        return response

    def _from_ll_array(self, request: Any, response: Any) -> Any:
        response.map_points = [self._in_world(place) for place in request.ll_points]
        return response

    def _to_ll(self, request: Any, response: Any) -> Any:
        point, place, datum = request.map_point, response.ll_point, self._estimator.datum
        position_m = (point.x, point.y, point.z)
        if datum and all(abs(value) <= _MAX_M for value in position_m):
            place.latitude, place.longitude, place.altitude = geodetic(position_m, datum)
        else:
            place.latitude, place.longitude, place.altitude = self._refuse("toLL", position_m)
        return response

    def _in_world(self, point: Any) -> Any:
        datum, place = self._estimator.datum, (point.latitude, point.longitude, point.altitude)
        robot_m = self._robot_m() if place[2] == 0.0 else None  # Nav2's tools leave it unset
        if datum and robot_m:
            place = (*place[:2], geodetic(robot_m, datum)[2])
        elif datum and math.isnan(place[2]):  # how a GeoPoint says that it has no altitude
            place = (*place[:2], datum[2])
        if datum and abs(place[0]) <= 90.0 and abs(place[1]) <= 360.0 and abs(place[2]) <= _MAX_M:
            x, y, z = east_north_up(place, datum)
            # The flat frame folds the far side of the earth back towards the datum.
            if math.hypot(x, y, z) <= _MAX_M:
                return Point(x=x, y=y, z=robot_m[2] if robot_m else z)
        x, y, z = self._refuse("fromLL", place)
        return Point(x=x, y=y, z=z)

    def _robot_m(self) -> Floats:
        time_ns = self._estimator.fused_ns
        pose = None if time_ns is None else self._estimator.pose(time_ns)
        return tuple(map(float, pose[0][:3])) if pose else (0.0, 0.0, 0.0)

    def _refuse(self, service: str, values: Floats) -> tuple[float, float, float]:
        reason = f"{values} is no place within {_MAX_M / 1000:.0f} km of the datum"
        reason = reason if self._estimator.datum else "there is no datum until the next fix"
        self._journal.warn_once(service, f"the answer is NaN, because {reason}")
        return _NO_ANSWER


def _nodes(endpoints: list[Any]) -> set[tuple[str, str]]:
    found = {(info.node_name, info.node_namespace) for info in endpoints}
    return {node for node in found if node[0] != "_NODE_NAME_UNKNOWN_"}
