"""The estimate as a whole."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from kf_estimation.diagnostics.finding import (
    DOUBTFUL,
    ERROR,
    HARMLESS,
    OK,
    UNFIT,
    WARN,
    Finding,
    during,
    setting,
)
from kf_estimation.diagnostics.verdict import keys_of
from kf_estimation.localization.estimate import Concern
from kf_estimation.localization.records import Event

# These events describe the set-up, which stays as it is. A default in use is worth knowing, but is
# no reason for a lasting alarm.
DEFAULT_EVENTS = frozenset({"default_covariance", "assumed_mount"})
LASTING_EVENTS = DEFAULT_EVENTS | {"layout", "plug_in"}

_EVENT_ADVICE = {
    "slip": "look for wheels that spin or skid; on firm ground, check their calibration"
}
_COVERED = "the bound covers both explanations until the evidence decides"
_UNCERTAIN = "check the absolute sources, or give a pose on set_pose"
_CONCERN_ADVICE = {
    **_EVENT_ADVICE,
    "disabled": "call the enable or toggle service",
    "starting": "see the sources' statuses, or give initial_pose",
    "blind": "this is a guess, so check them",
    "silent": "see the sources' statuses",
    "rejected": "see the sources' statuses",
    "heading": "drive a few metres; beside a gyro alone, add wheels or a compass",
    "in_doubt": _COVERED,
    "dispute": _COVERED,
    "near_limit": _UNCERTAIN,
    "over_limit": _UNCERTAIN,
}
_BIASES = {
    "gyro_bias": (
        "gyro",
        "rad/s",
        "it may calibrate itself while the robot turns, or what it is compared with may drift",
    ),
    "acceleration_bias": (
        "accelerometer",
        "m/s^2",
        "that hides a wrong tilt, so check the sign and the range of its gyro",
    ),
}
_ASTRAY = {
    "slip": " while the wheels turned, so wheel slip is likely",
    "carried": " while the wheels stood still, so the robot was probably carried or pushed",
    "lost": ", so the start was wrong, or the robot moved in a way that its sensors missed",
}


def told(event: Event, time_s: float | None = None, count: int = 1) -> Finding:
    """The estimator's own words, with the time of the first of `count` such events."""
    when = "" if time_s is None else f"at {time_s:.1f} s, "
    again = f"this happened {count} times" if count > 1 else ""
    advice = "; ".join(filter(None, (again, _EVENT_ADVICE.get(event.kind))))
    doubt = DOUBTFUL * (event.kind in ("repaired", "layout", "plug_in", "absent_orientation"))
    return Finding(event.kind, when + event.text, advice, WARN, doubt=doubt)


def concern(found: Concern) -> Finding:
    """Why the status is not OK, and what to try."""
    return Finding(found.kind, found.text, _CONCERN_ADVICE[found.kind], found.level)


def nothing_heard() -> Finding:
    """There is no estimate, and no pose would help."""
    return Finding("starting", "not started, and every source is silent", "check them", ERROR)


def missing_odom_tf(transform: str) -> Finding:
    """map -> odom needs another node's transform, written "odom -> base_link"."""
    return Finding(
        "missing_tf",
        f"map -> odom cannot be published, because {transform} is missing",
        "start its publisher, or set publish_odom_tf: true",
    )


def astray(kind: str, spans_s: Sequence[tuple[float, float]], *, recovered: bool) -> Finding:
    """`kind` is slip, carried or lost."""
    headline = f"the estimate went astray {during(spans_s)}{_ASTRAY[kind]}"
    advice = ["it found itself again"] * recovered + [_EVENT_ADVICE["slip"]] * (kind == "slip")
    return Finding(kind, headline, "; ".join(advice), doubt=DOUBTFUL)


def heading_unknown(*, lost: bool, steered: bool) -> Finding:
    """The run ended with the heading open. `steered`: a measured speed ties it to the course."""
    advice = "fuse odometry or a compass, or set nonholonomic: true if the robot is a car"
    if steered:
        advice = "record a drive of some metres, or give the heading in initial_pose"
    headline = "the heading was lost" if lost else "the heading was never found"
    return Finding("heading", headline, advice, doubt=DOUBTFUL)


def off_north(source: str, offset_rad: float) -> Finding:
    """An IMU's yaw is taken for the world's, and is far from it."""
    headline = f"its yaw is {_size('heading', abs(offset_rad))} from what the fixes show"
    advice = f"check its mount; if its yaw counts from power-on, set {source}_drifts: true"
    return Finding("off_north", headline, advice, doubt=DOUBTFUL)


def against_the_start(source: str) -> Finding:
    """A source has moved the estimate from where the file puts it."""
    headline = "it contradicts initial_pose, and is followed, but nothing shows which is right"
    advice = f"if it counts from power-on, set {source}_drifts: true"
    return Finding("against_start", headline, advice, doubt=DOUBTFUL)


def never_turned(travel_m: float) -> Finding:
    """The only source of the turns has given none."""
    headline = f"its yaw rate is exactly zero for {travel_m:.0f} m, and nothing else tells turns"
    advice = "its driver may not fill it in; if so, fuse a gyro"
    return Finding("never_turned", headline, advice, doubt=DOUBTFUL)


def bias_moved(suffix: str, moved: float) -> Finding:
    """The learned bias of an IMU has left a value that the filter was sure of."""
    part, unit, advice = _BIASES[suffix]
    headline = f"its {part}'s bias seems to have moved by {moved:.3f} {unit} during the run"
    return Finding("bias_moved", headline, advice, doubt=DOUBTFUL)


