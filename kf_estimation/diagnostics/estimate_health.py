"""Whether the estimate can be steered by."""

from __future__ import annotations

import math

from kf_estimation.diagnostics.finding import OK
from kf_estimation.diagnostics.status import DISCOVERY_S, Status
from kf_estimation.diagnostics.wording import estimate as words
from kf_estimation.localization.engine import Engine

_AXES = ("x_m", "y_m", "z_m", "roll_rad", "pitch_rad", "yaw_rad")


def estimate_status(
    estimator: Engine, now_ns: int, running_s: float, missing_tf: str, *, all_silent: bool
) -> Status:
    """Make the status `estimate`: the concerns of `localization/status`, with advice."""
    time_ns = estimator.data_time_ns(now_ns)
    pose, status = estimator.pose(time_ns), estimator.status(time_ns)
    findings = [words.concern(each) for each in status.concerns]
    if estimator.enabled and pose is None:
        if running_s < DISCOVERY_S:
            findings = [each._replace(level=OK) for each in findings]
        elif all_silent:
            findings = [words.nothing_heard()]
    values = {"frame": estimator.settings.world_id, "bound_m": f"{status.bound_m:.4g}"}
    if pose is not None:
        sigmas = [math.sqrt(max(variance, 0.0)) for variance in pose[1].diagonal().tolist()]
        values |= {f"sigma_{axis}": f"{s:.4g}" for axis, s in zip(_AXES, sigmas, strict=True)}
        values["heading_known"] = str(estimator.heading_known).lower()
    if missing_tf:
        findings.append(words.missing_odom_tf(missing_tf))
    return Status("estimate", findings, values)
