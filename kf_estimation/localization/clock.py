"""Telling a stray stamp from a clock that has really changed."""

from __future__ import annotations

from typing import Generic, TypeVar

T = TypeVar("T")

_SECOND_NS = 1_000_000_000
# Stamps further than this from the time of receipt are on another clock.
_TOLERANCE_NS = 5 * _SECOND_NS
# No sensor pauses this long: such a step is a clock being set.
_LEAP_NS = 3600 * _SECOND_NS
_STEP_NS = _SECOND_NS // 2
_LEAST_WITNESSES, _MOST_HELD = 3, 5000


class ClockGuard(Generic[T]):
    """Follows the offset of the stamps from the receiver's clock.

    A message that departs from it is held. If ordinary messages go on it is refused; if others
    follow it instead, the clock has changed, and all of them are admitted.
    """

    def __init__(self, history_ns: int) -> None:
        self._tolerance_ns = max(_TOLERANCE_NS, history_ns)
        self._lateness_ns = max(_SECOND_NS, history_ns)
        # Two stamps for each source, so that one stray from the future does not set the pace.
        self._last_of: dict[str, tuple[int, int]] = {}
        self.offset_ns = 0
        self.newest_ns: int | None = None
        self._receipt_ns = 0
        self._held: list[tuple[int, int, T]] = []

    @property
    def foreign(self) -> bool:
        """Whether the stamps are on another clock than the receiver's."""
        return abs(self.offset_ns) > self._tolerance_ns

    def admit(
        self, source: str, stamp_ns: int, receipt_ns: int, item: T
    ) -> tuple[list[T], list[T], bool]:
        """Return the items to admit, those to refuse, and whether time has started again."""
        offset_ns = stamp_ns - receipt_ns
        ahead_ns = 0 if self.newest_ns is None else stamp_ns - self.newest_ns
        # Data that is merely late still runs forwards within its source. A loop does not.
        last_ns = self._last_of.get(source, (0, 0))
        back_ns = min(last_ns[0], last_ns[1]) - stamp_ns
        usual = abs(offset_ns - self.offset_ns) <= self._tolerance_ns
        if usual and ahead_ns < -_STEP_NS and receipt_ns < self._receipt_ns - _STEP_NS:
            refused = self._clear()  # both clocks went back together
            self._follow(source, stamp_ns, receipt_ns)
            return [item], refused, True
        usual = usual and abs(ahead_ns) < _LEAP_NS and back_ns <= self._lateness_ns
        if usual or 0 < ahead_ns <= _SECOND_NS:
            self._receipt_ns = receipt_ns
            self._last_of[source] = (last_ns[1], stamp_ns)
            if ahead_ns > 0 or self.newest_ns is None:
                self.newest_ns, self.offset_ns = stamp_ns, offset_ns
            return [item], self._clear() if self._held and not self._native() else [], False
        related = not self._held or abs(stamp_ns - self._held[-1][0]) <= self._tolerance_ns
        refused = [] if related else self._clear()
        self._held.append((stamp_ns, receipt_ns, item))
        if not self._confirmed():
            return [], refused, False
        ahead_ns = 0 if self.newest_ns is None else self._held[0][0] - self.newest_ns
        if ahead_ns < 0 and back_ns <= 0 and not self._native():
            return [], refused + self._clear(), False
        self._follow(source, stamp_ns, receipt_ns)
        return self._clear(), refused, not -_STEP_NS < ahead_ns < _LEAP_NS

    def _follow(self, source: str, stamp_ns: int, receipt_ns: int) -> None:
        self.newest_ns, self._receipt_ns = stamp_ns, receipt_ns
        self.offset_ns, self._last_of = stamp_ns - receipt_ns, {source: (0, stamp_ns)}

    def near(self, stamp_ns: int) -> bool:
        """Return whether a stamp could be on the clock that is being followed."""
        return abs(stamp_ns - (self.newest_ns or 0)) <= self._tolerance_ns

    def release(self) -> tuple[list[T], list[T]]:
        """Return what is held, to admit if nothing else ever came, and otherwise to refuse."""
        return (self._clear(), []) if self.newest_ns is None else ([], self._clear())

    def _native(self) -> bool:
        """Whether the held stamps agree with the receiver's clock, while the admitted do not."""
        stamp_ns, receipt_ns, _ = self._held[-1]
        return self.foreign and abs(stamp_ns - receipt_ns) <= self._tolerance_ns

    def _confirmed(self) -> bool:
        held = self._held
        if len(held) < _LEAST_WITNESSES:
            return False
        lasted = held[-1][0] - held[0][0] >= (_STEP_NS // 2 if self.newest_ns is None else _STEP_NS)
        return lasted or len(held) >= _MOST_HELD or self._native()

    def _clear(self) -> list[T]:
        held, self._held = self._held, []
        return [item for _, _, item in held]
