"""Put messages in order of receipt, keeping apart the laps of a clock that jumped back.

Recorders write nearly in order. Scripts may write one topic after another. A recording on a
looping simulated clock holds the same times more than once.
"""

from __future__ import annotations

import heapq
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import TypeAlias

from kf_estimation.errors import InputError

Entry: TypeAlias = tuple[str, int, bytes]  # topic, receipt_ns, payload

_JUMP_NS = 2_000_000_000
_PERSISTENT = 10  # messages of one topic that must agree that time went back


class Survey:
    """Learns, from one pass in recorded order, how the messages must be sorted."""

    def __init__(self) -> None:
        self.counts: dict[str, int] = {}
        self.first_ns = 1 << 64
        self.last_ns = -1
        self.disorder_ns = 0  # the furthest that a message lies behind an earlier one of its lap
        self.laps: list[dict[str, int]] = []  # each topic's count when a further lap began
        self._newest_ns = -1
        self._previous_ns = -1
        self._jump: tuple[dict[str, int], int] = ({}, 0)  # counts and disorder before the last
        self._recent: dict[str, tuple[int, int, int]] = {}  # last two times, messages behind them

    def add(self, topic: str, time_ns: int) -> None:
        """Note one message."""
        if time_ns < self._previous_ns - _JUMP_NS:
            self._jump = dict(self.counts), self.disorder_ns
        self._previous_ns = time_ns
        self.counts[topic] = self.counts.get(topic, 0) + 1
        if time_ns < self.first_ns:
            self.first_ns = time_ns
        if time_ns >= self._newest_ns:
            self._newest_ns = time_ns
            if time_ns > self.last_ns:
                self.last_ns = time_ns
        else:
            self.disorder_ns = max(self.disorder_ns, self._newest_ns - time_ns)
        # Behind both of the last two, so that one wild time is no jump.
        older_ns, newer_ns, behind = self._recent.get(topic, (-1, -1, 0))
        if time_ns + _JUMP_NS >= older_ns or time_ns + _JUMP_NS >= newer_ns:
            self._recent[topic] = newer_ns, time_ns, 0
        elif behind + 1 < _PERSISTENT:
            self._recent[topic] = older_ns, newer_ns, behind + 1
        else:
            counts, self.disorder_ns = self._jump
            self.laps.append(counts)
            self._newest_ns = time_ns
            self._recent.clear()

    def sort(self, entries: Iterable[Entry]) -> Iterable[Entry]:
        """Sort all the messages of some topics, given in recorded order, in bounded memory."""
        if not self.disorder_ns:
            return entries
        sorter = self._sort_in_window if self.disorder_ns <= _JUMP_NS else self._sort_on_disk
        return sorter(self._with_laps(entries))

    def _with_laps(self, entries: Iterable[Entry]) -> Iterator[tuple[int, int, int, str, bytes]]:
        seen: dict[str, int] = {}
        lap = 0
        for index, (topic, time_ns, payload) in enumerate(entries):
            seen[topic] = seen.get(topic, 0) + 1
            while lap < len(self.laps) and seen[topic] > self.laps[lap].get(topic, 0):
                lap += 1
            yield lap, time_ns, index, topic, payload

    def _sort_in_window(self, rows: Iterable[tuple[int, int, int, str, bytes]]) -> Iterator[Entry]:
        held: list[tuple[int, int, int, str, bytes]] = []
        for row in rows:
            heapq.heappush(held, row)
            while held[0][0] < row[0] or held[0][1] < row[1] - self.disorder_ns:
                _, time_ns, _, topic, payload = heapq.heappop(held)
                yield topic, time_ns, payload
        for _, time_ns, _, topic, payload in sorted(held):
            yield topic, time_ns, payload

    def _sort_on_disk(self, rows: Iterable[tuple[int, int, int, str, bytes]]) -> Iterator[Entry]:
        try:
            with closing(sqlite3.connect("")) as spool:  # a temporary file
                spool.execute("CREATE TABLE spool (lap, time, position, topic, payload)")
                spool.executemany("INSERT INTO spool VALUES (?, ?, ?, ?, ?)", rows)
                yield from spool.execute(
                    "SELECT topic, time, payload FROM spool ORDER BY lap, time, position"
                )
        except sqlite3.Error as error:
            raise InputError(f"cannot sort the bag in the temporary folder: {error}") from error
