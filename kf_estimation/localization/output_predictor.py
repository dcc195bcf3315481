"""The output predictor: carries the fused state to the present without changing it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from kf_estimation import kernel
from kf_estimation.filters._space import Array
from kf_estimation.geometry import rotation
from kf_estimation.geometry.rotation import (
    ZERO,
    Vector,
    add,
    apply,
    cross,
    times,
)
from kf_estimation.localization import priors
from kf_estimation.localization.dynamics import Dynamics
from kf_estimation.localization.estimate import Estimate
from kf_estimation.localization.prediction import drive, is_at_rest, is_still, is_watched
from kf_estimation.localization.screening.defects import Lag
from kf_estimation.localization.sensors.base import AnySensor
from kf_estimation.localization.state.hypothesis import Hypothesis
from kf_estimation.localization.supervisor import integrity
from kf_estimation.localization.supervisor.odom_frame import (
    NO_LAG,
    Glide,
    lateness_s2,
    present_pose,
    published,
    smoothing,
)
from kf_estimation.localization.supervisor.supervisor import Belief
from kf_estimation.messages.types import Floats
from kf_estimation.models import state
from kf_estimation.models.motion import Drive
from kf_estimation.models.state import (
    ACCELERATION,
    ATTITUDE,
    PLANAR_AXES,
    RATE,
    TIME_OFFSET,
    VELOCITY,
    YAW,
)

# One source's samples: how long after the state the newest is, and for each axis of the twist its
# index, a weight beside the state's 1, the way beyond that at the newest, and the state's error.
_Weighed: TypeAlias = tuple[float, list[tuple[int, float, float, float]]]

# Added so that every covariance can be inverted: more on the axes that two_d_mode fixes.
_FLOORS = {
    planar: np.diag([1e-6 if planar and axis not in PLANAR_AXES else 1e-12 for axis in range(15)])
    for planar in (False, True)
}
_POSE_FLOORS = {planar: floor.diagonal()[:VELOCITY].tolist() for planar, floor in _FLOORS.items()}
_MOTION = (slice(VELOCITY, 15),) * 2
# Of that block, the twist's covariance and then the acceleration's, which follow the pose's.
_OF_MOTION = np.concatenate([np.arange(81).reshape(9, 9)[s, s].ravel() for s in np.s_[:6, 6:]])
_MOTION_FLOORS = {planar: floor[_MOTION].take(_OF_MOTION) for planar, floor in _FLOORS.items()}
_IN_STEP = Lag()
_NEW = tuple.__new__  # twice as fast as a named tuple's own constructor


class Predictor:
    """Goes from one fused state through the unfused samples, and on at the newest twist.

    All is in closed form, so that a tick costs very little. The covariance is a cubic in the time
    since the fused state, whose coefficients are worked out once.
    """

    def __init__(
        self,
        belief: Belief,
        dynamics: Dynamics,
        delay_s: float = 0.0,
        out_of_step: Lag = _IN_STEP,
        sensors: Sequence[AnySensor] = (),
    ) -> None:
        """`delay_s` is how far the stamps are behind the times that are asked for.

        `sensors` are those that may hold unfused samples.
        """
        leader, lag = belief.hypotheses[0], belief.lag
        self._mean = mean = published(belief.hypotheses)
        resting = is_at_rest(leader)
        self._stopping_s = priors.PARKING_S if resting else priors.STOPPING_S
        self._coasting_s = (leader.motion.velocity_until_ns - leader.time_ns) * 1e-9
        # Once it is negative, the prediction has dealt with silent wheels.
        if resting and self._coasting_s < 0.0:
            self._coasting_s = priors.STOPPING_S
        stops = self._coasting_s >= 0.0 and (
            resting or (leader.coverage.wheels and not is_watched(leader))
        )
        if is_still(leader):
            still_s = priors.MISSED_PERIODS * leader.motion.usual_gap_s
            self._coasting_s = min(self._coasting_s, still_s) if stops else still_s
            self._stopping_s, stops = priors.PARKING_S, True
        self._coasting_s += delay_s if stops else math.inf
        self._time_ns, self._offset_s = leader.time_ns, mean[TIME_OFFSET]
        self._hypotheses = belief.hypotheses
        self._glide = None if lag is NO_LAG else Glide(lag, leader)
        self._origin_m = ZERO if lag is NO_LAG else present_pose(mean).position_m
        self._disputed = leader.alignment.dispute is not None
        self._dynamics, self._intensity = dynamics, dynamics.intensity(leader)
        sampled = () if resting or dynamics.noise_given else leader.coverage.sampled
        self._sampled = [axis - RATE + ATTITUDE for axis in sampled]
        self._start = state.position(mean), state.attitude(mean)
        self._rows = rows = rotation.matrix(self._start[1])
        self._acceleration, self._change = _accelerations(leader, drive(leader, dynamics), rows[2])
        self._pushed = apply(rows, self._change)
        self._smoothing = smoothing(leader, mean)
        self._sensors = sensors
        self._held: dict[str, tuple[object, _Weighed]] = {}  # by source, with its memory
        self.follow(belief)

        planar, covariance = dynamics.layout.planar, leader.covariance
        velocity, rate = apply(rows, state.velocity(mean)), apply(rows, state.turn_rate(mean))
        growth = dynamics.output_growth(self._intensity)
        self._series = np.zeros((4, 36 + len(_OF_MOTION)))
        series, of_motion = self._series[:, :36], self._series[:, 36:]
        series[:] = kernel.covariance_series(covariance, growth, self._start[1], velocity, rate)
        of_motion[0] = covariance[_MOTION].take(_OF_MOTION) + _MOTION_FLOORS[planar]
        of_motion[1] = self._intensity[_MOTION].take(_OF_MOTION)
        if (doubt := integrity.covariance(belief.hypotheses, planar)) is not None:
            series[0] += doubt.ravel()
        if late_s2 := lateness_s2(leader):
            way = np.array((*velocity, *rate))
            series[0] += (late_s2 * way[:, None] * way).ravel()
        added, checks = _POSE_FLOORS[planar].copy(), leader.alignment.checks
        for axis, check in checks.items():
            if axis < VELOCITY:
                added[axis] += check.unseen_variance
        # The time offset is bridged at a constant turn rate, which is itself a guess.
        bridged_s2 = self._offset_s**2 + covariance.item(TIME_OFFSET, TIME_OFFSET)
        for axis in range(YAW if planar else ATTITUDE, VELOCITY):
            added[axis] += dynamics.turn_intensity * math.pow(bridged_s2, 1.5) / 3.0
        added[YAW] += (out_of_step.time_s * rate[2]) ** 2
        for axis in () if 0 in checks else (0, 1):
            added[axis] += out_of_step.travel_m**2
        series[0, ::7] += added

    def serves(self, belief: Belief) -> bool:
        """Return whether a later belief has the same state, as after a pre-integrated sample."""
        return belief.hypotheses is self._hypotheses

    def follow(self, belief: Belief) -> None:
        """Take in the samples that are held in a belief which this `serves`."""
        memories, newer = self._hypotheses[0].sources.memories, belief.preintegrated or {}
        found: list[_Weighed] = []
        for sensor in self._sensors:
            if (memory := newer.get(sensor.name) or memories.get(sensor.name)) is None:
                continue
            held = self._held.get(sensor.name)
            if held is None or held[0] is not memory:
                held = self._held[sensor.name] = memory, self._weighed(sensor, memory)
            if held[1][1]:
                found.append(held[1])
        self._go_on(found)

    def _weighed(self, sensor: AnySensor, memory: object) -> _Weighed:
        """Weigh a sensor's samples against the state, as a filter of each axis alone would."""
        if (unfused := sensor.unfused(memory, self._mean)) is None:
            return 0.0, []
        since_ns, until_ns, rows = unfused
        leader, dynamics = self._hypotheses[0], self._dynamics
        span_s, ahead_s = (until_ns - since_ns) * 1e-9, (until_ns - self._time_ns) * 1e-9
        # The state may hold the mean of a bundle, which is older than its stamp.
        unseen_s = max(span_s, min(leader.motion.usual_gap_s, priors.GYRO_HOLD_S))
        if ahead_s < -unseen_s:  # the source has fallen silent
            return 0.0, []
        followed, sampled, weighed = leader.coverage.followed, leader.coverage.sampled, []
        for axis, average, newest, variance in rows:
            if axis not in followed or (sensor.on_wheels and axis in sampled):  # a gyro is quicker
                continue
            intensity = self._intensity.item(axis, axis)
            if axis in sampled and not dynamics.noise_given:
                intensity += dynamics.turn_intensity  # which a gyro's update adds
            if axis < RATE:  # the path has the acceleration already
                average -= self._change[axis - VELOCITY] * (ahead_s - 0.5 * span_s)
                newest -= self._change[axis - VELOCITY] * ahead_s
            ratio = intensity * unseen_s / (variance + 1e-18)
            weight = 0.5 * ratio + math.sqrt(0.25 * ratio * ratio + ratio)  # P / R, once steady
            weighed.append((axis - VELOCITY, weight, average * span_s - newest * ahead_s, newest))
        return ahead_s, weighed

    def _go_on(self, unfused: list[_Weighed]) -> None:
        """Lay the path: to the newest sample at the mean twist, and from there at its own."""
        mean, rows, offsets = self._mean, self._rows, self._smoothing
        position_m, orientation = self._start
        twist, self._start_s = mean[VELOCITY:ACCELERATION], 0.0
        if unfused:
            totals, way, offsets = [1.0] * 6, [0.0] * 6, offsets.copy()
            for ahead_s, weighed in unfused:
                if ahead_s > self._start_s:
                    self._start_s = ahead_s
                for axis, weight, missed, error in weighed:
                    totals[axis] += weight
                    gain = weight / totals[axis]
                    way[axis] += gain * (missed - way[axis])
                    twist[axis] += gain * (mean[VELOCITY + axis] + error - twist[axis])
                    offsets[axis] -= gain * offsets[axis]
            (u, v, w, p, q, r), (a, b, c, d, e, f), span_s = twist, way, self._start_s
            turn_rad = d + p * span_s, e + q * span_s, f + r * span_s
            travel_m = rotation.chord((a + u * span_s, b + v * span_s, c + w * span_s), turn_rad)
            position_m = add(position_m, apply(rows, travel_m))
            orientation = rotation.multiply(orientation, rotation.exp(turn_rad))
            rows = rotation.matrix(orientation)
        u, v, w, p, q, r = twist
        velocity, rate = apply(rows, (u, v, w)), apply(rows, (p, q, r))
        self._path = (*position_m, *orientation, *velocity, *rate, *self._pushed)
        a, b, c, d, e, f = offsets
        self._twist = u + a, v + b, w + c, p + d, q + e, r + f

    def pose(self, time_ns: int) -> tuple[Floats, Array]:
        """Return x, y, z, qx, qy, qz, qw and their (6, 6) covariance."""
        return self._at(time_ns)[:2]

    def _at(self, time_ns: int) -> tuple[Floats, Array, Array]:
        """Return the pose, its covariance, and all the covariances, flat."""
        age_s = dt_s = (time_ns - self._time_ns) * 1e-9
        if 0.0 <= age_s <= priors.ACCELERATING_S:
            push = 0.5 * age_s * age_s
        else:
            age_s, dt_s = (
                min(abs(age_s), priors.OLDEST_OUTPUT_S),
                min(max(age_s, -1.0), priors.LONGEST_COAST_S),
            )
            if dt_s > self._coasting_s:
                dt_s = self._coasting_s - self._stopping_s * math.expm1(
                    (self._coasting_s - dt_s) / self._stopping_s
                )
            push = max(priors.ACCELERATING_S * (dt_s - 0.5 * priors.ACCELERATING_S), 0.0)
        lead_s = dt_s - self._start_s - self._offset_s
        pose: Floats
        pose, flat = kernel.carry(self._path, self._series, lead_s, push, age_s)
        covariance = flat[:36].reshape(6, 6)
        if age_s > priors.ACCELERATING_S and self._sampled:  # the gyro no longer holds the turn
            intensity = priors.GENTLE_TURN_SHARE**2 * self._dynamics.turn_intensity
            more_rad2 = min(intensity * age_s**3 / 3.0, priors.LOST_HEADING_RAD2)
            covariance[self._sampled, self._sampled] += more_rad2
        if self._disputed and (more := integrity.disputed(self._hypotheses, time_ns)) is not None:
            covariance += more
        if self._glide is not None:
            behind = self._glide.after(
                pose[0] - self._origin_m[0], pose[1] - self._origin_m[1], age_s
            )
            if behind is not NO_LAG:
                pose = _lagged(pose, covariance, *behind[:3])
        return pose, covariance, flat

    def estimate(self, time_ns: int) -> Estimate:
        """Return the pose with its twist and acceleration."""
        pose, pose_covariance, flat = self._at(time_ns)
        age_s = pushed_s = (time_ns - self._time_ns) * 1e-9
        if not 0.0 <= age_s <= priors.ACCELERATING_S:
            age_s = min(max(age_s, 0.0), priors.OLDEST_OUTPUT_S)
            pushed_s = min(age_s, priors.ACCELERATING_S)
        (u, v, w, p, q, r), (ax, ay, az) = self._twist, self._change
        linear_mps = u + ax * pushed_s, v + ay * pushed_s, w + az * pushed_s
        angular_radps = p, q, r
        if self._glide is not None and not self._hypotheses[0].coverage.has_velocity:
            behind_rad = self._glide.after(0.0, 0.0, age_s).yaw_rad
            back = rotation.exp(times(-behind_rad, state.up(self._mean)))
            linear_mps = rotation.rotate(back, linear_mps)
        if age_s > self._coasting_s:
            kept = math.exp((self._coasting_s - age_s) / self._stopping_s)
            linear_mps, angular_radps = times(kept, linear_mps), times(kept, angular_radps)
        fields = (
            time_ns, pose[:3], pose[3:], pose_covariance, linear_mps, angular_radps,
            flat[36:72].reshape(6, 6), self._acceleration, flat[72:].reshape(3, 3),
        )  # fmt: skip
        return _NEW(Estimate, fields)


