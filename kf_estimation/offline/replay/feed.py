"""Turn a bag into the estimator's inputs, as the live node's subscriptions would."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeAlias

from kf_estimation.errors import InputError
from kf_estimation.localization.records import Cause
from kf_estimation.localization.refusal import Refusal
from kf_estimation.localization.sensors import BUILT_IN
from kf_estimation.localization.sensors.readers import PlugInError, cause_of, reader_of
from kf_estimation.localization.settings import Settings, SourceSettings
from kf_estimation.messages.payloads import PayloadReader
from kf_estimation.messages.types import Message
from kf_estimation.offline.bags import Bag, Topic

# (source, item, receipt_ns). A source's item is a Message, or the Refusal of one.
Input: TypeAlias = tuple[str, Any, int]
TRANSFORM = "/tf"  # in place of a source: the item is a Transform
COMMAND = "/cmd_vel"  # the item is a Twist

_COMMAND_TYPES = ("geometry_msgs/msg/Twist", "geometry_msgs/msg/TwistStamped")
_Reader: TypeAlias = Callable[[bytes, int], Sequence[Any]]


def source_reader(
    bag: Bag, source: SourceSettings, namespace: str = ""
) -> tuple[Topic, PayloadReader]:
    """Find a source's topic and check its type. Raises InputError, naming the source.

    A plug-in that cannot read its topic gets a warning, and a reader that refuses every message.
    """
    try:
        topic = bag.find(source.topic, namespace)
        if source.stated_type not in ("", topic.type):
            bag.warn(
                f"{source.name}_type is {source.stated_type}, but {topic.name} is a {topic.type} "
                "in this bag. It is read as that, though a node would not hear it"
            )
        try:
            return topic, _payload_reader(bag, topic, source)
        except PlugInError as error:
            bag.warn(f"{source.name}: {error}")
            return topic, partial(_refuse, str(error))
    except InputError as error:
        raise InputError(f"{source.name}: {error}") from error


def _payload_reader(bag: Bag, topic: Topic, source: SourceSettings) -> PayloadReader:
    read = reader_of(source, topic.type)
    if read is None:
        wanted = " or ".join((source.message_type, *source.other_message_types))
        raise InputError(f"{topic.name} is a {topic.type}, not a {wanted}")
    try:
        return bag.reader(topic.name, read)
    except InputError as error:
        if source.prefix in BUILT_IN:
            raise
        raise PlugInError(f"the {source.prefix} plug-in gets nothing, since {error}") from error


def _refuse(reason: str, payload: bytes, receipt_ns: int) -> list[Message]:
    raise PlugInError(reason)


class Feed:
    """The inputs in a stretch of a bag. `start_s` counts from the bag's first message."""

    def __init__(
        self,
        bag: Bag,
        settings: Settings,
        namespace: str = "",
        start_s: float = 0.0,
        duration_s: float | None = None,
    ) -> None:
        self._bag = bag
        self._failed: set[str] = set()  # plug-ins' sources that have had their warning
        self.topics: dict[str, Topic] = {}
        self._readers: dict[str, list[tuple[str, _Reader]]] = {}
        for source in settings.sources:
            self.topics[source.name], read = source_reader(bag, source, namespace)
            self._readers.setdefault(self.topics[source.name].name, []).append((source.name, read))
        self._check_counts()
        if settings.use_control:
            self._add_commands(namespace)
        self.moving_frames = bag.transform_topics(False, namespace)
        for name in self.moving_frames:
            self._add_transforms(name)
        self.static_transforms = list(bag.transforms(True, namespace))
        self.total = sum(bag.topics[name].messages for name in self._readers)

        self._start_ns = bag.start_ns + round(start_s * 1e9)
        if self._start_ns > bag.end_ns:
            length_s = (bag.end_ns - bag.start_ns) / 1e9
            raise InputError(f"--start is {start_s:g} s, but the bag is only {length_s:.1f} s long")
        self._stop_ns = bag.end_ns
        if duration_s is not None:
            self._stop_ns = min(bag.end_ns, self._start_ns + round(duration_s * 1e9))
        self.length_s = (self._stop_ns - self._start_ns) / 1e9
        self.share = self.length_s * 1e9 / max(bag.end_ns - bag.start_ns, 1)  # of the whole bag

    def inputs(self, progress: Callable[[int], object] | None = None) -> Iterator[Input]:
        """Yield them in order of receipt. `progress` is told of each so many out of `total`."""
        bag, readers, start_ns, stop_ns = self._bag, self._readers, self._start_ns, self._stop_ns
        for count, (topic, receipt_ns, payload) in enumerate(bag.payloads(readers), 1):
            if progress is not None and not count % 256:
                progress(256)
            if not bag.start_ns <= receipt_ns <= bag.end_ns:
                yield from self._refuse_stray(topic, receipt_ns)
                continue
            if receipt_ns > stop_ns:
                if bag.loops:
                    continue
                return
            for source, read in readers[topic]:
                # A mount may have been sent on /tf once, before the start.
                if receipt_ns < start_ns and source != TRANSFORM:
                    continue
                try:
                    items = read(payload, receipt_ns)
                except ValueError as error:
                    if source in self.topics:
                        yield source, self._refusal(source, error), receipt_ns
                    else:
                        self._bag.warn(f"{topic} has unreadable messages, which were skipped")
                    continue
                except InputError as error:
                    raise InputError(f"{source}_{error}") from error
                for item in items:
                    yield source, item, receipt_ns

    def _refusal(self, source: str, error: ValueError) -> Refusal:
        if isinstance(error, PlugInError) and source not in self._failed:
            self._failed.add(source)
            self._bag.warn(f"{source}: {error}")
        return Refusal(cause_of(error), str(error))

    def _refuse_stray(self, topic: str, receipt_ns: int) -> Iterator[Input]:
        reason = f"it was recorded at {receipt_ns / 1e9:.3f} s, over a day from the rest of the bag"
        nearest_ns = min(max(receipt_ns, self._start_ns), self._stop_ns)
        for source, _ in self._readers[topic]:
            if source in self.topics:
                yield source, Refusal(Cause.CLOCK, reason), nearest_ns

    def _check_counts(self) -> None:
        silent = {name: topic.name for name, topic in self.topics.items() if not topic.messages}
        if len(silent) == len(self.topics):
            raise InputError(f"the bag has no message on {', '.join(silent.values())}")
        for name, topic in silent.items():
            self._bag.warn(f"{name}: the bag has no message on {topic}")

    def _add_commands(self, namespace: str) -> None:
        try:
            topic = self._bag.find("cmd_vel", namespace)
        except InputError:
            self._bag.warn("use_control is set, but the bag has no single cmd_vel topic")
            return
        if topic.type not in _COMMAND_TYPES:
            raise InputError(f"use_control: {topic.name} is a {topic.type}, not a Twist")
        self._readers.setdefault(topic.name, []).append((COMMAND, self._bag.reader(topic.name)))

    def _add_transforms(self, topic: str) -> None:
        read = self._bag.transform_reader(topic)
        self._readers.setdefault(topic, []).append((TRANSFORM, lambda payload, _: read(payload)))
