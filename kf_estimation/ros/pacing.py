"""Hold a rate by sleeping to deadlines, which rclpy's timers cannot do at 1000 Hz."""

from __future__ import annotations

import time

# Lateness is made good by slightly shorter periods, up to this for one stall and this in all.
# Beyond either the ticks are lost.
_MAX_STALL_NS, _MAX_DEBT_NS = 35_000_000, 150_000_000
_SHORTEST_PERIOD = 0.7


class Pacer:
    """Wakes at `rate_hz` on the monotonic clock, and never catches up in a burst."""

    def __init__(self, rate_hz: float) -> None:
        self.period_ns = round(1e9 / rate_hz)
        self.overruns = 0  # wakes so late that ticks were lost
        self._latest_ns = 0
        self._shortest_ns = round(self.period_ns * _SHORTEST_PERIOD)
        self._due_ns: int | None = None
        self.next_ns = 0

    def wait(self) -> int:
        """Sleep until the next tick, and return the monotonic time."""
        now_ns = time.monotonic_ns()
        if now_ns < self.next_ns:
            time.sleep((self.next_ns - now_ns) * 1e-9)
            now_ns = time.monotonic_ns()
        due_ns = self._due_ns or now_ns
        late_ns = now_ns - due_ns
        stall_ns = now_ns - self.next_ns if self.next_ns else 0
        self._latest_ns = max(self._latest_ns, stall_ns)
        if (stall_ns > _MAX_STALL_NS or late_ns > _MAX_DEBT_NS) and late_ns > self.period_ns:
            self.overruns += 1
            due_ns = now_ns
        self._due_ns = due_ns + self.period_ns
        self.next_ns = max(self._due_ns, now_ns + self._shortest_ns)
        return now_ns

    def take_longest_gap_ns(self) -> int:
        """Return the longest time between wakes since the last call."""
        late_ns, self._latest_ns = self._latest_ns, 0
        return self.period_ns + late_ns


class Cadence:
    """Picks, from a faster series of times, those that give `rate_hz` on average."""

    def __init__(self, rate_hz: float) -> None:
        self._period_ns = round(1e9 / rate_hz)
        self._due_ns = 0

    def due(self, now_ns: int) -> bool:
        """Say whether to act now. Time that jumps, either way, restarts the cadence."""
        early_ns = self._due_ns - now_ns
        if 0 < early_ns <= self._period_ns:
            return False
        on_grid = -self._period_ns < early_ns <= 0
        self._due_ns = (self._due_ns if on_grid else now_ns) + self._period_ns
        return True
