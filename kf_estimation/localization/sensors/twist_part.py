"""A body twist, as odometry, twist sources and differential poses all measure it.

An odometer's twist is the mean over the interval that ends at its stamp, and is compared with an
odometer state. The distance reported is then fused exactly, whatever the process noise and
whatever other messages fall inside the interval. A Doppler log's is a sample. The twists of fast
wheels are added up, and their mean over a longer interval is compared.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from kf_estimation.filters._space import Array
from kf_estimation.geometry import rotation
from kf_estimation.geometry.rigid import Rigid
from kf_estimation.geometry.rotation import Components
from kf_estimation.localization import priors
from kf_estimation.localization.measurement import Measurement, MotionDetails, State, of_motion
from kf_estimation.localization.records import Cause
from kf_estimation.localization.refusal import Refusal
from kf_estimation.localization.sensors.base import AnySensor, Unfused, has_room
from kf_estimation.localization.sensors.wheels import Calibration
from kf_estimation.localization.settings import MaskedSettings
from kf_estimation.localization.validation import (
    MAX_RATE_RADPS,
    MAX_SPEED_MPS,
    VAGUE_MOTION,
    StatedCovariance,
    finite_axes,
    selected,
)
from kf_estimation.messages.types import Floats, Twist
from kf_estimation.models.measurement.base import Tangent
from kf_estimation.models.state import VELOCITY, Mean
from kf_estimation.parameters.declare import message_noise

_NOISES = ("distance_noise", "slip_noise", "turn_noise", "drift_noise")


@dataclass(frozen=True)
class TwistNoiseSettings(MaskedSettings):
    """The noise of a twist, which grows with the distance and angle travelled."""

    noise_defaults: ClassVar[dict[str, float]] = {
        "distance_noise": 0.035,
        "slip_noise": 0.014,
        "turn_noise": priors.USUAL_TURN_NOISE,
        "drift_noise": 0.005,
    }

    distance_noise: float | None = message_noise(
        "Standard deviation along the track after 1 m.", "m/sqrt(m)"
    )
    slip_noise: float | None = message_noise(
        "Standard deviation across the track after 1 m.", "m/sqrt(m)"
    )
    turn_noise: float | None = message_noise(
        "Standard deviation of heading after turning 1 rad.", "rad/sqrt(rad)"
    )
    drift_noise: float | None = message_noise(
        "Standard deviation of heading after driving 1 m.", "rad/sqrt(m)"
    )


@dataclass(slots=True)
class Geometry:
    """How the selected axes of a mounted sensor see the base's twist."""

    axes: tuple[int, ...]  # of the sensor's twist, less those that the model cannot show
    linear: tuple[int, ...]
    angular: tuple[int, ...]
    rows: Array  # by the model's twist axes
    instant: Array  # the observation matrix on the twist
    odometer: Array  # the same on the odometer
    nearest: tuple[int, ...]  # the state's axis that each row sees most of
    follows: tuple[int, ...]
    inverse: Array  # of `rows`, by least squares
    mount: Rigid


@dataclass(slots=True)
class TwistReading:
    """A checked twist."""

    stamp_ns: int
    geometry: Geometry
    values: list[float]
    noise: Array
    unknown: tuple[int, ...]  # rows of `noise` that the noise parameters fill in
    unusable: Refusal | None = None  # why some selected axes are missing
    unselected: tuple[float, float] = (0.0, 0.0)  # as in MotionDetails
    learned: bool = False  # it is the change of a pose, whose jitter and drift are to be learned
    in_world: bool = False  # it is along the world's axes


@dataclass(slots=True)
class TwistMemory:
    """The stamp of the last twist that was compared, and the usual time between two such."""

    stamp_ns: int
    period_s: float = 0.0
    last: TwistReading | None = None  # of all
    smooth: bool = False  # the compared one did not jump
    travel: list[float] | None = None  # the integrals of the twists since the compared one
    count: int = 0  # of those
    rolling_ns: int = 0  # until when a twist of zero is only the time between an encoder's ticks


