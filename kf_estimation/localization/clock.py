"""Steady time, on which the filter runs, and how each clock that may step is shifted from it.

Steady time begins as the stamps' own and never steps. A clock that steps only changes its shift,
so the state feels nothing. A message's skew is its steady stamp less its steady time of receipt:
a pause leaves that as it was, a backlog lowers it while the stamps run on, and a step moves it
with a break in the stamps. Nothing is measured after it was received, so a source on a clock of its
own is lined up by its quickest messages.
"""

from __future__ import annotations

import contextlib
import copy
from typing import Any, Generic, TypeVar

from kf_estimation.localization.frames import TransformTree
from kf_estimation.messages.types import Odometry, Transform

T = TypeVar("T")

_SECOND_NS = 1_000_000_000
# Stamps further than this from the time of receipt are on another clock.
_TOLERANCE_NS = 5_000_000_000
_STEP_NS = 500_000_000  # the least that stamps alone can show
_JITTER_NS = 250_000_000  # of a delivery
_SIMULATOR_START_NS = 10_000_000_000
# Stamps that stay this far ahead of receipt, for this long, are on another clock.
_AHEAD_NS, _LASTING_NS = 100_000_000, 500_000_000
_DRIFT = 0.002  # the most by which a microcontroller's clock runs slow
_LEAST_WITNESSES, _MOST_HELD = 3, 5000


