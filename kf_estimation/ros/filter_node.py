"""ekf_node and ukf_node: an estimator joined to its topics, under the standard lifecycle."""

from __future__ import annotations

from contextlib import ExitStack, closing
from typing import Any

from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn

from kf_estimation.diagnostics.health import TimerLoad
from kf_estimation.errors import InputError
from kf_estimation.localization.engine import Engine
from kf_estimation.localization.records import Cause, Event, Record
from kf_estimation.localization.settings import Settings
from kf_estimation.ros.bond import HEARTBEAT_HZ, Bond
from kf_estimation.ros.gps import Gps, has_receiver
from kf_estimation.ros.inputs import Inputs
from kf_estimation.ros.interfaces import TF_MESSAGE, installed
from kf_estimation.ros.loop import Loop
from kf_estimation.ros.markers import Markers
from kf_estimation.ros.node_parameters import NodeParameters
from kf_estimation.ros.outputs import Outputs
from kf_estimation.ros.pacing import Cadence
from kf_estimation.ros.rclpy_private import RCLError, lifecycle_state
from kf_estimation.ros.reporting import Diagnostics, Journal
from kf_estimation.ros.services import Services
from kf_estimation.ros.state_file import Keeper

_MARKER_HZ = 5.0
_LABELS = {
    Transition.TRANSITION_CONFIGURE: "configure",
    Transition.TRANSITION_ACTIVATE: "activate",
    Transition.TRANSITION_DEACTIVATE: "deactivate",
}


class _Filter:
    """All that exists between configure and cleanup. `stack` undoes it."""

    def __init__(
        self, node: Any, loop: Loop, settings: Settings, unscented: bool, stack: ExitStack
    ) -> None:
        self._loop = loop
        self._journal = journal = Journal(node.get_logger(), settings)
        self._early_events: list[Event] | None = []  # from before the diagnostics exist
        self._estimator = estimator = Engine(
            settings, unscented=unscented, on_record=self._on_record, on_event=self._on_event
        )
        self._keeper = self._gps = None
        if settings.state_file:
            self._keeper = stack.enter_context(closing(Keeper(estimator, node.get_logger())))
        self.outputs = stack.enter_context(closing(Outputs(node, estimator)))
        self._diagnostics = stack.enter_context(closing(Diagnostics(node, estimator, journal)))
        for event in self._early_events:
            self._diagnostics.health.note(event)
        self._early_events = None
        self._markers = stack.enter_context(closing(Markers(node, estimator)))
        units = self._diagnostics.health.units
        self.inputs = stack.enter_context(closing(Inputs(node, loop, estimator, units)))
        stack.enter_context(closing(Services(node, estimator, self.inputs, self.outputs)))
        self.inputs.open()
        if has_receiver(settings):
            self._gps = stack.enter_context(closing(Gps(node, estimator, journal)))
            self.outputs.on_estimate = self._gps.publish
        self._each_second, self._marker_cadence = Cadence(1.0), Cadence(_MARKER_HZ)
        self._tf_cadence = Cadence(1.0)

    def settle(self, now_ns: int) -> None:
        """Fuse what has been handed over."""
        self._estimator.advance(self._estimator.data_time_ns(now_ns))

    def step(self, now_ns: int) -> bool:
        """Fuse the messages of one stamp. After the last, get ready for the next tick."""
        estimator = self._estimator
        time_ns, next_ns = estimator.data_time_ns(now_ns), estimator.next_stamp_ns
        if next_ns is None or next_ns > time_ns:
            estimator.prepare()
            return False
        # Late messages go in together, so that they share one rewind.
        estimator.advance(min(max(next_ns, estimator.fused_ns or 0), time_ns))
        return True

    def keep_up(self, wall_ns: int) -> None:
        """Do the chores that go on while the node is inactive."""
        self.inputs.discover()
        if self._tf_cadence.due(wall_ns):  # /tf may have taken over a static link
            self._estimator.frames.catch_up()
        if self._keeper:
            self._keeper.look(wall_ns)
        if self._gps:
            self._gps.follow_datum()

    def report(self, wall_ns: int) -> None:
        """Publish the diagnostics and markers that are due."""
        loop, now_ns = self._loop, self._loop.now_ns()
        if self._marker_cadence.due(wall_ns):
            self._markers.publish(now_ns)
        if self._each_second.due(wall_ns):
            # Stamps on another clock are a recording's, which nobody steers by.
            loop.live = self._estimator.data_time_ns(now_ns) == now_ns
            self.outputs.recount()
            if self._gps:
                self._gps.look_for_navsat()
            timer = TimerLoad(
                self.outputs.ticks,
                loop.pacer.overruns,
                loop.pacer.take_longest_gap_ns() * 1e-9,
                loop.clock_step_ns * 1e-9,
                self.outputs.missing_tf,
            )
            self._diagnostics.report(now_ns, timer, self.inputs.faults)

    def _on_record(self, record: Record) -> None:
        if record.cause is not Cause.NONE:
            self._journal.record(record)
        elif not record.anchor:
            return
        self._diagnostics.health.note_record(record)  # a place is judged by its fused ranges too

    def _on_event(self, event: Event) -> None:
        self._journal.event(event)
        if self._early_events is not None:
            self._early_events.append(event)
            return
        self._diagnostics.health.note(event)
        if event.kind in ("reset", "set_pose"):
            self.outputs.restart()


