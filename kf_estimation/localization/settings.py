"""The parameter schema: validation, ROS declarations and the reference page all read it.

A field's name is its key; a source's fields are suffixes (`sigma` is `range0_sigma`). A field
without `parameter` metadata is structure that the loader fills in. None means "not given".
"""

from __future__ import annotations

import builtins
from dataclasses import dataclass, field
from typing import Any, ClassVar

from kf_estimation.messages import convert
from kf_estimation.messages.types import Message
from kf_estimation.parameters.declare import Flags, Numbers, noise, parameter, parameters_of
from kf_estimation.parameters.findings import Finding


@dataclass(frozen=True)
class SourceSettings:
    """What every source has. A kind of sensor adds `prefix`, `message_type` and its own fields."""

    prefix: ClassVar[str]  # of its keys, in lower-case letters: "imu" for imu0
    message_type: ClassVar[str]  # such as "sensor_msgs/msg/Imu"
    other_message_types: ClassVar[tuple[str, ...]] = ()  # that it reads too, if the topic has one
    other_names: ClassVar[tuple[str, ...]] = ()  # what people may write in place of the prefix
    shared_keys: ClassVar[tuple[str, ...]] = ()  # the filter's keys that only such kinds use
    beacon: ClassVar[bool] = False  # it fixes the position, and says nothing of heading
    wheeled: ClassVar[bool] = False  # it may measure the motion by wheels, which can slip
    # For noise levels that default to None: the value where the message states none either.
    noise_defaults: ClassVar[dict[str, float]] = {}

    name: str
    topic: str

    queue_size: int = parameter(
        10, "Ignored: every queue holds 5000 messages.", low=1, high=100_000
    )
    mount: Numbers | None = parameter(
        None,
        "Pose of the sensor in base_link: x, y, z, roll, pitch, yaw. Overrides TF.",
        unit="m, rad",
        low=-1e3,
        high=1e3,
        lengths=(6,),
    )
    stamp_offset: float = parameter(
        0.0,
        "Added to every stamp, to correct a known latency or clock error. Negative if stamps are "
        "late.",
        unit="s",
        low=-60,
        high=60,
    )
    rejection_probability: float | None = parameter(
        None,
        "Chi-square gate, given as the fraction of good measurements to keep, such as 0.999.",
        low=0.5,
        high=1.0,
    )
    type: str = parameter(
        "",
        "The topic's ROS type, such as my_driver/msg/Ranges. Needed for a vendor's message where "
        "types cannot be discovered, as under a Discovery Server.",
    )

    @property
    def fixed_axes(self) -> tuple[int, ...]:
        """The axes of the pose, 0 to 5, that it states in the world frame."""
        return (0, 1, 2) if self.beacon else ()

    @property
    def relative_axes(self) -> tuple[int, ...]:
        """The axes of the pose that it states relative to the robot's start."""
        return ()

    @property
    def sees_position(self) -> bool:
        """Whether it measures the position without drift, and so can judge the other sources."""
        return self.beacon

    @property
    def checks_turn(self) -> bool:
        """Whether it measures how the robot turns, and does not skid as wheels do."""
        return False

    @property
    def checks_speed(self) -> bool:
        """Whether it measures the forward speed, as a twist or as the change of its pose."""
        return False

    @property
    def has_own_yaw(self) -> bool:
        """Whether it is an orientation alone, with a yaw that counts from anywhere."""
        return False

    @property
    def sums_motion(self) -> bool:
        """Whether its pose may be a sum of its own steps, which drifts."""
        return False

    @property
    def any_type(self) -> bool:
        """Whether it reads whatever type its topic has, in place of `message_type`."""
        return False

    @property
    def stated_type(self) -> str:
        """The key `type` with its `msg`, unless a plug-in has its own key of that name."""
        kind: builtins.type = builtins.type(self)
        if parameters_of(kind).get("type") != parameters_of(SourceSettings)["type"]:
            return ""
        return self.type.replace("/", "/msg/") if self.type.count("/") == 1 else self.type

    @property
    def known_type(self) -> str:
        """The type to subscribe with, or "" if only a publisher can tell."""
        return self.stated_type or ("" if self.any_type else self.message_type)

    @property
    def type_advice(self) -> str:
        """How to make it read a topic of another type, if it can."""
        return ""

    @property
    def plain_type(self) -> builtins.type:
        """The class of the messages that `reader` gives."""
        return convert.plain_type(self.message_type)

    def reader(self, message_type: str) -> convert.Reader | None:
        """Return a function from (ROS message, receipt_ns) to plain messages, live or in replay.

        None means that this type cannot be read. The function raises ValueError for one bad
        message, and InputError, beginning with the suffix of a key, where that key is wrong.
        """
        known = message_type == self.message_type or message_type in self.other_message_types
        return convert.reader_for(message_type) if known else None

    @property
    def place_noun(self) -> str:
        """What to call one of the places that it measures."""
        return "landmark" if "landmarks" in self.shared_keys else "anchor"

    def places_in(self, message: Message) -> tuple[str, ...]:
        """Return the names of the anchors or landmarks that a message speaks of."""
        return ()

    def key_findings(self, settings: Settings) -> list[Finding]:
        """Return what is wrong with its keys, taken together. Only built-in kinds are asked."""
        return []

    def noise_level(self, name: str) -> float:
        """Return a noise level as given, or else its default."""
        given: float | None = getattr(self, name)
        return self.noise_defaults[name] if given is None else given


