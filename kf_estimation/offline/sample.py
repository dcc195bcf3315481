"""A recording to try the tools on. Its robot needs no anchors, so `init` can set it up alone."""

from __future__ import annotations

import filecmp
from pathlib import Path

from kf_estimation.offline.files import atomic
from kf_estimation.offline.old_filter import OldFilter
from kf_estimation.offline.sim_bag import Recording, write_run
from kf_estimation.sim.robot import Scenario
from kf_estimation.sim.sensors import Gnss, Inertial, Wheels

_ROBOT = Scenario(
    duration_s=60.0,
    size_m=12.0,
    speed_mps=1.2,
    wheels=Wheels(rate_hz=20.0, speed_scale=1.05, yaw_rate_scale=1.08),
    imu=Inertial(rate_hz=50.0, gyro_bias_radps=(0.0, 0.0, 0.01)),
    ranging=None,
    gnss=Gnss(sigma_m=(0.3, 0.3, 0.6)),
)
_NAMES = ("bag", "params.yaml", "truth.tum")


def write_sample(folder: Path) -> Recording:
    """Write it. What is there already is replaced only by the same bytes."""
    stages: list[Path] = []

    def unchanged(path: Path) -> bool:
        return not stages or _same(path, stages[0] / path.name)  # known once it is written

    with atomic.staged(folder, _NAMES, unchanged) as stage:
        old = OldFilter(_ROBOT.start_ns, _ROBOT.initial_pose(), Gnss.datum)
        write_run(_ROBOT, stage, filters={"/old_ekf/odometry": old})
        stages.append(stage)
    return Recording(*(folder / name for name in _NAMES))


def _same(old: Path, new: Path) -> bool:
    if old.is_dir():
        return new.is_dir() and all(_same(file, new / file.name) for file in old.iterdir())
    return filecmp.cmp(old, new, shallow=False)
