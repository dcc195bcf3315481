"""Keep the speed and the turn rate that each motion sensor reports, in bounded memory."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from kf_estimation.geometry import rotation
from kf_estimation.geometry.rigid import Rigid
from kf_estimation.localization.engine import Engine
from kf_estimation.localization.refusal import Refusal
from kf_estimation.localization.sensors import BUILT_IN
from kf_estimation.localization.settings import SourceSettings
from kf_estimation.messages.types import Floats, Imu, Joints, Odometry, Twist
from kf_estimation.offline.files.spool import Table
from kf_estimation.offline.files.tables import MOTION
from kf_estimation.offline.replay.feed import Input
from kf_estimation.offline.sensing import Sensors

_MOST_MEANS = 10_000
_FIRST_SPAN_NS = 250_000_000
_NO_VELOCITY = (0.0, 0.0, 0.0)


@dataclass
class _Means:
    """One source's twists, averaged over short spans."""

    frame: str = ""
    span_ns: int = _FIRST_SPAN_NS
    start_ns: int = 0
    pending: list[Floats] = field(default_factory=list)  # seconds into the span, and the twist
    rows: list[tuple[int, Any]] = field(default_factory=list)

    def add(self, stamp_ns: int, linear_mps: Floats, angular_radps: Floats) -> None:
        if not 0 <= stamp_ns - self.start_ns < self.span_ns:
            self.close()
            self.start_ns = stamp_ns
        self.pending.append((stamp_ns - self.start_ns, *linear_mps, *angular_radps))

    def close(self) -> None:
        if self.pending and 0 < self.start_ns < 2**62:
            count = len(self.pending)
            since_ns, *twist = (sum(each) / count for each in zip(*self.pending, strict=True))
            self.rows.append((self.start_ns + round(since_ns), twist))
        self.pending = []
        if len(self.rows) == _MOST_MEANS:
            pairs = zip(self.rows[::2], self.rows[1::2], strict=True)
            self.rows = [((a[0] + b[0]) // 2, 0.5 * np.add(a[1], b[1])) for a, b in pairs]
            self.span_ns *= 2


def _has_joints(source: SourceSettings) -> bool:
    return source.prefix in BUILT_IN and source.plain_type is Joints


class OwnMotion:
    """Takes twists, joints and gyros as they were sent, but for the file's signs and units."""

    def __init__(self, estimator: Engine) -> None:
        self._estimator = estimator
        self._means = {source.name: _Means() for source in estimator.settings.sources}
        joints = tuple(each for each in estimator.settings.sources if _has_joints(each))
        self._sensors = Sensors(replace(estimator.settings, sources=joints), ())

    def watch(self, inputs: Iterable[Input]) -> Iterator[Input]:
        """Pass the inputs on."""
        for entry in inputs:
            sent = entry[1].twist if isinstance(entry[1], Odometry) else entry[1]
            if (means := self._means.get(entry[0])) is not None:
                if isinstance(sent, Joints):
                    with suppress(Refusal):
                        sent = self._sensors.mended(entry[0], sent)
                if isinstance(sent, Twist):
                    means.frame = sent.frame
                    means.add(entry[1].stamp_ns, sent.linear_mps, sent.angular_radps)
                elif isinstance(sent, Imu) and sent.angular_covariance[0] != -1.0:
                    means.frame = sent.frame
                    means.add(sent.stamp_ns, _NO_VELOCITY, sent.angular_radps)
            yield entry

    def tables(self) -> dict[str, Table]:
        """Return rows of MOTION by source, once the run is over. What is never sent is NaN."""
        for means in self._means.values():
            means.close()
        sources = (each for each in self._estimator.settings.sources if self._means[each.name].rows)
        return {source.name: self._table(source, self._means[source.name]) for source in sources}

    def _table(self, source: SourceSettings, means: _Means) -> Table:
        base = self._estimator.settings.base_id
        mount = self._estimator.frames.lookup(base, means.frame or base) or Rigid()
        mount = mount if source.mount is None else Rigid.from_euler(source.mount)
        twists = np.array([twist for _, twist in means.rows])
        twists[~(np.abs(twists) < 1e9)] = 0.0
        turn_factor = getattr(source, "gyro_factor", getattr(source, "yaw_rate_factor", 1.0))
        table = np.empty(len(twists), MOTION)
        table["time_ns"] = [time_ns + round(source.stamp_offset * 1e9) for time_ns, _ in means.rows]
        into_base = np.transpose(rotation.matrix(mount.orientation))
        velocity_mps = getattr(source, "speed_factor", 1.0) * twists[:, :3] @ into_base
        table["speed_mps"] = np.linalg.norm(velocity_mps, axis=1)
        table["velocity_mps"], table["place_m"] = velocity_mps[:, :2], mount.position_m[:2]
        table["turn_radps"] = turn_factor * twists[:, 3:] @ into_base[:, 2]
        for name in ("speed_mps", "turn_radps"):
            if not table[name].any():
                table[name] = math.nan
        return table
