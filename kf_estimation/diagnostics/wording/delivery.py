"""Messages that do not come, or come and cannot be used."""

from __future__ import annotations

from collections.abc import Sequence

from kf_estimation.diagnostics.causes import Trouble
from kf_estimation.diagnostics.finding import (
    DOUBTFUL,
    ERROR,
    OK,
    STALE,
    UNFIT,
    Finding,
    during,
    listing,
    share,
)
from kf_estimation.localization.records import Cause, Record
from kf_estimation.localization.settings import SourceSettings
from kf_estimation.parameters.slips import same_id

ONE_CLOCK = "give every node the same use_sim_time, and synchronise the clocks"
_PLACE_ANCHOR = "list it under anchors, or publish it in static TF"

# What the messages did, and what to try.
_CAUSES = {
    Cause.UNREADABLE: (
        "could not be decoded",
        "check that the publisher uses the same message definition",
    ),
    Cause.NOT_FINITE: ("held NaN or infinity", "fix the driver, or do not fuse that field"),
    Cause.IMPLAUSIBLE: ("held an impossible value", "check the driver's units and limits"),
    Cause.BAD_COVARIANCE: (
        "had an invalid covariance",
        "fix the driver's covariance, or send zeros to get the default",
    ),
    Cause.NO_DATA: (
        "held no data to fuse",
        "check that the sensor has a fix, and provides what {name} should fuse",
    ),
    Cause.UNKNOWN_ANCHOR: (
        "named an unknown anchor or landmark",
        "list it under anchors or landmarks",
    ),
    Cause.MISSING_FRAME: (
        "were in an unknown frame",
        "publish that transform, or set {name}_mount",
    ),
    Cause.REPEATED: (
        "were stale repeats",
        "look for a second publisher, or a driver that repeats its last reading or rounds coarsely",
    ),
    Cause.TOO_LATE: ("came too late", "raise history_length, or synchronise the sensor's clock"),
    Cause.CLOCK: ("were stamped by another clock", ONE_CLOCK),
    Cause.SHED: (
        "overflowed a queue",
        "lower the sensor's rate or prediction_frequency",
    ),
    Cause.STARTING: (
        "came before the estimator could start",
        "give initial_pose, or bring more anchors or landmarks within reach",
    ),
    Cause.DISABLED: ("came while the filter was disabled", "call the enable service"),
    Cause.GATE: (
        "were too far from the estimate",
        "check {name}'s mount and stated noise, or widen its rejection threshold",
    ),
    Cause.NUMERICAL: (
        "failed numerically",
        "look for extreme covariances in the messages and the parameters",
    ),
    Cause.OUT_OF_RANGE: (
        "detected nothing",
        "check that its anchors or landmarks are on, and within reach",
    ),
    Cause.SCREENED: ("were set aside", "check the driver"),
    Cause.PLUG_IN: (
        "made the sensor's own code fail",
        "report it to the authors of the package that provides {name}",
    ),
}


def unusable(
    name: str, trouble: Trouble, reason: str, count: int, total: int, which: str = ""
) -> Finding:
    """Messages were refused for one cause, or fused without a part."""
    what, advice = _CAUSES.get(trouble.cause, ("could not be used", ""))
    some, why = share(count, total, which), reason.rstrip(".") or trouble.cause.value
    if trouble.partial:
        headline = f"part of {some} was unusable ({why}), and the rest was fused"
    else:
        headline = f"{some} {what} and were refused ({why})"
    return Finding(trouble.cause.value, headline, advice.format(name=name))


def first_unusable(record: Record) -> Finding:
    """The log's one line for a kind of trouble."""
    partial = Trouble.of(record).partial
    what = "part of a message was unusable" if partial else f"{record.outcome.value} a message"
    advice = f"{record.reason}. More of this kind are only counted, on /diagnostics."
    return Finding(record.cause.value, what, advice)


def unused(total: int) -> Finding:
    """A source gave nothing."""
    return Finding("unused", f"none of its {total:,} messages was fused", doubt=UNFIT)


def unknown_anchors(names: Sequence[str], known: Sequence[str], noun: str = "anchor") -> Finding:
    """Messages name anchors that have no position."""
    unknown = listing([repr(name[:80]) for name in names], 20)
    advice = _PLACE_ANCHOR if noun == "anchor" else f"list it under {noun}s"
    advice += f" (listed now: {listing(known, 20) or 'none'})"
    if names[1:]:
        advice = advice.replace(" it ", " them ")
    twins = [f"{twin} to '{name}'" for name in names if (twin := same_id(name, known))]
    if twins:
        advice = (
            "the same ids are listed, but in hex on one side and decimal on the other, or in "
            f"another spelling. Names must match as text, so rename {listing(twins, 20)}"
        )
    return Finding(
        "unknown_anchor",
        f"unknown {noun}{'s' * (len(names) > 1)} {unknown}",
        advice,
        doubt=DOUBTFUL,
    )


def _topic(source: SourceSettings, types: Sequence[str]) -> str:
    found = f"{source.topic}, which has {len(types)} publisher{'s' * (len(types) != 1)}"
    return f"{found} of {', '.join(sorted(set(types)))}" if types else found


def wrong_type(source: SourceSettings, types: Sequence[str]) -> Finding:
    """`types` has one entry for each publisher on the source's topic."""
    advice = f"{source.name} needs {source.known_type}; give it another topic"
    if source.stated_type:
        advice = f"{source.name}_type is {source.stated_type}; correct that key, or the topic"
    elif source.type_advice:
        advice += f", or {source.type_advice}"
    return Finding("wrong_type", f"nothing usable on {_topic(source, types)}", advice, ERROR)


def hidden_type(topic: str, remedy: str) -> str:
    """Why a topic of unknown type is not subscribed to."""
    return (
        f"{topic} is not subscribed to, because a client of a Discovery Server is not told its "
        f"type: set {remedy}, or ROS_SUPER_CLIENT=TRUE"
    )


def waiting(source: SourceSettings, types: Sequence[str]) -> Finding:
    """It is too early to expect a message."""
    return Finding("waiting", f"waiting for {_topic(source, types)}", level=OK)


def silent(source: SourceSettings, types: Sequence[str], age_s: float | None) -> Finding:
    """`age_s` is that of the last message, if there was one."""
    advice = (
        "check that the driver is sending, with `ros2 topic hz`"
        if types
        else "start the driver, and check the topic's name, namespace and ROS_DOMAIN_ID"
    )
    if age_s is None:
        if not (types or source.known_type):  # an XML profile may have made the node a client
            advice += f". If it is running under a Discovery Server, set {source.name}_type"
        return Finding("silent", f"no message yet on {_topic(source, types)}", advice)
    return Finding("silent", f"stale for {age_s:.1f} s on {_topic(source, types)}", advice, STALE)


def gaps(spans_s: Sequence[tuple[float, float]]) -> Finding:
    """A source paused in a recording."""
    longest_s = max(end - start for start, end in spans_s)
    size = f"{'gaps of up to' if spans_s[1:] else 'a gap of'} {longest_s:.1f} s"
    advice = "check its driver, its link and the recorder's load"
    return Finding("gap", f"{size}, with no message {during(spans_s)}", advice)


def anchors_silent(spans_s: dict[str, list[tuple[float, float]]]) -> Finding:
    """Some anchors paused, and their source did not."""
    named = listing([f"{anchor} ({during(spans)})" for anchor, spans in spans_s.items()])
    advice = "unless it was out of reach, check its power and its line of sight"
    return Finding("anchor_silent", f"it went on without hearing anchor {named}", advice, OK)
