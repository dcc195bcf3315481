"""The absolute sources' readings, and how far a filter's poses are from predicting them."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from kf_estimation.localization.measurement import Measurement
from kf_estimation.localization.refusal import Refusal
from kf_estimation.messages.types import Transform
from kf_estimation.models.measurement.base import MeasurementModel
from kf_estimation.models.state import TIME_OFFSET, YAW
from kf_estimation.offline.files.spool import Table
from kf_estimation.offline.sensing import Sensors

_MOST_READINGS = 6_000  # of a source
_RUN = 50  # they are thinned in runs, since anchors take turns


class Reading(NamedTuple):
    """A message, as its sensor has checked it."""

    time_ns: int
    sent_ns: int  # a filter that knows of no delay fuses it then
    content: object


class Misses(NamedTuple):
    """One row for each value that was read."""

    time_s: Any
    lane: Any  # the anchor or the axis, as a number
    miss: Any  # read less predicted: metres, or radians for a bearing
    sensor_sigma: Any  # as it is stated
    filter_sigma: Any
    by_calibration: Any  # (n, k): the prediction's slopes by the sensor's scale, offset and so on


class Readings:
    """Keeps a bounded sample of them."""

    def __init__(self, sensors: Sensors, sources: Collection[str]) -> None:
        self._sensors = sensors
        self.kept: dict[str, list[Reading]] = {name: [] for name in sources}
        self._counts, self._strides = dict.fromkeys(sources, 0), dict.fromkeys(sources, 1)

    def watch(self, inputs: Iterable[tuple[str, Any, int]]) -> Iterator[tuple[str, Any, int]]:
        """Pass the inputs on."""
        for entry in inputs:
            if isinstance(entry[1], Transform):
                self._sensors.frames.add(entry[1], static=False)
            elif entry[0] in self.kept and not isinstance(entry[1], Refusal):
                self._add(entry[0], entry[1])
            yield entry

    def _add(self, name: str, message: Any) -> None:
        sensor, kept = self._sensors.named[name], self.kept[name]
        if self._counts[name] // _RUN % self._strides[name] or not 0 < message.stamp_ns < 2**62:
            self._counts[name] += 1
            return
        try:
            if (message := self._sensors.mended(name, message)) is None:
                return
            content = sensor.read(message)
        except Refusal:
            return
        self._counts[name] += 1
        kept.append(Reading(message.stamp_ns + sensor.stamp_offset_ns, message.stamp_ns, content))
        if len(kept) == _MOST_READINGS:
            kept[:] = [each for index, each in enumerate(kept) if not index // _RUN % 2]
            self._strides[name] *= 2

    def misses(
        self, name: str, readings: Sequence[Reading], poses: Sequence[Table]
    ) -> list[Misses]:
        """Return each filter's, given its rows at the readings' times. Heights are left out."""
        lanes: dict[object, int] = {}
        tables: list[list[Any]] = [[] for _ in poses]
        memories: list[object] = [None] * len(poses)
        for index, reading in enumerate(readings):
            try:
                found = [
                    self._compared(name, reading, rows[index], memory, lanes)
                    for rows, memory in zip(poses, memories, strict=True)
                ]
            except Refusal:
                continue
            memories = [memory for _, memory in found]
            if len({len(values) for values, _ in found}) == 1:
                for table, (values, _) in zip(tables, found, strict=True):
                    table += values
        arrays = np.reshape(tables, (len(poses), -1, 4 + self._sensors.layout.size - TIME_OFFSET))
        arrays = arrays[:, np.isfinite(arrays).all(axis=(0, 2))]
        own = arrays[:, :, 5:][:, :, arrays[0, :, 5:].any(axis=0)]
        return [
            Misses._make((*each.T[:5], slopes)) for each, slopes in zip(arrays, own, strict=True)
        ]

    def _compared(
        self, name: str, reading: Reading, row: Any, memory: object, lanes: dict[object, int]
    ) -> tuple[list[Any], object]:
        twist = np.nan_to_num([*row["linear_mps"], *row["angular_radps"]]).tolist()
        pose = row["position_m"].tolist(), row["orientation"].tolist()
        state = self._sensors.state(reading.time_ns, *pose, twist)
        parts, memory = self._sensors.named[name].measure(reading.content, state, memory)
        values = []
        for part in parts:
            if not isinstance(part, Measurement) or part.motion is not None:
                continue
            assert isinstance(part.model, MeasurementModel)
            expected, slopes = part.model.linearise(state.entries)
            for k in range(len(expected)):
                if part.beacon_m is None and part.axes[k] > 1:
                    continue
                variance = slopes[k, :3] @ row["position_covariance"] @ slopes[k, :3]
                variance += slopes[k, YAW] ** 2 * row["yaw_variance"]
                lane = lanes.setdefault((part.channel, part.reference, k), len(lanes))
                sigmas = np.sqrt(np.abs([part.noise[k, k], variance]))
                head = reading.time_ns * 1e-9, lane, part.values[k] - expected[k]
                values.append((*head, *sigmas, *slopes[k, TIME_OFFSET + 1 :]))
        return values, memory
