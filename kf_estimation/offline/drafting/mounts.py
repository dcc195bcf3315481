"""Where a sensor is on the robot, as far as the bag says."""

from __future__ import annotations

from typing import NamedTuple

from kf_estimation.geometry import rotation
from kf_estimation.geometry.rigid import Rigid
from kf_estimation.localization.frames import TransformTree
from kf_estimation.messages.trackers import LOOKING_AHEAD
from kf_estimation.messages.types import Floats
from kf_estimation.offline.drafting.sheet import Sheet

_UPRIGHT = 0.99  # as the cosine of the angle between two z axes


class Mount(NamedTuple):
    """A sensor's pose in the robot's frame, with the words and keys that go with it."""

    pose: Rigid
    known: bool
    why: str = ""
    values: dict[str, object] = {}  # noqa: RUF012 - never changed


class Robot(NamedTuple):
    """The robot's frame, and the bag's transforms."""

    base: str
    frames: TransformTree

    def lookup(self, frame: str) -> Rigid | None:
        """Return a frame's pose on the robot, if TF has it. No frame is the robot's own."""
        return self.frames.lookup(self.base, frame or self.base)

    def mount(self, sheet: Sheet, source: str, frame: str, guess: Floats = rotation.ZERO) -> Mount:
        """Find a source's mount. Where TF has none, assume the angles `guess`, and say so."""
        if (frame.lstrip("/") or self.base) == self.base:
            return Mount(Rigid(), True)
        if (pose := self.lookup(frame)) is not None:
            numbers = _rounded((*pose.position_m, *rotation.to_euler(pose.orientation)))
            return Mount(pose, True, f" TF gives its mount: {numbers}.")
        return self.assume(sheet, source, f"TF does not link {frame} to it", guess)

    def camera(self, sheet: Sheet, source: str, frame: str) -> Mount:
        """Find the mount of a source whose axes are optical, whatever frame it names."""
        pose = self.lookup(frame)
        if pose is not None and abs(rotation.matrix(pose.orientation)[2][2]) < _UPRIGHT:
            return self.mount(sheet, source, frame)
        why = "its axes are a camera's, with z ahead and y down"
        return self.assume(sheet, source, why, LOOKING_AHEAD)

    def assume(self, sheet: Sheet, source: str, why: str, guess: Floats) -> Mount:
        """Put a source at the origin, at the angles `guess`, and say so."""
        numbers = _rounded((0.0, 0.0, 0.0, *guess))
        angles = "turned so that up is up" if any(guess) else "not turned"
        sheet.assumed.append(
            f"{source} is at the origin of {self.base} and {angles}, since {why}. "
            f"Measure {source}_mount: x, y, z in m, then roll, pitch, yaw in rad."
        )
        return Mount(Rigid.from_euler(numbers), False, "", {f"{source}_mount": numbers})


def _rounded(values: Floats) -> list[float]:
    return [round(value, 3) + 0.0 for value in values]
