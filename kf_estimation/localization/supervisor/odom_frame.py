"""The pose in odom, which is dead reckoning (REP-105) whatever the estimate does.

It moves as the prediction does. Of a correction it takes only what the change of the twist accounts
for. With the world in map, the rest goes into map -> odom. With the world in odom there is nowhere
to put it, so the published pose lags the estimate, and approaches it smoothly.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from kf_estimation.geometry import rotation
from kf_estimation.geometry.rigid import Rigid
from kf_estimation.geometry.rotation import ZERO, Vector, add, chord, length, times
from kf_estimation.kernel.motion import ACCELERATION_TIME_S
from kf_estimation.localization import priors
from kf_estimation.localization.measurement import MotionDetails
from kf_estimation.localization.state.hypothesis import Hypotheses, Hypothesis
from kf_estimation.localization.supervisor.gaps import Cover
from kf_estimation.localization.supervisor.integrity import centre_m
from kf_estimation.models import state
from kf_estimation.models.state import ATTITUDE, RATE, TIME_OFFSET, VELOCITY, YAW, Mean


class Lag(NamedTuple):
    """The published pose less the estimate."""

    position_m: Vector = ZERO
    yaw_rad: float = 0.0
    tilt_rad: Vector = ZERO  # a turn in base_link
    driven: bool = False  # it is motion that odom missed in a gap, and so is made up at a glide


NO_LAG = Lag()
_TWIST = range(VELOCITY, RATE + 3)


def reckoned(hypothesis: Hypothesis) -> Mean:
    """Return the state, turning since the wheels' last message as it did up to then.

    Until their next, the rate is so uncertain that an aiding source's noise swings it. The wheels
    take that back, which odom would feel as a turn.
    """
    held, mean = hypothesis.motion.held_turn, hypothesis.mean
    if late_s := _lateness_s(hypothesis, _early_s(hypothesis)):
        mean = mean.copy()
        mean[TIME_OFFSET] -= late_s
    if held is None or not hypothesis.motion.holds_turn(hypothesis.time_ns):
        told_radps = hypothesis.motion.told_turn_radps(hypothesis.time_ns)
        return mean if told_radps is None else [*mean[: RATE + 2], told_radps, *mean[RATE + 3 :]]
    swing_rad = mean[held.turned] - held.rate_radps * (hypothesis.time_ns - held.since_ns) * 1e-9
    back = rotation.about_z(-swing_rad if hypothesis.time_ns > held.since_ns else 0.0)
    mean = mean.copy()
    state.set_attitude(mean, rotation.multiply(state.attitude(mean), back))
    mean[RATE + 2] = held.rate_radps
    return mean


def _early_s(hypothesis: Hypothesis) -> float:
    """Return the time offset beyond a gyro's latency. It felt no motion after it reported it."""
    return hypothesis.mean[TIME_OFFSET] - hypothesis.motion.least_latency_s


def _lateness_s(hypothesis: Hypothesis, early_s: float) -> float:
    """Return by how much the absolute sources are late, as far as that is beyond doubt."""
    if early_s <= priors.CLOCK_ERROR_S:
        return 0.0
    sigma_s = math.sqrt(hypothesis.covariance.item(TIME_OFFSET, TIME_OFFSET))
    return early_s * min(max(early_s / (priors.CLOCK_ERROR_S + sigma_s) - 1.0, 0.0), 1.0)


def lateness_s2(hypothesis: Hypothesis) -> float:
    """Return the mean square of the lateness that the output may still have."""
    early_s = _early_s(hypothesis)
    variance_s2: float = hypothesis.covariance.item(TIME_OFFSET, TIME_OFFSET)
    if not (variance_s2 > 0.0 and early_s > -math.inf):
        return 0.0
    share = 0.5 * math.erfc(-early_s / math.sqrt(2.0 * variance_s2))  # that they are late at all
    return (max(early_s, 0.0) - _lateness_s(hypothesis, early_s)) ** 2 + share * variance_s2


