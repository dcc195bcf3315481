"""What a source of poses or orientations is, by its keys."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from kf_estimation.localization.sensors.base import Context
from kf_estimation.localization.sensors.twist_part import TwistNoiseSettings
from kf_estimation.localization.sensors.wheels import CalibrationSettings
from kf_estimation.localization.settings import MaskedSettings
from kf_estimation.models.state import ATTITUDE, YAW
from kf_estimation.parameters.declare import message_noise, parameter


@dataclass(frozen=True)
class OrientationSettings(MaskedSettings):
    """A source of orientations."""

    noise_defaults: ClassVar[dict[str, float]] = {"orientation_noise": 0.05}

    differential: bool = parameter(False, "Fuse the change between poses, as a twist.")
    relative: bool = parameter(False, "Fuse the pose relative to the first one received.")
    drifts: bool | None = parameter(
        None,
        "The pose, or an IMU's yaw, is in the source's own frame, which may drift or be reset. "
        "The default is true for odometry in odom_frame whose yaw or twist is fused.",
    )
    orientation_noise: float | None = message_noise("Standard deviation of an angle.", "rad")
    learn_noise: bool = parameter(
        True,
        "Estimate the white and the correlated noise. If false, the stated noise is all white.",
    )

    first_pose_axis: ClassVar[int] = 3

    @property
    def pose_axes(self) -> tuple[int, ...]:
        """The selected axes of the pose, 0 to 5."""
        return tuple(axis for axis in self.axes(0, 6) if axis >= self.first_pose_axis)

    @property
    def fixed_axes(self) -> tuple[int, ...]:
        """The axes of the pose that it states in the world frame."""
        if self.differential:
            return ()
        if self.relative:  # gravity ties the tilt in any frame
            return tuple(a for a in self.pose_axes if a != YAW and self.pose_axes[0] >= ATTITUDE)
        return self.pose_axes

    @property
    def relative_axes(self) -> tuple[int, ...]:
        """The axes of the pose that it states relative to the robot's start."""
        return self.pose_axes if self.relative and not self.differential else ()

    @property
    def checks_turn(self) -> bool:
        """Whether its yaw is fused as its change."""
        return YAW in self.pose_axes and (self.differential or self.sums_motion)

    @property
    def has_own_yaw(self) -> bool:
        """Whether it is an orientation alone, with a yaw that counts from anywhere."""
        if self.differential:  # the changes of a yaw add up to a yaw again
            return self.pose_axes == (YAW,) and not self.sums_motion and self.first_pose_axis > 0
        own = self.relative or bool(self.drifts)
        return own and self.pose_axes[:1] >= (ATTITUDE,) and YAW in self.pose_axes


@dataclass(frozen=True)
class PositionSettings(CalibrationSettings, OrientationSettings, TwistNoiseSettings):
    """A source of poses."""

    noise_defaults: ClassVar[dict[str, float]] = {
        **TwistNoiseSettings.noise_defaults,
        **OrientationSettings.noise_defaults,
        "position_noise": 0.1,
    }

    first_pose_axis = 0

    position_noise: float | None = message_noise("Standard deviation of a position.", "m")

    @property
    def sums_motion(self) -> bool:
        """Whether its pose may be a sum of its own steps, which drifts."""
        return bool(self.drifts and self.axes(0, 3))

    @property
    def checks_speed(self) -> bool:
        """Whether its mask has the forward speed, or its x is fused as its change."""
        changes = 0 in self.pose_axes and (self.differential or self.sums_motion)
        return changes or super().checks_speed


def changed_axes(settings: OrientationSettings, context: Context) -> tuple[int, ...]:
    """Return the axes on which a source's poses may be fused as their change."""
    axes = {axis for axis in settings.pose_axes if axis in context.layout.axes}
    if settings.has_own_yaw:
        return ()
    if settings.differential or not axes:
        return tuple(sorted(axes))
    # Where another source decides the position, one with an origin of its own can only tell change.
    decided = context.world_is_given or not context.fixed_axes.isdisjoint(axes)
    if not (settings.sums_motion or (settings.relative and decided and min(axes) < ATTITUDE)):
        return ()
    # A step along x and y is one along the source's own axes, which turn with it.
    return tuple(sorted(axes | {0, 1, YAW} if min(axes) < 2 else axes))
