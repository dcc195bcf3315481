"""Learned values that no sound source has: the filter has taken a fault for calibration."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from kf_estimation.diagnostics.finding import Finding
from kf_estimation.diagnostics.wording import estimate, timing
from kf_estimation.localization.settings import SourceSettings
from kf_estimation.offline.files.spool import Table
from kf_estimation.offline.report.roles import is_absolute
from kf_estimation.offline.report.run import Run

_CLEAR_SIGMAS = 3.0
LATE_S = 0.06  # less is a receiver's usual latency
_OFF_NORTH_RAD = 0.5  # beyond declination and a careless mount
# By how much, and by how many sigmas, a bias must move. Warming up moves it by less.
_MOVES = {"gyro_bias": (0.012, 6.0), "acceleration_bias": (0.3, 5.0)}


def faults(run: Run, rows: Table) -> Iterator[tuple[str, Finding]]:
    """Yield them, each with the source that is at fault."""
    for source in run.settings.sources:
        learned = run.summary["calibration"].get(source.name, {})
        if "time_offset" in learned:
            yield from _out_of_step(run, rows, source, **learned["time_offset"])
        if "yaw_offset" in learned and run.datum and source.prefix == "imu":
            value, sigma = learned["yaw_offset"].values()
            apart_rad = abs(math.remainder(value - getattr(source, "yaw_offset", 0.0), math.tau))
            if apart_rad > max(_OFF_NORTH_RAD, _CLEAR_SIGMAS * sigma):
                yield source.name, estimate.off_north(source.name, value)
        for suffix, (least, least_sigmas) in _MOVES.items():
            if suffix in learned and run.calibration:
                values, sigmas = np.swapaxes(
                    [at[source.name][suffix] for _, at in run.calibration], 0, 1
                )
                moved = np.abs(values - values[-1])
                moved *= moved > least_sigmas * np.hypot(sigmas, sigmas[-1])
                if moved.max() > least:
                    yield source.name, estimate.bias_moved(suffix, float(moved.max()))


def _out_of_step(
    run: Run, rows: Table, motion: SourceSettings, value: float, sigma: float
) -> Iterator[tuple[str, Finding]]:
    """The estimate keeps the positions' time, so it trails by their delay.

    The prior holds the offset back, so what the data alone say is judged.
    """
    prior_s, apart_s = (
        getattr(motion, "time_offset_sigma", 0.0),
        value - getattr(motion, "time_offset", 0.0),
    )
    if not (apart_s > LATE_S and 0.0 < sigma < prior_s):
        return
    share = 1.0 - (sigma / prior_s) ** 2  # of the information, that is the data's
    late_s, sigma_s = apart_s / share, sigma / math.sqrt(share)
    trails_m = late_s * np.linalg.norm(rows["linear_mps"], axis=1)
    # At its least, since in motion the covariance holds this very offset.
    across_m2 = np.linalg.eigvalsh(np.nan_to_num(rows["position_covariance"][:, :2, :2]))[:, 0]
    if late_s > _CLEAR_SIGMAS * sigma_s and np.median(trails_m) ** 2 > np.quantile(across_m2, 0.1):
        placing = [each for each in run.settings.sources if is_absolute(each, run.settings)]
        for each in placing[:1]:
            yield each.name, timing.late_positions(each, f"the motion of {motion.name}", late_s)
            if motion.wheeled:
                yield motion.name, timing.early_speeds(each.name, late_s)
