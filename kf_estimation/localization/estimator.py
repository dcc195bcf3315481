"""The estimator for Python programs: plain messages in, an estimate out, and no ROS."""

from __future__ import annotations

import heapq
import itertools
import logging
from collections import deque
from collections.abc import Callable
from typing import NoReturn

from kf_estimation.errors import InputError, printable
from kf_estimation.localization.configuration.given import Parameters, settings_from
from kf_estimation.localization.engine import Engine
from kf_estimation.localization.estimate import Estimate, Learned, Status
from kf_estimation.localization.records import Cause, Event, Outcome, Record
from kf_estimation.localization.settings import Settings
from kf_estimation.localization.status import NOT_STARTED
from kf_estimation.messages.checks import checked, checked_time
from kf_estimation.messages.types import Message, Pose, Transform
from kf_estimation.parameters.findings import WARNING

MAX_WAITING = 100_000  # beyond this many messages, the earliest are fused without being asked for
_DEFAULT_LATENESS_NS = 1_000_000_000  # where history_length is 0
_UNREMARKABLE = (Cause.STARTING, Cause.REPEATED, Cause.DISABLED, Cause.OUT_OF_RANGE)
_log = logging.getLogger("kf_estimation")


class Estimator:
    """Fuses messages in the order of their stamps, whatever the order in which they are added.

    Times are integer nanoseconds from 0, on any one clock. A wrong argument raises TypeError or
    ValueError and changes nothing. Warnings go to the logger `kf_estimation`.

    Args:
        parameters: The path of a parameter file, a mapping of the same keys, or `Settings`. A
            mapping may be nested, and may hold NumPy values.
        node: Which node's section to read, where the parameters configure several filters.
        unscented: Use the UKF in place of the EKF.
        on_record: Called once for each message, with a record of its `source`, `stamp_ns`,
            `outcome`, `cause`, `reason`, `nis` and `dof`.
        on_event: Called at the start, a recovery and the like, with an event's `stamp_ns`, `kind`,
            `text`, `source` and `warning`.
    """

    def __init__(
        self,
        parameters: Parameters,
        *,
        node: str | None = None,
        unscented: bool = False,
        on_record: Callable[[Record], object] | None = None,
        on_event: Callable[[Event], object] | None = None,
    ) -> None:
        if unscented not in (False, True):
            raise TypeError(f"unscented must be True or False, not {unscented!r}")
        for name, callback in (("on_record", on_record), ("on_event", on_event)):
            if callback is not None and not callable(callback):
                raise TypeError(f"{name} must be a function of one argument, not {callback!r}")
        try:
            settings, findings = settings_from(parameters, node)
        except InputError as error:
            raise ValueError(str(error)) from None
        for finding in findings:
            _log.log(logging.WARNING if finding.level == WARNING else logging.INFO, finding.message)
        self._on_record, self._on_event = on_record, on_event
        # Callbacks run only between the engine's steps, so one that raises harms nothing.
        self._news: deque[Record | Event] = deque()
        self._warned: set[tuple[str, Cause]] = set()
        self._engine = Engine(
            settings,
            unscented=bool(unscented),
            on_record=self._news.append,
            on_event=self._news.append,
        )
        self._engine.enabled = True  # disabled_at_startup waits for a ROS service
        self._sources = {source.name: source for source in settings.sources}
        self._lateness_ns = round(abs(settings.history_length) * 1e9) or _DEFAULT_LATENESS_NS
        self._waiting: list[tuple[int, int, str, Message]] = []  # a heap, by time of fusion
        self._transforms: dict[str, Transform] = {}  # by child frame
        self._serials = itertools.count()
        self._first_ns: int | None = None  # the span of what the engine has been given
        self._newest_ns = 0

    @property
    def settings(self) -> Settings:
        """The checked parameters."""
        return self._engine.settings

    def add(self, source: str, message: Message) -> None:
        """Add a message from a source such as "odom0". It is fused when an estimate needs it."""
        if not isinstance(source, str) or source not in self._sources:
            error = ValueError if isinstance(source, str) else TypeError
            raise error(f"source must be one of {', '.join(self._sources)}, not {source!r:.80}")
        settings = self._sources[source]
        message = checked(f"a message for {source}", message, settings.plain_type)
        time_ns = message.stamp_ns + round(settings.stamp_offset * 1e9)
        heapq.heappush(self._waiting, (time_ns, next(self._serials), source, message))
        if len(self._waiting) > MAX_WAITING:
            self._fuse_until(self._waiting[0][0])

    def estimate(self, time_ns: int) -> Estimate | None:
        """Return the estimate from all messages stamped up to that time, or None before the start.

        The time may not be earlier than a message that has already been fused.
        """
        time_ns = checked_time("time_ns", time_ns)
        if self._first_ns is not None and time_ns < self._first_ns:
            return None
        self._refuse_the_past("time_ns", time_ns)
        self._fuse_until(time_ns)
        return self._engine.estimate(time_ns)

    def status(self, time_ns: int) -> Status:
        """Return whether to steer by the estimate at that time, and the bound on its error.

        It fuses what `estimate` would. A concern that one call finds stays for the next 2 s.
        """
        estimate = self.estimate(time_ns)
        if estimate is None:
            return NOT_STARTED
        return self._engine.status(estimate.time_ns, estimate.pose_covariance)

    def set_pose(self, pose: Pose) -> None:
        """Put the robot at rest at a pose, at that pose's stamp. The calibration is kept."""
        pose = checked("pose", pose, Pose)
        self._refuse_the_past("Pose.stamp_ns", pose.stamp_ns)
        # Tried on a spare engine first, so that a bad pose does not even fuse what waits.
        spare = Engine(self.settings)
        for transform in self._transforms.values():
            spare.frames.add(transform, static=True)
        try:
            spare.set_pose(pose, pose.stamp_ns)
        except InputError as error:
            raise ValueError(str(error)) from None
        self._fuse_until(pose.stamp_ns)
        self._engine.set_pose(pose, pose.stamp_ns)
        self._reach(pose.stamp_ns)
        self._tell()

    def add_static_transform(self, transform: Transform) -> None:
        """Add a fixed transform, such as a sensor's mount. Its stamp is not used."""
        transform = checked("transform", transform, Transform)
        if not self._engine.frames.add(transform, static=True):
            raise ValueError(
                "a transform must have a finite position and a unit quaternion, and join two "
                f"different, named frames without making a loop: {transform}"
            )
        self._transforms[transform.child_frame.lstrip("/")] = transform

    def calibration(self) -> dict[str, dict[str, Learned]]:
        """Return what the messages fused so far have taught, by source and parameter suffix.

        `calibration()["imu0"]["gyro_bias"]` has a `value` and a `sigma`.
        """
        return self._engine.calibration()

    def __reduce__(self) -> NoReturn:
        # Compiled objects cannot be copied, and a program must work alike with and without them.
        raise TypeError("an Estimator cannot be copied or pickled: make another from its settings")

    def _refuse_the_past(self, name: str, time_ns: int) -> None:
        if time_ns < self._newest_ns:
            raise ValueError(
                f"{name} must be at least {self._newest_ns}, the time up to which messages have "
                f"been fused, not {time_ns}: ask in order of time"
            )

    def _reach(self, time_ns: int) -> None:
        self._first_ns = time_ns if self._first_ns is None else min(self._first_ns, time_ns)
        self._newest_ns = max(self._newest_ns, time_ns)

    def _fuse_until(self, limit_ns: int) -> None:
        """Hand messages over in order. With no time of receipt, every gap is a pause."""
        engine, waiting = self._engine, self._waiting
        while waiting and waiting[0][0] <= limit_ns:
            time_ns, _, source, message = heapq.heappop(waiting)
            if self._newest_ns - time_ns <= self._lateness_ns:
                self._reach(time_ns)
            engine.submit(source, message, None)
            if not waiting or waiting[0][0] > min(self._newest_ns, limit_ns):
                engine.advance(self._newest_ns)
                self._tell()

    def _tell(self) -> None:
        while self._news:
            item = self._news.popleft()
            if isinstance(item, Event):
                text = f"{item.source}: {item.text}" if item.source else item.text
                _log.log(logging.WARNING if item.warning else logging.INFO, printable(text))
                if self._on_event is not None:
                    self._on_event(item)
                continue
            remarkable = item.outcome is Outcome.DROPPED and item.cause not in _UNREMARKABLE
            if remarkable and (item.source, item.cause) not in self._warned:
                self._warned.add((item.source, item.cause))
                _log.warning("%s: a message is dropped: %s", item.source, item.reason)
            if self._on_record is not None:
                self._on_record(item)
