"""What is particular to Fast DDS: its Discovery Server, and its timer thread on a fast topic.

For each reliable subscriber, a message starts the timer of RTPS's nackSuppressionDuration. That is
0 by default, so it fires, and wakes a thread, as often as the topic is published. ROS has no QoS
for it, but takes a publisher's other settings from an XML profile that is named after its topic.
"""

from __future__ import annotations

import contextlib
import ctypes
import os
from functools import cache
from typing import Any

from rclpy.utilities import get_rmw_implementation_identifier

# Less than the 5 ms that a subscriber waits before it asks for a lost message.
_SUPPRESSION_NS = 4_500_000
_LEAST_RATE_HZ = 400.0  # with fewer messages in that time, the timer would wake no less often
_USERS_VARIABLES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")
_USERS_FILES = ("DEFAULT_FASTDDS_PROFILES.xml", "DEFAULT_FASTRTPS_PROFILES.xml")
# XMLProfileManager::loadXMLString(const char*, size_t) and the setting, in versions 3 and 2.
# A file named in the environment is read before the node knows its topics' names and rates.
_TAGS_BY_LOADER = {
    "_ZN8eprosima7fastdds9xmlparser17XMLProfileManager13loadXMLStringEPKcm": (
        "nack_supression_duration"
    ),
    "_ZN8eprosima8fastrtps9xmlparser17XMLProfileManager13loadXMLStringEPKcm": (
        "nackSupressionDuration"
    ),
}
_PROFILE = """<profiles><data_writer profile_name="{topic}"><times>
<{tag}><sec>0</sec><nanosec>{duration_ns}</nanosec></{tag}>
</times></data_writer></profiles>"""


def hides_topics() -> bool:
    """Whether the environment makes this a client that is told only of the topics that it has."""
    return (
        "fastrtps" in get_rmw_implementation_identifier()
        and bool(os.environ.get("ROS_DISCOVERY_SERVER"))
        and os.environ.get("ROS_SUPER_CLIENT") not in ("TRUE", "true", "True", "1")
    )


def prepare_publisher(node: Any, topic: str, rate_hz: float) -> None:
    """Call this before creating one. It leaves another DDS, and a user's own profiles, alone."""
    own = any(map(os.environ.get, _USERS_VARIABLES)) or any(map(os.path.exists, _USERS_FILES))
    if rate_hz >= _LEAST_RATE_HZ and not own:
        _load_profile(node.resolve_topic_name(topic))


@cache  # a second profile of the same name is an error
def _load_profile(topic: str) -> None:
    with contextlib.suppress(OSError, AttributeError):  # another DDS, or Windows
        library = ctypes.CDLL("librmw_fastrtps_shared_cpp.so", os.RTLD_NOLOAD)
        for loader, tag in _TAGS_BY_LOADER.items():
            if load := getattr(library, loader, None):
                xml = _PROFILE.format(topic=topic, tag=tag, duration_ns=_SUPPRESSION_NS).encode()
                load(xml, ctypes.c_size_t(len(xml)))
