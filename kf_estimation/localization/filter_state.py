"""One hypothesis about the robot: a Gaussian, and all else that depends on the order of messages.

Going back to an earlier copy therefore undoes a message completely. Fields are replaced, and what
they hold is never changed in place, which makes a copy cheap. Only prediction, the update path and
the supervisor replace them.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from kf_estimation.filters._dense import (
    assign,
    copy,
    diagonal,
    dot,
    entry,
    symmetric,
)
from kf_estimation.filters._space import Array
from kf_estimation.filters._steps import identity, propagate, widen
from kf_estimation.geometry.rotation import ZERO, Components, Vector
from kf_estimation.localization.measurement import Measurement
from kf_estimation.localization.records import Event
from kf_estimation.localization.smoother import Step
from kf_estimation.models import state
from kf_estimation.models.motion.base import Drive
from kf_estimation.models.state import ACCELERATION, VELOCITY, Mean

NEVER_NS = -(2**62)
FOREVER_NS = 2**62
_MAX_ANGLE_VARIANCE = math.tau**2
_MAX_VARIANCE = 1e14

Key: TypeAlias = tuple[str, str]  # a source, and a part or a channel of it


@dataclass(slots=True)
class Coverage:
    """Which of the motion the sensors reveal. The process noise follows from it."""

    followed: frozenset[int] = frozenset()  # axes of the twist and the acceleration
    sampled: frozenset[int] = frozenset()  # turn rates that a gyro follows
    agility: Vector = ZERO  # the share of angular_acceleration_noise that others can follow
    drive: Drive = Drive()

    @property
    def wheeled(self) -> bool:
        """Whether a sensor measures the velocity over the ground in base_link."""
        return VELOCITY in self.followed or VELOCITY + 1 in self.followed

    @property
    def steered(self) -> bool:
        """Whether a sensor measures motion in base_link, without which heading is hidden."""
        return self.wheeled or ACCELERATION in self.followed or ACCELERATION + 1 in self.followed


@dataclass(slots=True)
class Stream:
    """The recent past of one kind of motion measurement from one source."""

    time_ns: int
    period_s: float  # the usual one; 0 until known
    number: int  # of readings so far
    last: Components  # reading
    before_last: Components
    scatter: list[float]  # the variance of the readings' white noise
    level: list[float]  # what they read beyond a robot at rest, smoothed
    yaw_residual: float = 0.0  # against a gyro, smoothed
    spikes: int = 0
    calm: Calm | None = None


@dataclass(slots=True)
class Calm:
    """A gyro's readings since they last changed."""

    since_ns: int
    recent: Components  # smoothed briefly
    settled: Components  # smoothed at length


@dataclass(slots=True)
class NoiseFit:
    """Factors on a stated variance, and the state of their estimator."""

    white: float
    correlated: float
    uncertainty: Vector  # the variances of their logarithms, and the covariance
    variance_slopes: tuple[float, float] = (
        0.0,
        0.0,
    )  # of the predicted reading's, by each logarithm
    mean_slopes: tuple[Components, ...] = ((0.0, 0.0), (0.0, 0.0))  # likewise of each row's mean
    recent_nis: float = 1.0
    outlier_share: float = 0.0


@dataclass(slots=True)
class LearnedNoise:
    """What is known of the errors of some rows, in units of what they state."""

    fit: NoiseFit
    trends: Components = (0.0, 0.0)  # of each row's innovations, or of a beacon's slow error
    worst: float = 1.0  # the largest correlated factor so far, or all that was stated
    level: float = 0.0  # the recent mean square of the correlated error's estimate

    @property
    def variance(self) -> float:
        """The white and the correlated one together."""
        return self.fit.white + self.fit.correlated


@dataclass(slots=True)
class Fault:
    """A run of measurements that contradict the estimate."""

    began_ns: int
    steady_ns: int  # from when their offset has been steady
    steady_count: int  # of readings since then
    offset: Array  # their mean residual since then
    residual: Array  # the last


@dataclass(slots=True)
class Channel:
    """The recent past of one absolute source, or of one of its anchors."""

    time_ns: int
    slot: int  # which of the source's error states it holds
    sigmas: list[float]  # by row: the stated error, in units of which its states are
    noise: tuple[LearnedNoise, ...]  # by a beacon's row, or of x and y, height, tilt and heading
    fault: Fault | None = None
    distance: Distance | None = None
    faulted_ns: int = NEVER_NS  # when it last disagreed


