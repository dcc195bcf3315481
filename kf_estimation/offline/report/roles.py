"""What each source contributes to the estimate, by its keys."""

from __future__ import annotations

from kf_estimation.localization.settings import MaskedSettings, Settings, SourceSettings

SPEED, TURNS, ACCELERATION = "speed", "turns", "acceleration"


def is_absolute(source: SourceSettings, settings: Settings) -> bool:
    """Whether a source says where the robot is. Neither a depth nor a pose in odom does."""
    if isinstance(source, MaskedSettings) and not source.axes(0, 2):
        return False
    drifts = source.wheeled and settings.world_id == settings.odom_id
    return source.sees_position or (0 in source.fixed_axes and not drifts)


def measured(source: SourceSettings) -> set[str]:
    """Return what it tells of the motion, as a rate or as a pose that changes."""
    if not isinstance(source, MaskedSettings):
        return set()
    axes = set(source.axes(0, 15)).intersection(source.carried_axes)
    wanted = {SPEED: {0, 1, 6, 7}, TURNS: {5, 11}, ACCELERATION: {12, 13}}
    return {name for name, own in wanted.items() if axes & own}


def is_steered(settings: Settings) -> bool:
    """Whether the velocity is known along the robot's axes, which ties heading to course."""
    return bool(settings.nonholonomic) or any(
        source.axes(6, 8) or (source.axes(0, 2) and _gives_steps(source))
        for source in settings.sources
        if isinstance(source, MaskedSettings)
    )


def _gives_steps(source: MaskedSettings) -> bool:
    return source.sums_motion or bool(getattr(source, "differential", False))
