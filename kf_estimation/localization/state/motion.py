"""The inputs of one hypothesis's prediction: which of the motion is measured, and until when."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace

from kf_estimation.filters._space import Array
from kf_estimation.geometry.rotation import ZERO, Components, Vector, inner
from kf_estimation.localization import priors
from kf_estimation.localization.state import FOREVER_NS, NEVER_NS
from kf_estimation.localization.state.gaussian import Gaussian
from kf_estimation.models.motion import Drive
from kf_estimation.models.state import ACCELERATION, RATE, VELOCITY, Mean

_UPRIGHT = 0.5  # the cosine of an axis with the vertical, which one of any three exceeds


@dataclass(slots=True)
class Coverage:
    """Which of the motion the sensors reveal. The process noise follows from it."""

    followed: frozenset[int] = frozenset()  # axes of the twist and the acceleration
    sampled: frozenset[int] = frozenset()  # turn rates that a gyro follows
    agility: Vector = ZERO  # the share of angular_acceleration_noise that others can follow
    drive: Drive = Drive()
    wheels: bool = False  # the velocity is, or last was, measured by wheels

    @property
    def has_velocity(self) -> bool:
        """Whether a sensor measures the velocity over the ground in base_link."""
        return VELOCITY in self.followed or VELOCITY + 1 in self.followed

    @property
    def has_body_motion(self) -> bool:
        """Whether a sensor measures motion in base_link, without which heading is hidden."""
        return (
            self.has_velocity or ACCELERATION in self.followed or ACCELERATION + 1 in self.followed
        )


@dataclass(slots=True)
class HeldTurn:
    """The mean yaw rate up to the wheels' last message, until their next is due."""

    rate_radps: float
    odometer: int
    turned: int  # the state of that odometer which counts the turn
    since_ns: int
    until_ns: int


