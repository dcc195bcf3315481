"""The wall clock, read so that it steps only when it is looked at."""

from __future__ import annotations

import time

_LEAST_STEP_NS = 1_000_000
_LONGEST_READING_NS = 100_000


class WallClock:
    """NTP slews the monotonic clock too, so the two part only when the wall clock is set."""

    def __init__(self) -> None:
        self._offset_ns = time.time_ns() - time.monotonic_ns()
        self.look()

    def now_ns(self) -> int:
        """Return the time, as if the clock had not been set since the last look."""
        return time.monotonic_ns() + self._offset_ns

    def look(self) -> int:
        """Return the step since the last look, or 0."""
        before_ns, wall_ns, after_ns = time.monotonic_ns(), time.time_ns(), time.monotonic_ns()
        step_ns = wall_ns - after_ns - self._offset_ns
        if after_ns - before_ns > _LONGEST_READING_NS:  # the process was interrupted
            return 0
        self._offset_ns += step_ns
        return step_ns if abs(step_ns) >= _LEAST_STEP_NS else 0
