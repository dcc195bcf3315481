"""The ways in which a robot or a source goes wrong: how readily each begins, and how it lasts.

Each mode that could explain a disagreement gets a hypothesis. Its weight starts at the mode's odds
times the density of a fault of that size, and is then multiplied by the likelihood of each
measurement and by the mode's survival. All odds are natural logarithms.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from kf_estimation.localization.state.hypothesis import Hypothesis

# A source's fault outlasts t with the probability (1 + t / T)^-3.
_TAIL = 3.0


class Mode(NamedTuple):
    """A way of going wrong."""

    odds: float  # that it begins, at one chance
    lasts_s: float = 0.0  # at least, as a rule; 0 for what happens in an instant
    ends_per_s: float = 0.0  # the rate at which it then ends
    event: str = ""  # told if its hypothesis wins
    text: str = ""


_SLIP = "the motion sensors are slipping or drifting, so {source} is followed in their place"
_MOVE = (
    "recovered: {source} kept disagreeing with the estimate, which was moved by {size}. "
    "Being carried, a source that relocalised or a wrong start can cause this"
)
_TURN = "recovered: the path did not fit the heading, which was found again"
_TILT = (
    "recovered: {source} showed that the attitude was wrong, so it and the gyro's biases "
    "were learned again. A knock, a saturated gyro or a new bias can cause this"
)
_RESET = "the yaw of {source} jumped by {size}, and now counts from there"
_CARRIED = "recovered: the robot is not where state_file left it"

# Of a source, with a chance at each measurement. The effect: its measurements are rejected.
OUTLIER = Mode(-4.0)
RELAPSE = Mode(-1.5)  # just after another, since outliers come in bursts
SHORT_RANGE = Mode(-2.5)  # on top of those, since an obstacle only lengthens a range
WANDER = Mode(-0.3)  # a coarse receiver's error takes one more step away

# Of the robot, against an outlier, with a chance at each disagreement.
# The effect: the pose, or a source's own frame, is set onto the source.
MOVE = Mode(-8.0, event="recovered", text=_MOVE)
WRONG_START = Mode(-1.0, event="recovered", text=_MOVE)  # which nothing has confirmed yet
FRAME_RESET = Mode(-2.0, event="frame_reset", text=_RESET)
# The effect: the pose takes a random walk that the motion sensors miss.
SLIP = Mode(0.5, 1.5, 0.5, "slip", _SLIP)
SLIP_AFTER_JOLT = SLIP._replace(odds=3.5)  # the wheels' speed has just jumped, or they slip already
SLIP_AMONG_BEACONS = SLIP._replace(odds=-3.0)  # several disagree, each at its own chance
# On top of the odds of such a factor. The effect: the source's noise is that much larger.
UNDERSTATED = Mode(2.0)
# With no velocity measured. The effect: a steady acceleration since the last position.
MANOEUVRE = Mode(3.5)
# The effect: hypotheses set off in all directions. Against slip that has outlasted its time.
WRONG_HEADING = Mode(-3.0, event="recovered", text=_TURN)
WRONG_HEADING_BESIDE_GYRO = WRONG_HEADING._replace(odds=-8.0)
# The effect: the tilt and the gyro's biases are learned again. Against slip.
LOST_TILT = Mode(-2.0, event="recovered", text=_TILT)

# Slip too slow for any one measurement to disagree. The effect: a velocity that the wheels miss.
CREEP = SLIP._replace(odds=math.log(0.01))  # with a chance each second
CREEP_AFTER_JOLT = SLIP._replace(odds=-2.0)

# Of a parked robot whose motion sensors fall silent. The effect: it moves as any robot may.
DROVE_OFF = Mode(-1.5)
# Of a robot whose IMU alone begins to read as at rest. The effect: it keeps its velocity.
CRUISING = Mode(-2.0)

# Of the start, with one chance. The effect: the velocity, or the saved pose, is widened.
UNDER_WAY = Mode(-2.0)
CARRIED_WHILE_OFF = Mode(-2.5, event="recovered", text=_CARRIED)


def survival(mode: Mode, age_s: float) -> float:
    """Return the log probability that a mode of the robot lasts so long."""
    return -mode.ends_per_s * max(age_s - mode.lasts_s, 0.0)


def source_survival(age_s: float, typical_s: float) -> float:
    """Return the log probability that a source's fault lasts so long."""
    return -_TAIL * math.log1p(age_s / typical_s)


def announce(mode: Mode, hypothesis: Hypothesis, source: str = "", size: str = "") -> None:
    """Let a hypothesis name its mode if it wins."""
    hypothesis.tell_if_it_wins(mode.event, mode.text.format(source=source, size=size), source)