def _lagged(
    pose: Floats, covariance: Array, behind_m: Vector, yaw_rad: float, tilt_rad: Vector
) -> Floats:
    """Return the pose that odom has, and widen the covariance by how far that is behind."""
    (x, y, z, qx, qy, qz, qw), (east_m, north_m, up_m) = pose, behind_m
    sin, cos, roll_rad, pitch_rad = math.sin(0.5 * yaw_rad), math.cos(0.5 * yaw_rad), 0.0, 0.0
    turned = cos * qx - sin * qy, cos * qy + sin * qx, cos * qz + sin * qw, cos * qw - sin * qz
    if tilt_rad is not ZERO:
        roll_rad, pitch_rad, _ = rotation.rotate((qx, qy, qz, qw), tilt_rad)
        turned = rotation.multiply(turned, rotation.exp(tilt_rad))
    behind = np.array((east_m, north_m, up_m, roll_rad, pitch_rad, yaw_rad), ndmin=2)
    covariance += behind.T.dot(behind)
    return (x + east_m, y + north_m, z + up_m, *turned)


def _accelerations(leader: Hypothesis, driven: Drive, up: Vector) -> tuple[Vector, Vector]:
    """Return the acceleration without gravity, and the derivative of the body velocity."""
    mean = leader.mean
    inertial, gravity_mps2, command = driven
    x, y, z = state.acceleration(mean)
    a, b, c = inertial
    x += -gravity_mps2 * up[0] if a else command[0]
    y += -gravity_mps2 * up[1] if b else command[1]
    z += -gravity_mps2 * up[2] if c else command[2]
    swing = cross(state.turn_rate(mean), state.velocity(mean))
    return (x, y, z), (x - a * swing[0], y - b * swing[1], z - c * swing[2])
