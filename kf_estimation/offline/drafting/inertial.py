"""Choose the IMU, and which of its fields to fuse."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kf_estimation.geometry import rotation
from kf_estimation.geometry.rigid import Rigid
from kf_estimation.localization.priors import UNFILLED
from kf_estimation.localization.screening.recorded import Turns, gain
from kf_estimation.offline.drafting import attitude
from kf_estimation.offline.drafting.mounts import Mount, Robot
from kf_estimation.offline.drafting.sheet import Sheet, mask
from kf_estimation.offline.drafting.streams import IMU, Array, Stream, is_alive, yaw_rad

_GRAVITY_MPS2 = 9.80665
_ASKEW_RAD = math.radians(30.0)  # less may be the slope that the robot stands on
_COURSE_M = 5.0  # the chord that gives a direction of travel
_COMPASS_RAD = 0.5


class Gyro(NamedTuple):
    """An IMU's turn rate about the robot's vertical."""

    stream: Stream
    yaw_rates_radps: Array

    @property
    def turns(self) -> Turns:
        """The same, to compare."""
        return Turns(self.stream.time_s.tolist(), self.yaw_rates_radps.tolist())


class Imu(NamedTuple):
    """What a topic provides. A field that it does not is all NaN."""

    stream: Stream
    rates_radps: Array
    forces_mps2: Array
    orientations: Array

    @classmethod
    def of(cls, stream: Stream) -> Imu:
        """Read the fields."""
        fields = []
        for name in ("angular_radps", "acceleration_mps2", "orientation"):
            values = stream.column(lambda m, name=name: getattr(m, name))  # type: ignore[misc]
            stated = getattr(stream.messages[-1], f"{name.partition('_')[0]}_covariance")
            filled = stated[0] != -1 and (np.abs(values) > UNFILLED).any()
            fields.append(values * (1.0 if filled else math.nan))
        return cls(stream, *fields)

    @property
    def provided(self) -> list[bool]:
        """Whether it has rates, forces and orientations."""
        rates, forces, orientations = self[1:]
        felt = np.isfinite(forces).all(axis=1).mean() > 0.5
        return [bool(is_alive(rates).any()), bool(felt), bool(is_alive(orientations).any())]

    @property
    def felt_mps2(self) -> float:
        """The usual size of its forces."""
        return float(np.nanmedian(np.linalg.norm(self.forces_mps2, axis=1)))

    def mount(self, sheet: Sheet, robot: Robot, wheels: Turns | None) -> Mount:
        """Take TF's, or else level it by gravity, or by the sense in which the wheels turn."""
        guess = rotation.ZERO
        if self.provided[1] and self.felt_mps2 > 0.8:
            x, y, z = np.nanmedian(self.forces_mps2, axis=0).tolist()
            if math.atan2(math.hypot(x, y), z) > _ASKEW_RAD:
                guess = (math.atan2(y, z), math.atan2(-x, math.hypot(y, z)), 0.0)
        elif wheels is not None and self.provided[0]:
            own = Turns(self.stream.time_s.tolist(), self.rates_radps[:, 2].tolist())
            if gain(own, wheels) < 0.0:
                guess = (math.pi, 0.0, 0.0)
        return robot.mount(sheet, "imu0", self.stream.messages[-1].frame, guess)

    def gyro(self, mount: Rigid) -> Gyro | None:
        """Return its turn rates, if it has any."""
        up = np.array(rotation.matrix(mount.orientation)[2])
        return Gyro(self.stream, np.nan_to_num(self.rates_radps) @ up) if self.provided[0] else None

    def tilts(self) -> bool:
        """Whether its orientation shows slopes that a planar model should not ignore."""
        return all(self.provided) and attitude.tilts(self.orientations)

    def _attitudes(self, mount: Rigid, ned: bool) -> Array:
        turned = rotation.multiply(
            tuple(self.orientations.T), rotation.conjugate(mount.orientation)
        )
        if ned:
            turned = rotation.multiply((math.sqrt(0.5), math.sqrt(0.5), 0.0, 0.0), turned)
        return np.transpose(turned)

    def compass(self, mount: Rigid, time_s: Array, track_m: Array) -> str:
        """Return 'enu' or 'ned' if its heading follows the direction of travel, or nothing.

        A heading that only sums the gyro starts anywhere, and fusing it would count that twice.
        """
        travelled_m = np.append(0, np.cumsum(np.linalg.norm(np.diff(track_m, axis=0), axis=1)))
        ends = np.searchsorted(travelled_m, travelled_m + _COURSE_M)
        starts = np.flatnonzero(ends < len(track_m))
        chords_m, ends = track_m[ends[starts]] - track_m[starts], ends[starts]
        straight = np.linalg.norm(chords_m, axis=1) > 0.8 * _COURSE_M
        courses = np.exp(1j * np.arctan2(chords_m[straight, 1], chords_m[straight, 0]))
        if not self.provided[2] or len(courses) < 20 or abs(courses.mean()) > 0.9:
            return ""  # on one heading, any offset fits
        middles = np.searchsorted(self.stream.time_s, (time_s[starts] + time_s[ends])[straight] / 2)
        for convention in ("enu", "ned"):
            headings = yaw_rad(self._attitudes(mount, convention == "ned"))
            apart = np.angle(
                np.exp(1j * headings[np.minimum(middles, len(headings) - 1)]) / courses
            )
            if np.mean(np.abs(apart) < _COMPASS_RAD) > 0.7:
                return convention
        return ""


