"""An odometry's twist against the pose in the same message, which is what its driver counts."""

from __future__ import annotations

import math

from kf_estimation.geometry import rotation
from kf_estimation.geometry.rigid import Rigid
from kf_estimation.geometry.rotation import ZERO, Vector, add, arc, length, times
from kf_estimation.localization import priors
from kf_estimation.localization.screening.defects import Defect, Remedy
from kf_estimation.localization.screening.stream import Stream
from kf_estimation.messages.types import Odometry, Pose, Twist

_EMPTY = "its twist is not filled in, while its pose moves"
_DEAD_BAND = "its twist reads zero at times, while its pose moves"
_WORLD_AXES = "its twist is along the axes of its pose's frame, and not the robot's"
_UNSIGNED = "its twist keeps its sign while its pose reverses"
_UNEVEN = "its twist is the step of its pose over the time between stamps that come in bursts"


class TwistAndPose:
    """Finds the known ways in which a twist is wrong, and then takes it from the pose."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._always: bool = getattr(stream.source, "twist_from_pose", False)
        able = hasattr(stream.source, "twist_from_pose") and stream.panel.judges
        self._moves, self._turns = able and stream.fuses(6, 9), able and stream.fuses(11, 12)
        self._at_zero = False  # the pose stands in while the twist reads zero
        self._last: Odometry | None = None
        self._used: Odometry | None = None  # the last message that was passed on
        self._period_s = 0.0
        self._bursts, self._paced_mps = 0, 0.0  # the speed in the last message that was in none
        self._ticked: Odometry | None = None
        self._moved_m: Vector = ZERO  # by the twist, since that tick
        self._turned_rad = 0.0
        self._filled = self._oriented = False
        self._agreed_m = 0.0
        # The run of ticks that one fault explains, and what the twist has missed in it.
        self._fault, self._ticks = "", 0
        self._missed_m: Vector = ZERO
        self._missed_rad = self._path = 0.0

    def twist(self, message: Odometry) -> Twist | None:
        """Return the twist to use, or None if the next message will cover this one too."""
        last, twist = self._last, message.twist
        dt_s = (message.stamp_ns - last.stamp_ns) * 1e-9 if last else math.inf
        if not (self._always or self._moves or self._turns) or -priors.REPUBLISHED_S < dt_s <= 0.0:
            return twist
        self._last = message
        linear_mps = rotation.vector(twist.linear_mps)
        if last is None or not 0.0 < dt_s < priors.REPUBLISHED_S:
            self._ticked = self._used = message
            self._moved_m, self._turned_rad = ZERO, 0.0
            return twist
        self._period_s += priors.PERIOD_GAIN * (dt_s - self._period_s) if self._period_s else dt_s
        if not self._always:
            self._moved_m = add(self._moved_m, linear_mps, dt_s)
            self._turned_rad += twist.angular_radps[2] * dt_s
            self._watch_stamps(last, message, dt_s)
            assert self._ticked is not None
            if (message.stamp_ns - self._ticked.stamp_ns) * 1e-9 >= priors.TICK_S:
                self._tick(self._ticked, message)
        if not (self._always or (self._at_zero and length(linear_mps) < priors.UNFILLED)):
            self._used = message
            return twist
        return self._of_pose(message, dt_s)

    def _watch_stamps(self, last: Odometry, message: Odometry, dt_s: float) -> None:
        """In a burst, a speed that leaps as its interval shrinks is a step divided by it."""
        speed_mps = message.twist.linear_mps[0]
        if dt_s >= priors.BURST_SHARE * self._period_s:
            self._paced_mps = speed_mps
        else:
            step_m = math.dist(last.pose.position_m, message.pose.position_m)
            leaps = abs(speed_mps) > max(2.0 * abs(self._paced_mps), priors.CREEPING_MPS)
            leaps = leaps and self._paced_mps != 0.0
            self._bursts += (
                leaps and abs(abs(speed_mps) * dt_s - step_m) < priors.TWIST_TOLERANCE * step_m
            )
            if self._bursts >= priors.FAULTY_TICKS:
                self._missed_m, self._missed_rad = ZERO, 0.0
                self._conclude(_UNEVEN)

    def _tick(self, start: Odometry, end: Odometry) -> None:
        moved_m, turned_rad = self._moved_m, self._turned_rad
        self._ticked, self._moved_m, self._turned_rad = end, ZERO, 0.0
        poses = _rigid(start.pose), _rigid(end.pose)
        if poses[0] is None or poses[1] is None:
            return
        span_s = (end.stamp_ns - start.stamp_ns) * 1e-9
        step_m, turn_rad = _step(poses[0], poses[1])
        self._filled = self._filled or length(moved_m) > priors.UNFILLED
        self._oriented = self._oriented or length(turn_rad) > priors.UNFILLED
        fault, missed_m = "", add(step_m, moved_m, -1.0)
        moves = self._moves and length(step_m) > priors.CREEPING_MPS * span_s
        turns = self._turns and abs(turn_rad[2]) > priors.VEERING_RADPS * span_s
        if length(moved_m) < priors.UNFILLED:
            if moves or (turns and abs(turned_rad) < priors.UNFILLED):
                fault = _DEAD_BAND if self._filled else _EMPTY
        elif moves and length(missed_m) < priors.TWIST_TOLERANCE * length(step_m):
            self._agreed_m += length(step_m)
        elif moves and self._oriented:
            tolerance_m = priors.TWIST_TOLERANCE * min(length(missed_m), length(step_m))
            in_world_m = add(poses[1].position_m, poses[0].position_m, -1.0)
            if length(add(in_world_m, moved_m, -1.0)) < tolerance_m:
                fault = _WORLD_AXES
        if (
            moves
            and not fault
            and self._agreed_m > priors.MISSED_M
            and moved_m[0] > 0.0 > step_m[0]
        ):
            mirrored_m = add(step_m, (-moved_m[0], moved_m[1], moved_m[2]), -1.0)
            fault = _UNSIGNED * (length(mirrored_m) < priors.TWIST_TOLERANCE * length(step_m))
        self._extend(fault, missed_m, turn_rad[2] - turned_rad)

    def _extend(self, fault: str, missed_m: Vector, missed_rad: float) -> None:
        """A jump of the pose is over in a tick, and its jitter goes nowhere."""
        if fault != self._fault or not fault:
            self._fault, self._ticks, self._at_zero = fault, 0, False
            self._missed_m, self._missed_rad, self._path = ZERO, 0.0, 0.0
        if not fault or self._at_zero:
            return
        self._ticks += 1
        self._missed_m, self._missed_rad = (
            add(self._missed_m, missed_m),
            self._missed_rad + missed_rad,
        )
        self._path += math.hypot(length(missed_m), missed_rad) ** 2
        net = math.hypot(length(self._missed_m), self._missed_rad)
        steady = net * net > priors.STEADY_SHARE * self._ticks * self._path
        if self._ticks >= priors.FAULTY_TICKS and net > priors.MISSED_M and steady:
            self._conclude(fault)

    def _conclude(self, fault: str) -> None:
        self._at_zero, self._always = fault == _DEAD_BAND, fault != _DEAD_BAND
        name = self._stream.name
        headline, line = (
            f"{fault}, so the change of the pose is used",
            f"{name}_twist_from_pose: true",
        )
        self._stream.panel.defects.note(Defect(name, "twist", Remedy.CORRECTED, headline, "", line))

    def _of_pose(self, message: Odometry, dt_s: float) -> Twist | None:
        assert self._used is not None
        if dt_s < priors.BURST_SHARE * self._period_s:
            return None
        span_s, twist = (message.stamp_ns - self._used.stamp_ns) * 1e-9, message.twist
        start, end, self._used = _rigid(self._used.pose), _rigid(message.pose), message
        if start is None or end is None or span_s <= 0.0:
            return twist
        step_m, turn_rad = _step(start, end)
        # What was missed until the fault was found is made up, no faster than the robot moves.
        owed = math.hypot(length(self._missed_m), self._missed_rad)
        if share := owed and min(
            priors.MAKE_UP_SHARE * math.hypot(length(step_m), turn_rad[2]) / owed, 1.0
        ):
            step_m = add(step_m, self._missed_m, share)
            turn_rad = add(turn_rad, (0.0, 0.0, self._missed_rad), share)
            self._missed_m = times(1.0 - share, self._missed_m)
            self._missed_rad *= 1.0 - share
        self._oriented = self._oriented or length(turn_rad) > priors.UNFILLED
        return twist._replace(
            linear_mps=times(1.0 / span_s, step_m),
            angular_radps=times(1.0 / span_s, turn_rad) if self._oriented else twist.angular_radps,
        )


def _rigid(pose: Pose) -> Rigid | None:
    if not (0.9 < math.hypot(*pose.orientation) < 1.1 and math.hypot(*pose.position_m) < 1e9):
        return None
    orientation = rotation.normalised(rotation.quaternion(pose.orientation))
    return Rigid(rotation.vector(pose.position_m), orientation)


def _step(start: Rigid, end: Rigid) -> tuple[Vector, Vector]:
    """Return the constant twist from one pose to the next, times the time that it takes."""
    back = rotation.conjugate(start.orientation)
    turn_rad = rotation.log(rotation.multiply(back, end.orientation))
    chord_m = rotation.rotate(back, add(end.position_m, start.position_m, -1.0))
    return arc(chord_m, turn_rad), turn_rad