def published(hypotheses: Hypotheses) -> Mean:
    """Return the state that the output is predicted from."""
    mean, shift_m = reckoned(hypotheses[0]), centre_m(hypotheses)
    return [*add(state.position(mean), shift_m), *mean[3:]] if length(shift_m) else mean


def smoothing(hypothesis: Hypothesis, mean: Mean) -> list[float]:
    """Return what the published twist has beyond a state's."""
    offsets = [0.0] * 6
    for axis, (_, beyond) in hypothesis.motion.smoothed_twist.items():
        offsets[axis - VELOCITY] = beyond
    if (told_radps := hypothesis.motion.told_turn_radps(hypothesis.time_ns)) is not None:
        offsets[5] = told_radps - mean[RATE + 2]
    return offsets


def present_pose(mean: Mean) -> Rigid:
    """Return the pose that is published for a state's own time."""
    position_m, orientation = state.position(mean), state.attitude(mean)
    if lead_s := -mean[TIME_OFFSET]:
        turn_rad = times(lead_s, state.turn_rate(mean))
        travel_m = chord(times(lead_s, state.velocity(mean)), turn_rad)
        position_m = add(position_m, rotation.rotate(orientation, travel_m))
        orientation = rotation.multiply(orientation, rotation.exp(turn_rad))
    return Rigid(position_m, orientation)


def in_odom(map_to_odom: Rigid, pose: Rigid) -> Rigid:
    """Return a pose of the map frame as odom sees it."""
    back = rotation.conjugate(map_to_odom.orientation)
    position_m = rotation.rotate(back, add(pose.position_m, map_to_odom.position_m, -1.0))
    return Rigid(position_m, rotation.multiply(back, pose.orientation))


class Reckoning:
    """Follows a hypothesis through one message, and sums what odom must not follow."""

    def __init__(self, hypothesis: Hypothesis, planar: bool) -> None:
        self.predicted = self.mean = reckoned(hypothesis)
        self.left = NO_LAG
        self.tilt_rad = ZERO  # which map -> odom cannot take, since odom is level
        self._seen, alignment = hypothesis.mean, hypothesis.alignment
        self._chosen = hypothesis.motion.smoothed_twist
        self._cover = Cover.of(hypothesis)
        self._tilts = not planar and (alignment.levelled or ATTITUDE in alignment.placed)

    def follow(
        self, hypothesis: Hypothesis, motion: MotionDetails | None = None, span_s: float = 0.0
    ) -> None:
        """Take in a change of the state, perhaps by the `motion` since `span_s` ago."""
        if motion is None and hypothesis.mean is self._seen:
            return
        before, after = self.mean, reckoned(hypothesis)
        left = apart(present_pose(before), present_pose(after))
        turned_rad = 0.0
        if motion is not None:  # the twist had changed a moment before it was measured
            reach_s = min(span_s + abs(after[TIME_OFFSET]), priors.TWIST_REACH_S)
            old, new = self._chosen, hypothesis.motion.smoothed_twist
            self._chosen, felt = new, any(hypothesis.coverage.drive.inertial)
            if motion.inertial or (felt and motion.odometer is None):  # the twist was up to date
                changes = [after[axis] - before[axis] for axis in _TWIST]
            else:  # not the state's, which also takes back the swing that an aiding source gave it
                changes = [new[a][0] - old[a][0] if a in old and a in new else 0.0 for a in _TWIST]
            change_mps, change_radps = math.hypot(*changes[:3]), math.hypot(*changes[3:])
            turned_rad = reach_s * change_radps
            turned_rad += reach_s * length(state.turn_rate(after)) if motion.inertial else 0.0
            turned_rad += length(motion.preintegrated[0]) if motion.preintegrated else 0.0
            left = _shortened(
                left.position_m, left.yaw_rad, left.driven, reach_s * change_mps, turned_rad
            )
            if motion.bridges and left is not NO_LAG and self._cover.lacks_way(motion):
                left = left._replace(driven=True)
        if self._tilts:
            step_rad = rotation.cross(state.up(before), state.up(after))
            if length(step_rad) > turned_rad + priors.GLIDE_RADPS * priors.AT_ONCE_S:
                self.tilt_rad = add(self.tilt_rad, step_rad)
        if left is not NO_LAG:
            self.left = summed(self.left, left)
        self.mean, self._seen = after, hypothesis.mean

    def end(self, before: Hypotheses, after: Hypotheses) -> None:
        """Take in how the bank has changed."""
        self.follow(after[0])
        if (unpublished := _unpublished(before[0], after[0].time_ns)) is not NO_LAG:
            self.left = summed(self.left, unpublished)
        old_m, new_m = centre_m(before), centre_m(after)
        if length(old_m) or length(new_m):
            self.left = summed(self.left, Lag(add(old_m, new_m, -1.0), 0.0))
            self.mean = published(after)


