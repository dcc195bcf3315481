"""A path of straight lines and arcs in closed form, and messages written along it."""

import math
from types import SimpleNamespace

import numpy as np
from field_rig import imu, odom, pose, times, wrap

GYRO = "vyaw"
TOUR = [(2, 0, 0), (6, 1, 0), (4, 1, 0.4), (6, 1, 0), (4, 1, -0.4)]


class Legs:
    """Each leg is a duration, a speed and a turn rate. The robot stands after the last."""

    def __init__(self, legs, start=(0.0, 0.0, 0.0), seed=0):
        self.legs, self.start = legs, start
        self.duration_s = sum(leg[0] for leg in legs)
        self.noise = np.random.default_rng(seed).normal

    def at(self, t):
        x, y, yaw = self.start
        for duration_s, speed, turn in self.legs:
            dt = min(t, duration_s)
            chord = speed * dt * np.sinc(turn * dt / math.tau)
            x, y = (
                x + chord * math.cos(yaw + turn * dt / 2),
                y + chord * math.sin(yaw + turn * dt / 2),
            )
            yaw, t = yaw + turn * dt, t - duration_s
            if t <= 1e-9:
                return SimpleNamespace(x=x, y=y, yaw=yaw, speed=speed, turn=turn)
        return SimpleNamespace(x=x, y=y, yaw=yaw, speed=0.0, turn=0.0)

    def wheels(self, t, speed_scale=1.0, turn_scale=1.0, **more):
        now = self.at(t)
        errors = self.noise(0, 0.003, 2) * bool(now.speed or now.turn)
        return odom(
            t, speed_scale * now.speed + errors[0], turn_scale * now.turn + errors[1], **more
        )

    def imu(self, t, bias=0.0, yaw_from=0.0, var=1e-4):
        now = self.at(t)
        yaw = now.yaw - yaw_from + self.noise(0, 1e-3)
        return imu(t, (0, 0, now.turn + bias + self.noise(0, 0.003)), rpy=(0, 0, yaw), var=var)

    def pose(self, t, sigma=0.02, frame="map", var=None, lever_m=0.0):
        now = self.at(t)
        x, y, yaw = (now.x, now.y, now.yaw) + self.noise(0, sigma, 3) * (1, 1, 0.3)
        place = (x + lever_m * math.cos(now.yaw), y + lever_m * math.sin(now.yaw), 0)
        return pose(t, place, (0, 0, yaw), var or sigma**2, frame)

    def run(self, rig, **sources):
        """Each source is a rate and a function from a time to a message, or to None."""
        due = [
            (round(t, 6), rank, name, make)
            for rank, (name, (rate_hz, make)) in enumerate(sources.items())
            for t in times(0, self.duration_s, rate_hz)
        ]
        due += [(round(t, 6), len(sources), "", None) for t in times(0.5, self.duration_s, 10)]
        rows = []
        for t, _, name, make in sorted(due):
            if make is None:
                state, true = rig.state(t), self.at(t)
                miss = state.position[:2] - (true.x, true.y)
                sigmas = math.sqrt(miss @ np.linalg.solve(state.covariance[:2, :2], miss))
                miss_rad = abs(wrap(state.yaw - true.yaw))
                rows.append(
                    (t, math.hypot(*miss), miss_rad, sigmas, *state.position[:2], state.yaw)
                )
            elif (message := make(t)) is not None:
                rig.send(name, message, at=t)
        return np.rec.fromrecords(rows, names="t,error_m,error_rad,sigmas,x,y,yaw")
