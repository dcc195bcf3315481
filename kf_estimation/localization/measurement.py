"""What a sensor is shown of the state, and what it says in return."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum

from kf_estimation.filters._space import Array
from kf_estimation.geometry.rigid import Rigid
from kf_estimation.geometry.rotation import ZERO, Components, Quaternion, Vector
from kf_estimation.models.measurement import located
from kf_estimation.models.measurement.base import MeasurementModel
from kf_estimation.models.motion import Drive
from kf_estimation.models.state import ATTITUDE, RATE, Mean, attitude, turn_rate, velocity


class Frame(Enum):
    """The axes along which a measurement's values lie."""

    BODY = "body"
    WORLD = "world"
    OWN = "own"  # the source's own, which is level but otherwise unknown


class Role(Enum):
    """What a measurement does for the estimate."""

    DEAD_RECKONING = "dead reckoning"  # it carries the pose from one moment to the next
    AIDING = "aiding"  # it checks the pose, and so decides among hypotheses


@dataclass(slots=True)
class State:
    """The estimate at a message's stamp, to read."""

    time_ns: int  # the stamp
    entries: Mean  # `mean` without the copy
    drive: Drive
    opened_ns: Callable[[int], int | None]  # when an odometer last started from nothing
    gyro_follows_yaw: bool
    smoothed_twist: Mapping[int, tuple[float, float]] = field(default_factory=dict)  # the filter's
    turn_is_checked: bool = False  # by a source that is not wheels
    located: bool = False  # sources have shown the position and the heading in the world

    @property
    def mean(self) -> Components:
        """The whole state. Index it with what `Sensor.learn` returned."""
        return tuple(self.entries)

    @property
    def orientation(self) -> Quaternion:
        """base_link in the world: x, y, z, w."""
        return attitude(self.entries)

    @property
    def linear_mps(self) -> Vector:
        """The velocity in base_link."""
        return velocity(self.entries)

    @property
    def angular_radps(self) -> Vector:
        """The turn rate in base_link."""
        return turn_rate(self.entries)

    @property
    def steady_radps(self) -> Vector:
        """The turn rate as wheels last averaged it. The state's own swings with each correction."""
        x, y, z = self.angular_radps
        return x, y, z if self.gyro_follows_yaw else self.smoothed_twist.get(RATE + 2, (z,))[0]

    def position_m(self, lever_m: Components = ZERO) -> Vector:
        """Return where the point at `lever_m` in base_link is in the world."""
        x, y, z = map(float, lever_m)
        return located.position_of(self.entries, (x, y, z))


@dataclass(slots=True)
class MotionDetails:
    """What a measurement of motion may add about itself."""

    follows: tuple[int, ...]  # the axes of the state that it reveals
    assumed: tuple[int, ...] = ()  # rows whose noise is a default, which nobody stated
    odometer: int | None = None  # the values are means since this odometer was opened
    difference: bool = False  # of two poses, so the next one does not make up for it
    # Of a difference whose noise is learned: the least variance that each value adds for good. The
    # rest is the pose's jitter, which the next difference takes back.
    drift: Components | None = None
    wheels: bool = False  # they slip, stop when their driver does, and can tell a standstill
    # The speed to the left and the yaw rate that the message holds, if the mask leaves them out.
    unselected: tuple[float, float] = (0.0, 0.0)
    wheel_spin_s: float = 0.0  # how long its wheels may spin when their speed jumps
    teaches: tuple[int, ...] = ()  # the motion scales that another sensor lets it reveal
    inertial: bool = False  # samples of an IMU, which change steadily from one to the next
    continuous: bool = False  # the samples in between lead up to it, so it is no spike
    gravity_mps2: float = 0.0  # that its accelerations contain
    force_mps2: Vector = ZERO  # what it feels, in base_link
    tilt_noise: float = 0.0  # rad/sqrt(rad)
    # The turn and the change of velocity, in base_link, that the readings in between add.
    preintegrated: tuple[Vector, Vector] | None = None
    bias_axes: tuple[tuple[int, Vector], ...] = ()  # each gyro bias, and its axis in base_link
    bridges: bool = False  # it is the way driven during a gap in the messages
    change: Rigid | None = None  # of base_link's pose over that gap, if both places are known
    load_noise: float = 0.0  # sqrt(s): the velocity's walk for each m/s² felt beyond gravity
    speed_scale: int | None = None  # the state of its forward speed's scale error
    first_mps: Vector = ZERO  # the level velocity of base_link, in a source's first twist
    dilution: int = 1  # the last of so many readings jumped, and the values are their mean


@dataclass(slots=True)
class MapDetails:
    """What a pose adds about its own map, whose shift and turn are states."""

    states: Mapping[int, int]  # by the axis of the pose that each is subtracted from
    sets: bool  # the pose is spent on setting them, and says nothing of the robot
    drift: Array  # each row is what one unit of noise has done to the state since the last pose


@dataclass(slots=True)
class Measurement:
    """Values that a sensor read, and how they depend on the state. A plug-in needs the first four.

    Args:
        values: What was read, (m,).
        noise: Its stated covariance, (m, m).
        model: A function from a `State` to the values expected in it.
        axes: The axis that each value speaks of, in the order of robot_localization's mask: 0 is
            x, 5 yaw, 6 vx and 14 az. Either all are of the pose, or none. With `beacon_m`, the
            axes that the values speak of together.
        what: Its name in a sentence.
        gate_nis: The user's gate, from `Sensor.gate`.
        channel: Names one of several independent errors of a source, such as an anchor's.
        beacon_m: The known place that the values are of. One value of the position alone is a
            distance from it, unless there is a `reference`.
        lever_m: The point of the robot that a position is of, in base_link.
        reference: A second channel, whose error is subtracted, as in a difference of ranges.
    """

    values: Components
    noise: Array
    model: MeasurementModel | Callable[[State], Components]
    axes: tuple[int, ...]
    what: str = "the measurement"
    gate_nis: float | None = None
    channel: str = ""
    beacon_m: Components | None = None
    lever_m: Vector = ZERO
    motion: MotionDetails | None = None
    reference: str = ""
    frame: Frame = Frame.WORLD
    role: Role = Role.AIDING
    yaw_offset: int | None = None  # the state that turns the world into the source's own frame
    turns_only: bool = False  # a heading that must not tilt the estimate, however indirectly
    own_map: MapDetails | None = None
    most_white: float = math.inf  # of `noise`, as the source's own readings have shown
    seen_white: float | None = None  # likewise, what that of a beacon seems to be

    @property
    def is_distance(self) -> bool:
        """Whether it is a plain distance from a beacon."""
        plain = len(self.values) == 1 and self.axes[-1] < ATTITUDE and not self.reference
        return plain and self.beacon_m is not None


def of_motion(
    values: Components,
    noise: Array,
    model: MeasurementModel,
    axes: tuple[int, ...],
    what: str,
    details: MotionDetails,
    gate_nis: float | None = None,
) -> Measurement:
    """Return a measurement in base_link, for dead reckoning."""
    return Measurement(
        values, noise, model, axes, what, gate_nis, "", None, ZERO, details, "",
        Frame.BODY, Role.DEAD_RECKONING,
    )  # fmt: skip