@dataclass(slots=True)
class MotionStatus:
    """What the dead reckoning rests on. Each sensor counts as silent after its `until_ns`."""

    coverage: Coverage = field(default_factory=Coverage)
    gyro_ns: int = NEVER_NS  # its last sample
    gyro_until_ns: int = FOREVER_NS
    accelerometer_until_ns: int = FOREVER_NS
    velocity_until_ns: int = FOREVER_NS
    opened_ns: dict[int, int] = field(default_factory=dict)  # by odometer
    carried: frozenset[int] = frozenset()  # odometers that did not open at zero
    command: tuple[int, Components] | None = None
    bias_axes: dict[int, Vector] = field(default_factory=dict)  # as in MotionDetails
    constrained_ns: int = NEVER_NS
    sideways_mps: float = 0.0  # as wheels report it, where the mask leaves it out
    held_turn: HeldTurn | None = None
    # By axis: the twist that was last chosen for publishing, and that less the state's own.
    smoothed_twist: dict[int, tuple[float, float]] = field(default_factory=dict)
    turn_until_ns: int = NEVER_NS  # of the sources of the yaw rate that are not wheels
    # Of all that closely follows the rates of roll and pitch, and that of yaw.
    tilting_until_ns: int = FOREVER_NS
    yawing_until_ns: int = FOREVER_NS
    rated_until_ns: int = NEVER_NS  # of the twists that have turn rates
    climb_until_ns: int = NEVER_NS  # of those that have a vertical speed
    usual_gap_s: float = priors.UNKNOWN_PERIOD_S  # the longest between messages, lately
    least_latency_s: float = math.inf  # from a stamp to its receipt, of motion beside a gyro
    scaled_until_ns: dict[int, int] = field(default_factory=dict)  # by a speed's scale
    opened_at: dict[int, tuple[Mean, Array]] = field(default_factory=dict)  # the Gaussian then

    def copy(self) -> MotionStatus:
        """Return one that can change without affecting this."""
        return MotionStatus(
            self.coverage, self.gyro_ns, self.gyro_until_ns, self.accelerometer_until_ns,
            self.velocity_until_ns, self.opened_ns, self.carried, self.command, self.bias_axes,
            self.constrained_ns, self.sideways_mps, self.held_turn, self.smoothed_twist,
            self.turn_until_ns, self.tilting_until_ns, self.yawing_until_ns, self.rated_until_ns,
            self.climb_until_ns, self.usual_gap_s, self.least_latency_s, self.scaled_until_ns,
            self.opened_at,
        )  # fmt: skip

    def after_pause(self, until_ns: int) -> MotionStatus:
        """Return the status at another time, from which each sensor has `until_ns` to come back."""
        moved = MotionStatus(replace(self.coverage, sampled=frozenset()))
        moved.note_latency(self.least_latency_s)
        if any(self.coverage.drive.inertial):
            moved.hear_accelerometer(until_ns)
        if self.velocity_until_ns != FOREVER_NS:
            moved.hear_velocity(until_ns, False, 0.0)
        return moved

    def follow(self, axes: Collection[int], gravity_mps2: float) -> None:
        """Note that a sensor reveals these axes, whose accelerations contain this gravity."""
        forces = [axis for axis in axes if axis >= ACCELERATION]
        self.coverage = replace(
            self.coverage,
            followed=self.coverage.followed.union(axes),
            drive=self.coverage.drive.with_accelerometer(forces, gravity_mps2),
        )

    def follow_turning(self, axis: int, agility: float) -> None:
        """Let a turn rate change at least this fast, as a share of its noise."""
        old = self.coverage
        x, y, z = (max(was, agility * (RATE + a == axis)) for a, was in enumerate(old.agility))
        self.coverage = replace(old, followed=old.followed | {axis}, agility=(x, y, z))

    def hear_turning(self, rates: list[int], until_ns: int) -> None:
        """Note a measurement that follows these turn rates closely."""
        if rates[0] < RATE + 2:
            self.tilting_until_ns = _later(self.tilting_until_ns, until_ns)
        if rates[-1] == RATE + 2:
            self.yawing_until_ns = _later(self.yawing_until_ns, until_ns)

    def hear_rates(self, until_ns: int) -> None:
        """Note a twist with turn rates."""
        self.rated_until_ns = max(self.rated_until_ns, until_ns)

    def hear_climb(self, until_ns: int) -> None:
        """Note a measurement of the vertical speed."""
        self.climb_until_ns = max(self.climb_until_ns, until_ns)

    def note_gap(self, gap_s: float) -> None:
        """Note the time from one message, of any source, to the next."""
        kept_s = self.usual_gap_s * math.exp(-gap_s / priors.GAP_MEMORY_S)
        self.usual_gap_s = max(kept_s, min(gap_s, self.silence_s))

    @property
    def silence_s(self) -> float:
        """The gap after which every source counts as silent."""
        return max(priors.IMU_HOLD_S, priors.MISSED_PERIODS * self.usual_gap_s)

    def pace_turning(self, axis: int, agility: float) -> None:
        """Let a turn rate that orientations alone follow change this fast."""
        old = self.coverage
        if old.agility[axis - RATE] != agility:
            x, y, z = (agility if RATE + a == axis else was for a, was in enumerate(old.agility))
            self.coverage = replace(old, agility=(x, y, z))

    def lose_tilting(self, unfollowed: Collection[int]) -> None:
        """Note that all that followed roll and pitch has fallen silent."""
        old, self.tilting_until_ns = self.coverage, FOREVER_NS
        followed = old.followed.difference(unfollowed)
        self.coverage = replace(old, followed=followed, agility=(0.0, 0.0, old.agility[2]))

    def lose_yawing(self) -> None:
        """Note the same of the yaw, of which positions can follow only gentle changes."""
        old, self.yawing_until_ns = self.coverage, FOREVER_NS
        self.coverage = replace(old, agility=(old.agility[0], old.agility[1], 0.0))

    def lose_turning(self) -> None:
        """Note that nothing follows any turn rate any more."""
        followed = self.coverage.followed.difference(range(RATE, ACCELERATION))
        self.coverage = replace(self.coverage, followed=followed, agility=ZERO)

    def hear_velocity(self, until_ns: int, wheels: bool, sideways_mps: float) -> None:
        """Note a measurement of the velocity."""
        self.velocity_until_ns = _later(self.velocity_until_ns, until_ns)
        if wheels:
            self.sideways_mps = sideways_mps
            if not self.coverage.wheels:
                self.coverage = replace(self.coverage, wheels=True)

    def hear_speed(self, scale: int, until_ns: int) -> None:
        """Note a measurement of the forward speed that has this scale error."""
        self.scaled_until_ns = {**self.scaled_until_ns, scale: until_ns}

    def live_scales(self, time_ns: int) -> list[int]:
        """Return the scale errors of the sources of speed that are not silent."""
        return [index for index, until_ns in self.scaled_until_ns.items() if until_ns >= time_ns]

    def hear_turn(self, until_ns: int) -> None:
        """Note a measurement of the yaw rate that is not by wheels."""
        self.turn_until_ns = max(self.turn_until_ns, until_ns)

    def hear_accelerometer(self, until_ns: int) -> None:
        """Note a measurement of the specific force."""
        self.accelerometer_until_ns = _later(self.accelerometer_until_ns, until_ns)

    def hear_gyro(self, rates: list[int], until_ns: int) -> None:
        """Note a sample of these turn rates."""
        self.gyro_until_ns = _later(self.gyro_until_ns, until_ns)
        if not self.coverage.sampled.issuperset(rates):
            self.coverage = replace(self.coverage, sampled=self.coverage.sampled.union(rates))
            smoothed = self.smoothed_twist.items()
            self.smoothed_twist = {axis: each for axis, each in smoothed if axis not in rates}

    def sample_gyro(self, time_ns: int) -> float:
        """Note a gyro's sample, and return the time since its last, or 0."""
        dt_s = 0.0 if self.gyro_ns == NEVER_NS else (time_ns - self.gyro_ns) * 1e-9
        self.gyro_ns = time_ns
        return dt_s

    def lose_gyro(self) -> None:
        """Note that it has fallen silent."""
        self.coverage = replace(self.coverage, sampled=frozenset())
        self.gyro_until_ns, self.gyro_ns, self.turn_until_ns = FOREVER_NS, NEVER_NS, NEVER_NS

    def lose_accelerometer(self) -> list[int]:
        """Note that it has fallen silent, and return the axes that it followed."""
        axes = [axis for axis in self.coverage.followed if axis >= ACCELERATION]
        followed = self.coverage.followed.difference(axes)
        self.coverage = replace(self.coverage, followed=followed, drive=Drive())
        self.accelerometer_until_ns = FOREVER_NS
        return axes

    def lose_velocity(self) -> None:
        """Note that all that measured it has fallen silent."""
        followed = self.coverage.followed.difference(range(VELOCITY, RATE))
        self.coverage, self.smoothed_twist = replace(self.coverage, followed=followed), {}

    def biases_about(self, up: Vector) -> list[int]:
        """Return the gyro biases that turn mostly about this axis of base_link."""
        axes = self.bias_axes.items()
        return [index for index, axis in axes if abs(inner(axis, up)) > _UPRIGHT]

    def open_odometer(self, start: int, now: Gaussian, carried: bool = False) -> None:
        """Let an odometer count from now on: from nothing, unless its value is `carried` over."""
        self.opened_ns = {**self.opened_ns, start: now.time_ns}
        self.opened_at = {**self.opened_at, start: (now.mean, now.covariance)}
        if self.held_turn is not None and self.held_turn.odometer == start:
            self.held_turn = None
        if carried != (start in self.carried):
            self.carried = self.carried ^ {start}

    def note_placing(self) -> None:
        """Note that the pose was set, so no way leads from the one at an opening."""
        self.opened_at = {}

    def note_latency(self, latency_s: float) -> None:
        """Note how long after its stamp a message of the motion was received."""
        if latency_s < self.least_latency_s:
            self.least_latency_s = latency_s // priors.LATENCY_STEP_S * priors.LATENCY_STEP_S

    def obey(self, time_ns: int, twist: Components) -> None:
        """Note a velocity command."""
        self.command = (time_ns, twist)

    def note_biases(self, axes: dict[int, Vector]) -> None:
        """Note about which axes of base_link some gyro biases turn."""
        self.bias_axes = {**self.bias_axes, **axes}

    def note_constraint(self, time_ns: int) -> None:
        """Note that the constraints on the velocity were fused."""
        self.constrained_ns = time_ns

    def hold_turn(self, held: HeldTurn | None) -> None:
        """Note the yaw rate that wheels have just shown."""
        self.held_turn = held

    def holds_turn(self, time_ns: int) -> bool:
        """Return whether wheels alone tell the yaw rate, and their next message is not overdue."""
        held = self.held_turn
        return held is not None and self.turn_until_ns < time_ns <= held.until_ns

    def told_turn_radps(self, time_ns: int) -> float | None:
        """Return the yaw rate that twists are telling, without the swings that aiding gives it."""
        told = self.smoothed_twist.get(RATE + 2)
        return told[0] if told and time_ns <= self.rated_until_ns else None

    def publish_twist(self, smoothed: dict[int, tuple[float, float]]) -> None:
        """Replace `smoothed_twist`."""
        self.smoothed_twist = smoothed


def _later(held_ns: int, until_ns: int) -> int:
    return until_ns if held_ns == FOREVER_NS else max(held_ns, until_ns)
