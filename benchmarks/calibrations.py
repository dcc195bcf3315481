"""How well `calibrate` finds mounts and delays that it is not told, and how honest its sigmas are.

    python benchmarks/calibrations.py FIRST END [--seconds 120] [--slope 0.08] [--straight]

Each robot has wheels, an IMU in any orientation and an RTK receiver. Its file has no mount and no
delay. A value that is not adopted counts with the error of the file's.
"""

from __future__ import annotations

import argparse
import math
import os
import resource
import time
from collections import defaultdict

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scipy.spatial.transform import Rotation

from kf_estimation.errors import InputError
from kf_estimation.localization.configuration import build_settings
from kf_estimation.offline.calibration.calibrate import calibrate
from kf_estimation.offline.calibration.results import MOUNT, Calibration
from kf_estimation.offline.replay.inputs import Listed
from kf_estimation.sim.fleet import Fitted, Robot
from kf_estimation.sim.sensors import Gnss, Inertial, Wheels
from kf_estimation.sim.vehicles import WHEELED, Course

LIMITS = {"antenna (m)": 0.03, "gnss0 delay (s)": 0.01, "imu0 delay (s)": 0.01, "tilt (deg)": 1.0}


def draw(seed: int, duration_s: float, slope: float = 0.0, straight: bool = False) -> Robot:
    """Return a robot that drives figures of eight, with one stop."""
    random = np.random.default_rng([seed, 25])
    uniform, vehicle = random.uniform, str(random.choice(WHEELED))
    speed_mps = uniform(2.0, 6.0) if vehicle == "car" else uniform(0.5, 1.5)
    course = Course(
        vehicle="differential" if straight else vehicle,
        speed_mps=speed_mps,
        size_m=1e5 if straight else speed_mps * uniform(4.0, 9.0),
        width=uniform(0.4, 0.7) * random.choice([-1, 1]),
        start=(0.0, 0.0, 0.0, uniform(-3.0, 3.0)),
        stops_s=uniform(0.2, 0.8) * duration_s,
        spin_rad=0.0 if vehicle == "car" or straight else uniform(-4.0, 4.0),
        slope=slope,
    )
    wheels = Wheels(
        rate_hz=float(random.choice([20.0, 50.0])),
        speed_scale=uniform(0.95, 1.05),
        yaw_rate_scale=uniform(1.2, 1.8) if vehicle == "skid" else uniform(0.92, 1.08),
        zero_at_rest=True,
    )
    turn = Rotation.from_quat(random.normal(size=4)).as_euler("xyz")
    late_s = uniform(0.0, (0.05, 0.2))
    imu = Inertial(
        rate_hz=float(random.choice([50.0, 100.0, 200.0])),
        mount=(*uniform(-0.3, 0.3, 3), *turn),
        stamp_error_s=late_s[0],
        delay_s=late_s[0],
        gyro_scale=uniform(0.99, 1.01),
        gyro_bias_radps=tuple(random.normal(0.0, 0.01, 3)),
        acceleration_bias_mps2=tuple(random.normal(0.0, 0.15, 3)),
    )
    sigma_m = uniform(0.01, 0.025)
    gnss = Gnss(
        rate_hz=float(random.choice([5.0, 10.0])),
        sigma_m=(sigma_m, sigma_m, 2.0 * sigma_m),
        correlated_share=uniform(0.0, 0.7),
        mount=(*uniform(-0.8, 0.8, 2), uniform(0.2, 1.0), 0.0, 0.0, 0.0),
        stamp_error_s=late_s[1],
        delay_s=late_s[1],
    )
    fitted = Fitted("wheels", wheels), Fitted("imu", imu), Fitted("rtk", gnss)
    keys = {"two_d_mode": bool(random.integers(2)), "world_frame": "map"}
    return Robot(seed, course, fitted, keys, duration_s=duration_s)


