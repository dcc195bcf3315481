"""rosbag2's sqlite3 files, of every schema version."""

from __future__ import annotations

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

from kf_estimation.errors import InputError
from kf_estimation.offline.bags.storage import Channel, Storage

MAGIC = b"SQLite format 3\0"


def journals(path: Path) -> list[Path]:
    """Return the files in which a recorder that never closed left its last messages."""
    beside = (path.with_name(path.name + suffix) for suffix in ("-wal", "-journal"))
    return [journal for journal in beside if journal.is_file() and journal.stat().st_size]


class SqliteStorage(Storage):
    """A .db3 file. One that has journals must be a copy, because opening applies them."""

    def read(self, wanted: Callable[[Channel], bool] | None) -> Iterator[tuple[int, int, bytes]]:
        """Yield (channel id, receipt_ns, payload) in recorded order."""
        mode = "mode=rw" if journals(self.path) else "immutable=1"
        with closing(sqlite3.connect(f"{self.path.resolve().as_uri()}?{mode}", uri=True)) as base:
            base.text_factory = lambda raw: raw.decode(errors="replace")
            try:
                # Without this, sqlite refuses a file that is shorter than its header says.
                base.execute("PRAGMA writable_schema = ON")
                self._declare_topics(base)
            except sqlite3.Error as error:
                raise InputError(f"{self.name} is not a readable sqlite3 bag: {error}") from error
            keys = [key for key, item in self.channels.items() if wanted is None or wanted(item)]
            payload = "CAST(data AS BLOB)" if wanted else "x''"
            try:
                yield from base.execute(
                    f"SELECT topic_id, CAST(timestamp AS INTEGER), {payload} FROM messages "
                    f"WHERE topic_id IN ({','.join(map(str, keys))}) "
                    "AND timestamp IS NOT NULL AND typeof(data) != 'null' ORDER BY rowid"
                )
            except sqlite3.Error as error:
                self.damage = f"was cut short or is damaged ({error})"

    def _declare_topics(self, base: sqlite3.Connection) -> None:
        try:
            query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
            definitions = dict(base.execute(query))
        except sqlite3.Error:  # Humble and earlier store none
            definitions = {}
        rows = base.execute("SELECT * FROM topics")
        columns = [column[0] for column in rows.description]
        if not {"id", "name", "type"} <= set(columns):
            raise sqlite3.DatabaseError("its table of topics is not rosbag2's")
        for values in rows:
            row = dict(zip(columns, values, strict=True))
            encoding = str(row.get("serialization_format") or "cdr")
            definition = str(definitions.get(row["type"], ""))
            self.declare(int(row["id"]), str(row["name"]), str(row["type"]), encoding, definition)