@dataclass(slots=True)
class Distance:
    """A beacon's last measurement. If that is a distance, here it is less the calibration."""

    beacon_m: Vector
    distance_m: float
    variance_m2: float
    matrix: Array
    measurement: Measurement
    mean: Mean  # the state that it met


@dataclass(slots=True)
class Check:
    """The last measurement that agreed with an axis of the pose."""

    time_ns: int
    sigma: float  # as it stated
    unseen_variance: float  # of an error too slow to show, which the published pose shares
    proven_share: float = 1.0  # of `sigma`, where the source has proved to be far better


@dataclass(slots=True)
class Corrections:
    """Decaying sums of absolute corrections, and the variances that those sums should have."""

    sums: Vector = ZERO
    variances: Vector = ZERO
    time_ns: int = 0


@dataclass(slots=True)
class Movement:
    """The evidence on whether the robot moves."""

    driven_ns: int  # until when the wheels' last sign of motion counts
    felt_ns: int  # the same for an IMU
    stood_ns: int
    travelled_ns: int  # when the position last left `place_m`
    place_m: Vector = ZERO
    standing: bool = False


@dataclass(slots=True)
class Slip:
    """Process noise on the pose, while the motion sensors are taken to be wrong."""

    intensities: Components  # six, in m^2/s and rad^2/s
    since_ns: int
    time_ns: int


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
class FilterState:
    """The fused state at `time_ns`."""

    time_ns: int
    mean: Mean
    covariance: Array
    steady_variances: list[float]  # of the Gauss-Markov states
    movement: Movement
    born_ns: int
    publish_from_ns: int  # even with no position

    # The prediction's inputs
    coverage: Coverage = field(default_factory=Coverage)
    gyro_ns: int = NEVER_NS
    gyro_until_ns: int = FOREVER_NS  # each sensor counts as silent after its time
    accelerometer_until_ns: int = FOREVER_NS
    wheels_until_ns: int = FOREVER_NS
    opened_ns: dict[int, int] = field(default_factory=dict)  # by odometer
    command: tuple[int, Components] | None = None
    motion_scales: Vector = (1.0, 1.0, 1.0)  # learned factors on the motion's variance
    range_m: float = 0.0  # the recent mean of the ranges
    slip: Slip | None = None

    # What the supervisor has seen
    streams: dict[Key, Stream] = field(default_factory=dict)
    channels: dict[Key, Channel] = field(default_factory=dict)
    pooled_noise: dict[str, tuple[LearnedNoise, ...]] = field(default_factory=dict)  # by source
    checks: dict[int, Check] = field(default_factory=dict)  # by axis of the pose
    placed: frozenset[int] = frozenset()  # axes of the pose that are tied to the world
    heading_known: bool = True
    heading_unchecked: bool = False  # it is a saved one, and the robot has not driven since
    levelled: bool = False
    bias_axes: dict[int, Vector] = field(default_factory=dict)  # as in MotionDetails
    lever_m: Vector = ZERO  # of the point whose position is measured
    side: float = 0.0  # +1 above anchors that lie in a plane, and -1 below
    constrained_ns: int = NEVER_NS
    jolted_ns: int = NEVER_NS  # when the wheels' speed last jumped
    slip_window: SlipWindow | None = None
    signatures: Array | None = None  # the state's error for each 1 m/s of the window's velocities
    corrections: Corrections = field(default_factory=Corrections)
    # By axis: the twist that was last chosen for publishing, and that less the state's own.
    smoothed_twist: dict[int, tuple[float, float]] = field(default_factory=dict)

    # Its standing among the hypotheses
    log_weight: float = 0.0
    proposed_ns: int = NEVER_NS  # when rivals last branched from it
    searching: bool = False  # it is one guess at a heading that was unknown
    news: Event | None = None  # to be told if it wins

    memories: dict[str, object] = field(default_factory=dict)  # each source's own value
    events: tuple[Event, ...] = ()
    trail: Step | None = None  # only when smoothing

    def copy(self) -> FilterState:
        """Return a state that can change without affecting this one."""
        # Spelled out, since each message makes one and `replace` takes ten times as long.
        return FilterState(
            self.time_ns, self.mean, self.covariance, self.steady_variances, self.movement,
            self.born_ns, self.publish_from_ns, self.coverage, self.gyro_ns, self.gyro_until_ns,
            self.accelerometer_until_ns, self.wheels_until_ns, self.opened_ns, self.command,
            self.motion_scales, self.range_m, self.slip, self.streams, self.channels,
            self.pooled_noise, self.checks, self.placed, self.heading_known, self.heading_unchecked,
            self.levelled, self.bias_axes, self.lever_m, self.side, self.constrained_ns,
            self.jolted_ns, self.slip_window, self.signatures, self.corrections,
            self.smoothed_twist, self.log_weight, self.proposed_ns, self.searching, self.news,
            self.memories, self.events, self.trail,
        )  # fmt: skip

    @property
    def located(self) -> bool:
        """Whether it is worth publishing: it has a position, or has waited long for one."""
        return 0 in self.placed or self.time_ns >= self.publish_from_ns

    def tell(self, kind: str, text: str, source: str = "", warning: bool = False) -> None:
        """Report an event, if this hypothesis is the one published."""
        self.events += (Event(self.time_ns, kind, text, source, warning),)

    def become(self, mean: Mean, covariance: Array, transition: Array | None = None) -> None:
        """Take a step that is no correction, which the smoother must know of."""
        if self.trail is not None:
            before, after = (self.mean, self.covariance), (mean, covariance)
            stepped = identity(len(covariance)) if transition is None else transition
            self.trail = Step(self.trail, self.time_ns, before, stepped, after)
        if self.signatures is not None and transition is not None:
            self.signatures = dot(transition, self.signatures)
        self.mean, self.covariance = mean, covariance

    def transform(self, mean: Mean, transition: Array, noise: Array) -> None:
        """Take a step that lasts no time."""
        self.become(mean, propagate(self.covariance, transition, noise), transition)

    def forget(self, variances: Mapping[int, float], mean: Mean | None = None) -> None:
        """Make some entries independent of the past, with new variances and perhaps values."""
        kept, noise = np.ones(len(self.covariance)), np.zeros(len(self.covariance))
        kept[list(variances)] = 0.0
        noise[list(variances)] = list(variances.values())
        self.transform(self.mean if mean is None else mean, np.diag(kept), np.diag(noise))

    def widen(self, variances: Mapping[int, float]) -> None:
        """Add independent noise to some entries."""
        covariance = copy(self.covariance)
        for index, variance in variances.items():
            assign(covariance, index, index, entry(covariance, index, index) + variance)
        self.become(self.mean, covariance)

    def disturb(self, effects: Array) -> None:
        """Add noise that takes no time. Each row is what one independent unit of it does."""
        self.become(self.mean, widen(self.covariance, effects))

    def shift(self, step: list[float]) -> None:
        """Move by a known amount. Unlike a correction, this says nothing about the past."""
        self.become(state.plus(self.mean, step), self.covariance)

    def settle(self) -> None:
        """Cap variances that have lost their meaning. Raise LinAlgError if the state is broken."""
        variances = diagonal(self.covariance)
        total = sum(variances, 0.0)
        if not abs(sum(self.mean, total)) < math.inf or any(each < 0.0 for each in variances):
            raise np.linalg.LinAlgError("the state is not finite, or a variance is negative")
        widest = max(max(variances[3], variances[4]), variances[5])
        if total > _MAX_VARIANCE or widest > _MAX_ANGLE_VARIANCE:
            limits = np.full(len(variances), _MAX_VARIANCE / len(variances))
            limits[3:6] = _MAX_ANGLE_VARIANCE
            excess = np.array(variances) / limits
            scales = np.where(excess > 1.0, np.maximum(1.1 * excess, 1.0) ** -0.5, 1.0)
            self.transform(self.mean, np.diag(scales), 0.0 * identity(len(scales)))

    def repair(self) -> None:
        """Make the covariance positive definite again after rounding has damaged it."""
        sigmas = np.sqrt(np.abs(self.covariance.diagonal()))
        scale = np.outer(sigmas, sigmas)
        values, axes = np.linalg.eigh(symmetric(self.covariance) / np.where(scale > 0, scale, 1.0))
        self.covariance = symmetric((axes * np.maximum(values, 1e-9)).dot(axes.T) * scale)


Hypotheses: TypeAlias = tuple[FilterState, ...]  # the likeliest first