def overruled(apart_mps: float, spans_s: Sequence[tuple[float, float]]) -> Finding:
    """The filter has followed positions in place of a twist."""
    headline = (
        f"its velocity was {apart_mps:.2f} m/s from what the positions show {during(spans_s)}"
    )
    advice = "a Doppler log may have lost the bottom or tracked the water, and wheels may slip"
    return Finding("overruled", headline, advice, doubt=DOUBTFUL)


def too_vague(axis: str, sigma: float, when: str) -> Finding:
    """`sigma` is in m or rad."""
    headline = (
        f"the {axis} is too uncertain to use: its stated error is {_size(axis, sigma)} {when}"
    )
    return Finding("vague", headline, "add a source that measures it", doubt=DOUBTFUL)


def contradicts(
    axis: str, what: str, apart: float, allowed: float, spans_s: Sequence[tuple[float, float]]
) -> Finding:
    """A source's own account, such as its pose, differs from the estimate. Sizes are m or rad."""
    headline = (
        f"by its own {what}, the estimate's {axis} is off by up to {_size(axis, apart)} "
        f"{during(spans_s)}, where {_size(axis, allowed)} could be explained"
    )
    advice = "one of the two is wrong: check the signs, units, frames and mounts of what is fused"
    return Finding("contradicts", headline, advice, doubt=DOUBTFUL)


def outvoted(finding: Finding, witness: str) -> Finding:
    """The account that contradicts the estimate is itself the wrong one."""
    advice = f"that field is not fused, and {witness} bears the estimate out, so keep it unfused"
    return finding._replace(advice=advice, doubt=HARMLESS)


def withdrawn(finding: Finding, harm: str) -> Finding:
    """The finding stands, but its lines did `harm` when they were tried."""
    keys = " and ".join(keys_of(finding))
    advice = f"a change of {keys} was tried, and is not advised, since {harm}"
    return finding._replace(advice=advice, lines=())


def untried(finding: Finding) -> Finding:
    """The finding stands, but its lines were not tried."""
    advice = f"make the verdict's changes, and replay again for {' and '.join(keys_of(finding))}"
    return finding._replace(advice=advice, lines=())


def may_be_a_fault(finding: Finding) -> Finding:
    """The finding's lines would hide another finding's fault in a noise level."""
    advice = "a fault looks the same and more noise is no remedy, so mend the others first"
    return finding._replace(advice=advice, lines=())


def _size(axis: str, value: float) -> str:
    if axis != "position":
        return f"{math.degrees(value):.0f}°"
    return f"{value:.2g} m" if value < 10.0 else f"{value:,.0f} m"


def heading_found_late(time_s: float, pose: Sequence[float]) -> Finding:
    """`pose` is where the robot must have started."""
    advice = "if the robot always starts there, say so"
    line = setting("initial_pose", [round(value, 2) for value in pose], 9)
    return Finding("heading", f"the heading took {time_s:.0f} s to find", advice, OK, (line,))


def no_datum(datum: Sequence[float]) -> Finding:
    """The world's origin is wherever the first fix fell."""
    headline = "the map's origin is the first fix, so it moves from run to run"
    return Finding("datum", headline, "a datum holds it", OK, (setting("datum", datum, 10),))


def inertial_alone() -> Finding:
    """No source measures speed or position."""
    headline = "nothing measures speed or position, and an IMU alone drifts off in seconds"
    return Finding("unaided", headline, "add odometry, GNSS, poses or ranges", doubt=UNFIT)


def rests_on(absolute: Sequence[str], sigma_m: float, sigma_rad: float) -> str:
    """What a verdict rests on. The sigmas are typical with absolute sources, and else the last."""
    error = f"{_size('position', sigma_m)} and {math.degrees(sigma_rad):.1f}°"
    if absolute:
        return f"it rests on {', '.join(absolute)}, and states a typical error of {error}"
    return (
        "it is odometry, which drifts and which nothing here can check for slip; it states an "
        f"error of {error} at the end"
    )


def checks(checked_by: Mapping[str, Sequence[str]]) -> str:
    """Which sources each axis was compared with."""
    made = [f"{axis} with {' and '.join(names)}" for axis, names in checked_by.items() if names]
    unchecked = " or ".join(axis for axis, names in checked_by.items() if not names)
    sentences = [f"It was compared in {'; in '.join(made)}"] * bool(made)
    return ". ".join(sentences + [f"Nothing checked its {unchecked}"] * bool(unchecked))


def against_truth(inside: float | None, aligned: bool) -> str:
    """`inside` is the share of truth within the 95% bound, if that is known."""
    if inside is None:
        return "An error that all its sensors share shows only with --truth"
    truth = "Truth, aligned since it is in another frame," if aligned else "Truth"
    return f"{truth} lies inside its 95% bound {inside:.0%} of the time"


def truth_turned(apart_deg: float) -> Finding:
    """The true orientation is not the estimate's, in the truth's frame or after alignment."""
    return Finding(
        "truth_turned",
        f"the orientation is typically {apart_deg:.0f}° from the truth's",
        "the heading or an IMU's mount is wrong, or the truth tracks other axes than base_link's",
        doubt=DOUBTFUL,
    )


def truth_frame(unaligned_m: float, aligned_m: float) -> Finding:
    """Nearly all the error is one rigid transform."""
    return Finding(
        "truth_frame",
        f"truth seems to be in another frame: the position RMSE is {unaligned_m:.3g} m as it "
        f"stands, and {aligned_m:.3g} m after rigid alignment",
        "the plots show it aligned; if the frames are the same, check initial_pose or datum",
        OK,
    )


def overconfident(inside: float) -> Finding:
    """`inside` is the share of truth within the 95% bound."""
    return Finding(
        "overconfident",
        f"the covariance is too small: truth lies inside its 95% bound {inside:.0%} of the time",
        "something has an error that its stated noise does not cover",
        doubt=UNFIT if inside < 0.5 else DOUBTFUL,
    )