class TwistPart:
    """Describes the twists of one source."""

    def __init__(
        self,
        sensor: AnySensor,
        threshold: float | None,
        calibration: Calibration | None = None,
        longest_mean_s: float = math.inf,
    ) -> None:
        self._sensor = sensor
        self._layout = sensor.context.layout
        self._threshold = threshold
        self._calibration = calibration
        self._odometer = self._layout.add_odometer() if longest_mean_s else None
        self._longest_mean_s = longest_mean_s  # a slower source's twists are samples
        self._stated = StatedCovariance("twist.covariance", 6, VAGUE_MOTION)
        self._cached: dict[tuple[int, ...], Geometry] = {}
        defaults = TwistNoiseSettings.noise_defaults
        given = [getattr(sensor.settings, name, None) for name in _NOISES]  # an IMU has none
        self._variances = [
            (level or defaults[name]) ** 2 for name, level in zip(_NOISES, given, strict=True)
        ]
        self._overridden = (any(given[:2]),) * 3 + (any(given[2:]),) * 3
        # A gate must see every twist.
        gated = threshold is not None or sensor.settings.rejection_probability is not None
        own = sensor.settings
        self._bundle_s = float(own.bundle_time) if own.wheeled and not gated else 0.0

    @property
    def wheels(self) -> bool:
        """Whether the source is taken for wheels."""
        return self._calibration is not None and self._calibration.wheels

    def take_as_samples(self) -> None:
        """Let each twist from now on be of its stamp's instant, and no mean."""
        self._longest_mean_s = 0.0

    def geometry(self, mount: Rigid, wanted: tuple[int, ...]) -> Geometry:
        """Return the observation matrices for a mount."""
        if wanted not in self._cached or self._cached[wanted].mount != mount:
            twist_axes = self._layout.twist_axes
            back: Array = np.array(rotation.matrix(mount.orientation)).T
            lever = np.cross(mount.position_m, np.eye(3))
            whole = np.block([[back, back.dot(lever)], [np.zeros((3, 3)), back]])
            columns = [axis - VELOCITY for axis in twist_axes]
            # A velocity at the end of a lever cannot tell a turn from a slide, so it follows none.
            whole, own = whole[:, columns], np.kron(np.eye(2), back)[:, columns]
            axes = tuple(axis for axis in wanted if np.abs(whole[axis]).max() > 0.1)
            rows = whole[list(axes)]
            instant, odometer = np.zeros((2, len(axes), self._layout.size))
            instant[:, twist_axes] = rows
            if (start := self._odometer) is not None:
                odometer[:, start : start + len(twist_axes)] = rows
            geometry = Geometry(
                axes,
                tuple(axis for axis in axes if axis < 3),
                tuple(axis - 3 for axis in axes if axis >= 3),
                rows,
                instant,
                odometer,
                tuple(
                    VELOCITY + axis // 3 * 3 + int(np.abs(back[axis % 3]).argmax()) for axis in axes
                ),
                tuple(np.array(twist_axes)[np.square(own[list(axes)]).sum(axis=0) > 0.25].tolist()),
                np.linalg.pinv(rows) if axes else rows.T,
                mount,
            )
            self._cached[wanted] = geometry
        return self._cached[wanted]

    def read(self, twist: Twist, wanted: tuple[int, ...]) -> TwistReading:
        """Check a twist message."""
        mount = self._sensor.mount(twist.frame, twist.stamp_ns)
        geometry = self.geometry(mount, wanted)
        both = (*twist.linear_mps, *twist.angular_radps)
        usable, unusable = finite_axes(both, geometry.axes, "the twist")
        if not usable:
            no_axis = Refusal(Cause.NO_DATA, "two_d_mode leaves none of the selected twist axes")
            raise unusable or no_axis
        if unusable:
            geometry = self.geometry(mount, usable)
        values = selected(twist.linear_mps, geometry.linear, MAX_SPEED_MPS, "twist.linear")
        values += selected(twist.angular_radps, geometry.angular, MAX_RATE_RADPS, "twist.angular")
        noise, unknown = self.stated_noise(twist.covariance, geometry.axes)
        if unknown:
            self._sensor.warn_unstated(twist.stamp_ns, "twist.covariance", _NOISES)
        unselected = (0.0, 0.0)
        if self.wheels and not (1 in wanted and 5 in wanted):
            unselected = _unselected(twist, mount, wanted)
        return TwistReading(twist.stamp_ns, geometry, values, noise, unknown, unusable, unselected)

    @property
    def learns_noise(self) -> bool:
        """Whether the noise of a pose's change is left to be learned."""
        return not (self.wheels or any(self._overridden))

    def follows_gap(self, state: State, memory: TwistMemory | None) -> bool:
        """Return whether messages were lost since the last one that was fused."""
        opened_ns = None if self._odometer is None else state.opened_ns(self._odometer)
        if memory is None or opened_ns is None:
            return False
        return (state.time_ns - opened_ns) * 1e-9 > priors.MISSED_PERIODS * memory.period_s > 0.0

    def stated_noise(
        self, covariance: Floats, axes: tuple[int, ...]
    ) -> tuple[Array, tuple[int, ...]]:
        """Return a twist's covariance, and the rows that are unknown or overridden by a key."""
        if not any(self._overridden):
            return self._stated.read(covariance, axes)
        rows = [row for row, axis in enumerate(axes) if not self._overridden[axis]]
        noise, unknown = np.zeros((len(axes), len(axes))), set(range(len(axes)))
        if rows:
            block, missing = self._stated.read(covariance, tuple(axes[row] for row in rows))
            noise[np.ix_(rows, rows)] = block
            unknown -= {row for index, row in enumerate(rows) if index not in missing}
        return noise, tuple(sorted(unknown))

    def overridden(self, noise: Array, axes: tuple[int, ...]) -> tuple[Array, tuple[int, ...]]:
        """Return a covariance less the rows that a key overrides, and those rows."""
        kept = np.array([not self._overridden[axis] for axis in axes])
        return noise * np.outer(kept, kept), tuple(np.flatnonzero(~kept).tolist())

    def opening(self, geometry: Geometry, state: State) -> Measurement:
        """Return a measurement of nothing, which starts an interval, as a first pose does."""
        details = MotionDetails(geometry.follows, odometer=self._odometer, difference=True)
        nothing = Tangent(state.entries, (), geometry.instant[:0])
        return of_motion((), np.zeros((0, 0)), nothing, (), "the pose's change", details)

    def preintegrate(self, reading: TwistReading, memory: TwistMemory) -> TwistMemory | None:
        """Add a twist of fast wheels to the bundle, unless it ends it or is suspect."""
        last = memory.last
        if last is None or not (memory.smooth and self.wheels and _follows(last, reading)):
            return None
        # A bundle grows by steps, or it would pass for a gap.
        span_s = min(self._bundle_s, (priors.MISSED_PERIODS - 1.0) * memory.period_s)
        if not has_room(memory.stamp_ns + round(span_s * 1e9), last.stamp_ns, reading.stamp_ns):
            return None
        travel = _travel(memory.travel, last, reading)
        return TwistMemory(
            memory.stamp_ns,
            memory.period_s,
            reading,
            True,
            travel,
            memory.count + 1,
            memory.rolling_ns,
        )

    def unfused(self, memory: TwistMemory, mean: Mean) -> Unfused | None:
        """Return the twists since the compared one, calibrated and less the state's."""
        last, travel, twist_axes = memory.last, memory.travel, self._layout.twist_axes
        if last is None or travel is None or self._calibration is None:
            return None
        geometry, span_s = last.geometry, (last.stamp_ns - memory.stamp_ns) * 1e-9
        readings = [[total / span_s for total in travel], last.values]
        true = [self._calibration.corrected(mean, geometry.axes, each) for each in readings]
        errors = true - geometry.rows.dot([mean[axis] for axis in twist_axes])
        average, newest = errors.dot(geometry.inverse.T).tolist()
        variances = self._noise(last, last.values, span_s / memory.count).diagonal().tolist()
        rows = [
            (axis, average[twist_axes.index(axis)], newest[twist_axes.index(axis)], variances[row])
            for row, axis in enumerate(geometry.nearest)
            if axis in geometry.follows
        ]
        offset_ns = self._sensor.stamp_offset_ns
        return Unfused(memory.stamp_ns + offset_ns, last.stamp_ns + offset_ns, rows)

    def measure(
        self, reading: TwistReading, state: State, memory: TwistMemory | None, exact: bool = False
    ) -> tuple[Measurement, TwistMemory]:
        """Return a twist as a measurement. An `exact` one covers its interval, however long."""
        stamp_ns, geometry, values = reading.stamp_ns, reading.geometry, reading.values
        newest, last, jumped, share = reading, None if memory is None else memory.last, 1, 1.0
        if memory is not None and stamp_ns <= (memory.stamp_ns if last is None else last.stamp_ns):
            raise Refusal(Cause.REPEATED, "its stamp is not after the previous message's")
        smooth = last is not None and _follows(last, reading)
        mean, twist_axes = state.entries, self._layout.twist_axes
        odometer, last_ns = self._odometer, memory.stamp_ns if memory else None
        if memory is not None and memory.period_s > self._longest_mean_s:
            odometer = None
        opened_ns = last_ns if odometer is None else state.opened_ns(odometer)
        interval_s = 0.0 if opened_ns is None else (state.time_ns - opened_ns) * 1e-9
        period_s = (
            memory.period_s
            if memory and memory.period_s
            else min(interval_s, priors.LONGEST_FIRST_PERIOD_S)
        )
        if (
            odometer is not None
            and interval_s > 0.0
            and (exact or interval_s <= priors.MISSED_PERIODS * period_s)
        ):
            matrix, span_s = (1.0 / interval_s) * geometry.odometer, interval_s
            twist = [mean[odometer + row] / interval_s for row in range(len(twist_axes))]
            # A mean counts by its time, or jitter in the stamps would change the distance.
            share = min(interval_s / period_s, priors.MISSED_PERIODS)
            if memory and last and memory.count and last.geometry is geometry and not exact:
                reading, jumped = _bundled(memory, last, reading), 1 if smooth else memory.count + 1
                values = reading.values
        else:
            matrix, span_s = geometry.instant.copy(), period_s or priors.FIRST_INTERVAL_S
            twist = [mean[axis] for axis in twist_axes]
        expected: list[float] = geometry.rows.dot(twist).tolist()
        noise, drift = self._noise(reading, expected, span_s, share), None
        if reading.learned:
            growths = self._growths(reading, expected, range(len(values)))
            drift = [
                (priors.LEAST_DRIFT_SHARE * each + priors.LEAST_DRIFT**2) / span_s
                for each in growths
            ]
        model, spin_s = Tangent(mean, expected, matrix), 0.0
        teaches: tuple[int, ...] = ()
        rolling_ns = (
            stamp_ns + priors.QUIET_NS if any(values) else memory.rolling_ns if memory else 0
        )
        if self._calibration is not None:
            model, teaches = self._calibration.calibrated(
                model, geometry.axes, values, state, stamp_ns < rolling_ns
            )
            # Jitter in the stamps makes a difference of poses jump, which is no spin.
            spin_s = 0.0 if exact else self._calibration.spin_s
        details = MotionDetails(
            geometry.follows, reading.unknown, odometer, exact, drift, self.wheels,
            reading.unselected, spin_s, teaches,
        )  # fmt: skip
        details.dilution = jumped
        if self._calibration is not None and geometry.axes[0] == 0:
            details.speed_scale = self._calibration.speed_scale
        if memory is None:
            details.first_mps = rotation.vector([*geometry.inverse.dot(values)[:2].tolist(), 0.0])
        gap = exact and interval_s > priors.MISSED_PERIODS * period_s
        details.bridges = gap and (
            not self.wheels or math.hypot(*values) * interval_s > priors.MISSED_M
        )
        gate_nis = self._sensor.gate(self._threshold, len(values))
        what = "the pose's change" if exact else "the twist"
        period_s += 0.2 * (min(interval_s, priors.MISSED_PERIODS * period_s) - period_s)
        return (
            of_motion(values, noise, model, geometry.nearest, what, details, gate_nis),
            TwistMemory(stamp_ns, period_s, None if exact else newest, smooth, None, 0, rolling_ns),
        )

    def _noise(
        self, reading: TwistReading, expected: Components, span_s: float, share: float = 1.0
    ) -> Array:
        """Return the noise of a mean over a span, which is this `share` of the usual one."""
        if not reading.unknown:
            return reading.noise / share
        noise, growths = reading.noise / share, self._growths(reading, expected, reading.unknown)
        for index, row in enumerate(reading.unknown):
            noise[row, row] = (growths[index] + priors.STILL_NOISE**2) / span_s
        return noise

    def _growths(
        self, reading: TwistReading, expected: Components, rows: Sequence[int]
    ) -> list[float]:
        """Return the variance that some rows add to the pose in a second."""
        # By the predicted motion: by the measured one, slow readings would always weigh more.
        sizes = [max(abs(a), 0.5 * abs(b)) for a, b in zip(expected, reading.values, strict=True)]
        count = len(reading.geometry.linear)
        speed_mps, rate_radps = math.hypot(*sizes[:count]), math.hypot(*sizes[count:])
        distance, slip, turn, drift = self._variances
        growths = []
        for row in rows:
            if row < count:
                sideways_mps = speed_mps - sizes[row] + priors.SCRUB_M_PER_RAD * rate_radps
                growths.append(distance * sizes[row] + slip * sideways_mps)
            else:
                growths.append(turn * rate_radps + drift * speed_mps)
        return growths


