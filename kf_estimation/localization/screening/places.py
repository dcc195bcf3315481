"""Screening fixes and poses."""

from __future__ import annotations

import math

from kf_estimation.geometry import rotation
from kf_estimation.geometry.rigid import Rigid
from kf_estimation.geometry.rotation import ZERO
from kf_estimation.localization import priors
from kf_estimation.localization.records import Cause
from kf_estimation.localization.refusal import Refusal
from kf_estimation.localization.screening import thresholds, wording
from kf_estimation.localization.screening.account import Basis, Quantity
from kf_estimation.localization.screening.defects import Doubt
from kf_estimation.localization.screening.holds import Hold
from kf_estimation.localization.screening.steps import step
from kf_estimation.localization.screening.stream import Stream
from kf_estimation.localization.screening.texture import Texture
from kf_estimation.localization.validation import MAX_POSITION_M
from kf_estimation.messages.types import Fix, Floats, Pose

_FROZEN = "it is frozen: it repeats one position bit for bit while the robot moves"
_AT_BASE = Rigid()
_M_PER_DEG = 111_200.0  # to half a percent, which is enough to compare distances


class PlaceScreen:
    """Screens a source of positions, and gives accounts of its travel, its course and its yaw."""

    def __init__(self, stream: Stream, summed: bool) -> None:
        self._stream, self._summed = stream, summed
        basis, self._placed = Basis.SUM if summed else Basis.POSE, stream.fuses(0, 2)
        self.travel = stream.account("positions", Quantity.TRAVEL, basis, self._placed)
        self.turn = stream.account("orientation", Quantity.TURN, basis, stream.fuses(5, 6))
        self._course = stream.account("course", Quantity.TURN, Basis.COURSE, False)
        self._in_world = not summed and stream.source.fixed_axes[:2] == (0, 1)
        self._hold, self._texture = Hold(thresholds.ROUNDING_M), Texture()
        self._turning = Hold(0.0)  # the same hold, against the turns that others show
        self._clear_m = thresholds.CHORDS_M[0]  # a distance that its noise and rounding cannot hide
        self._repeats = stream.wheels or not stream.fuses(0, 6)  # as wheels at rest do
        self._fix: Fix | None = None  # the last, and where that was from the first
        self._east_m = self._north_m = 0.0
        self._last_s = self._tick_s = self._chord_s = self._course_s = -math.inf
        self._base: tuple[Floats, Floats] = _AT_BASE  # base_link's pose at the last tick
        self._place_m: Floats = ZERO  # of its last new reading
        self._step_mps = 0.0  # from the one before
        self._gap: tuple[float, float] | None = None  # the last step's speed and time, if it stood
        self._from_origin: tuple[float, float] | None = None  # its first step, and in what time
        self._x_m = self._y_m = self._course_rad = 0.0  # where the chord begins, and the last's way

    def see_fix(self, fix: Fix, time_s: float) -> None:
        """Raise Refusal for a fix that is only repeated."""
        latitude_deg, longitude_deg = fix.latitude_deg, fix.longitude_deg
        on_earth = abs(latitude_deg) <= 90.0 and abs(longitude_deg) <= 360.0
        if fix.status == -1 or not (on_earth and (latitude_deg or longitude_deg)):
            return
        last, self._fix = self._fix or fix, fix
        east_deg = math.remainder(longitude_deg - last.longitude_deg, 360.0)
        self._east_m = x_m = self._east_m + _M_PER_DEG * east_deg * math.cos(
            math.radians(latitude_deg)
        )
        self._north_m = y_m = self._north_m + _M_PER_DEG * (latitude_deg - last.latitude_deg)
        if self._is_new((latitude_deg, longitude_deg, fix.altitude_m), (x_m, y_m, 0.0), time_s):
            self._follow(x_m, y_m, fix.covariance[0] * bool(fix.covariance_type), time_s)
            self._stream.panel.bearings.place(self._stream.name, x_m, y_m, self._clear_m, time_s)

    def see_pose(self, pose: Pose, time_s: float, child: str = "") -> None:
        """Raise Refusal for a pose that is only repeated. It is that of the frame `child`."""
        stream = self._stream
        if self._repeats:
            if time_s <= self._last_s < time_s + thresholds.LONGEST_STEP_OF_ACCOUNT_S:
                return
            self._last_s = time_s
        else:
            if self._in_world and stream.panel.judges:
                self._feel_texture(pose, time_s)
            if not self._is_new((pose.position_m, pose.orientation), pose.position_m, time_s):
                return
        if 0.0 <= time_s - self._tick_s < thresholds.TICK_S:
            return
        start_s, last, self._tick_s = self._tick_s, self._base, time_s
        mount, unit = stream.mount(child, pose.stamp_ns), 0.9 < math.hypot(*pose.orientation) < 1.1
        if mount is None:
            return
        now = pose.position_m, pose.orientation if unit else mount.orientation
        if mount != _AT_BASE:
            now = Rigid(rotation.vector(now[0]), rotation.quaternion(now[1])).compose(
                mount.inverse()
            )
        self._base, (x_m, y_m, _) = now, now[0]
        moved_m, turn_rad = step(last[0], last[1], now[0], now[1])
        if unit and math.hypot(*turn_rad) < thresholds.JUMP_RAD:
            stream.panel.add(self.turn, start_s, time_s, turn_rad[2])
        if self._summed:  # along base_link's axes, since its own frame need not be level
            if self._placed and stream.panel.judges:
                self._watch_gaps(math.hypot(*moved_m), time_s - start_s)
            stream.panel.add(self.travel, start_s, time_s, math.hypot(moved_m[0], moved_m[1]))
        elif self._placed:
            self._follow(x_m, y_m, pose.covariance[0], time_s)
        if self._in_world and pose.frame.lstrip("/") in ("", stream.settings.world_id):
            stream.panel.bearings.place(stream.name, x_m, y_m, self._clear_m, time_s)
            if unit and self.turn.alive:
                yaw_rad = rotation.to_euler(rotation.quaternion(now[1]))[2]
                stream.panel.bearings.face(stream.name, yaw_rad, time_s)

    def _feel_texture(self, pose: Pose, time_s: float) -> None:
        if self._texture.is_guess(pose.position_m, time_s):
            raise Refusal(Cause.REPEATED, "it is extrapolated from the previous two")
        if self._texture.is_in_degrees():
            self._stream.panel.defects.note(wording.in_degrees(self._stream.name))

    def _is_new(self, value: object, place_m: Floats, time_s: float) -> bool:
        """A value that lasts is a robot at rest, unless that is known to move."""
        hold, stream, span_s = self._hold, self._stream, time_s - self._last_s
        if not stream.panel.judges or -thresholds.LONGEST_STEP_OF_ACCOUNT_S < span_s <= 0.0:
            return False
        self._last_s, held_s, unseen = time_s, hold.held_s, not hold.contradicted
        first = span_s < math.inf and not hold.changed
        if not hold.see(value, sum(place_m, 0.0), time_s):
            self._step_mps = math.dist(place_m, self._place_m) / (abs(span_s + held_s) + 1e-3)
            if held_s > thresholds.LONGEST_CHORD_S and unseen and self._placed and not self._summed:
                self._judge_thaw(math.dist(place_m, self._place_m), held_s, span_s)
            if self._from_origin is not None:  # a step later, which shows the robot's speed
                self._judge_start(*self._from_origin, math.dist(place_m, self._place_m))
            elif self._in_world and first and not any(self._place_m):
                self._from_origin = math.hypot(*place_m), span_s
            self._place_m = place_m
            if self._placed and not self._summed:
                stream.panel.placed_s = time_s
            if held_s:
                stream.release("frozen")
                self._turning.see(time_s, math.nan, time_s)
            return True
        # Nothing stops from such a speed between two readings.
        sudden = self._step_mps > thresholds.UNSTOPPABLE_MPS and not hold.longest_s
        if (hold.noisy or (sudden and hold.changed)) and self._placed:
            speed_mps = stream.panel.motion_beside(self.travel, time_s)
            hold.miss(
                speed_mps, min(span_s, priors.REPUBLISHED_S), thresholds.CREEPING_MPS, self._clear_m
            )
            # With no other source of travel, a turn is the only sign that the robot is not at rest.
            if stream.fuses(5, 6) if self._summed else not stream.panel.has_witness(self.travel):
                rate_radps = stream.panel.motion_beside(self.turn, time_s)
                self._turning.miss(
                    rate_radps,
                    min(span_s, priors.REPUBLISHED_S),
                    thresholds.TURNING_RADPS,
                    thresholds.MISSED_RAD,
                )
                hold.contradicted |= self._turning.contradicted
        elif self._stream.source.fixed_axes == (2,):  # nothing else may tell a depth
            hold.contradicted = hold.is_unusual(priors.REPUBLISHED_S)
        if (
            (hold.noisy or hold.restless)
            and self._placed
            and not stream.panel.has_witness(self.travel)
        ):
            hold.contradicted |= min(self.travel.rate, self._step_mps) > thresholds.UNSTOPPABLE_MPS
        if hold.contradicted:
            stream.withhold("frozen", _FROZEN, hold.held_s, Doubt())
            raise Refusal(Cause.SCREENED, _FROZEN)
        if (
            hold.changed
            and (hold.held_s < priors.REPUBLISHED_S or hold.behind)
            and not self._summed
        ):
            raise Refusal(Cause.REPEATED, "it repeats the previous reading")
        return True

    def _near_m(self, span_s: float) -> float:
        """Return how far the next reading of a robot that stood may be."""
        return thresholds.PARTED_M + self._clear_m + 2.0 * thresholds.UNSTOPPABLE_MPS * span_s

    def _judge_thaw(self, jump_m: float, held_s: float, span_s: float) -> None:
        """A hold that was taken for a rest was none, if it ends far away."""
        if self._hold.noisy and jump_m > self._near_m(span_s):
            self._stream.panel.defects.note(wording.thawed(self._stream.name, held_s, jump_m))
            self._stream.panel.defects.end(self._stream.name, "frozen")

    def _watch_gaps(self, step_m: float, span_s: float) -> None:
        """Odometry that loses track may fall silent, and then go on from its last pose."""
        gap, self._gap = self._gap, None
        speed_mps, defects = step_m / span_s, self._stream.panel.defects
        if span_s > priors.REPUBLISHED_S:
            if _outruns(self.travel.rate, speed_mps) and self.travel.span_s < thresholds.WINDOW_S:
                self._gap = speed_mps, span_s
        elif gap is not None and _outruns(speed_mps, gap[0]):  # so the robot did not stop in it
            defects.note(wording.lost_track(self._stream.name, gap[1]))
            defects.end(self._stream.name, "lost")

    def _judge_start(self, jump_m: float, span_s: float, next_m: float) -> None:
        """A localiser sends its default until it is put right, and the filter started from that."""
        self._from_origin = None
        driven_m = 2.0 * max(self._step_mps * span_s, next_m)  # and an outlier comes back
        if self._near_m(span_s) + driven_m < jump_m < MAX_POSITION_M:
            defects = self._stream.panel.defects
            defects.note(wording.unplaced(self._stream.name, jump_m))
            defects.end(self._stream.name, "unplaced")
            defects.doubts.append(Doubt(0.0, jump_m**2, taught=True, misplaced=True))

    def _follow(self, x_m: float, y_m: float, variance_m2: float, time_s: float) -> None:
        """End a chord once it is long against the noise, or has taken long."""
        span_s, east_m, north_m = time_s - self._chord_s, x_m - self._x_m, y_m - self._y_m
        if 0.0 <= span_s < thresholds.WINDOW_S - thresholds.TICK_S:
            return
        least_m, most_m = thresholds.CHORDS_M
        sigma_m = math.sqrt(variance_m2) if variance_m2 > 0.0 else thresholds.UNSTATED_CHORD_SIGMA_M
        length_m = math.hypot(east_m, north_m)
        self._clear_m = min(max(thresholds.CHORD_SIGMAS * sigma_m, least_m), most_m)
        clear = length_m > self._clear_m
        if not clear and 0.0 <= span_s < thresholds.LONGEST_CHORD_S:
            return
        panel, start_s = self._stream.panel, self._chord_s
        self._chord_s, self._x_m, self._y_m = time_s, x_m, y_m
        self.travel.clear = clear and 0.0 < variance_m2 < priors.FINE_M**2
        panel.add(self.travel, start_s, time_s, length_m)
        if clear:
            course_rad, middle_s = math.atan2(north_m, east_m), time_s - 0.5 * span_s
            turn_rad = math.remainder(course_rad - self._course_rad, math.pi)  # it may reverse
            panel.add(self._course, self._course_s, middle_s, turn_rad)
            self._course_rad, self._course_s = course_rad, middle_s
        else:
            self._course_s = -math.inf


def _outruns(speed_mps: float, other_mps: float) -> bool:
    return speed_mps > priors.PARKED_MPS and other_mps < thresholds.ALIKE_SHARE * speed_mps
