"""Evidence that one module of the supervisor gathers, and alone replaces."""

from __future__ import annotations

from dataclasses import dataclass

from kf_estimation.filters._space import Array
from kf_estimation.geometry.rotation import ZERO, Components, Quaternion, Vector
from kf_estimation.localization.state import NEVER_NS
from kf_estimation.localization.state.sources import Channel, Key


@dataclass(slots=True)
class MotionNoise:
    """Factors on the motion's variance, and the decaying sums of corrections that teach them."""

    scales: Vector = (1.0, 1.0, 1.0)  # along, across and in heading
    sums: Vector = ZERO
    variances: Vector = ZERO  # that the sums should have
    time_ns: int = 0


@dataclass(slots=True)
class Agility:
    """The share of angular_acceleration_noise that the robot has lately needed."""

    log2_share: float = -2.0
    trends: Vector = ZERO  # smoothed innovations of roll, pitch and yaw, in sigmas


@dataclass(slots=True)
class Movement:
    """The evidence on whether the robot moves."""

    driven_ns: int  # until when the wheels' last sign of motion counts
    felt_ns: int  # the same for an IMU
    stood_ns: int
    travelled_ns: int  # when the position last left `place_m`
    place_m: Vector = ZERO
    standing: bool = False
    speed_step_ns: int = NEVER_NS  # when the wheels' speed last jumped
    measured_mps: float = 0.0  # the last speed that a source told, unless the robot has stood since


@dataclass(slots=True)
class Slip:
    """Process noise on the pose, while the motion sensors are taken to be wrong."""

    intensities: Components  # six, in m^2/s and rad^2/s
    since_ns: int
    time_ns: int
    missed: Vector = ZERO  # x, y, and z or yaw, as corrections have made them up


@dataclass(slots=True)
class Onset:
    """A time at which slip may have begun, and what had been learned by then."""

    time_ns: int
    odds: float  # its prior, as a logarithm
    misfit: float  # the window's, until then
    channels: dict[Key, Channel]
    steady_variances: list[float]


@dataclass(slots=True)
class SlipWindow:
    """The evidence of the last few seconds on a velocity that the wheels missed."""

    time_ns: int
    onsets: tuple[Onset, ...]  # the newest first
    information: Array  # on the velocity's x and y from each onset; the last row is the score
    misfit: float  # the log likelihood so far, less a Gaussian's
    proposed_ns: int  # when it last gave a rival


@dataclass(slots=True)
class Regression:
    """Of what corrections have added to the travel, on the travel."""

    travel: float = 0.0
    added: float = 0.0
    points: int = 0
    mean_x: float = 0.0
    mean_y: float = 0.0
    xx: float = 0.0  # the sums of products about those means
    xy: float = 0.0
    yy: float = 0.0


@dataclass(slots=True)
class ScaleCheck:
    """The evidence on the wheels' scales, and the pose after the last correction."""

    position_m: Vector
    attitude: Quaternion
    distance: Regression
    turn: Regression
