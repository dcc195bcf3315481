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
    return bool(_NAMES.search(name.lower())) or name.rpartition("/")[2] == "Odometry"  # FAST-LIO's


def is_named(topic: str, message: Odometry) -> bool:
    """Return whether any of its names is a tracker's."""
    return any(map(is_tracker_name, (topic, message.pose.frame, message.twist.frame)))


def shows_a_tracker(last: Odometry, now: Odometry) -> bool:
    """Return whether a pose climbs and tilts, as no wheels' does, with no twist of its own."""
    old, pose, twist = last.pose, now.pose, now.twist
    spatial = abs(old.position_m[2] - pose.position_m[2]) > 0.0 and any(pose.orientation[:2])
    # rtabmap derives its twist from the pose, and both covariances from each registration.
    if all(0.0 < m.pose.covariance[0] == 2.0 * m.twist.covariance[0] < 1.0 for m in (last, now)):
        return spatial or pose.covariance[0] != old.covariance[0]
    return spatial and not any((*twist.linear_mps, *twist.angular_radps))
