"""How to tell visual or lidar odometry from that of wheels."""

from __future__ import annotations

import math
import re
from functools import lru_cache

from kf_estimation.messages.types import Odometry

LOOKING_AHEAD = (-math.pi / 2, 0.0, -math.pi / 2)  # an optical frame's angles in a body's
_NAMES = re.compile(
    r"(?<![a-z])(visual|vio|vo|vins|vslam|slam|lidar|laser|scan|icp|kiss|(fast|point)?lio|camera"
    r"|zed\w*|t265|rtabmap|rf2o)(?![a-z])"
)


@lru_cache(maxsize=64)
def is_tracker_name(name: str) -> bool:
    """Return whether a topic or a frame is named for a camera, a scanner or their odometry."""
    return bool(_NAMES.search(name.lower()))


def is_named(topic: str, message: Odometry) -> bool:
    """Return whether any of its names is a tracker's."""
    return is_tracker_name(f"{topic} {message.pose.frame} {message.twist.frame}")


def shows_a_tracker(last: Odometry, now: Odometry) -> bool:
    """Return whether a pose climbs and tilts, as no wheels' does, with no twist of its own."""
    old, pose, twist = last.pose, now.pose, now.twist
    if not (abs(old.position_m[2] - pose.position_m[2]) > 0.0 and any(pose.orientation[:2])):
        return False
    # rtabmap derives its twist from the pose, and both covariances from one registration.
    derived = 0.0 < pose.covariance[0] == 2.0 * twist.covariance[0] < 1.0
    return derived or not any((*twist.linear_mps, *twist.angular_radps))
