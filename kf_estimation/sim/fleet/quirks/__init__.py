"""The faults of real drivers, each as a change to the messages of one source of a sound robot.

with_quirk(draw(17))  # any fault that this robot can have
with_quirk(draw(17), "gyro_wrong_range", "imu0", size=0.125)
"""

from kf_estimation.sim.fleet.quirks.choice import QUIRKS, QuirkyRobot, possible, with_quirk

__all__ = ["QUIRKS", "QuirkyRobot", "possible", "with_quirk"]
