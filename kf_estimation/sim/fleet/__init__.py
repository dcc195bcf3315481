"""Seeded random robots: any vehicle, with any sensible set of sources, file and start."""

from kf_estimation.sim.fleet.mishaps import FAULTS, with_fault
from kf_estimation.sim.fleet.outfit import PLACES, draw
from kf_estimation.sim.fleet.robot import Fitted, Robot

__all__ = ["FAULTS", "PLACES", "Fitted", "Robot", "draw", "with_fault"]
