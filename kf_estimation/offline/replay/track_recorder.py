"""Keep each source's own account of the run, in bounded memory."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from kf_estimation.geometry import rotation
from kf_estimation.geometry.geodesy import east_north_up
from kf_estimation.geometry.rigid import Rigid
from kf_estimation.localization.engine import Engine
from kf_estimation.localization.screening import stamps
from kf_estimation.localization.settings import SourceSettings
from kf_estimation.messages.types import MISSING, Fix, Floats, Imu, Odometry, Pose
from kf_estimation.offline.files.spool import Table
from kf_estimation.offline.replay.feed import Input
from kf_estimation.offline.report.tracks import READING, Track

_PACKED = struct.Struct("=q13d")  # one row of READING
_MOST_READINGS = 10_000
_FIRST_SPACING_NS = 190_000_000
_OTHER_CLOCK_S = 2.0  # a delay this far from the first ones is a stray stamp, or a clock's step
_NO_TURN = (math.nan,) * 4
_MOVED = 0.02  # in m or as a quaternion's entry
_NED_IN_ENU = (math.sqrt(0.5), math.sqrt(0.5), 0.0, 0.0)


@dataclass
class _Kept:
    """One source's readings so far."""

    source: SourceSettings
    rows: list[bytes] = field(default_factory=list)
    spacing_ns: int = _FIRST_SPACING_NS
    due_ns: int = 0
    last: Fix | Imu | Odometry | Pose | None = None
    mount: Rigid | None = None
    rigid: bool = True  # a sensor on a joint tells of the joint too


class TrackRecorder:
    """Takes poses, fixes, orientations and forces as they were sent, whatever the masks select."""

    def __init__(self, estimator: Engine) -> None:
        self._estimator, self._settings = estimator, estimator.settings
        self._kept = {source.name: _Kept(source) for source in self._settings.sources}
        self._given = estimator.screen.as_given()

    def watch(self, inputs: Iterable[Input]) -> Iterator[Input]:
        """Pass the inputs on."""
        for entry in inputs:
            kept = self._kept.get(entry[0])
            due = kept is not None and entry[2] >= kept.due_ns
            if kept and due and isinstance(entry[1], Fix | Imu | Odometry | Pose):
                self._add(kept, entry[1], entry[2])
            yield entry

    def tracks(self) -> dict[str, Track]:
        """Return them by source, once the run is over."""
        return {
            name: self._track(kept, kept.mount)
            for name, kept in self._kept.items()
            if kept.rows and kept.mount is not None and kept.rigid
        }

    def _add(self, kept: _Kept, message: Fix | Imu | Odometry | Pose, receipt_ns: int) -> None:
        if isinstance(message, Imu) and (screen := self._given.sources.get(kept.source.name)):
            message = cast(Imu, screen.screened(message, message.stamp_ns))
        mount, values = self._mount(kept.source, message), _values(kept.source, message)
        if mount is None or values is None or not 0 <= message.stamp_ns < 2**62:
            return
        first = kept.mount or mount
        moved = math.dist((*mount[0], *mount[1]), (*first[0], *first[1])) > _MOVED
        kept.mount, kept.rigid, kept.last = first, kept.rigid and not moved, message
        time_ns = message.stamp_ns + round(kept.source.stamp_offset * 1e9)
        kept.rows.append(_PACKED.pack(time_ns, (receipt_ns - time_ns) * 1e-9, *values))
        kept.due_ns = receipt_ns + kept.spacing_ns
        if len(kept.rows) == _MOST_READINGS:
            del kept.rows[1::2]
            kept.spacing_ns *= 2

    def _mount(self, source: SourceSettings, message: Fix | Imu | Odometry | Pose) -> Rigid | None:
        if source.mount is not None:
            return Rigid.from_euler(source.mount)
        frame, base = "", self._settings.base_id
        if isinstance(message, Fix | Imu):
            frame = message.frame
        elif isinstance(message, Odometry):
            fused = getattr(source, "pose_axes", ())
            of_child = not fused or getattr(source, "pose_use_child_frame", False)
            frame = message.twist.frame if of_child else ""
        found = self._estimator.frames.lookup(base, frame or base)
        return Rigid() if found is None and isinstance(message, Fix) else found

    def _track(self, kept: _Kept, mount: Rigid) -> Track:
        readings = np.frombuffer(b"".join(kept.rows), READING)
        if (kept.source.name, stamps.KIND) in self._estimator.screen.defects.met:
            readings = readings.copy()
            readings["time_ns"] += np.rint(readings["delay_s"] * 1e9).astype(np.int64)
            readings["delay_s"] = 0.0
        delays_s = readings["delay_s"]
        readings = readings[np.abs(delays_s - np.median(delays_s[:25])) < _OTHER_CLOCK_S]
        readings = readings[np.unique(readings["time_ns"], return_index=True)[1]]
        placed: tuple[int, ...] = ()
        if isinstance(kept.last, Fix):
            placed = (0, 1, 2)
            readings["position_m"] = self._in_world(readings["position_m"])
        elif isinstance(kept.last, Odometry | Pose):
            pose = kept.last.pose if isinstance(kept.last, Odometry) else kept.last
            placed = self._place(kept.source, pose.frame.lstrip("/"), readings)
        return Track(readings, mount, placed, isinstance(kept.last, Imu))

    def _in_world(self, places: Table) -> Table:
        if (datum := self._estimator.datum) is None:
            return places * math.nan
        flat = np.isnan(places[:, 2])
        places[flat, 2] = datum[2]
        position_m = np.reshape([east_north_up(each, datum) for each in places.tolist()], (-1, 3))
        position_m[flat, 2] = math.nan
        return position_m

    def _place(self, source: SourceSettings, frame: str, readings: Table) -> tuple[int, ...]:
        """Put the poses in the world frame if theirs is fixed in it, and return those axes."""
        world, frames = self._settings.world_id, self._estimator.frames
        frame = frame or world
        drifts = getattr(source, "drifts", None)
        if drifts or (source.sums_motion and frame == self._settings.odom_id):
            return ()
        origin = frames.lookup(world, frame)
        if origin is None or frames.latest_ns(world, frame) is not None:
            return ()
        readings["position_m"] = np.transpose(origin.apply(tuple(readings["position_m"].T)))
        turned = rotation.multiply(origin.orientation, tuple(readings["orientation"].T))
        readings["orientation"] = np.transpose(turned)
        return source.fixed_axes


