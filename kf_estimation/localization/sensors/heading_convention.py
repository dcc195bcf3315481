"""Which way a heading counts, and from where, by the raw turns and path of the other sources.

A driver's angle z becomes a yaw from east as sense z + quarters π/2. Each of the eight ways has a
log probability: a prior, plus the likelihood of the turns, plus that of the path.
"""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np

from kf_estimation.geometry import rotation
from kf_estimation.localization.frames import WORLD_AXES
from kf_estimation.localization.refusal import Refusal
from kf_estimation.localization.sensors.base import AnySensor
from kf_estimation.localization.sensors.chords import Chord, Chords
from kf_estimation.localization.validation import MAX_RATE_RADPS, MAX_SPEED_MPS, VAGUE_MOTION
from kf_estimation.messages.types import Imu, Message, Odometry, Twist


class Way(NamedTuple):
    """One way to read an angle."""

    sense: int
    quarters: int

    def yaw_rad(self, angle_rad: float) -> float:
        """Return an angle as a yaw from east."""
        return self.sense * angle_rad + 0.5 * math.pi * self.quarters


YAW, COMPASS = Way(1, 0), Way(-1, 1)
_WAYS = [Way(sense, quarters) for sense in (1, -1) for quarters in range(4)]
_SENSES = np.array([way.sense for way in _WAYS])

# Natural logarithms of odds.
_OTHER_THAN_GUESSED, _OTHER_THAN_STATED = -1.0, -5.0
_UNUSUAL = -1.5  # a way that no driver is known for
_CHANGE = 2.0  # by which another way must lead
_PER_TURN, _PER_CHORD = 3.0, 4.0  # the most that one can say, since it may be an outlier
_MOST_BY_TURNS, _MOST_BY_PATH = 9.0, 24.0
_MOST_AGAINST_A_KEY = 6.0  # too little to overrule it: the gyro may be the one that is wrong

_CLEAR_TURN_RAD, _LONGEST_TURN_S = 0.15, 4.0  # faster than a gyro's bias
_MOST_SKID = 2.5  # the ratio of two accounts of one turn
_SLACK_RAD, _COURSE_SIGMA_RAD = 0.1, 0.1  # of a mount, and of a course beside its fixes' noise
_ASKEW_RAD, _ASKEW_CHORDS = 0.3, 8
_REVERSING_MPS = 3.0  # nobody reverses faster
_STALE_S = 2.5


