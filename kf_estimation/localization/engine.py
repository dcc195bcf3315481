"""The estimator. The live node and replay hand it the same messages; it never reads a clock."""

from __future__ import annotations

from array import array
from collections.abc import Callable, Iterator

from kf_estimation.errors import InputError
from kf_estimation.filters._space import Array
from kf_estimation.geometry.rigid import Rigid
from kf_estimation.localization import readout
from kf_estimation.localization.arrivals import END_NS, Arrivals
from kf_estimation.localization.clock import Clocks, SteadyTree
from kf_estimation.localization.estimate import Estimate, Learned, Status
from kf_estimation.localization.frames import TransformTree
from kf_estimation.localization.history import Entry, History
from kf_estimation.localization.intake import Intake
from kf_estimation.localization.ledger import Ledger
from kf_estimation.localization.output_predictor import Predictor
from kf_estimation.localization.records import Cause, Event, Record
from kf_estimation.localization.refusal import Refusal
from kf_estimation.localization.saved_state import SavedState
from kf_estimation.localization.sensors.base import AnySensor, Context
from kf_estimation.localization.settings import Settings
from kf_estimation.localization.smoother import Smoother
from kf_estimation.localization.status import DISABLED, NOT_STARTED, Monitor
from kf_estimation.localization.supervisor import start_up
from kf_estimation.localization.supervisor.bank import doubt
from kf_estimation.localization.supervisor.supervisor import Belief, Supervisor
from kf_estimation.localization.update import USED
from kf_estimation.messages.types import Floats, Message, Pose, Twist
from kf_estimation.models.state import Layout


