"""What a driver's fault is made of: whom it can hit, when, how hard, and what it does."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from kf_estimation.messages.types import Odometry, Pose
from kf_estimation.sim.fleet.dice import Dice
from kf_estimation.sim.fleet.robot import Fitted, Robot
from kf_estimation.sim.motion import Array, Kinematics

# The time of each message, to which its sensor's delay is added for the time of receipt.
Stream: TypeAlias = list[tuple[float, Any]]
ZERO, IDENTITY = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0)
_HEARD_S = 2.0  # before an onset and after it
_BETWEEN_S = 0.001  # so that rounding never decides whether a message is hit


class Source(NamedTuple):
    """One source of a robot, and which parts of its messages the file fuses."""

    robot: Robot
    fitted: Fitted

    def is_a(self, *kinds: str) -> bool:
        """Whether it is of any of these kinds."""
        return self.fitted.kind in kinds

    def _by_default_or(self, axis: str) -> bool:
        return not self.fitted.mask or self.fitted.fuses(axis)

    @property
    def fix(self) -> bool:
        return self.is_a("rtk", "gnss")

    @property
    def twist(self) -> bool:
        return self.is_a("wheels", "dvl") and self._by_default_or("vx")

    @property
    def wheel_twist(self) -> bool:
        return self.is_a("wheels") and self.twist

    @property
    def wheel_turn(self) -> bool:
        return self.is_a("wheels") and (self._by_default_or("vyaw") or self.fitted.fuses("yaw"))

    @property
    def odometry_pose(self) -> bool:
        return self.is_a("wheels", "visual") and self.fitted.fuses("x")

    @property
    def pose(self) -> bool:
        return self.odometry_pose or self.is_a("slam", "depth")

    @property
    def rates(self) -> bool:
        return self.is_a("imu") and self._by_default_or("vyaw")

    @property
    def forces(self) -> bool:
        return self.is_a("imu") and self._by_default_or("ax")

    @property
    def heading(self) -> bool:
        return self.is_a("imu", "compass") and self.fitted.fuses("yaw")

    @property
    def states_noise(self) -> bool:
        return bool(self.fitted.sensor.stated_noise)

    @property
    def first_s(self) -> float:
        return self.fitted.sensor.first_s or 0.0

    @property
    def period_s(self) -> float:
        return 1.0 / self.fitted.sensor.rate_hz

    def true(self, time_s: Array) -> Kinematics:
        """The motion of its mount."""
        return self.robot.course.kinematics(time_s, self.fitted.sensor.mount)


class Case(NamedTuple):
    """One draw of a fault."""

    source: Source
    start_s: float
    duration_s: float
    size: float

    def active(self, time_s: float) -> bool:
        """Whether the fault is present."""
        return self.start_s <= time_s < self.start_s + self.duration_s

    def changed(self, stream: Stream, change: Callable[[Any], Any]) -> Stream:
        """Change each message that is sent while it is."""
        return [(at_s, change(item) if self.active(at_s) else item) for at_s, item in stream]

    def taken(self, stream: Stream, spoilt: Stream) -> Stream:
        """Take the messages of `spoilt` while it is, and those of `stream` otherwise."""
        pairs = zip(stream, spoilt, strict=True)
        return [bad if self.active(good[0]) else good for good, bad in pairs]

    def last_good(self, stream: Stream) -> Any:
        """The last message before the onset, or else the first."""
        return next((item for at_s, item in reversed(stream) if at_s < self.start_s), stream[0][1])

    def dice(self) -> Dice:
        """For what `size` leaves open. The same each time, and apart from the sensors' noise."""
        return Dice(self.source.robot.seed, "quirk's details")


When: TypeAlias = Callable[[Dice, Source], tuple[float, float]]  # the start and duration, in s


def always(dice: Dice, source: Source) -> tuple[float, float]:
    """The whole run."""
    return 0.0, math.inf


def from_then_on(dice: Dice, source: Source) -> tuple[float, float]:
    """From a time when the source is heard and the robot moves, or it would change nothing."""
    course, (off_s, on_s) = source.robot.course, source.fitted.silent_s
    time_s = np.arange(6.0, source.robot.duration_s - 5.0, 0.1)
    heard = (time_s < off_s - _HEARD_S) | (time_s > on_s + _HEARD_S)
    heard &= time_s > source.first_s + _HEARD_S
    moves = (time_s < course.stops_s - 3.0) | (time_s > course.stops_s + course.rests_s)
    time_s = time_s[heard & moves]
    # Early enough for the error to show, unless the source comes later than that.
    early_s = time_s[time_s < source.robot.duration_s - 12.0].tolist()
    return dice.one_of(*(early_s or time_s.tolist())) + _BETWEEN_S, math.inf


def for_a_while(least_s: float, most_s: float, or_for_good: float = 0.0) -> When:
    """Likewise, but it ends. `or_for_good` is the share that does not."""

    def when(dice: Dice, source: Source) -> tuple[float, float]:
        start_s, forever_s = from_then_on(dice, source)
        return start_s, forever_s if dice.chance(or_for_good) else dice.between(least_s, most_s)

    return when


def at_first(least_s: float, most_s: float) -> When:
    """From the source's first message."""
    return lambda dice, source: (source.first_s, dice.scale(least_s, most_s))


class Quirk(NamedTuple):
    """A kind of fault."""

    rewrite: Callable[[Stream, Case], Stream]
    applies: Callable[[Source], bool]
    when: When = always
    size: Callable[[Dice, Source], float] | None = None
    unit: str = ""  # of the size


def signed(dice: Dice, low: float, high: float) -> float:
    """Log-uniform, of either sign."""
    return dice.scale(low, high) * dice.one_of(-1, 1)


def times_s(stream: Stream) -> Array:
    """Those of the messages."""
    return np.array([at_s for at_s, _ in stream])


def restamped(item: Any, stamp_ns: int) -> Any:
    """The same content under another stamp."""
    if isinstance(item, Odometry):
        return Odometry(stamp_ns, restamped(item.pose, stamp_ns), restamped(item.twist, stamp_ns))
    return item._replace(stamp_ns=stamp_ns)


def later(item: Any, by_s: float) -> Any:
    """The same content under a later stamp."""
    return restamped(item, item.stamp_ns + round(by_s * 1e9))


def pose_of(item: Any) -> Pose:
    """An odometry's pose, or the message itself."""
    pose: Pose = item.pose if isinstance(item, Odometry) else item
    return pose


def with_pose(item: Any, **fields: Any) -> Any:
    """Replace fields of a pose, or of an odometry's."""
    pose = pose_of(item)._replace(**fields)
    return item._replace(pose=pose) if isinstance(item, Odometry) else pose


def with_twist(item: Any, **fields: Any) -> Any:
    """Replace fields of a twist, or of an odometry's."""
    if isinstance(item, Odometry):
        return item._replace(twist=item.twist._replace(**fields))
    return item._replace(**fields)