def _values(source: SourceSettings, message: Fix | Imu | Odometry | Pose) -> Floats | None:
    """Return a row of READING from its position on. A fix's position is as it was sent."""
    if isinstance(message, Fix):
        place = (message.latitude_deg, message.longitude_deg, message.altitude_m)
        sound = abs(place[0]) <= 90.0 and abs(place[1]) <= 360.0 and not abs(place[2]) > 1e5
        if message.status == -1 or not sound or not any(place[:2]):
            return None
        stated = max(message.covariance[0], message.covariance[4]) * bool(message.covariance_type)
        return (*place, *_NO_TURN, *MISSING, _variance(source, "sigma", stated), 0.0)
    if isinstance(message, Imu):
        turn = _NO_TURN if message.orientation_covariance[0] == -1 else message.orientation
        if getattr(source, "ned", False):
            turn = rotation.multiply(_NED_IN_ENU, rotation.quaternion(turn))
        force = MISSING if message.acceleration_covariance[0] == -1 else message.acceleration_mps2
        yaw_variance = _variance(source, "orientation_noise", message.orientation_covariance[8])
        return (*MISSING, *_unit(turn), *_bounded(force), 0.0, yaw_variance)
    pose = message.pose if isinstance(message, Odometry) else message
    return (
        *_bounded(pose.position_m),
        *_unit(pose.orientation),
        *MISSING,
        _variance(source, "position_noise", max(pose.covariance[0], pose.covariance[7])),
        _variance(source, "orientation_noise", pose.covariance[35]),
    )


def _variance(source: SourceSettings, suffix: str, stated: float) -> float:
    """As the estimator takes it: the parameter, or else the message, or else the default."""
    given = getattr(source, suffix, None)
    if given is None and stated > 0.0:
        return min(stated, 1e12)
    return float(given or source.noise_defaults.get(suffix, 0.0)) ** 2


def _bounded(values: Floats) -> Floats:
    return [value if abs(value) < 1e9 else math.nan for value in values]


def _unit(quaternion: Floats) -> Floats:
    size = math.hypot(*quaternion)
    return [value / size for value in quaternion] if 0.5 < size < 2.0 else _NO_TURN