def calibrated(robot: Robot) -> tuple[Calibration, float]:
    """Return what is found with no mount in the file, and the CPU seconds that it took."""
    values = {key: value for key, value in robot.parameters.items() if not key.endswith("_mount")}
    settings = build_settings(values)[0]
    feed, start_s = Listed([], robot.inputs(), settings), time.process_time()
    return calibrate(feed, settings), time.process_time() - start_s


def errors(robot: Robot, found: Calibration) -> tuple[list[float], dict[str, float]]:
    """Return those of LIMITS, and the error of each revealed value in its sigmas."""
    sensors = {name: each.sensor for name, each in robot.sources.items()}
    ups = [
        Rotation.from_euler("xyz", mount[3:]).as_matrix()[2]
        for mount in (sensors["imu0"].mount, found.sources["imu0"].mount)
    ]
    tilt_rad = math.acos(min(ups[0] @ ups[1], 1.0))
    delays_s = [
        abs(
            found.sources[name].changes.get(f"{name}_stamp_offset", 0.0)
            + sensors[name].stamp_error_s
        )
        for name in ("gnss0", "imu0")
    ]
    antenna_m = math.dist(sensors["gnss0"].mount[:2], found.sources["gnss0"].mount[:2])
    sigmas = {}
    for name, sensor in sensors.items():
        true = dict(zip(MOUNT, sensor.mount, strict=True), stamp_offset=-sensor.stamp_error_s)
        for key in ("speed_scale", "yaw_rate_scale"):
            true[key] = 1.0 - 1.0 / getattr(sensor, key, 1.0)
        values = {value.name: value for value in found.sources[name].values}
        misses = {key: value.found - true[key] for key, value in values.items()}
        if "roll" in values:  # the sigmas are of turns about base_link's axes
            fitted = Rotation.from_euler("xyz", [values[key].found for key in MOUNT[3:]])
            turn = fitted * Rotation.from_euler("xyz", sensor.mount[3:]).inv()
            misses.update(zip(MOUNT[3:], turn.as_rotvec(), strict=True))
        sigmas |= {f"{name} {k}": misses[k] / v.sigma for k, v in values.items() if v.revealed}
    return [antenna_m, *delays_s, math.degrees(tilt_rad)], sigmas


def main() -> None:
    """Print each robot that misses a limit, and the figures."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("seeds", type=int, nargs=2)
    parser.add_argument("--seconds", type=float, default=120.0)
    parser.add_argument("--slope", type=float, default=0.0, help="the steepest, of hilly ground")
    parser.add_argument("--straight", action="store_true", help="drive along a line")
    options = parser.parse_args()
    table, scores, times_s = [], defaultdict(list), []
    for seed in range(*options.seeds):
        robot = draw(seed, options.seconds, options.slope, options.straight)
        try:
            found, cpu_s = calibrated(robot)
        except InputError as error:
            print(f"{seed}: {error}")
            table.append([math.inf] * len(LIMITS))
            continue
        row, sigmas = errors(robot, found)
        table.append(row)
        times_s.append(cpu_s)
        for name, score in sigmas.items():
            scores[name].append(score)
        if not options.straight and np.greater(row, list(LIMITS.values())).any():
            print(f"{seed}: {np.round(row, 4)}; {robot.description}", flush=True)
    within = np.less_equal(table, list(LIMITS.values()))
    for (name, limit), column, good in zip(
        LIMITS.items(), np.transpose(table), within.T, strict=True
    ):
        print(f"{name}: median {np.median(column):.4f}, within {limit:g} in {good.sum()}")
    print(f"All within their limits: {within.all(axis=1).sum()} of {len(table)}")
    every = np.concatenate(list(scores.values()))
    for name, own in [*scores.items(), ("all", every)]:
        size = np.abs(own)
        print(
            f"{name}: {len(own)} revealed, RMS error {np.sqrt(np.mean(size**2)):.2f} sigmas, "
            f"{np.mean(size < 2.0):.0%} within 2, at most {size.max():.1f}"
        )
    memory_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"CPU: {np.median(times_s):.1f} s each. Memory, with the messages: {memory_mb:.0f} MB")


if __name__ == "__main__":
    main()