@dataclass(frozen=True)
class PlaceSettings(SourceSettings):
    """A source that measures known places, which are listed under its one shared key."""

    beacon = True

    place_sigma: float = parameter(
        0.0, "Standard deviation of the listed positions, per axis.", unit="m", low=0.0, high=100.0
    )


@dataclass(frozen=True)
class MaskedSettings(SourceSettings):
    """A source that takes robot_localization's mask."""

    config: Flags | None = parameter(
        None,
        "Mask of what to fuse: x, y, z, roll, pitch, yaw, vx, vy, vz, vroll, vpitch, vyaw, ax, "
        "ay, az. setup.md lists the defaults.",
        lengths=(15,),
    )

    rolls: ClassVar[bool] = False  # its vx is that of wheels, which hardly slide sideways
    default_axes: ClassVar[tuple[int, ...]] = ()
    carried_axes: ClassVar[tuple[int, ...]] = tuple(range(15))  # those that its message holds

    def axes(self, start: int, stop: int) -> tuple[int, ...]:
        """Return the selected entries of the mask in a range, counted from `start`."""
        mask = self.config or [axis in self.default_axes for axis in range(15)]
        return tuple(axis - start for axis in range(start, stop) if mask[axis])


def _limits(default: Numbers | None, doc: str) -> Any:
    return parameter(default, f"{doc}: vx, vy, vz, vroll, vpitch, vyaw.", low=0.0, high=1e6,
                     lengths=(6,))  # fmt: skip