def choose(streams: Sequence[Stream], robot: Robot, sheet: Sheet) -> list[Imu]:
    """Return each sensor once, the one that provides most first. One often has several topics."""
    imus = [Imu.of(stream) for stream in streams if stream.topic.type == IMU]
    for imu in imus:
        if not (imu.provided[0] or imu.provided[2]):
            sheet.left_out[imu.stream.name] = "neither its turn rate nor its orientation changes"
    imus = [imu for imu in imus if imu.stream.name not in sheet.left_out]
    imus.sort(
        key=lambda imu: (
            not imu.provided[0],
            robot.lookup(imu.stream.messages[-1].frame) is None,
            -sum(imu.provided),
            -imu.stream.rate_hz,
        )
    )
    chosen = imus[:1]
    for imu in imus[1:]:
        stream, frame = imu.stream, imu.stream.messages[-1].frame
        twins = (
            each.stream.name
            for each in chosen
            if each.stream.messages[-1].frame == frame
            or stream.shares_values(each.stream, lambda m: m.angular_radps)
        )
        if twin := next(twins, ""):
            why = f"it has the frame or the values of {twin}, and so is the same sensor"
        elif not imu.provided[0]:
            why = f"it has no turn rates, and {chosen[0].stream.name} has"
        elif robot.lookup(frame) is None:
            why = f"TF does not give its mount; with that, add it as imu{len(chosen)}"
        else:
            chosen.append(imu)
            continue
        sheet.left_out[stream.name] = why
    return chosen


def add_gyro(sheet: Sheet, imu: Imu, robot: Robot) -> None:
    """Write a further IMU, for its turn rates."""
    name, stream = sheet.next_name("imu"), imu.stream
    mount = robot.mount(sheet, name, stream.messages[-1].frame)
    why = f"Another IMU at {stream.rate_hz:.0f} Hz. Fused: vroll, vpitch, vyaw.{mount.why}"
    sheet.add(why, {name: stream.name, f"{name}_config": mask(["vroll", "vpitch", "vyaw"])})


def add(sheet: Sheet, imu: Imu, mount: Mount, planar: bool, wheeled: bool, compass: str) -> None:
    """Write the first source."""
    rates, forces, oriented = imu.provided
    values: dict[str, object] = {"imu0": imu.stream.name}
    why = f"IMU at {imu.stream.rate_hz:.0f} Hz."
    # The mask names the sensor's own axes.
    level = abs(rotation.matrix(mount.pose.orientation)[2][2]) > 0.99
    angles = ["yaw"] if planar and level else ["roll", "pitch", "yaw"]
    axes = [f"v{angle}" for angle in angles] if rates else []
    if compass:
        axes += angles
        values |= {"imu0_ned": True} if compass == "ned" else {}
        why += " Its heading follows the direction of travel, so it is a compass."
    elif oriented and not rates:
        axes += angles
        values["imu0_differential"] = True
        why += " It has no turn rate, so the change of its orientation is fused."
    elif oriented:
        why += " Not its heading: nothing shows that it is a compass, and not the gyro's own sum."
        axes += ["roll", "pitch"] * (not planar and not forces and level)
    if forces:
        # One that reads 1 is in g, which check names.
        gravity = imu.felt_mps2 > 0.5 * _GRAVITY_MPS2 or 0.9 < imu.felt_mps2 < 1.1
        values["imu0_remove_gravitational_acceleration"] = gravity
        why += f" It reads {imu.felt_mps2:.1f} m/s^2: gravity is {'in' if gravity else 'out'}."
        if planar and wheeled:
            why += " On the flat, wheels know the speed better than accelerations do."
        else:
            axes += ["ax", "ay", "az"]
    values["imu0_config"] = mask(axes)
    sheet.add(f"{why} Fused: {', '.join(axes)}.{mount.why}", values | mount.values)
