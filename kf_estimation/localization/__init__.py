"""The estimator that the nodes and replay share. Only the names below are public.

A program needs `Estimator` and the messages (docs/python.md). A plug-in adds a kind of sensor by
subclassing `SourceSettings` and `Sensor` (docs/plug-ins.md).
"""

from kf_estimation.localization.error_model import ErrorModel
from kf_estimation.localization.estimate import Concern, Estimate, Status
from kf_estimation.localization.estimator import Estimator
from kf_estimation.localization.measurement import Measurement, State
from kf_estimation.localization.records import Cause
from kf_estimation.localization.refusal import Refusal
from kf_estimation.localization.sensors.base import Context, Sensor
from kf_estimation.localization.settings import Settings, SourceSettings
from kf_estimation.messages.types import (
    Difference,
    Fix,
    Heading,
    Imu,
    Joints,
    MagneticField,
    Odometry,
    Pose,
    Pressure,
    Range,
    Sighting,
    Stamped,
    Transform,
    Twist,
)
from kf_estimation.native.twins import interpreted
from kf_estimation.parameters.declare import parameter

# A plug-in's holds whatever it is given, so that its mistakes are named alike, compiled or not.
globals().update(Measurement=interpreted(Measurement))

__all__ = [
    "Cause",
    "Concern",
    "Context",
    "Difference",
    "ErrorModel",
    "Estimate",
    "Estimator",
    "Fix",
    "Heading",
    "Imu",
    "Joints",
    "MagneticField",
    "Measurement",
    "Odometry",
    "Pose",
    "Pressure",
    "Range",
    "Refusal",
    "Sensor",
    "Settings",
    "Sighting",
    "SourceSettings",
    "Stamped",
    "State",
    "Status",
    "Transform",
    "Twist",
    "parameter",
]
