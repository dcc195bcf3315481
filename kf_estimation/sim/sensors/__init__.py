"""Simulated sensors: what each is like, and the messages that it makes from the true motion."""

from kf_estimation.sim.sensors.absolute import Depth, Gnss, Ranging, SecondGnss, Slam
from kf_estimation.sim.sensors.base import Sensor, Vector, World
from kf_estimation.sim.sensors.dead_reckoning import GRAVITY_MPS2, Inertial, Wheels, roll_on
from kf_estimation.sim.sensors.drifting import Ahrs, Compass, Dvl, VisualOdometry
from kf_estimation.sim.sensors.encoders import Encoders
from kf_estimation.sim.sensors.navigation import Baseline, Doppler, Gauge, Magnetometer

__all__ = [
    "GRAVITY_MPS2",
    "Ahrs",
    "Baseline",
    "Compass",
    "Depth",
    "Doppler",
    "Dvl",
    "Encoders",
    "Gauge",
    "Gnss",
    "Inertial",
    "Magnetometer",
    "Ranging",
    "SecondGnss",
    "Sensor",
    "Slam",
    "Vector",
    "VisualOdometry",
    "Wheels",
    "World",
    "roll_on",
]
