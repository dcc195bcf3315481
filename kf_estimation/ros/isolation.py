"""Keep the demo, tests and benchmarks off the network and away from any real robot."""

from __future__ import annotations

import os
import socket

# Domains above 101 use ports in Linux's ephemeral range, and robots tend to use the low ones.
_DOMAINS = range(50, 102)
_FIRST_LOCK_PORT = 22200
_held: list[socket.socket] = []


def isolate() -> None:
    """Put this process, and those that it starts from now on, in a loopback-only ROS domain.

    A bound port reserves the domain against other callers until this process ends.
    """
    for step in range(len(_DOMAINS)):
        domain = _DOMAINS[(os.getpid() + step) % len(_DOMAINS)]
        lock = socket.socket()
        try:
            lock.bind(("127.0.0.1", _FIRST_LOCK_PORT + domain))
        except OSError:
            lock.close()
        else:
            _held.append(lock)
            break
    os.environ["ROS_DOMAIN_ID"] = str(domain)
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("ROS_DISTRO") == "humble":  # later distributions warn about this one
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
        os.environ.pop(name, None)
