"""Messages as they come: each is put on steady time, and waits in the order of the stamps."""

from __future__ import annotations

import bisect
import itertools
import math
from collections import deque
from collections.abc import Callable

from kf_estimation.localization.clock import Clocks, restamped
from kf_estimation.localization.history import Entry
from kf_estimation.localization.intake import Intake
from kf_estimation.localization.ledger import Ledger
from kf_estimation.localization.records import Cause, Event
from kf_estimation.localization.screening import stamps
from kf_estimation.localization.settings import Settings
from kf_estimation.localization.validation import MAX_RATE_RADPS, MAX_SPEED_MPS
from kf_estimation.messages.types import Message, Twist

MAX_QUEUE = 200_000
END_NS = 2**63


class Arrivals:
    """`on_lap` is called when time starts again, before the first message of the lap is queued."""

    def __init__(
        self,
        settings: Settings,
        clocks: Clocks[Entry],
        intake: Intake,
        ledger: Ledger,
        on_lap: Callable[[int], None],
    ) -> None:
        self.enabled = not settings.disabled_at_startup
        self.queue: deque[Entry] = deque()  # in order
        self.serials = itertools.count()
        self.closed_ns = -END_NS  # steady: what is stamped earlier comes too late
        self._clocks, self._intake, self._ledger, self._on_lap = clocks, intake, ledger, on_lap
        self._use_control, self._foreign = settings.use_control, False
        if settings.screening:
            clocks.adoptable = {n for n, each in intake.sensors.items() if not each.stamp_offset_ns}

    def submit(self, source: str, message: Message, receipt_ns: int | None) -> int | None:
        """Queue a message, and return its time unless it is held or dropped."""
        intake = self._intake
        rank, sensor = intake.ranks[source], intake.sensors[source]
        sent_ns = message.stamp_ns
        self._ledger.tallies[source].receive(sent_ns, sent_ns if receipt_ns is None else receipt_ns)
        if receipt_ns and (own := intake.stamps.get(source)) is not None:
            message = own.mended(
                message, self._clocks.present_ns(receipt_ns), self._ledger.shift_ns
            )
            sent_ns = message.stamp_ns
        anchor = intake.place_in(sensor, message) if source in intake.of_places else ""
        stamp_ns = sent_ns + sensor.stamp_offset_ns
        entry = Entry(stamp_ns, rank, anchor, next(self.serials), sensor, message)
        if receipt_ns is None:
            self._enqueue(entry)
        elif sent_ns < 0 or (sent_ns == 0 and receipt_ns != 0):
            self._refuse_stamp(entry, "its stamp is zero: the driver does not set it")
        else:
            if receipt_ns >= stamp_ns:
                entry.latency_s = (receipt_ns - stamp_ns) * 1e-9
            if self._clocks.admit(source, sent_ns, receipt_ns, entry):
                self._on_lap(stamp_ns)
            if self._take_from_clocks() is entry:
                return entry.stamp_ns + self._ledger.shift_ns
        return None

    def command(self, twist: Twist) -> None:
        """Queue a velocity command. One that is malformed, or stamped far away, is ignored."""
        sound = math.hypot(*twist.linear_mps) <= MAX_SPEED_MPS
        sound = sound and math.hypot(*twist.angular_radps) <= MAX_RATE_RADPS
        if not (sound and self.enabled and self._use_control):
            return
        steady_ns = self._clocks.steady_ns(twist.stamp_ns)
        if self._clocks.near(steady_ns):
            values = (*twist.linear_mps, *twist.angular_radps)
            self._enqueue(Entry(steady_ns, -1, "", next(self.serials), None, values))

    def _take_from_clocks(self) -> Entry | None:
        """Queue or drop what the clocks have judged, and return the last entry queued."""
        clocks, last = self._clocks, None
        admitted, refused = clocks.take()
        self._follow_step()
        for entry in refused:
            apart_s = (entry.stamp_ns - self._ledger.shift_ns - (clocks.newest_ns or 0)) * 1e-9
            reason = f"clock mismatch: its stamp is {apart_s:+.6g} s from the other messages'"
            self._refuse_stamp(entry, reason)
        for entry, shift_ns in admitted:
            if shift_ns:
                entry.stamp_ns -= shift_ns
                entry.content = restamped(entry.content, entry.content.stamp_ns - shift_ns)
            last = entry if self._enqueue(entry) else None
        while clocks.adoptions:
            source, ahead_ns = clocks.adoptions.pop()
            if ahead_ns:
                defect = stamps.on_another_clock(source, ahead_ns * 1e-9)
                self._intake.screen.defects.note(defect, admitted[-1][0].stamp_ns)
            else:
                self._intake.screen.defects.end(source, stamps.KIND)
        if clocks.foreign and admitted and not self._foreign:
            self._foreign = True
            text = (
                f"stamps are {clocks.present_ns(0) * 1e-9:+.6g} s from the clock, so the estimate "
                "follows the stamps. Check use_sim_time and the drivers' clocks"
            )
            self._ledger.tell_steady(Event(admitted[0][0].stamp_ns, "clock", text, warning=True))
        return last

    def _refuse_stamp(self, entry: Entry, reason: str) -> None:
        entry.stamp_ns -= self._ledger.shift_ns  # so that its record has the stamp as it was sent
        self._ledger.drop(entry, Cause.CLOCK, reason)

    def _enqueue(self, entry: Entry) -> bool:
        if not self.enabled:
            self._ledger.drop(entry, Cause.DISABLED, "the filter is disabled")
        elif entry.stamp_ns < self.closed_ns:
            late_s = ((self._clocks.newest_ns or 0) - entry.stamp_ns) * 1e-9
            reason = f"it is {late_s:.2f} s behind the estimate: raise history_length"
            self._ledger.drop(entry, Cause.TOO_LATE, reason)
        elif len(self.queue) >= MAX_QUEUE:
            self._ledger.drop(entry, Cause.SHED, f"over {MAX_QUEUE} messages wait for the clock")
        else:
            if self.queue and entry < self.queue[-1]:
                self._insert(entry)
            else:
                self.queue.append(entry)
            return True
        return False

    def _insert(self, entry: Entry) -> None:
        """Messages of one stamp come in any order, so the place is nearly always close by."""
        queue = self.queue
        near = max(len(queue) - 4, 0)
        first = 0 if entry < queue[near] else near
        queue.insert(bisect.bisect(queue, entry, first), entry)

    def clock_stepped(self, step_ns: int) -> None:
        """Follow a step of the receiver's clock."""
        for tally in self._ledger.tallies.values():  # so that no source seems to have been silent
            if tally.last_receipt_ns is not None:
                tally.last_receipt_ns += step_ns
        self._clocks.step(step_ns)
        self._follow_step()

    def _follow_step(self) -> None:
        step_ns = self._clocks.shift_ns - self._ledger.shift_ns
        if step_ns and self._clocks.newest_ns is not None:
            # Told first, so that a listener can still read the stretch that ends.
            text = f"the clock stepped by {step_ns * 1e-9:+.6g} s, and the estimate goes on"
            self._ledger.tell_steady(Event(self._clocks.newest_ns, "clock_step", text))
        self._ledger.shift_ns += step_ns

    def discard(self, reason: str) -> None:
        """Drop all that waits."""
        while self.queue:
            self._ledger.drop(self.queue.pop(), Cause.DISABLED, reason)

    def release(self) -> None:
        """Queue or drop all that the clocks still hold."""
        self._clocks.release()
        self._take_from_clocks()