class FilterNode(LifecycleNode):  # type: ignore[misc]
    """Fuses from configure onwards, so that it stays current, and publishes while active."""

    def __init__(self, name: str, *, unscented: bool) -> None:
        super().__init__(name, allow_undeclared_parameters=True)
        self._unscented = unscented
        self._node_parameters = NodeParameters(self)
        self._loop = Loop(self)
        self._loop.chore = self._chore
        self._bond, self._heartbeat = Bond(self), Cadence(HEARTBEAT_HZ)
        self._stack = ExitStack()
        self._filter: _Filter | None = None
        self._active = False
        self._self_started = self._handing_over = False
        service = next(each for each in self.services if each.srv_type is ChangeState)
        self._change_state, service.callback = service.callback, self._on_change_state

    def run(self) -> None:
        """Run until SIGINT or SIGTERM. Raises InputError if the parameters are unusable."""
        if not installed(TF_MESSAGE):
            self.get_logger().warning(
                "tf2_msgs is not installed, so TF is neither read nor published. Give each "
                "sensor's mount as <source>_mount."
            )
        if self._node_parameters.settings().autostart:
            self._configure()  # outside the transition, which would swallow the error
            self.trigger_configure()
            self.trigger_activate()
            self._self_started = True
        else:
            self.get_logger().info("Waiting for the lifecycle services")
        self._loop.run()
        self._bond.end(self._loop.now_ns())
        self._stack.close()  # which saves the state

    def on_configure(self, state: Any) -> Any:
        """Read the parameters, and create the estimator and its topics."""
        try:
            if self._filter is None:
                self._configure()
        except InputError as error:
            self.get_logger().error(str(error))
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: Any) -> Any:
        """Start publishing."""
        assert self._filter is not None
        if self._active:
            return TransitionCallbackReturn.SUCCESS
        outputs = self._filter.outputs
        self._active = True
        self._loop.pace(outputs.rate_hz, outputs.tick)
        self.get_logger().info(f"Running at {outputs.rate_hz:g} Hz")
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: Any) -> Any:
        """Stop publishing."""
        if not self._handing_over:
            self._active = False
            self._loop.idle()
            self._bond.end(self._loop.now_ns())
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: Any) -> Any:
        """Discard the estimator and its topics."""
        self.on_deactivate(state)
        self._filter = None
        self._stack.close()
        self._node_parameters.locked = False
        return TransitionCallbackReturn.SUCCESS

    on_shutdown = on_error = on_cleanup

    def _on_change_state(self, request: Any, response: Any) -> Any:
        if self._self_started and self._accept_repeat(request.transition):
            response.success = True
            return response
        try:
            return self._change_state(request, response)
        except RCLError as error:  # Humble raises on a request out of order, and never answers
            self.get_logger().error(f"The lifecycle transition failed: {error}")
            response.success = False
            return response

    def _accept_repeat(self, transition: Any) -> bool:
        """Answer a manager that asks for a step which the node has already taken by itself."""
        label, state = transition.label or _LABELS.get(transition.id), lifecycle_state(self)
        if (label, state) == ("configure", "active"):
            # The manager checks for `inactive` next. The output goes on, since it may activate
            # other nodes first, and a costmap does not activate without our transforms.
            self._handing_over = True
            self.trigger_deactivate()
            self._handing_over = False
            return True
        if (label, state) == ("deactivate", "inactive") and self._active:
            self.on_deactivate(None)
            return True
        return (label, state) in (("configure", "inactive"), ("activate", "active"))

    def _configure(self) -> None:
        settings = self._node_parameters.settings()
        with ExitStack() as stack:
            self._filter = _Filter(self, self._loop, settings, self._unscented, stack)
            stack.callback(setattr, self._loop, "settle", self._loop.settle)
            stack.callback(setattr, self._loop, "step", self._loop.step)
            self._loop.settle, self._loop.step = self._filter.settle, self._filter.step
            self._stack = stack.pop_all()
        self._node_parameters.locked = True

    def _chore(self, wall_ns: int) -> None:
        if self._filter is None:
            return
        self._filter.keep_up(wall_ns)
        if self._active:
            self._filter.report(wall_ns)
            if self._heartbeat.due(wall_ns):
                self._bond.beat(self._loop.now_ns())
