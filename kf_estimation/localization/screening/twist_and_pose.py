"""An odometry's twist against the pose in the same message, which is what its driver counts."""

from __future__ import annotations

import math

from kf_estimation.geometry import rotation
from kf_estimation.geometry.rotation import ZERO, Vector, add, length, times
from kf_estimation.localization import priors
from kf_estimation.localization.screening import thresholds
from kf_estimation.localization.screening.defects import Defect, Remedy
from kf_estimation.localization.screening.steps import step
from kf_estimation.localization.screening.stream import Stream
from kf_estimation.messages.types import Pose, Twist

_EMPTY = "its twist is not filled in, while its pose moves"
_DEAD_BAND = "its twist reads zero at times, while its pose moves"
_WORLD_AXES = "its twist is along the axes of its pose's frame, and not the robot's"
_UNSIGNED = "its twist keeps its sign while its pose reverses"
_UNEVEN = "its twist is the step of its pose over the time between stamps that come in bursts"


class Trail:
    """Regresses what a twist misses of its pose's steps on its own changes, both smoothed alike."""

    def __init__(self) -> None:
        self._x_mps = self._y_mps = math.nan  # over the last tick
        self._missed_x = self._missed_y = self._changed_x = self._changed_y = 0.0
        self._misses = self._both = self._changes = self._driven_s = 0.0

    def lag_s(self, step_m: Vector, moved_m: Vector, span_s: float) -> float:
        """Add a tick. Return the twist's lag if that explains what it misses, and else 0."""
        x_mps, y_mps = moved_m[0] / span_s, moved_m[1] / span_s
        x, y, self._x_mps, self._y_mps = x_mps - self._x_mps, y_mps - self._y_mps, x_mps, y_mps
        if not abs(x) + abs(y) < thresholds.UNSTOPPABLE_MPS:
            return 0.0
        kept = 1.0 - span_s / thresholds.COMPARISON_SMOOTHING_S
        self._changed_x, self._changed_y = x, y = (
            kept * self._changed_x + x,
            kept * self._changed_y + y,
        )
        self._missed_x = u = kept * self._missed_x + step_m[0] - moved_m[0]
        self._missed_y = v = kept * self._missed_y + step_m[1] - moved_m[1]
        self._misses += span_s * (u * u + v * v)
        self._both += span_s * (u * x + v * y)
        self._changes += span_s * (x * x + y * y)
        self._driven_s += span_s * (abs(x_mps) + abs(y_mps) > thresholds.COMPARED_RATE)
        seen = self._driven_s > thresholds.MANY_WINDOWS * thresholds.WINDOW_S
        shown = self._both**2 > thresholds.FELT_SHARE * self._misses * self._changes
        return self._both / self._changes if seen and shown else 0.0


