"""What one hypothesis has seen of each source: its recent past, its noise and its faults."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TypeAlias

from kf_estimation.filters._space import Array
from kf_estimation.geometry.rotation import Components, Vector
from kf_estimation.localization import priors
from kf_estimation.localization.measurement import Measurement
from kf_estimation.localization.state import NEVER_NS
from kf_estimation.models.state import Mean

Key: TypeAlias = tuple[str, str]  # a source, and a part or a channel of it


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
    steady: SteadyImu | None = None
    spike: Components | None = None  # the last reading, if it was rejected
    gravity_mps2: float = 0.0  # that its accelerations were taken to contain
    yaw_rate: float = 0.0  # of wheels, smoothed as `yaw_residual` is
    speed: float = 0.0  # forward, likewise


@dataclass(slots=True)
class SteadyImu:
    """An IMU's readings since they last changed."""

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
    least: float = 0.0  # of the correlated factor
    heard_s: float = 0.0  # for how long it has been learned
    seen: float = 1.0  # the factor on a beacon's variances that its first readings showed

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
    sighting: Sighting | None = None
    faulted_ns: int = NEVER_NS  # when it last disagreed


@dataclass(slots=True)
class Sighting:
    """A beacon's last measurement."""

    beacon_m: Vector
    matrix: Array
    measurement: Measurement
    mean: Mean  # the state that it met
    biases: range  # the states of the source's constant errors


@dataclass(slots=True)
class Sources:
    """The status of all the sources."""

    streams: dict[Key, Stream] = field(default_factory=dict)  # of dead reckoning
    channels: dict[Key, Channel] = field(default_factory=dict)  # of aiding
    pooled_noise: dict[str, tuple[LearnedNoise, ...]] = field(default_factory=dict)  # by source
    memories: dict[str, object] = field(default_factory=dict)  # each source's own value
    range_m: float = 0.0  # the recent mean of the ranges

    def copy(self) -> Sources:
        """Return one that can change without affecting this."""
        return Sources(self.streams, self.channels, self.pooled_noise, self.memories, self.range_m)

    def after_pause(self) -> Sources:
        """Return what has been learned of the noise, without all that refers to a time."""
        channels = {
            key: Channel(NEVER_NS, channel.slot, channel.sigmas, channel.noise)
            for key, channel in self.channels.items()
        }
        return Sources({}, channels)

    def put_stream(self, key: Key, stream: Stream) -> None:
        """Add or replace a stream."""
        self.streams = {**self.streams, key: stream}

    def put_channel(self, key: Key, channel: Channel) -> None:
        """Add or replace a channel."""
        self.channels = {**self.channels, key: channel}

    def put_channels(self, channels: dict[Key, Channel]) -> None:
        """Replace all the channels."""
        self.channels = channels

    def pool_noise(self, source: str, noise: tuple[LearnedNoise, ...]) -> None:
        """Keep the noise that all the channels of a source share."""
        self.pooled_noise = {**self.pooled_noise, source: noise}

    def remember(self, memories: dict[str, object]) -> None:
        """Replace the memories of some sources."""
        self.memories = {**self.memories, **memories}

    def note_range(self, range_m: float) -> None:
        """Add a range to their recent mean."""
        self.range_m += priors.MEAN_RANGE_GAIN * (range_m - self.range_m)
