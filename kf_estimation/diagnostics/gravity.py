"""Whether an accelerometer's first readings fit its mount and its parameters."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from kf_estimation.diagnostics.finding import Finding
from kf_estimation.diagnostics.wording import inertial as words
from kf_estimation.geometry import rotation
from kf_estimation.geometry.rigid import Rigid
from kf_estimation.localization.engine import Engine
from kf_estimation.localization.screening.thresholds import ONE_G
from kf_estimation.localization.settings import MaskedSettings, SourceSettings
from kf_estimation.messages.types import Imu, Message

_STEEPEST_START_DEG = 30.0


def gravity_findings(
    source: SourceSettings, messages: Sequence[Message], estimator: Engine
) -> Iterator[Finding]:
    """Judge a source that fuses the accelerations of sensor_msgs/Imu. Others give nothing."""
    settings, name = estimator.settings, source.name
    samples = [
        message
        for message in messages
        if isinstance(message, Imu)
        and message.acceleration_covariance[0] != -1.0
        and math.hypot(*message.acceleration_mps2) < 1e6
    ]
    axes = source.axes(12, 15) if isinstance(source, MaskedSettings) else ()
    gravity_mps2 = settings.gravitational_acceleration
    if not samples or not gravity_mps2 or not axes:
        return
    forces = np.array([message.acceleration_mps2 for message in samples])
    forces *= getattr(source, "acceleration_factor", 1.0)
    felt = float(np.median(np.linalg.norm(forces, axis=1)))
    removal = getattr(source, "remove_gravitational_acceleration", None)
    if felt < 0.5 * gravity_mps2 and not ONE_G[0] < felt < ONE_G[1]:  # else it may be in g
        if removal:
            yield words.gravity_removal(name, felt, gravity_mps2, removed=True)
        return
    if felt >= 0.5 * gravity_mps2 and removal is False and not settings.two_d_mode and 2 in axes:
        yield words.gravity_removal(name, felt, gravity_mps2, removed=False)
    mount = estimator.frames.lookup(settings.base_id, samples[0].frame or settings.base_id)
    mount = mount if source.mount is None else Rigid.from_euler(source.mount)
    if mount is not None:
        x, y, z = force = rotation.rotate(mount.orientation, np.median(forces, axis=0).tolist())
        tilt_deg = math.degrees(math.atan2(math.hypot(x, y), z))
        if tilt_deg > _STEEPEST_START_DEG:
            yield words.gravity_tilted(name, settings.base_id, force, tilt_deg)
