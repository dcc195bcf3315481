"""robot_localization's services, with its types where it is installed and standard ones if not."""

from __future__ import annotations

from typing import Any

from nav_msgs.srv import SetMap
from std_srvs.srv import Empty, SetBool

from kf_estimation.localization.engine import Engine
from kf_estimation.messages.convert import reader_for
from kf_estimation.messages.types import Pose
from kf_estimation.ros.inputs import POSE_TYPE, Inputs
from kf_estimation.ros.interfaces import installed
from kf_estimation.ros.log import Log
from kf_estimation.ros.outputs import Outputs


class Services:
    """set_pose, reset, enable and toggle."""

    def __init__(self, node: Any, estimator: Engine, inputs: Inputs, outputs: Outputs) -> None:
        self._node = node
        self._estimator = estimator
        self._inputs = inputs
        self._outputs = outputs
        # SetMap is the one standard service whose request holds a pose with its covariance.
        set_pose = installed("robot_localization/srv/SetPose") or SetMap
        toggle = installed("robot_localization/srv/ToggleFilterProcessing") or SetBool
        self._services = [
            node.create_service(set_pose, "set_pose", self._set_pose),
            node.create_service(Empty, "reset", self._reset),
        ]
        # robot_localization 3.10 moved these under the node's name.
        for kind, name, serve in (Empty, "enable", self._enable), (toggle, "toggle", self._toggle):
            # A launch file may remap one to the other, and two servers would each act on a request.
            names = {node.resolve_service_name(each): each for each in (name, f"~/{name}")}
            self._services += [node.create_service(kind, each, serve) for each in names.values()]

    def close(self) -> None:
        """Withdraw the services."""
        while self._services:
            self._node.destroy_service(self._services.pop())

    def _set_pose(self, request: Any, response: Any) -> Any:
        standard = isinstance(request, SetMap.Request)
        (pose,) = reader_for(POSE_TYPE)(request.initial_pose if standard else request.pose, 0)
        assert isinstance(pose, Pose)
        success = self._inputs.set_pose(pose, "set_pose")
        if standard:
            response.success = success
        return response

    def _reset(self, _: Any, response: Any) -> Any:
        self._estimator.reset()
        self._outputs.restart()
        Log(self._node).info("Reset on request")
        return response

    def _enable(self, _: Any, response: Any) -> Any:
        self._inputs.switch(True)
        return response

    def _toggle(self, request: Any, response: Any) -> Any:
        standard = isinstance(request, SetBool.Request)
        on = request.data if standard else request.on
        changed = on != self._estimator.enabled
        self._inputs.switch(on)
        if standard:
            response.success = changed
            response.message = f"{'now' if changed else 'already'} {'on' if on else 'off'}"
        else:
            response.status = changed
        return response