def _unpublished(hypothesis: Hypothesis, time_ns: int) -> Lag:
    """Return the way that the published twist has covered until then, less the prediction's.

    That twist is smoothed, and follows an acceleration that no sensor feels for a shorter time.
    """
    motion, mean = hypothesis.motion, hypothesis.mean
    dt_s = min((time_ns - hypothesis.time_ns) * 1e-9, max(motion.silence_s, priors.STOPPING_S))
    x, y, z, _, _, turn_rad = (dt_s * beyond for beyond in smoothing(hypothesis, mean))
    swing_rad, (u, v, _) = 0.0, state.velocity(mean)
    if motion.holds_turn(time_ns) or time_ns > motion.rated_until_ns:
        turn_rad = 0.0
    if motion.holds_turn(hypothesis.time_ns) and not motion.holds_turn(time_ns):
        swing_rad = rotation.turn_about_z(
            state.attitude(reckoned(hypothesis)), state.attitude(mean)
        )
    veer_s = dt_s * (swing_rad + 0.5 * turn_rad)
    way_m, turn_rad = (x - veer_s * v, y + veer_s * u, z), turn_rad + swing_rad
    if dt_s > priors.ACCELERATING_S and not hypothesis.coverage.has_body_motion:
        pushed_s2 = priors.ACCELERATING_S * (dt_s - 0.5 * priors.ACCELERATING_S)
        faded_s2 = ACCELERATION_TIME_S * (
            dt_s + ACCELERATION_TIME_S * math.expm1(-dt_s / ACCELERATION_TIME_S)
        )
        way_m = add(way_m, state.acceleration(mean), pushed_s2 - faded_s2)
    if math.hypot(*way_m, turn_rad) <= priors.STRAY_MPS * min(dt_s, priors.TWIST_REACH_S):
        return NO_LAG
    return Lag(rotation.rotate(state.attitude(mean), way_m), turn_rad)


def absorbed(map_to_odom: Rigid, after: Rigid, left: Lag) -> Rigid:
    """Return map -> odom moved by a jump that ended at `after`, so that odom does not feel it.

    It only ever turns about the vertical, which keeps the odom frame level.
    """
    turn = rotation.about_z(-left.yaw_rad)
    before_m = add(after.position_m, left.position_m)
    reach_m = rotation.rotate(turn, add(map_to_odom.position_m, before_m, -1.0))
    orientation = rotation.normalised(rotation.multiply(turn, map_to_odom.orientation))
    return Rigid(add(after.position_m, reach_m), orientation)


def apart(pose: Rigid, origin: Rigid) -> Lag:
    """Return one pose less another."""
    turn_rad = rotation.turn_about_z(pose.orientation, origin.orientation)
    return Lag(add(pose.position_m, origin.position_m, -1.0), turn_rad)


def summed(lag: Lag, more: Lag) -> Lag:
    """Return both lags together."""
    yaw_rad = math.remainder(lag.yaw_rad + more.yaw_rad, math.tau)
    return Lag(
        add(lag.position_m, more.position_m), yaw_rad, lag.tilt_rad, lag.driven or more.driven
    )


