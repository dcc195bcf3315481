"""The path that the wheels give alone, to draw beside the estimate."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterable, Iterator

import numpy as np

from kf_estimation.geometry import rotation
from kf_estimation.localization.settings import Settings
from kf_estimation.messages.types import Odometry, Twist
from kf_estimation.offline.files.spool import Table
from kf_estimation.offline.files.tables import ODOMETRY
from kf_estimation.offline.replay.feed import Input

_MOST_SAMPLES = 20_000
_PACKED = struct.Struct("=q4d")  # one row of ODOMETRY
_LONGEST_STEP_S = 2.0
_FASTEST = 100.0  # m/s and rad/s


class RawOdometry:
    """Follows the first wheeled source: its own pose, or the sum of its twists if it sends none."""

    def __init__(self, settings: Settings) -> None:
        wheeled = [source for source in settings.sources if source.wheeled]
        wheeled.sort(key=lambda source: bool(source.fixed_axes))  # which may be GNSS as Odometry
        self._source = wheeled[0].name if wheeled else None
        self._samples: list[bytes] = []  # each a row of its own pose, and one of the summed
        self._spacing_ns, self._due_ns, self._last_ns = 50_000_000, 0, 0
        self._summed = (0.0, 0.0, 0.0)

    def watch(self, inputs: Iterable[Input]) -> Iterator[Input]:
        """Pass the inputs on."""
        for entry in inputs:
            if entry[0] == self._source and isinstance(entry[1], Odometry | Twist):
                self._add(entry[1])
            yield entry

    def track(self) -> Table:
        """Return rows of ODOMETRY in rising time. With no turns to go by, the poses are NaN."""
        own, summed = np.frombuffer(b"".join(self._samples), ODOMETRY).reshape(-1, 2).T.copy()
        for track in (own, summed):
            if (
                len(track)
                and np.isfinite(track["pose"]).all()
                and np.ptp(track["pose"], axis=0).all()
            ):
                return track
        summed["pose"] = math.nan
        return summed

    def _add(self, message: Odometry | Twist) -> None:
        twist = message.twist if isinstance(message, Odometry) else message
        (forward, left, _), turn = twist.linear_mps, twist.angular_radps[2]
        step_s, self._last_ns = (message.stamp_ns - self._last_ns) * 1e-9, message.stamp_ns
        if not (0 < step_s < _LONGEST_STEP_S and math.hypot(forward, left, turn) < _FASTEST):
            return
        x, y, yaw = self._summed
        cos, sin = math.cos(yaw + turn * step_s / 2), math.sin(yaw + turn * step_s / 2)
        x, y = x + (cos * forward - sin * left) * step_s, y + (sin * forward + cos * left) * step_s
        self._summed = x, y, yaw + turn * step_s
        if message.stamp_ns < self._due_ns:
            return
        own: tuple[float, ...] = (math.nan,) * 3
        if isinstance(message, Odometry) and 0.5 < math.hypot(*message.pose.orientation) < 2.0:
            own = (
                *message.pose.position_m[:2],
                rotation.to_euler(rotation.quaternion(message.pose.orientation))[2],
            )
        head = message.stamp_ns, math.hypot(forward, left)
        self._samples.append(_PACKED.pack(*head, *own) + _PACKED.pack(*head, *self._summed))
        self._due_ns = message.stamp_ns + self._spacing_ns
        if len(self._samples) == _MOST_SAMPLES:
            del self._samples[1::2]
            self._spacing_ns *= 2
