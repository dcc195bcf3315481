"""One recording, whatever its format."""

from __future__ import annotations

import itertools
import tempfile
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

from kf_estimation.errors import InputError
from kf_estimation.messages import cdr, convert
from kf_estimation.messages.payloads import PayloadReader, payload_reader
from kf_estimation.messages.types import Transform
from kf_estimation.offline.bags.decoding import object_decoder
from kf_estimation.offline.bags.files import find_files, open_file
from kf_estimation.offline.bags.order import Entry, Survey
from kf_estimation.offline.bags.payloads import LATEST_NS, payloads_of
from kf_estimation.offline.bags.storage import Channel, Storage

_TF_TYPES = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
_MAX_LISTED = 200
_MAX_STRAYS = 10
_DAY_NS = 86_400 * 10**9


class Topic(NamedTuple):
    """A topic of the bag."""

    name: str
    type: str
    messages: int


class Bag:
    """A bag, surveyed once on opening. Use it in `with`: it may hold temporary files.

    Every failure is an InputError. Damage that leaves something to read is in `warnings`.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.warnings: list[str] = []
        self._cleanup = ExitStack()
        self._survey = Survey()
        self._storages: list[Storage] = []
        self._channels: dict[str, Channel] = {}
        try:
            self._open()
        except BaseException:
            self._cleanup.close()
            raise
        counts = self._survey.counts
        self.topics = {
            name: Topic(name, channel.type, counts.get(name, 0))
            for name, channel in sorted(self._channels.items())
        }
        self.loops = bool(self._survey.laps)  # the time of receipt jumps back
        self.start_ns, self.end_ns = self._span_ns() if counts else (0, 0)

    def __enter__(self) -> Bag:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def find(self, name: str, namespace: str = "") -> Topic:
        """Resolve a topic name. A relative one may lie in any namespace, if in only one."""
        plain = "/" + name.strip("/")
        relative = not name.startswith("/")
        if relative and (topic := self.topics.get(f"/{namespace.strip('/')}{plain}")):
            return topic
        if plain in self.topics:
            return self.topics[plain]
        matches = [topic for topic in self.topics if relative and topic.endswith(plain)]
        if len(matches) == 1:
            return self.topics[matches[0]]
        if matches:
            raise InputError(f"the topic {name} could be any of {', '.join(matches)}: name one")
        listed = [f"{t.name} ({t.type}, {t.messages})" for t in self.topics.values()]
        raise InputError(
            f"the bag has no topic {name}. It has: {', '.join(listed[:_MAX_LISTED]) or 'none'}"
        )

    def payloads(self, topics: Collection[str]) -> Iterator[Entry]:
        """Yield (topic, receipt_ns, bytes) in order of receipt, lap by lap if the clock looped."""
        total = sum(self.topics[topic].messages for topic in set(topics))
        # Counting lets a pass for /tf_static end where the last of it lies.
        return iter(self._survey.sort(itertools.islice(self._recorded(set(topics)), total)))

    def reader(self, topic: str, read: convert.Reader | None = None) -> PayloadReader:
        """Return a function of (bytes, receipt_ns), which raises ValueError for a bad message."""
        channel = self._channels[topic]
        read = read or convert.reader_for(channel.type)
        return payload_reader(channel.type, read, lambda: object_decoder(channel), channel.encoding)

    def transform_topics(self, static: bool, namespace: str = "") -> list[str]:
        """Return /tf or /tf_static, and the one that the name resolves to, where they exist."""
        leaf = "tf_static" if static else "tf"
        names = [f"/{leaf}"]
        with suppress(InputError):
            names.append(self.find(leaf, namespace).name)
        return [n for n in self.topics if n in names and self.topics[n].type in _TF_TYPES]

    def transform_reader(self, topic: str) -> Callable[[bytes], list[Transform]]:
        """Return a function of a TF message's bytes, which raises ValueError for a bad one."""
        channel = self._channels[topic]
        if channel.encoding == "cdr":
            return cdr.decode_transforms
        decode = object_decoder(channel)
        return lambda payload: convert.transforms(decode(payload))

    def transforms(self, static: bool, namespace: str = "") -> Iterator[Transform]:
        """Yield every readable transform of /tf_static or of /tf."""
        readers = {t: self.transform_reader(t) for t in self.transform_topics(static, namespace)}
        for topic, _, payload in self.payloads(readers):
            try:
                yield from readers[topic](payload)
            except ValueError:
                self.warn(f"{topic} has unreadable messages, which were skipped")

    def warn(self, text: str) -> None:
        """Add a warning, once."""
        if text not in self.warnings:
            self.warnings.append(text)

    def _span_ns(self) -> tuple[int, int]:
        """Return the first and last time of receipt, but for a few strays that lie days away."""
        span_ns = self._survey.first_ns, self._survey.last_ns
        if span_ns[1] - span_ns[0] < _DAY_NS:
            return span_ns
        days: dict[int, tuple[int, int, int]] = {}
        for storage in self._storages:
            for _, time_ns, _ in storage.read(None):
                count, first_ns, last_ns = days.get(time_ns // _DAY_NS, (0, time_ns, time_ns))
                days[time_ns // _DAY_NS] = count + 1, min(first_ns, time_ns), max(last_ns, time_ns)
        busy = [day for day, (count, _, _) in days.items() if count > _MAX_STRAYS]
        if not busy:
            return span_ns
        kept = [entry for day, entry in days.items() if min(busy) - 1 <= day <= max(busy) + 1]
        return min(entry[1] for entry in kept), max(entry[2] for entry in kept)

    def _scratch(self) -> Path:
        return Path(self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="kf_bag_")))

    def _open(self) -> None:
        files, stated = find_files(self.path, self.warnings)
        refusals = []
        for file in files:
            try:
                storage = open_file(file, self._scratch, self.warnings)
                self._look_through(storage)
                self._storages.append(storage)
            except InputError as error:
                refusals.append(str(error))
        found = sum(self._survey.counts.values())
        damage = [
            f"{storage.name} {storage.damage}" for storage in self._storages if storage.damage
        ]
        if not found and (refusals or damage):
            raise InputError(
                refusals[0] if refusals else f"{damage[0]}, and holds no whole message"
            )
        self.warnings += [f"{text}; that file was skipped" for text in refusals]
        self.warnings += [f"{text}; what could be read was used" for text in damage]
        if stated and not found:
            raise InputError(f"{self.path} holds no message, though its metadata lists {stated}")
        if stated and found < stated and not self.warnings:
            self.warnings.append(f"{self.path} holds {found} of the {stated} messages it lists")

    def _look_through(self, storage: Storage) -> None:
        names: dict[int, str] = {}
        for key, receipt_ns, _ in storage.read(None):
            name = names.get(key)
            if name is None:
                channel = storage.channels[key]
                first = self._channels.get(channel.topic, channel)
                if channel.topic not in self._survey.counts:
                    first = self._channels[channel.topic] = channel
                if first.type != channel.type:
                    self.warn(f"{channel.topic} has several types; only {first.type} was read")
                    continue
                name = names[key] = channel.topic
            self._survey.add(name, min(receipt_ns, LATEST_NS))
        for channel in storage.channels.values():
            self._channels.setdefault(channel.topic, channel)

    def _recorded(self, topics: set[str]) -> Iterator[Entry]:
        types = {topic: self._channels[topic].type for topic in topics}
        return itertools.chain.from_iterable(payloads_of(each, types) for each in self._storages)
