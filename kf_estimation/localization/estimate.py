"""What the estimator publishes."""

from __future__ import annotations

from typing import NamedTuple

from kf_estimation.filters._space import Array
from kf_estimation.messages.types import Floats

OK, DEGRADED, LOST = 0, 1, 2  # as OK, WARN and ERROR of diagnostic_msgs/DiagnosticStatus


class Estimate(NamedTuple):
    """base_link at one time. Covariances follow REP-103: x, y, z, then turns about fixed axes."""

    time_ns: int
    position_m: Floats  # in the world frame
    orientation: Floats  # in the world frame: x, y, z, w
    pose_covariance: Array  # (6, 6)
    linear_mps: Floats  # in base_link
    angular_radps: Floats  # in base_link
    twist_covariance: Array  # (6, 6)
    acceleration_mps2: Floats  # in base_link, without gravity
    acceleration_covariance: Array  # (3, 3)


class Concern(NamedTuple):
    """One reason why a status is not OK."""

    kind: str  # a fixed name for programs, from [the list](nav2.md#the-status)
    level: int  # 1 for degraded, or 2 for lost
    text: str  # in words, which may change


class Status(NamedTuple):
    """Whether a robot can steer by the estimate, as on the topic `localization/status`."""

    level: int  # 0 for OK, 1 for degraded, or 2 for lost
    cause: str  # the texts of all the concerns in one line, or nothing
    bound_m: float  # the horizontal error exceeds it under 1% of the time; inf with no estimate
    concerns: tuple[Concern, ...]  # the worst first


class Learned(NamedTuple):
    """A calibration value. `<source>_<name>` is the parameter that would start from it."""

    value: float | tuple[float, ...]
    sigma: float | tuple[float, ...]