class TwistAndPose:
    """Finds the known ways in which a twist is wrong, and then takes it from the pose."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._always: bool = getattr(stream.source, "twist_from_pose", False)
        able = hasattr(stream.source, "twist_from_pose") and stream.panel.judges
        self._moves, self._turns = able and stream.fuses(6, 9), able and stream.fuses(11, 12)
        self._at_zero = False  # the pose stands in while the twist reads zero
        # The last message, the last that was passed on, and that of the last tick.
        self._last = self._used = self._ticked = Pose(0)
        self._last_ns = self._used_ns = self._ticked_ns = -(2**62)
        self._period_s = 0.0
        self._bursts, self._paced_mps = 0, 0.0  # the speed in the last message that was in none
        self._moved_m: Vector = ZERO  # by the twist, since that tick
        self._turned_rad = 0.0
        self._filled = self._oriented = False
        self._agreed_m = 0.0
        self._trail = Trail() if stream.wheels and self._moves else None
        # The run of ticks that one fault explains, and what the twist has missed in it.
        self._fault, self._ticks = "", 0
        self._missed_m: Vector = ZERO
        self._missed_rad = self._path = 0.0

    def twist(self, stamp_ns: int, pose: Pose, twist: Twist) -> Twist | None:
        """Return the twist to use, or None if the next message will cover this one too."""
        last, dt_s = self._last, (stamp_ns - self._last_ns) * 1e-9
        if not (self._moves or self._turns or self._always) or -priors.REPUBLISHED_S < dt_s <= 0.0:
            return twist
        self._last, self._last_ns = pose, stamp_ns
        if not 0.0 < dt_s < priors.REPUBLISHED_S:
            self._ticked, self._ticked_ns = self._used, self._used_ns = pose, stamp_ns
            self._moved_m, self._turned_rad = ZERO, 0.0
            return twist
        self._period_s += priors.PERIOD_GAIN * (dt_s - self._period_s) if self._period_s else dt_s
        if not self._always:
            (x, y, z), (x_m, y_m, z_m) = twist.linear_mps, self._moved_m
            self._moved_m = x_m + x * dt_s, y_m + y * dt_s, z_m + z * dt_s
            self._turned_rad += twist.angular_radps[2] * dt_s
            if dt_s >= thresholds.BURST_SHARE * self._period_s:
                self._paced_mps = x
            else:
                self._watch_burst(x, math.dist(last.position_m, pose.position_m), dt_s)
            if (span_s := (stamp_ns - self._ticked_ns) * 1e-9) >= thresholds.TICK_S:
                self._tick(self._ticked, pose, span_s)
                self._ticked, self._ticked_ns = pose, stamp_ns
                self._moved_m, self._turned_rad = ZERO, 0.0
        if self._always or (self._at_zero and math.hypot(*twist.linear_mps) < priors.UNFILLED):
            if dt_s < thresholds.BURST_SHARE * self._period_s:
                return None
            twist = self._of_pose(pose, twist, (stamp_ns - self._used_ns) * 1e-9)
        self._used, self._used_ns = pose, stamp_ns
        return twist

    def _watch_burst(self, speed_mps: float, step_m: float, dt_s: float) -> None:
        """A speed that leaps as its interval shrinks is a step divided by it."""
        leaps = abs(speed_mps) > max(2.0 * abs(self._paced_mps), thresholds.CREEPING_MPS)
        leaps = leaps and self._paced_mps != 0.0
        self._bursts += (
            leaps and abs(abs(speed_mps) * dt_s - step_m) < thresholds.TWIST_TOLERANCE * step_m
        )
        if self._bursts >= priors.FAULTY_TICKS:
            self._missed_m, self._missed_rad = ZERO, 0.0
            self._conclude(_UNEVEN)

    def _tick(self, start: Pose, end: Pose, span_s: float) -> None:
        if (found := _step(start, end)) is None:
            return
        step_m, turn_rad = found
        moved_m, turned_rad, fault = self._moved_m, self._turned_rad, ""
        far_m, miss_m = math.hypot(*step_m), math.dist(step_m, moved_m)
        self._filled = self._filled or length(moved_m) > priors.UNFILLED
        self._oriented = self._oriented or length(turn_rad) > priors.UNFILLED
        moves = self._moves and far_m > thresholds.CREEPING_MPS * span_s
        reverses = moved_m[0] > 0.0 > step_m[0] and self._agreed_m > priors.MISSED_M
        if moves and miss_m < thresholds.TWIST_TOLERANCE * far_m and not reverses:
            self._agreed_m += far_m
        elif length(moved_m) < priors.UNFILLED:
            turns = self._turns and abs(turn_rad[2]) > thresholds.VEERING_RADPS * span_s
            if moves or (turns and abs(turned_rad) < priors.UNFILLED):
                fault = _DEAD_BAND if self._filled else _EMPTY
        elif moves:
            in_world_m = math.dist(add(rotation.vector(start.position_m), moved_m), end.position_m)
            mirrored_m = math.dist(step_m, (-moved_m[0], moved_m[1], moved_m[2]))
            if self._oriented and in_world_m < thresholds.TWIST_TOLERANCE * min(miss_m, far_m):
                fault = _WORLD_AXES
            elif reverses:
                fault = _UNSIGNED * (mirrored_m < thresholds.TWIST_TOLERANCE * far_m)
        lag_s = self._trail.lag_s(step_m, moved_m, span_s) if self._trail else 0.0
        if lag_s > thresholds.NAMED_LAG_S and not (fault or self._at_zero):
            self._missed_m = times(lag_s / span_s, moved_m)
            self._missed_rad = lag_s / span_s * turned_rad
            self._stream.panel.renew_speed()
            self._conclude(f"its twist trails its pose by {lag_s:.2f} s, as a running mean does")
        elif fault or self._fault:
            self._extend(fault, add(step_m, moved_m, -1.0), turn_rad[2] - turned_rad)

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
        steady = net * net > thresholds.STEADY_SHARE * self._ticks * self._path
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

    def _of_pose(self, pose: Pose, twist: Twist, span_s: float) -> Twist:
        if span_s <= 0.0 or (found := _step(self._used, pose)) is None:
            return twist
        step_m, turn_rad = found
        # What was missed until the fault was found is made up, no faster than the robot moves.
        owed = math.hypot(length(self._missed_m), self._missed_rad)
        if share := owed and min(
            thresholds.MAKE_UP_SHARE * math.hypot(length(step_m), turn_rad[2]) / owed, 1.0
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


def _step(start: Pose, end: Pose) -> tuple[Vector, Vector] | None:
    unit = 0.9 < math.hypot(*start.orientation) < 1.1 and 0.9 < math.hypot(*end.orientation) < 1.1
    if not (unit and math.dist(start.position_m, end.position_m) < 1e9):
        return None
    return step(start.position_m, start.orientation, end.position_m, end.orientation)