class Convention:
    """Weighs the ways to read one source."""

    def __init__(self, first: Way, guessed: bool, given: bool, rolls: bool) -> None:
        """`given` is whether a key names the first way, and `rolls` is `nonholonomic`."""
        self.way = first
        self.borne_out = not guessed
        self.askew_rad = 0.0  # by which the path keeps missing even the best way
        other = _OTHER_THAN_GUESSED if guessed else _OTHER_THAN_STATED
        usual = (YAW, COMPASS, Way(-1, 0))
        self._prior = np.array(
            [(w != first) * (other + _UNUSUAL * (w not in usual)) for w in _WAYS]
        )
        self._most_by_turns = _MOST_AGAINST_A_KEY if given else _MOST_BY_TURNS
        self._by_turns, self._by_path = 0.0, np.zeros(len(_WAYS))
        self._rolls, self._askew = rolls, 0
        self._chords = Chords(3)  # by each sense, and in base_link
        self._angle_rad = self._mount_rad = self._turned_rad = 0.0
        self._angle_s = self._turn_began_s = self._driven_s = -math.inf
        self._driver = ""  # the source of the velocity
        self._heard_s: dict[str, float] = {}
        self._turns_rad: dict[str, float] = {}  # by each other source, since the turn began

    @property
    def contradicted(self) -> bool:
        """Whether it keeps turning against the other sources."""
        return self._by_turns * self.way.sense <= -self._most_by_turns

    def see(self, angle_rad: float, mount_rad: float, time_s: float) -> None:
        """Add a reading. `mount_rad` is what the sensor's yaw exceeds the robot's by."""
        step_rad = math.remainder(angle_rad - self._angle_rad, math.tau)
        step_s, self._angle_s = time_s - self._angle_s, time_s
        self._angle_rad, self._mount_rad = angle_rad, mount_rad
        self._turned_rad += step_rad
        unbroken = 0.0 <= step_s < _STALE_S
        if not unbroken:
            self._chords.interrupt()
        elif self._rolls and time_s - self._driven_s > _STALE_S:
            self._travel(complex(step_s))  # at a speed that nothing measures
        clear = unbroken and abs(self._turned_rad) > _CLEAR_TURN_RAD
        if clear:
            self._weigh_turn()
        if clear or not unbroken or time_s - self._turn_began_s > _LONGEST_TURN_S:
            self._turn_began_s, self._turned_rad, self._turns_rad = time_s, 0.0, {}

    def overhear(self, source: AnySensor, message: Message) -> None:
        """Add another source's turn, travel or fix."""
        if (chord := self._chords.see(source, message)) is not None:
            self._weigh_chord(chord)
        motion = _motion(source, message)
        if motion is None:
            return
        (velocity_mps, rate_radps), time_s = motion, message.stamp_ns * 1e-9
        step_s = time_s - self._heard_s.get(source.name, -math.inf)
        self._heard_s[source.name] = time_s
        if not 0.0 < step_s < _STALE_S:
            return
        self._turns_rad[source.name] = self._turns_rad.get(source.name, 0.0) + rate_radps * step_s
        if velocity_mps is None:
            return
        if source.name != self._driver and time_s - self._driven_s > _STALE_S:
            self._driver = source.name
            self._chords.interrupt()
        if source.name == self._driver:
            self._driven_s = time_s
            swing_mps = 1j * rate_radps * complex(*self._chords.lever_m[:2])
            self._travel((velocity_mps + swing_mps) * step_s)

    def _travel(self, step_m: complex) -> None:
        yaws_rad = (sense * self._angle_rad - self._mount_rad for sense in (1, -1))
        self._chords.add([*(step_m * cmath.rect(1.0, yaw) for yaw in yaws_rad), step_m])

    def _weigh_turn(self) -> None:
        ratios = [turn_rad / self._turned_rad for turn_rad in self._turns_rad.values()]
        votes = sum(math.copysign(1.0, r) for r in ratios if 1 / _MOST_SKID < abs(r) < _MOST_SKID)
        if votes:
            most = self._most_by_turns
            self._by_turns = min(max(self._by_turns + math.copysign(_PER_TURN, votes), -most), most)
            self._choose()
            self.borne_out |= self._by_turns * self.way.sense >= 2.0 * _PER_TURN

    def _weigh_chord(self, chord: Chord) -> None:
        length_m, (*sums_m, in_base_m) = abs(chord.way_m), chord.sums_m
        measured = self._angle_s - self._driven_s < _STALE_S
        alike = not measured or 0.5 * length_m < abs(sums_m[0]) < 2.0 * length_m
        if not (alike and length_m and sums_m[0] and chord.span_s > 0.0):
            return
        expected_m = np.array([sums_m[way.sense < 0] * 1j**way.quarters for way in _WAYS])
        misses_rad = np.angle(expected_m / chord.way_m)
        forwards = in_base_m.real > 0.0 if measured else length_m > _REVERSING_MPS * chord.span_s
        if not forwards:  # it may be reversing, or its wheels may have the wrong sign
            misses_rad = 0.5 * np.angle(np.exp(2j * misses_rad))
        sigma_rad = math.hypot(_COURSE_SIGMA_RAD, chord.sigma_m / length_m)
        scores = np.maximum(np.abs(misses_rad) - _SLACK_RAD, 0.0) / sigma_rad
        self._by_path -= np.minimum(0.5 * scores**2, _PER_CHORD)
        self._by_path = np.maximum(self._by_path - self._by_path.max(), -_MOST_BY_PATH)
        self._choose()
        miss_rad = float(misses_rad[_WAYS.index(self.way)])
        self._askew = (self._askew + 1) * (abs(miss_rad) > _ASKEW_RAD)
        self.askew_rad = miss_rad * (self._askew >= _ASKEW_CHORDS)
        self.borne_out |= abs(miss_rad) < _ASKEW_RAD

    def _choose(self) -> None:
        odds = self._prior + self._by_path + 0.5 * self._by_turns * _SENSES
        if odds.max() > odds[_WAYS.index(self.way)] + _CHANGE:
            self.way = _WAYS[int(odds.argmax())]


def _motion(source: AnySensor, message: Message) -> tuple[complex | None, float] | None:
    """Return the level velocity of base_link, if a message has one, and its yaw rate."""
    twist = message.twist if isinstance(message, Odometry) else message
    if isinstance(twist, Imu):
        if not 0.0 <= twist.angular_covariance[0] < VAGUE_MOTION:
            return None
    elif not (isinstance(twist, Twist) and source.settings.wheeled) or (
        twist.frame == WORLD_AXES or getattr(source.settings, "world_axes", False)
    ):
        return None
    try:
        mount = source.mount(twist.frame, message.stamp_ns)
    except Refusal:
        return None
    rate_radps = rotation.rotate(mount.orientation, rotation.vector(twist.angular_radps))[2]
    rate_radps = rate_radps if abs(rate_radps) < MAX_RATE_RADPS else 0.0
    if isinstance(twist, Imu):
        return None, rate_radps
    x, y, _ = rotation.rotate(mount.orientation, rotation.vector(twist.linear_mps))
    velocity_mps = complex(x, y) - 1j * rate_radps * complex(*mount.position_m[:2])
    return velocity_mps if abs(velocity_mps) < MAX_SPEED_MPS else None, rate_radps