def _follows(last: TwistReading, reading: TwistReading) -> bool:
    """Return whether a twist is much like the last. Setting off and stopping are not."""
    if reading.geometry is not last.geometry or reading.unusable or reading.in_world:
        return False
    near = math.dist(reading.values, last.values) < priors.WHEEL_JUMP
    return near and any(reading.values) == any(last.values) and reading.unknown == last.unknown


def _travel(travel: list[float] | None, last: TwistReading, reading: TwistReading) -> list[float]:
    dt_s = (reading.stamp_ns - last.stamp_ns) * 1e-9
    if travel is None:
        return [dt_s * value for value in reading.values]
    return [travel[row] + dt_s * value for row, value in enumerate(reading.values)]


def _bundled(memory: TwistMemory, last: TwistReading, reading: TwistReading) -> TwistReading:
    """Return the mean of the twists since the compared one, with the variance of a mean."""
    span_s = (reading.stamp_ns - memory.stamp_ns) * 1e-9
    means = [total / span_s for total in _travel(memory.travel, last, reading)]
    noise = reading.noise / (memory.count + 1)
    return TwistReading(
        reading.stamp_ns, reading.geometry, means, noise, reading.unknown, None, reading.unselected
    )


def _unselected(twist: Twist, mount: Rigid, wanted: tuple[int, ...]) -> tuple[float, float]:
    """Return the sideways speed and the yaw rate that the mask leaves out, if they are sound."""
    left_mps, yaw_radps = twist.linear_mps[1], twist.angular_radps[2]
    aligned = mount.orientation[3] > priors.ALIGNED_COSINE
    return (
        left_mps
        if aligned and 1 not in wanted and abs(left_mps) < priors.MOST_SIDEWAYS_MPS
        else 0.0,
        yaw_radps if 5 not in wanted and abs(yaw_radps) < MAX_RATE_RADPS else 0.0,
    )
