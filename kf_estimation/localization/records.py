"""What became of each measurement. Diagnostics, logs, the report and tuning all read these."""

from __future__ import annotations

from enum import Enum
from typing import NamedTuple

# Names come from messages, so a broken driver could otherwise invent them without end.
MAX_NAMES = 256


class Outcome(Enum):
    """The fate of one message."""

    FUSED = "fused"
    DOWN_WEIGHTED = "down_weighted"
    REJECTED = "rejected"  # well-formed, but too far from the estimate
    DROPPED = "dropped"  # never compared with the estimate


class Cause(Enum):
    """Why a message was refused. Each is logged once for a source, and counted."""

    NONE = ""  # it was not refused
    UNREADABLE = "unreadable"  # the driver could not decode it
    NOT_FINITE = "not_finite"  # a NaN, or an infinity other than a range
    IMPLAUSIBLE = "implausible"  # beyond any robot, or beyond the message's own limits
    BAD_COVARIANCE = "bad_covariance"  # negative, not finite or indefinite
    NO_DATA = "no_data"  # no fix, or none of the selected fields is provided
    UNKNOWN_ANCHOR = "unknown_anchor"  # its place is in neither the parameters nor TF
    MISSING_FRAME = "missing_frame"  # TF does not connect its frame
    REPEATED = "repeated"  # the same stamp, or a stale reading
    TOO_LATE = "too_late"  # by more than history_length
    CLOCK = "clock"  # a zero stamp, or one from another clock
    SHED = "shed"  # a queue was full
    STARTING = "starting"  # the estimator could not use it yet
    DISABLED = "disabled"  # the filter is switched off
    GATE = "gate"  # too far from the estimate
    NUMERICAL = "numerical"  # the update failed, and was undone
    PLUG_IN = "plug_in"  # a plug-in's own code failed
    SCREENED = "screened"  # its stream is frozen, outvoted or another publisher's
    OUT_OF_RANGE = "out_of_range"  # an infinite range, which says that nothing was detected


class Record(NamedTuple):
    """One message's fate. There is exactly one per message, from the first time it is fused."""

    source: str
    stamp_ns: int
    outcome: Outcome
    cause: Cause = Cause.NONE
    reason: str = ""  # in words, naming the field, frame or anchor
    nis: float = 0.0  # summed over the message's parts, before any down-weighting
    dof: int = 0  # the number of values compared; 0 where the fields around it mean nothing
    log_likelihood: float = 0.0  # heavy-tailed where the weights are, so outliers count little
    anchor: str = ""
    residual: float = 0.0  # of the first value compared: metres for a range, positive if long
    sigma: float = 0.0  # the predicted standard deviation of `residual`
    stated_sigma: float = 0.0  # the sensor's own part of that


class Event(NamedTuple):
    """Something that the user should be told, in words that say what to try.

    Kinds: started, resumed, heading_found, slip, recovered, frame_reset, reset, set_pose, clock,
    clock_step, layout, default_covariance, assumed_mount, missing_frame, absent_orientation,
    repaired, screened.
    """

    stamp_ns: int
    kind: str
    text: str
    source: str = ""
    warning: bool = False
