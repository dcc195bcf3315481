"""What a replay needs of its input, so that messages in memory serve as a bag does."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

from kf_estimation.localization.settings import Settings
from kf_estimation.messages.types import Transform
from kf_estimation.offline.bags import Topic
from kf_estimation.offline.replay.feed import COMMAND, TRANSFORM, Input


class Inputs(Protocol):
    """As `Feed`."""

    topics: dict[str, Topic]  # by source
    static_transforms: list[Transform]
    total: int

    def inputs(self, progress: Callable[[int], object] | None = None) -> Iterator[Input]:
        """Yield them in order of receipt."""


class Listed:
    """Inputs that are decoded already. Those of a source that the settings lack are left out."""

    def __init__(
        self, static_transforms: Sequence[Transform], inputs: Sequence[Input], settings: Settings
    ) -> None:
        self.topics = {s.name: Topic(s.topic, s.message_type, 0) for s in settings.sources}
        self.static_transforms = list(static_transforms)
        self._inputs = [e for e in inputs if e[0] in self.topics or e[0] in (TRANSFORM, COMMAND)]
        self.total = len(self._inputs)

    def inputs(self, progress: Callable[[int], object] | None = None) -> Iterator[Input]:
        """Yield them in the order given."""
        return iter(self._inputs)