class Engine:
    """Takes messages in any order, and gives the pose at any time after the newest.

    Times in and out are on the output's clock, which `data_time_ns` reads. The queue, the history
    and the transforms are on steady time, which no step of a clock reaches.
    """

    def __init__(
        self,
        settings: Settings,
        *,
        unscented: bool = False,
        smooth: bool = False,
        on_record: Callable[[Record], None] | None = None,
        on_event: Callable[[Event], None] | None = None,
    ) -> None:
        self.settings = settings
        history_ns = round(abs(settings.history_length) * 1e9)
        self._clocks: Clocks[Entry] = Clocks(history_ns)
        self.frames: TransformTree = SteadyTree(self._clocks)
        self._ledger = ledger = Ledger(settings, on_record, on_event)
        self.tallies = ledger.tallies
        layout = Layout(settings.two_d_mode)
        self._context = context = Context(settings, layout, self.frames, ledger.tell_steady)
        context.datum = settings.datum
        self.intake = intake = Intake(context)
        self.screen = intake.screen
        self._arrivals = Arrivals(settings, self._clocks, intake, ledger, self._start_again)
        self._supervisor = Supervisor(context, list(intake.sensors.values()), unscented, smooth)
        self._smoother = Smoother(layout.size) if smooth else None
        self._history = History(self._supervisor, ledger.judge, ledger.tell_steady, self._smoother)
        self._predictors = readout.Predictors(self._supervisor.dynamics, self._clocks, intake)
        self._marks_ns = array("q")

    # Input

    @property
    def enabled(self) -> bool:
        """Whether it takes messages. Once it has started, change that by `switch`."""
        return self._arrivals.enabled

    @enabled.setter
    def enabled(self, on: bool) -> None:
        self._arrivals.enabled = on

    def submit(self, source: str, message: Message, receipt_ns: int | None) -> int | None:
        """Queue a message, and return its time unless it is held or dropped. This never raises.

        With no time of receipt, its stamp is taken on trust.
        """
        return self._arrivals.submit(source, message, receipt_ns)

    def refuse(
        self, source: str, cause: Cause, reason: str, receipt_ns: int, count: int = 1
    ) -> None:
        """Count messages that the driver lost or could not decode."""
        self._ledger.refuse(source, cause, reason, receipt_ns, count)

    def command(self, twist: Twist) -> None:
        """Queue a velocity command. One that is malformed, or stamped far away, is ignored."""
        self._arrivals.command(twist)

    # Time

    def data_time_ns(self, clock_ns: int) -> int:
        """Return the present on the output's clock, given the receiver's."""
        return self._clocks.present_ns(clock_ns)

    def steady_ns(self, time_ns: int) -> int:
        """Return a time of the output's clock as steady time."""
        return time_ns - self._ledger.shift_ns

    def clock_stepped(self, step_ns: int) -> None:
        """Take note that the receiver's clock was set, before any time is given on the new one.

        Time that goes back with no such notice is a new lap of a recording or a simulation.
        """
        self.frames.catch_up()
        self._arrivals.clock_stepped(step_ns)

    def close_before(self, time_ns: int) -> None:
        """Drop what comes stamped before this time. For a driver that fuses behind its input."""
        self._arrivals.closed_ns = time_ns - self._ledger.shift_ns

    @property
    def next_stamp_ns(self) -> int | None:
        """The earliest stamp that waits."""
        queue = self._arrivals.queue
        return queue[0].stamp_ns + self._ledger.shift_ns if queue else None

    @property
    def fused_ns(self) -> int | None:
        """The time of the fused state."""
        steady_ns = self._history.fused_ns
        return None if steady_ns is None else steady_ns + self._ledger.shift_ns

    # Fusing

    def advance(self, time_ns: int, in_time: Callable[[], bool] | None = None) -> bool:
        """Fuse what waits with a stamp up to `time_ns`, and return whether that is all done.

        It stops between two messages once `in_time` says no, and the next call goes on from there.
        """
        if not self._history.fuse(in_time):
            return False
        queue, entries, doubts = self._arrivals.queue, [], self.screen.defects.doubts
        time_ns -= self._ledger.shift_ns
        while queue and queue[0].stamp_ns <= time_ns:
            entry = queue.popleft()
            try:
                self._history.check_in_time(entry.stamp_ns)
                if entry.sensor is None or self._read(entry, entry.sensor):
                    entries.append(entry)
                else:
                    self._ledger.judge(entry, USED)
            except Refusal as refusal:
                self._ledger.drop(entry, refusal.cause, str(refusal))
            while doubts:
                serial = next(self._arrivals.serials)
                entries.append(
                    Entry(entry.stamp_ns, entry.rank, entry.anchor, serial, None, doubts.pop())
                )
        if entries:
            self._history.take(entries)
        return self._history.fuse(in_time)

    def _read(self, entry: Entry, sensor: AnySensor) -> bool:
        """Screen and read a message. Return False if its source's next one will cover it."""
        message = self.intake.screened(sensor.name, entry.content, entry.stamp_ns)
        if message is not None:
            entry.content = self.intake.read(sensor, message)
        return message is not None

    def finish(self) -> None:
        """Fuse or drop all that is still held, at the end of a recording."""
        self._arrivals.release()
        self.advance(END_NS)

    def reset(self) -> None:
        """Go back to the start. Static transforms, the tallies and the pose in odom are kept."""
        self._history.fuse()
        self._arrivals.discard("the filter was reset")
        self._history.restart(self._supervisor.reset(self._history.belief), 0)
        self._context.datum, self._context.datum_is_kept = self.settings.datum, False

    def resume(self, saved: SavedState) -> None:
        """Start from a saved state. Call it before the first message."""
        self._context.datum, self._context.datum_is_kept = saved.datum, saved.datum is not None
        self._history.restart(Belief(saved=saved), 0)
        x, y, z = saved.pose.position_m
        self._ledger.tell(Event(0, "resumed", f"resuming at ({x:.2f}, {y:.2f}, {z:.2f})"))

    def switch(self, on: bool, time_ns: int) -> None:
        """Enable or disable. The time spent disabled is skipped, not predicted through."""
        self._history.fuse()
        if on != self.enabled and self.fused_ns is not None:
            if not on:
                self.advance(time_ns)
            time_ns -= self._ledger.shift_ns
            change = self._supervisor.resumed if on else self._supervisor.paused
            self._arrivals.discard("the filter was disabled")
            self._history.restart(change(self._history.belief, time_ns), time_ns + 1)
        self.enabled = on

    def _start_again(self, stamp_ns: int) -> None:
        afresh = self.settings.reset_on_time_jump
        outcome = "starts afresh" if afresh else "goes on from where it was"
        # Told first, so that a listener can still read the stretch that ends.
        self._ledger.tell(
            Event(stamp_ns, "reset", f"time jumped, so the estimate {outcome}", "", True)
        )
        self.advance(END_NS)
        self.frames.forget_moving()
        self._ledger.monitor = Monitor(self.settings, self.tallies)
        self._ledger.shift_ns, self._arrivals.closed_ns = 0, -END_NS
        if afresh or self.fused_ns is None:
            self._history.restart(Belief(), 0)  # a bag that loops starts odom again too
            self.reset()
        else:
            self._history.restart(self._supervisor.resumed(self._history.belief, stamp_ns), 0)

    def set_pose(self, pose: Pose, time_ns: int) -> None:
        """Put the robot at a pose. Raises InputError, changing nothing, if it is bad."""
        try:
            given, covariance = start_up.read_pose(pose, self._context)
        except Refusal as refusal:
            raise InputError(f"cannot set the pose: {refusal}") from None
        self._history.fuse()
        steady_ns = time_ns - self._ledger.shift_ns
        belief = self._supervisor.set_pose(self._history.belief, given, covariance, steady_ns)
        self._history.restart(belief, steady_ns + 1)
        x, y, z = belief.hypotheses[0].mean[:3]
        self._ledger.tell(Event(time_ns, "set_pose", f"pose set to ({x:.2f}, {y:.2f}, {z:.2f})"))

    # Output

    def prepare(self) -> Predictor | None:
        """Get ready to give poses. A paced driver calls this between ticks, to keep them even."""
        return self._predictors.of(self._history.belief)

    def pose(self, time_ns: int) -> tuple[Floats, Array] | None:
        """Return x, y, z, qx, qy, qz, qw and their (6, 6) covariance, or None before the start."""
        predictor = self._predictors.of(self._history.belief)
        return None if predictor is None else predictor.pose(self._state_ns(time_ns))

    def estimate(self, time_ns: int) -> Estimate | None:
        """Return the pose with its twist and acceleration, or None before the start."""
        predictor = self._predictors.of(self._history.belief)
        if predictor is None:
            return None
        estimate = predictor.estimate(self._state_ns(time_ns))
        return estimate if estimate.time_ns == time_ns else estimate._replace(time_ns=time_ns)

    def status(self, time_ns: int, covariance: Array | None = None) -> Status:
        """Return whether to steer by the pose. Give its covariance if that is already at hand."""
        if not self.enabled:
            return DISABLED
        if covariance is None:
            if (pose := self.pose(time_ns)) is None:
                return NOT_STARTED
            covariance = pose[1]
        hypotheses = self._history.belief.hypotheses
        return self._ledger.monitor.status(
            time_ns - self._ledger.shift_ns, hypotheses, covariance, self.in_doubt
        )

    def _state_ns(self, time_ns: int) -> int:
        """Return the steady time to predict to, which stands still while the filter is off."""
        return (
            time_ns - self._ledger.shift_ns
            if self._arrivals.enabled
            else self._history.fused_ns or 0
        )

    @property
    def heading_known(self) -> bool:
        """Whether the heading has been given or found."""
        return readout.heading_known(self._history.belief)

    @property
    def in_doubt(self) -> str:
        """The disagreement whose explanations are being weighed, in words, or nothing."""
        return self.screen.defects.unresolved or doubt(self._history.belief.hypotheses)

    @property
    def datum(self) -> Floats | None:
        """Latitude, longitude and altitude of the world's origin, once they are known."""
        return self._context.datum

    def saved_state(self) -> SavedState | None:
        """Return what `resume` needs, or None before the start."""
        estimate = self.estimate(self.fused_ns or 0)
        if estimate is None:
            return None
        return readout.saved_state(self._history.belief, estimate, self._context, self.intake)

    def map_to_odom(self) -> Rigid:
        """Return the sum of all absolute corrections, with publish_odom_tf."""
        return self._history.belief.map_to_odom

    def calibration(self) -> dict[str, dict[str, Learned]]:
        """Return what has been learned, by source and parameter suffix."""
        leader = self._supervisor.started(self._history.belief, 0).hypotheses[0]
        return readout.calibration(leader, self.intake)

    def anchor_positions(self) -> dict[str, Floats]:
        """Return the anchors and landmarks of the parameters, and the anchors found in TF."""
        landmarks = {name: place[:3] for name, place in self.settings.landmarks.items()}
        return {**landmarks, **self._context.anchors_m, **self.settings.anchors}

    def mark(self, time_ns: int) -> None:
        """Ask for the smoothed pose at this time."""
        if self._smoother is not None:
            self._smoother.mark(time_ns - self._ledger.shift_ns)
            self._marks_ns.append(time_ns)

    def smoothed(self) -> Iterator[tuple[int, Floats]]:
        """Yield the marked times with their smoothed poses, after `finish`."""
        if self._smoother is not None:
            self._history.close()
            for index, row in enumerate(self._smoother.rows()):
                yield self._marks_ns[index], row[1]
