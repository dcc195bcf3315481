"""Telling a reading that a driver sends again, under a new stamp, from a new one."""

from __future__ import annotations

from typing import NamedTuple

from kf_estimation.localization import priors


class Latest(NamedTuple):
    """A source's latest value, and since when it has been sent."""

    value: object
    since_ns: int | None  # None while the source has sent nothing else


def latest(last: Latest | None, value: object, stamp_ns: int) -> Latest:
    """Return what to remember after a reading."""
    if last is None:
        return Latest(value, None)
    return last if value == last.value else Latest(value, stamp_ns)


def is_copy(now: Latest, stamp_ns: int) -> bool:
    """Return whether a reading only repeats a change. A value that lasts is a robot at rest."""
    return now.since_ns is not None and 0 < stamp_ns - now.since_ns < priors.REPUBLISHED_NS