@dataclass(frozen=True)
class Settings:
    """One filter's parameters, checked and frozen. Each key of the filter is an attribute.

    `sources` holds each source's `SourceSettings`. Take it from `Estimator.settings`, and change a
    copy with `dataclasses.replace`.
    """

    sources: tuple[SourceSettings, ...] = ()
    anchors: dict[str, Numbers] = field(default_factory=dict)
    landmarks: dict[str, Numbers] = field(default_factory=dict)

    frequency: float = parameter(
        30.0, "Rate of odometry/filtered, TF and replay's rows.", unit="Hz", low=0.01, high=10_000
    )
    prediction_frequency: float | None = parameter(
        None,
        "Rate of the prediction timer and of pose/filtered. Defaults to frequency.",
        unit="Hz",
        low=0.01,
        high=10_000,
    )
    two_d_mode: bool = parameter(False, "Use the planar model: roll, pitch and height are fixed.")
    sensor_timeout: float | None = parameter(
        None,
        "Minimum time without messages before a source is reported as stale. The status waits at "
        "least 1 s.",
        unit="s",
        low=0.0,
        high=1e6,
    )
    alert_limit: float | None = parameter(
        None,
        "The status is lost while the error bound, bound_m, exceeds this. Defaults to 30 m, or to "
        "no limit if no source measures position.",
        unit="m",
        low=1e-3,
        high=1e6,
    )

    map_frame: str = parameter("map", "The frame that does not drift, and may jump.")
    odom_frame: str = parameter("odom", "The frame that is continuous, and may drift.")
    base_link_frame: str = parameter("base_link", "The robot's frame.")
    base_link_frame_output: str | None = parameter(
        None, "Child frame name in the output. Defaults to base_link_frame."
    )
    world_frame: str | None = parameter(
        None, "Frame of the estimate: map_frame or odom_frame. Defaults to odom_frame."
    )
    tf_prefix: str = parameter("", "Prefix of the map, odom, base_link and world frame names.")

    publish_tf: bool = parameter(
        True, "Publish odom -> base_link, or map -> odom if world_frame is map."
    )
    publish_odom_tf: bool = parameter(
        False, "If world_frame is map, also publish a smooth odom -> base_link and odometry/local."
    )
    publish_acceleration: bool = parameter(False, "Publish accel/filtered.")
    pose_stamped: bool = parameter(
        True, "pose/filtered is a PoseWithCovarianceStamped; if false, a bare PoseWithCovariance."
    )
    transform_time_offset: float = parameter(
        0.0, "Added to the stamp of the world frame's transform.", unit="s", low=-60.0, high=60.0
    )
    print_diagnostics: bool = parameter(True, "Publish /diagnostics.")
    autostart: bool = parameter(True, "Start at once. If false, wait for the lifecycle services.")
    state_file: str = parameter(
        "",
        "File in which the node saves its pose, datum and calibration, to resume after a restart.",
    )
    disabled_at_startup: bool = parameter(False, "Ignore all input until the enable service.")

    initial_pose: Numbers | None = parameter(
        None,
        "Approximate initial pose: x, y, z, roll, pitch, yaw. By default the absolute sources "
        "give it, or else it is the origin.",
        unit="m, rad",
        low=-1e8,
        high=1e8,
        lengths=(6,),
    )
    initial_state: Numbers | None = parameter(
        None,
        "Initial state, in the order of the mask. initial_pose overrides its first six values.",
        low=-1e8,
        high=1e8,
        lengths=(15,),
    )
    initial_estimate_covariance: Numbers | None = parameter(
        None,
        "Covariance of the initial state: the diagonal, or the full matrix.",
        low=-1e12,
        high=1e12,
        lengths=(15, 225),
    )
    process_noise_covariance: Numbers | None = parameter(
        None,
        "Process noise per second: the diagonal, or the full matrix. Replaces the four noise "
        "densities from acceleration_noise on, unless it is robot_localization's default.",
        low=-1e9,
        high=1e9,
        lengths=(15, 225),
    )
    dynamic_process_noise_covariance: bool = parameter(
        False, "Scale the pose block of process_noise_covariance by the squared speed."
    )
    acceleration_noise: float = noise(
        0.7, "Process noise density of the velocity, on axes with no accelerometer.", "m/s/sqrt(s)"
    )
    angular_acceleration_noise: float = noise(
        3.0, "Process noise density of the angular velocity.", "rad/s/sqrt(s)"
    )
    jerk_noise: float = noise(
        5.0,
        "Process noise density of the acceleration, on axes with an accelerometer.",
        "m/s^2/sqrt(s)",
    )
    inertial_velocity_noise: float = noise(
        0.12, "Process noise density of the velocity, on axes with an accelerometer.", "m/s/sqrt(s)"
    )
    slope_noise: float = noise(
        0.1,
        "In two_d_mode with odometry: random walk of the accelerometer's bias, for slopes.",
        "m/s^2/sqrt(s)",
    )
    learn_motion_noise: bool = parameter(
        True, "Estimate the noise of odometry and IMUs, from their readings and the corrections."
    )
    nonholonomic: bool | None = parameter(
        None,
        "Constrain the sideways and vertical velocity of base_link to zero, as on a car. By "
        "default, vy and vz are constrained only if vx is fused and they are not.",
    )
    standstill_updates: bool = parameter(
        True, "Fuse zero-velocity and zero-rate updates while the robot is stationary."
    )
    gravitational_acceleration: float = parameter(
        9.80665, "Local gravity.", unit="m/s^2", low=0.0, high=100.0
    )
    tag_side: str = parameter(
        "auto",
        "Whether the tag is above or below anchors that are all at one height. auto takes the "
        "side of initial_pose, or else below, unless that is under the floor.",
        choices=("auto", "above", "below"),
    )
    datum: Numbers | None = parameter(
        None,
        "Latitude, longitude and altitude of the world's origin. Defaults to the first fix.",
        unit="deg, deg, m",
        low=-1e5,
        high=1e5,
        lengths=(3,),
    )

    smooth_lagged_data: bool = parameter(
        True, "Fuse a late message at its own stamp by rewinding. If false, fuse it as if current."
    )
    history_length: float = parameter(
        1.0, "Messages later than this are dropped. The sign is ignored.", unit="s", low=-600,
        high=600,
    )  # fmt: skip
    reset_on_time_jump: bool = parameter(
        True,
        "Start afresh when a bag loops or a simulator is reset. If false, keep the state. "
        "A step of the wall clock always keeps it.",
    )
    recovery: bool = parameter(
        True, "When an absolute source disagrees, also test whether the robot slipped or was moved."
    )

    screening: bool = parameter(
        True, "Check the sources for driver faults, and correct or drop the faulty data."
    )

    use_control: bool = parameter(False, "Use cmd_vel in the prediction.")
    stamped_control: bool | None = parameter(
        None,
        "cmd_vel is a TwistStamped. By default the type of its publisher decides, which cannot be "
        "discovered under a Discovery Server.",
    )
    control_timeout: float = parameter(
        0.2, "A command older than this is not used.", unit="s", low=0.0, high=1e6
    )
    control_config: Flags | None = parameter(
        None, "Which of vx, vy, vz, vroll, vpitch, vyaw are commanded.", lengths=(6,)
    )
    acceleration_limits: Numbers = _limits((1.0,) * 6, "Largest commanded acceleration")
    acceleration_gains: Numbers = _limits((1.0,) * 6, "Acceleration per unit of velocity error")
    deceleration_limits: Numbers | None = _limits(None, "Replaces acceleration_limits in braking")
    deceleration_gains: Numbers | None = _limits(None, "Replaces acceleration_gains in braking")

    alpha: float = parameter(0.001, "UKF: spread of the sigma points.", low=1e-4, high=1.0)
    beta: float = parameter(
        2.0, "UKF: prior on the distribution; 2 suits a Gaussian.", low=0.0, high=100.0
    )
    kappa: float = parameter(0.0, "UKF: secondary scaling parameter.", low=-14.0, high=100.0)

    def places_of(self, source: SourceSettings) -> dict[str, Numbers]:
        """Return the listed places that a source's messages may name."""
        return self.landmarks if "landmarks" in source.shared_keys else self.anchors

    def _prefixed(self, frame: str) -> str:
        prefix = self.tf_prefix.strip("/")
        return f"{prefix}/{frame.lstrip('/')}" if prefix else frame.lstrip("/")

    @property
    def map_id(self) -> str:
        """The map frame's name in messages."""
        return self._prefixed(self.map_frame)

    @property
    def odom_id(self) -> str:
        """The odom frame's name in messages."""
        return self._prefixed(self.odom_frame)

    @property
    def base_id(self) -> str:
        """The robot frame's name in incoming messages."""
        return self._prefixed(self.base_link_frame)

    @property
    def output_base_id(self) -> str:
        """The robot frame's name in outgoing messages."""
        return self._prefixed(self.base_link_frame_output or self.base_link_frame)

    @property
    def world_id(self) -> str:
        """The world frame's name in messages."""
        return self._prefixed(self.world_frame or self.odom_frame)
