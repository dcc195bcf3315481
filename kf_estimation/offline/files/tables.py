"""The layouts of the long tables that replay fills, and the scores and the report read."""

import struct

import numpy as np

from kf_estimation.localization.records import Cause, Outcome, Record

POSE = np.dtype([("time_ns", "i8"), ("position_m", "f8", 3), ("orientation", "f8", 4)])
ROW = np.dtype(
    [
        *POSE.descr,
        ("euler_rad", "f8", 3),  # roll, pitch, yaw
        ("linear_mps", "f8", 3),
        ("angular_radps", "f8", 3),
        ("position_covariance", "f8", (3, 3)),
        ("yaw_variance", "f8"),
        ("bound_m", "f8"),
        ("status", "u1"),  # 0 for OK, 1 for degraded, or 2 for lost
    ]
)
# Latitude and longitude in degrees, and altitude in metres. They are NaN until there is a datum.
PLACE = np.dtype([("time_ns", "i8"), ("geodetic", "f8", 3)])
# A source's own account of the speed, and of the turn about base_link's z axis.
MOTION = np.dtype(
    [
        ("time_ns", "i8"),
        ("speed_mps", "f8"),
        ("turn_radps", "f8"),
        ("velocity_mps", "f8", 2),  # forward and left, of the point `place_m` in base_link
        ("place_m", "f8", 2),
    ]
)
# The wheels alone: their speed, and x, y and yaw in their own frame.
ODOMETRY = np.dtype([("time_ns", "i8"), ("speed_mps", "f8"), ("pose", "f8", 3)])
# A Record. `outcome`, `cause` and `anchor` index OUTCOMES, CAUSES and Run.anchor_names.
RECORD = np.dtype(
    [
        ("stamp_ns", "i8"),
        ("outcome", "u1"),
        ("cause", "u1"),
        ("dof", "u1"),
        ("anchor", "u2"),
        ("nis", "f8"),
        ("log_likelihood", "f8"),
        *((name, "f8") for name in Record._fields[Record._fields.index("residual") :]),
    ]
)
PACKED_RECORD = struct.Struct("=qBBBH5d")  # one row of RECORD
OUTCOMES = tuple(Outcome)
CAUSES = tuple(Cause)
# A row beside the truth at its time.
PAIR = np.dtype(
    [
        *POSE.descr,
        ("position_covariance", "f8", (3, 3)),
        ("true_position_m", "f8", 3),
        ("true_orientation", "f8", 4),
    ]
)
