"""Run the estimator with trial parameters, and judge one trial against another."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kf_estimation.localization.configuration import build_settings
from kf_estimation.localization.estimate import Learned
from kf_estimation.localization.records import Record
from kf_estimation.localization.settings import Settings
from kf_estimation.messages.types import Floats, Transform
from kf_estimation.offline.files.spool import Table
from kf_estimation.offline.replay.driver import Driver
from kf_estimation.offline.replay.feed import Input
from kf_estimation.offline.report.tracks import STATE

Values: TypeAlias = Mapping[str, object]

COLUMNS = ("dof", "log_likelihood", "nis")
_ROW_RATE_HZ = 5.0  # rows do not change the estimate, and these are enough to score it
_BLOCKS = 12
_MOST_PER_MESSAGE = 20.0  # so that one absurd message decides nothing
_SIGMAS_PER_MEDIAN = 1.4826  # of a Gaussian's absolute value
_MOST_LOST = 0.03  # a trial may not gain by comparing fewer messages


class Trial(NamedTuple):
    """What one run found. Each source has a row for each message, in order of stamps."""

    messages: dict[str, NDArray[np.float64]]  # with COLUMNS
    calibration: dict[str, dict[str, Learned]]
    poses: Table  # of STATE
    range_scatter_m: dict[str, float]  # by source: a robust standard deviation of the residuals
    datum: Floats | None = None


class Gain(NamedTuple):
    """A difference in log-likelihood."""

    total: float
    error: float  # standard error, from its scatter over stretches of time
    losses: float  # the sum over the stretches that got worse
    messages: int

    @property
    def lost_messages(self) -> bool:
        """Whether so many fewer were compared that no gain counts."""
        return self.total == -math.inf

    @property
    def clear(self) -> bool:
        """Whether it is more than chance."""
        # No longer getting lost gains in one stretch, which the standard error takes for chance.
        return self.total > max(2.0 * self.error, 3.0) or self.total > max(4.0 * self.losses, 50.0)


def settings_of(values: Values) -> Settings:
    """Return a trial's settings. Raises InputError."""
    rates = {"frequency": _ROW_RATE_HZ, "prediction_frequency": _ROW_RATE_HZ}
    return build_settings({**values, **rates})[0]


def run(
    settings: Settings,
    static_transforms: Iterable[Transform],
    inputs: Iterable[Input],
    unscented: bool,
    with_poses: bool = True,
) -> Trial:
    """Run the estimator, and write nothing."""
    records: list[Record] = []
    poses = []
    driver = Driver(settings, unscented, on_record=records.append)

    def keep_pose(time_ns: int) -> None:
        if with_poses and (found := driver.estimator.estimate(time_ns)):
            pose = (time_ns, found.position_m, found.orientation)
            spread = (found.pose_covariance[:3, :3].copy(), found.pose_covariance[5, 5])
            poses.append((*pose, found.linear_mps, found.angular_radps, *spread))

    driver.run(static_transforms, inputs, keep_pose)
    records.sort(key=lambda record: record.stamp_ns)
    ranges = [record for record in records if record.anchor and record.dof]
    messages = {
        source.name: np.reshape(
            [(r.dof, r.log_likelihood, r.nis) for r in records if r.source == source.name], (-1, 3)
        )
        for source in settings.sources
    }
    scatter_m = {
        source: _SIGMAS_PER_MEDIAN * float(np.median(misses_m))
        for source in messages
        if (misses_m := [abs(r.residual) for r in ranges if r.source == source])
    }
    learned, datum = driver.estimator.calibration(), driver.estimator.datum
    return Trial(messages, learned, np.array(poses, STATE), scatter_m, datum)


def judges(settings: Settings, usable: Sequence[str]) -> list[str]:
    """Return those of the sources whose likelihood should count.

    Wheels and gyros predict their own next reading best when the model trusts them blindly, which
    costs position. So where some source sees the position, only it judges.
    """
    absolute = [source.name for source in settings.sources if source.sees_position]
    return [source for source in usable if source in absolute] or list(usable)


def gain(new: Trial, old: Trial, first: Mapping[str, int]) -> Gain:
    """Compare message by message, for the sources in `first`, each from the index given there."""
    blocks, messages = np.zeros(_BLOCKS), 0
    for source, start in first.items():
        ours, theirs = new.messages[source][start:], old.messages[source][start:]
        compared = np.count_nonzero(theirs[:, 0])
        ours, theirs = ours[: len(theirs)], theirs[: len(ours)]
        if np.count_nonzero(ours[:, 0]) < (1.0 - _MOST_LOST) * compared - 1:
            return Gain(-math.inf, 0.0, math.inf, 0)
        alike = (ours[:, 0] == theirs[:, 0]) & (ours[:, 0] > 0)
        messages += int(alike.sum())
        differences = np.nan_to_num(np.where(alike, ours[:, 1] - theirs[:, 1], 0.0))
        differences = np.clip(differences, -_MOST_PER_MESSAGE, _MOST_PER_MESSAGE)
        blocks += [part.sum() for part in np.array_split(differences, _BLOCKS)]
    error = float(blocks.std(ddof=1)) * math.sqrt(_BLOCKS)
    return Gain(float(blocks.sum()), error, -float(blocks[blocks < 0].sum()), messages)
