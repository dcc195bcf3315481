"""MCAP files, read from front to back so that no index is needed (https://mcap.dev/spec)."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path

from kf_estimation.offline.bags.storage import MAX_RECORD_BYTES, Channel, Storage

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 2, 3, 4, 5, 6, 15
_RECORD = struct.Struct("<BQ")  # opcode, length
_MESSAGE_HEAD = struct.Struct("<H4xQ8x")  # channel, log time
_CHUNK_HEAD = struct.Struct("<16xQI")  # uncompressed size, CRC


class McapStorage(Storage):
    """An MCAP file."""

    def __init__(self, path: Path, name: str) -> None:
        super().__init__(path, name)
        self._schemas: dict[int, tuple[str, str]] = {}

    def read(self, wanted: Callable[[Channel], bool] | None) -> Iterator[tuple[int, int, bytes]]:
        """Yield (channel id, receipt_ns, payload) in recorded order."""
        with self.path.open("rb") as file:
            file.seek(len(MAGIC))
            closed = False
            while len(head := file.read(_RECORD.size)) == _RECORD.size:
                opcode, length = _RECORD.unpack(head)
                if opcode == _FOOTER:
                    return
                if opcode == 0 or length > MAX_RECORD_BYTES:
                    break
                closed = closed or opcode == _DATA_END
                if opcode not in (_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK):
                    file.seek(length, 1)
                    continue
                body = file.read(length)
                whole = len(body) == length
                try:
                    records = self._unpack(body, whole) if opcode == _CHUNK else head + body
                    yield from self._walk(records, wanted)
                except (ValueError, struct.error):
                    if whole:
                        self.damage = "has damaged parts, which were skipped"
            if not closed:
                self.damage = "was cut short"

    def _unpack(self, chunk: bytes, whole: bool) -> bytes:
        size, crc = _CHUNK_HEAD.unpack_from(chunk)
        compression, offset = _string(chunk, _CHUNK_HEAD.size)
        records = self.decompress(chunk[offset + 8 :], compression)
        if whole and (len(records) != size or (crc and zlib.crc32(records) != crc)):
            raise ValueError("the chunk fails its checksum")
        return records

    def _walk(
        self, records: bytes, wanted: Callable[[Channel], bool] | None
    ) -> Iterator[tuple[int, int, bytes]]:
        record_at, message_at, channels = (
            _RECORD.unpack_from,
            _MESSAGE_HEAD.unpack_from,
            self.channels,
        )
        end, size = 0, len(records)
        while end < size:
            opcode, length = record_at(records, end)
            start = end + _RECORD.size
            end = start + length
            if opcode == 0 or end > size:
                raise ValueError("a record overruns its chunk")
            if opcode == _MESSAGE:
                key, receipt_ns = message_at(records, start)
                if key not in channels:
                    self.damage = "has messages on topics that it does not declare"
                elif wanted is None:
                    yield key, receipt_ns, b""
                elif wanted(channels[key]):
                    yield key, receipt_ns, records[start + _MESSAGE_HEAD.size : end]
            elif opcode == _SCHEMA:
                type_name, offset = _string(records, start + 2)
                definition, _ = _string(records, _string(records, offset)[1])
                self._schemas[struct.unpack_from("<H", records, start)[0]] = type_name, definition
            elif opcode == _CHANNEL:
                key, schema = struct.unpack_from("<HH", records, start)
                topic, offset = _string(records, start + 4)
                type_name, definition = self._schemas.get(schema, ("unknown", ""))
                self.declare(key, topic, type_name, _string(records, offset)[0], definition)


def _string(data: bytes, offset: int) -> tuple[str, int]:
    end = offset + 4 + struct.unpack_from("<I", data, offset)[0]
    if end > len(data):
        raise ValueError("a string overruns its record")
    return data[offset + 4 : end].decode(errors="replace"), end
