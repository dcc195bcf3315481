"""The bytes of one file's messages, as their readers want them."""

from __future__ import annotations

from collections.abc import Iterator

from kf_estimation.offline.bags.order import Entry
from kf_estimation.offline.bags.storage import ZSTD_MAGIC, Storage, expand

LATEST_NS = (1 << 63) - 1


def payloads_of(storage: Storage, types: dict[str, str]) -> Iterator[Entry]:
    """Yield the messages of some topics, given with their types, in recorded order."""
    channels = storage.channels
    for key, receipt_ns, payload in storage.read(lambda c: types.get(c.topic) == c.type):
        channel = channels[key]
        if payload.startswith(ZSTD_MAGIC) and channel.encoding == "cdr":
            try:
                payload = expand(payload, "zstd")
            except ValueError:
                payload = b""  # which its reader will refuse, and the caller count
        yield channel.topic, min(receipt_ns, LATEST_NS), payload