def is_lap(first_ns: int, last_ns: int, now_ns: int) -> bool:
    """Return whether time has gone back to its beginning, or to a simulator's zero."""
    back_ns = last_ns - now_ns
    looped = abs(now_ns - first_ns) < min(_SECOND_NS, back_ns // 2)
    return looped or now_ns < min(_SIMULATOR_START_NS, back_ns)


def restamped(message: Any, stamp_ns: int) -> Any:
    """Return a message with another stamp, in its parts too. A plug-in's may be of any class."""
    if isinstance(message, Odometry):
        pose, twist = restamped(message.pose, stamp_ns), restamped(message.twist, stamp_ns)
        return message._replace(stamp_ns=stamp_ns, pose=pose, twist=twist)
    if hasattr(message, "_replace"):
        return message._replace(stamp_ns=stamp_ns)
    message = copy.copy(message)
    with contextlib.suppress(AttributeError):
        object.__setattr__(message, "stamp_ns", stamp_ns)  # even if it is frozen
    return message


class _Stream(Generic[T]):
    """One source's clock."""

    def __init__(self, adoptable: bool) -> None:
        self.adoptable = adoptable
        self.adopted = False  # its clock is its own, and its shift follows its times of arrival
        self.ahead: tuple[int, int] | None = None  # since when, and in how many messages
        self.heard = False  # a message of it has been admitted
        self.shift_ns = 0  # its stamps less steady time
        self.newest_ns = 0  # steady
        self.skew_ns = 0
        # The receiver's steps that it has not made, but will if it is on the same computer.
        self.owed_ns = 0
        self.owed_until_ns = 0
        self.held: list[tuple[int, int, T]] = []  # stamp, steady receipt and item


class Clocks(Generic[T]):
    """Puts each source's stamps on steady time.

    A message that breaks with its source's clock is held. If ordinary messages go on it was a
    stray; if others follow it instead, that clock has stepped or a recording has begun again.
    """

    def __init__(self, history_ns: int) -> None:
        self.adoptable: set[str] = set()  # the sources that may have a clock of their own
        self.adoptions: list[tuple[str, int]] = []  # new ones, with how far ahead; 0 ends one
        self._tolerance_ns = max(_TOLERANCE_NS, history_ns)
        self._lateness_ns = max(_SECOND_NS, history_ns)
        self._streams: dict[str, _Stream[T]] = {}
        self.foreign = False  # the output follows the stamps' clock, and not the receiver's
        self.shift_ns = 0  # the output's clock less steady time
        self.newest_ns: int | None = None  # steady
        self._first_ns = 0  # stamp of this lap
        self._steps_ns = 0  # the sum of the receiver's
        self._offset_ns = 0  # the steady present less the steady time of receipt
        self._skew_ns = 0  # of the newest message
        self._receipt_ns = 0  # the last, steady
        self._lag: tuple[int, int] | None = None  # receipt and skew, when foreign stamps fell back
        # What `take` gives:
        self._admitted: list[tuple[T, int]] = []
        self._refused: list[T] = []

    @property
    def delay_ns(self) -> int:
        """How long the newest message took to come."""
        return 0 if self.foreign else max(self._offset_ns - self._skew_ns, 0)

    def present_ns(self, clock_ns: int) -> int:
        """Return the output's time when the receiver's clock reads `clock_ns`."""
        return clock_ns - self._steps_ns + self._offset_ns + self.shift_ns

    def steady_ns(self, stamp_ns: int) -> int:
        """Return a stamp of no known source on steady time, by the clock that fits it best."""
        return stamp_ns - self._nearest_shift_ns(stamp_ns - self._receipt_ns - self._offset_ns)

    def near(self, steady_ns: int) -> bool:
        """Return whether a time could be a message's, going by the newest."""
        return self.newest_ns is not None and abs(steady_ns - self.newest_ns) <= self._tolerance_ns

    def step(self, step_ns: int) -> None:
        """Note that the receiver's clock was set."""
        self._steps_ns += step_ns
        if not self.foreign:
            self.shift_ns += step_ns
        for stream in self._streams.values():
            stream.owed_ns += step_ns
            stream.owed_until_ns = 0

    def admit(self, source: str, stamp_ns: int, receipt_ns: int, item: T) -> bool:
        """Judge a message, and return whether time has started again. Then call `take`."""
        stream = self._streams.get(source)
        if stream is None:
            stream = self._streams[source] = _Stream(source in self.adoptable)
        receipt_ns -= self._steps_ns
        if not stream.heard:
            stream.shift_ns = self._nearest_shift_ns(stamp_ns - receipt_ns - self._offset_ns)
        elif stream.owed_ns:
            self._settle_owed(stream, stamp_ns, receipt_ns)
        steady_ns = stamp_ns - stream.shift_ns
        if self._went_back_together(steady_ns, receipt_ns):
            stream.held.append((stamp_ns, receipt_ns, item))
            self._begin(stamp_ns, receipt_ns)
            return True
        if self._is_ordinary(stream, steady_ns, steady_ns - receipt_ns):
            if stream.held:
                self._let_go(stream)
            if stream.adopted:
                self._follow_drift(stream, steady_ns, receipt_ns)
            elif stream.adoptable and self._stays_ahead(stream, steady_ns, receipt_ns):
                self._adopt(source, stream, stamp_ns - receipt_ns - self._offset_ns)
            self._accept(stream, stamp_ns, receipt_ns, item)
            return False
        if stream.held:
            last_ns, then_ns, _ = stream.held[-1]
            apart_ns = stamp_ns - last_ns
            if min(abs(apart_ns), abs(apart_ns - receipt_ns + then_ns)) > self._tolerance_ns:
                self._let_go(stream)
        stream.held.append((stamp_ns, receipt_ns, item))
        return len(stream.held) >= _LEAST_WITNESSES and self._explain(source, stream)

    def release(self) -> None:
        """Judge all that is held, since no more will come. Then call `take`."""
        for stream in self._streams.values():
            if stream.held and self.newest_ns is None:
                self._begin(stream.held[-1][0], stream.held[-1][1])
            self._let_go(stream)

    def take(self) -> tuple[list[tuple[T, int]], list[T]]:
        """Return the items admitted, each with its stamp's shift, and those refused."""
        taken = self._admitted, self._refused
        self._admitted, self._refused = [], []
        return taken

    # Messages that keep to their clock

    def _nearest_shift_ns(self, shift_ns: int) -> int:
        nearest_ns = self.shift_ns
        for stream in self._streams.values():
            if stream.heard and abs(stream.shift_ns - shift_ns) < abs(nearest_ns - shift_ns):
                nearest_ns = stream.shift_ns
        return nearest_ns

    def _settle_owed(self, stream: _Stream[T], stamp_ns: int, receipt_ns: int) -> None:
        """Let a source make the receiver's step, once the messages from before it have come."""
        moved_ns = stamp_ns - stream.shift_ns - receipt_ns - stream.skew_ns
        stream.owed_until_ns = stream.owed_until_ns or receipt_ns + self._tolerance_ns
        if abs(moved_ns - stream.owed_ns) < abs(moved_ns):
            stream.shift_ns += stream.owed_ns
            stream.owed_ns = 0
        elif receipt_ns > stream.owed_until_ns:  # it is on another computer
            stream.owed_ns = 0

    def _went_back_together(self, steady_ns: int, receipt_ns: int) -> bool:
        """The receiver tells of its steps, so this is simulated or recorded time."""
        return (
            receipt_ns < self._receipt_ns - _STEP_NS
            and self.newest_ns is not None
            and steady_ns < self.newest_ns - _STEP_NS
            and abs(steady_ns - receipt_ns - self._skew_ns) <= self._tolerance_ns
        )

    def _is_ordinary(self, stream: _Stream[T], steady_ns: int, skew_ns: int) -> bool:
        if not stream.heard:
            return abs(skew_ns - self._offset_ns) <= self._tolerance_ns or self.near(steady_ns)
        moved_ns = skew_ns - stream.skew_ns
        if stream.held:
            stamp_ns, receipt_ns, _ = stream.held[-1]
            from_held_ns = skew_ns - (stamp_ns - stream.shift_ns - receipt_ns)
            if abs(from_held_ns) < min(abs(moved_ns), _JITTER_NS):
                return False
        if moved_ns < -_STEP_NS:
            return steady_ns >= stream.newest_ns  # late data still runs forwards
        # No delay explains a stamp from the future, but a recording may be played at any speed.
        early_ns = min(moved_ns, skew_ns - self._offset_ns)
        return early_ns <= (self._tolerance_ns if self.foreign else _STEP_NS)

    def _accept(self, stream: _Stream[T], stamp_ns: int, receipt_ns: int, item: T) -> None:
        steady_ns = stamp_ns - stream.shift_ns
        skew_ns = steady_ns - receipt_ns
        self._admitted.append((item, stream.shift_ns))
        self._receipt_ns = receipt_ns
        if steady_ns >= stream.newest_ns or not stream.heard:
            stream.heard, stream.newest_ns, stream.skew_ns = True, steady_ns, skew_ns
        if self.newest_ns is None:
            self._first_ns = stamp_ns
        if self.newest_ns is None or steady_ns > self.newest_ns:
            self.newest_ns, self._skew_ns = steady_ns, skew_ns
            self.foreign = self.foreign or skew_ns - self._offset_ns > self._tolerance_ns
            if self.foreign:
                self._keep_pace(receipt_ns, skew_ns)
        if self.foreign and self._is_native(stamp_ns, receipt_ns):
            self.foreign, self.shift_ns = False, stream.shift_ns
            self._offset_ns = self._steps_ns - stream.shift_ns

    def _is_native(self, stamp_ns: int, receipt_ns: int) -> bool:
        return abs(stamp_ns - receipt_ns - self._steps_ns) <= self._tolerance_ns

    def _keep_pace(self, receipt_ns: int, skew_ns: int) -> None:
        """Let the present follow foreign stamps, but not back to a backlog, which catches up."""
        if skew_ns < self._offset_ns - _STEP_NS:
            if self._lag is None or skew_ns > self._lag[1] + _JITTER_NS:
                self._lag = (receipt_ns, skew_ns)
            if receipt_ns - self._lag[0] < _SECOND_NS:
                return
        self._offset_ns, self._lag = skew_ns, None

    # A source with a clock of its own

    def _stays_ahead(self, stream: _Stream[T], steady_ns: int, receipt_ns: int) -> bool:
        """If all are ahead, it is the receiver's clock that is behind."""
        lead_ns = steady_ns - receipt_ns - self._offset_ns
        if lead_ns < _AHEAD_NS or self.foreign:
            stream.ahead = None
            return False
        since_ns, count = stream.ahead or (receipt_ns, 0)
        stream.ahead = since_ns, count + 1
        if count < _LEAST_WITNESSES - 1 or receipt_ns - since_ns < _LASTING_NS:
            return False
        return any(
            each.heard and not each.adopted and -_AHEAD_NS < each.skew_ns - self._offset_ns <= 0
            for each in self._streams.values()
        )

    def _adopt(self, source: str, stream: _Stream[T], shift_ns: int) -> None:
        stream.newest_ns -= shift_ns - stream.shift_ns
        stream.shift_ns, stream.adopted, stream.owed_ns = shift_ns, True, 0
        self.adoptions.append((source, shift_ns - self.shift_ns))

    def _follow_drift(self, stream: _Stream[T], steady_ns: int, receipt_ns: int) -> None:
        """Keep its quickest messages on time. A delay may rise at once, but a clock only drifts."""
        most_ns = round(_DRIFT * max(steady_ns - stream.newest_ns, 0))
        lead_ns = steady_ns - receipt_ns - self._offset_ns
        stream.shift_ns += min(max(lead_ns, -most_ns), 10 * most_ns)

    # Messages that break with it

    def _explain(self, source: str, stream: _Stream[T]) -> bool:
        """Decide what the held messages mean, if they suffice. Return whether it is a new lap."""
        first_ns, began_ns, _ = stream.held[0]
        stamp_ns, receipt_ns, _ = stream.held[-1]
        span_ns, waited_ns = stamp_ns - first_ns, receipt_ns - began_ns
        full = len(stream.held) >= _MOST_HELD
        if span_ns < _JITTER_NS and not full:
            if span_ns <= 0 and waited_ns > _SECOND_NS and self.newest_ns is not None:
                self._let_go(stream)  # no clock stands still
            return False
        native = self._is_native(stamp_ns, receipt_ns)
        lap = stream.heard and self._starts_a_lap(stream, first_ns, native)
        if lap or self.newest_ns is None:
            self._begin(stamp_ns, receipt_ns)
            return lap
        usual_ns = stream.skew_ns if stream.heard else self._skew_ns
        shift_ns = max(first_ns - began_ns, stamp_ns - receipt_ns) - usual_ns
        step_ns = shift_ns - stream.shift_ns
        paced = abs(span_ns - waited_ns) < min(span_ns // 2, _JITTER_NS)
        small = abs(step_ns) <= self._tolerance_ns
        if not (stream.heard or native or receipt_ns - self._receipt_ns > self._tolerance_ns):
            if paced and stream.adoptable:
                quickest_ns = max([held_ns - then_ns for held_ns, then_ns, _ in stream.held])
                self._adopt(source, stream, quickest_ns - self._offset_ns)
                self._accept_held(stream)
            else:
                self._let_go(stream)  # nothing says how this clock relates to the others
        elif not paced and step_ns > 0 and (small or (self.foreign and not native)):
            self._accept_held(stream)  # a gap, in a recording that is played fast
        elif not paced and small:
            self._let_go(stream)  # old messages, sent again
        elif paced or waited_ns >= _JITTER_NS or full:
            self._shift(source, stream, shift_ns)
        return False

    def _starts_a_lap(self, stream: _Stream[T], stamp_ns: int, native: bool) -> bool:
        last_ns = stream.newest_ns + stream.shift_ns
        if last_ns - stamp_ns <= self._lateness_ns:
            return False
        joined_midway = self.foreign and not native and stamp_ns < self._first_ns
        return joined_midway or is_lap(self._first_ns, last_ns, stamp_ns)

    def _shift(self, source: str, stream: _Stream[T], shift_ns: int) -> None:
        """Follow a source's step. Sources that step alike share a clock, and stay aligned."""
        known_ns = self._nearest_shift_ns(shift_ns)
        stream.shift_ns = known_ns if abs(known_ns - shift_ns) < _JITTER_NS else shift_ns
        stream.owed_ns = 0
        if stream.adopted and stream.shift_ns == self.shift_ns:
            stream.adopted = False
            self.adoptions.append((source, 0))
        shared = all(s.shift_ns == stream.shift_ns for s in self._streams.values() if s.heard)
        # The output leaves the receiver's clock only forwards, so that its stamps never go back.
        if shared and (self.foreign or stream.shift_ns - self.shift_ns > self._tolerance_ns):
            self.foreign, self.shift_ns = True, stream.shift_ns
        self._accept_held(stream)

    def _begin(self, stamp_ns: int, receipt_ns: int) -> None:
        """Start steady time on the clock of a held message, with all that was held on it."""
        steps_ns, skew_ns = self._steps_ns, stamp_ns - receipt_ns
        self.foreign = not self._is_native(stamp_ns, receipt_ns)
        self.shift_ns, self._offset_ns = 0, skew_ns if self.foreign else steps_ns
        self.newest_ns = self._lag = None
        for stream in self._streams.values():
            held, stream.held = stream.held, []
            stream.heard, stream.shift_ns, stream.owed_ns = False, 0, 0
            stream.adopted, stream.ahead = False, None
            for held_ns, then_ns, item in held:
                apart_ns = min(abs(held_ns - stamp_ns), abs(held_ns - then_ns - skew_ns))
                if apart_ns > self._tolerance_ns:
                    self._refused.append(item)
                else:  # it may have come just before /clock went back
                    self._accept(stream, held_ns, min(then_ns, receipt_ns), item)
        self._receipt_ns = receipt_ns

    def _accept_held(self, stream: _Stream[T]) -> None:
        held, stream.held = stream.held, []
        for stamp_ns, receipt_ns, item in held:
            self._accept(stream, stamp_ns, receipt_ns, item)

    def _let_go(self, stream: _Stream[T]) -> None:
        """Strays set no pace. One that is merely out of order is still of use."""
        held, stream.held = stream.held, []
        for stamp_ns, _, item in held:
            if self.near(stamp_ns - stream.shift_ns):
                self._admitted.append((item, stream.shift_ns))
            else:
                self._refused.append(item)


class SteadyTree(TransformTree):
    """Keeps transforms on steady time, as the messages that look them up are."""

    def __init__(self, clocks: Clocks[Any]) -> None:
        super().__init__()
        self._clocks = clocks

    def add(self, transform: Transform, static: bool) -> bool:
        """Store a transform. Return False, and change nothing, if it is malformed."""
        steady_ns = self._clocks.steady_ns(transform.stamp_ns)
        if steady_ns != transform.stamp_ns:
            transform = transform._replace(stamp_ns=steady_ns)
        return super().add(transform, static)
