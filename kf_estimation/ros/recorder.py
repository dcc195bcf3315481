"""Record topics for a while, as another node would see them."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeAlias

import rclpy

from kf_estimation.messages.cdr import DECODERS
from kf_estimation.ros.inbox import DEPTH, Inbox
from kf_estimation.ros.interfaces import installed

Heard: TypeAlias = dict[str, list[Any]]


def record(topics: Mapping[str, str], done: Callable[[Heard], bool]) -> Heard:
    """Subscribe reliably to {topic: type} until `done`, and return each topic's messages."""
    node = rclpy.create_node("recorder", start_parameter_services=False)
    inbox = Inbox(node)
    heard: Heard = {topic: [] for topic in topics}

    def keep(topic: str, data: bytes, _: int) -> None:
        heard[topic].append(DECODERS[topics[topic]](data))

    for topic, type_name in topics.items():
        inbox.subscribe(installed(type_name), topic, partial(keep, topic), DEPTH)
    while not done(heard):
        time.sleep(0.05)
        inbox.collect()
        while inbox.backlog:
            arrival_ns, inlet, data = inbox.backlog.popleft()
            inlet.handle(data, arrival_ns)
    node.destroy_node()
    return heard