class Glide:
    """How a lag goes on from one state, for wheels carry odom along its own heading.

    Towards an absolute source odom glides. Otherwise it makes up for a lag only while the robot
    moves, and by no more than wheels err anyway.
    """

    def __init__(self, lag: Lag, hypothesis: Hypothesis) -> None:
        mean, checks = hypothesis.mean, hypothesis.alignment.checks
        speed_mps = state.speed(mean)
        level_mps = priors.CATCH_UP_SHARE * speed_mps
        turn_radps = priors.CATCH_UP_SHARE * length(state.turn_rate(mean))
        turn_radps += priors.CATCH_UP_RAD_PER_M * min(speed_mps, 1.0)
        glide_mps = priors.GLIDE_MPS + priors.GLIDE_SHARE * speed_mps
        aided = lag.driven or 0 in checks or 1 in checks or VELOCITY in checks
        self._lag, self._tilt_rad = lag, length(lag.tilt_rad)
        self._level_mps = glide_mps if aided else level_mps
        self._turn_radps = priors.GLIDE_RADPS if aided or YAW in checks else turn_radps
        self._climb_mps = glide_mps if 2 in checks and not aided else 0.0
        # Unless it is measured, the velocity was learned in the world.
        yaw_rad = lag.yaw_rad if hypothesis.coverage.has_velocity else 0.0
        self._veer = math.cos(yaw_rad) - 1.0, math.sin(yaw_rad)

    def after(self, east_m: float, north_m: float, dt_s: float) -> Lag:
        """Return the lag after the estimate has travelled so far."""
        ((x, y, z), yaw_rad, tilt_rad, driven), (along, across) = self._lag, self._veer
        x, y = x + along * east_m - across * north_m, y + across * east_m + along * north_m
        if self._climb_mps:
            z = math.copysign(max(abs(z) - self._climb_mps * dt_s, 0.0), z)
        rest = _shortened(
            (x, y, z), yaw_rad, driven, self._level_mps * dt_s, self._turn_radps * dt_s
        )
        if self._tilt_rad <= priors.GLIDE_RADPS * dt_s:
            return rest
        kept = 1.0 - priors.GLIDE_RADPS * dt_s / self._tilt_rad
        return Lag(rest.position_m, rest.yaw_rad, times(kept, tilt_rad), rest.driven)


def carried(lag: Lag, hypothesis: Hypothesis, travel_m: Vector, dt_s: float) -> Lag:
    """Return the lag after the estimate has travelled."""
    return Glide(lag, hypothesis).after(travel_m[0], travel_m[1], dt_s)


def added(lag: Lag, left: Lag, hypothesis: Hypothesis, time_ns: int) -> Lag:
    """Return a lag with a jump, less one that an idle glide would have covered since the last."""
    checked_ns = max(
        [each.time_ns for each in hypothesis.alignment.checks.values()], default=time_ns
    )
    idle_s = min((time_ns - checked_ns) * 1e-9, priors.AT_ONCE_S)
    rest = carried(left, hypothesis, ZERO, idle_s)
    shifts = length(lag.position_m) or length(rest.position_m)
    turns = lag.yaw_rad or rest.yaw_rad
    if not (shifts or turns):
        return lag
    kept = Lag(
        left.position_m if shifts else ZERO, left.yaw_rad if turns else 0.0, ZERO, left.driven
    )
    return summed(lag, kept)


def _shortened(way_m: Vector, yaw_rad: float, driven: bool, by_m: float, by_rad: float) -> Lag:
    x, y, z = way_m
    size_m = math.hypot(x, y, z)
    kept = 1.0 - by_m / size_m if size_m > by_m else 0.0
    yaw_rad = yaw_rad - math.copysign(by_rad, yaw_rad) if abs(yaw_rad) > by_rad else 0.0
    return Lag((kept * x, kept * y, kept * z), yaw_rad, ZERO, driven) if kept or yaw_rad else NO_LAG
