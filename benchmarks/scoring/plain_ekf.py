"""The yardstick: an EKF with robot_localization's model and process noise, and nothing else.

It has no gate and no calibration, and shares no mathematics with the estimator. It departs from
robot_localization only in its own favour: it takes messages in order of stamp, it fuses fixes and
ranges, and what a source can tell it starts as unknown, unless `initial_pose` gives it.
Where its owner has a choice to make, `setups` lists them, and the best against truth counts.
"""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from kf_estimation.geometry.geodesy import east_north_up
from kf_estimation.messages.types import Fix, Imu, Odometry, Pose, Range, Twist
from scoring.figures import Array, as_rows

# x, y, z, roll, pitch, yaw, their six rates in the body frame, and three accelerations. Per second.
PROCESS_NOISE = np.array([50, 50, 60, 30, 30, 60, 25, 25, 40, 10, 10, 20, 10, 10, 15]) * 1e-3
LEAST_VARIANCE = 1e-9
_UNKNOWN_VARIANCE = np.repeat([1e6, 3.0, 100.0, 100.0, 100.0], 3)
_PLANAR = (0, 1, 5, 6, 7, 11, 12, 13)
_ANGULAR = [3, 4, 5, 9, 10, 11]
_DEFAULT_AXES = {
    "odom": (6, 7, 8, 11),
    "twist": range(6, 12),
    "pose": range(6),
    "imu": range(9, 15),
    "gnss": range(3),
    "range": range(3),
}
_RANGE_SIGMA_M = 0.1  # where none is stated, since most range messages have no room for one
_FIX_SIGMA_M = 2.5  # an ordinary receiver's
_GRAVITY_MPS2 = 9.80665
_IDENTITY = np.eye(15)
_SOURCE = re.compile(r"([a-z]+)\d+")
_KEY = re.compile(
    r"frequency|two_d_mode|process_noise_covariance|initial_pose|datum|anchors\..*|range\d+_sigma"
    r"|[a-z]+\d+(_(config|mount|differential|relative|remove_gravitational_acceleration))?"
)


class Setup(NamedTuple):
    """Choices that no parameter file makes. The defaults are robot_localization's."""

    fix_sigma_m: float = 0.0  # of a fix that states none
    level: bool = False  # remove gravity as if level, since nothing else keeps the tilt in bounds


def setups(parameters: Mapping[str, Any], inputs: Sequence[tuple[str, Any, int]]) -> list[Setup]:
    """Return those that make a difference to this run."""
    unstated = any(isinstance(item, Fix) and not any(item.covariance) for _, item, _ in inputs)
    tilts = "imu0" in parameters and not parameters.get("two_d_mode")
    choices = [0.0, _FIX_SIGMA_M][: 1 + unstated], [False, True][: 1 + tilts]
    return [Setup(*choice) for choice in itertools.product(*choices)]


def known_parameters(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Return those that it reads."""
    return {key: value for key, value in sorted(parameters.items()) if _KEY.fullmatch(key)}


def _matrix(roll: float, pitch: float, yaw: float) -> Array:
    cr, cp, cy = math.cos(roll), math.cos(pitch), math.cos(yaw)
    sr, sp, sy = math.sin(roll), math.sin(pitch), math.sin(yaw)
    return np.array(
        [
            [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
            [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
            [-sp, cp * sr, cp * cr],
        ]
    )


def _by_angles(vector: Array, pitch: float, yaw: float) -> Array:
    """Return the derivative by roll, pitch and yaw of a body's vector, given in the world."""
    x, y, z = vector.tolist()
    cp, sp, cy, sy = math.cos(pitch), math.sin(pitch), math.cos(yaw), math.sin(yaw)
    return np.array(
        [
            [sy * cp * z + sp * y, cy * z, -y],
            [-sp * x - cy * cp * z, sy * z, x],
            [cp * (cy * y - sy * x), -sy * y - cy * x, 0.0],
        ]
    )


def transition(state: Array, dt_s: float) -> tuple[Array, Array]:
    """Return the state after one Euler step at constant acceleration and rate, and the Jacobian."""
    roll, pitch, yaw = state[3:6].tolist()
    cr, sr, cp, tp = math.cos(roll), math.sin(roll), math.cos(pitch), math.tan(pitch)
    turn, jacobian = _matrix(roll, pitch, yaw), _IDENTITY.copy()
    jacobian[:3, 6:9] = turn * dt_s
    jacobian[:3, 12:] = turn * (0.5 * dt_s * dt_s)
    euler_rates = [[1.0, sr * tp, cr * tp], [0.0, cr, -sr], [0.0, sr / cp, cr / cp]]
    jacobian[3:6, 9:12] = dt_s * np.array(euler_rates)
    jacobian[6, 12] = jacobian[7, 13] = jacobian[8, 14] = dt_s
    moved = jacobian @ state
    jacobian[:3, 3:6] = _by_angles(moved[:3] - state[:3], pitch, yaw)
    q, r = (state[10:12] * dt_s).tolist()
    nod, swing = cr * q - sr * r, sr * q + cr * r
    jacobian[3:6, 3:5] += [[nod * tp, swing / cp**2], [-swing, 0.0], [nod / cp, swing * tp / cp]]
    return moved, jacobian


class _Source:
    """One topic's keys, and the pose that a relative or differential one is measured from."""

    def __init__(self, name: str, kind: str, parameters: Mapping[str, Any]) -> None:
        if kind not in _DEFAULT_AXES:
            raise ValueError(f"the plain EKF has no model of {name}")
        prefix = f"{name}_"
        self.keys = {k.removeprefix(prefix): v for k, v in parameters.items() if prefix in k}
        mask = self.keys.get("config") or [axis in _DEFAULT_AXES[kind] for axis in range(15)]
        mount = self.keys.get("mount", (0.0,) * 6)
        self.lever_m, self.turn = np.array(mount[:3], float), _matrix(*mount[3:])
        # The mask is in the sensor's frame.
        flags = np.array([*mask, *[False] * 15][:15], float).reshape(5, 3)
        chosen = np.flatnonzero(flags @ np.abs(self.turn.T) > 1e-6).tolist()
        self.axes = [a for a in chosen if a in _PLANAR or not parameters.get("two_d_mode")]
        self.reference: tuple[int, Array, Rotation, Array] | None = None


class PlainEkf:
    """The filter. `state` and `covariance` are in the order of robot_localization's mask."""

    def __init__(self, parameters: Mapping[str, Any], setup: Setup) -> None:
        self._setup = setup
        self._parameters = parameters = known_parameters(parameters)
        kinds = {key: found[1] for key in parameters if (found := _SOURCE.fullmatch(key))}
        self.sources = {name: _Source(name, kind, parameters) for name, kind in kinds.items()}
        self._datum = parameters.get("datum")
        live = np.isin(range(15), _PLANAR if parameters.get("two_d_mode") else range(15))
        unknown = {
            axis + 6 * (axis < 6 and bool(source.keys.get("differential")))
            for source in self.sources.values()
            for axis in source.axes
        }
        if unknown.isdisjoint(_ANGULAR):
            live[_ANGULAR] = False  # or the attitude would tumble into the Euler angles' pole
        noise = np.array(parameters.get("process_noise_covariance", PROCESS_NOISE), float)
        noise = noise.reshape(15, 15) if noise.size == 225 else np.diag(noise)
        self._process_noise = noise * np.outer(live, live)
        self.state = np.zeros(15)
        if "initial_pose" in parameters:
            self.state[:6] = parameters["initial_pose"]
            unknown -= set(range(6))
        elif 0 in unknown:
            unknown.add(5)
            if anchors := [v for key, v in parameters.items() if key.startswith("anchors.")]:
                self.state[:3] = np.mean(anchors, axis=0) * live[:3]
        variances = np.where(np.isin(range(15), list(unknown)), _UNKNOWN_VARIANCE, LEAST_VARIANCE)
        self.covariance = np.diag(variances * live)

    def predict(self, dt_s: float) -> None:
        """Move on in time."""
        if dt_s > 0.0:
            self.state, jacobian = transition(self.state, dt_s)
            self.covariance = jacobian @ self.covariance @ jacobian.T + dt_s * self._process_noise

    def fuse(self, name: str, message: Any) -> None:
        """Update with each part of a message in turn."""
        source = self.sources[name]
        if isinstance(message, Odometry):
            self._pose(source, message.pose)
            self._twist(source, message.twist)
        elif isinstance(message, Pose):
            self._pose(source, message)
        elif isinstance(message, Twist):
            self._twist(source, message)
        elif isinstance(message, Imu):
            self._imu(source, message)
        elif isinstance(message, Fix):
            self._fix(source, message)
        elif isinstance(message, Range):
            self._range(source, message)

    def _update(self, residual: Array, jacobian: Array, noise: Array) -> None:
        if not math.isfinite(residual.sum()):
            return
        np.fill_diagonal(noise, np.maximum(np.abs(noise.diagonal()), LEAST_VARIANCE))
        cross = self.covariance @ jacobian.T
        gain = np.linalg.solve(jacobian @ cross + noise, cross.T).T
        self.state = self.state + gain @ residual
        kept = _IDENTITY - gain @ jacobian
        self.covariance = kept @ self.covariance @ kept.T + gain @ noise @ gain.T

    def _observe(self, axes: Sequence[int], first: int, values: Array, noise: Array) -> None:
        """Update with those of `values`, which are the states from `first` on, in `axes`."""
        rows = [axis - first for axis in axes if first <= axis < first + len(values)]
        if rows:
            residual = values - self.state[first : first + len(values)]
            if first == 0:
                residual[3:] = (residual[3:] + math.pi) % math.tau - math.pi
            self._update(residual[rows], _IDENTITY[first:][rows], noise[rows][:, rows])

    def _pose(self, source: _Source, pose: Pose) -> None:
        if not source.axes or source.axes[0] >= 6:
            return
        turn = Rotation.from_quat(pose.orientation) * Rotation.from_matrix(source.turn.T)
        position_m = np.array(pose.position_m) - turn.apply(source.lever_m)
        noise = np.reshape(pose.covariance, (6, 6))
        now = pose.stamp_ns, position_m, turn, noise
        before_ns, origin_m, origin, noise_before = source.reference = source.reference or now
        if source.keys.get("differential") or source.keys.get("relative"):
            position_m, turn = origin.inv().apply(position_m - origin_m), origin.inv() * turn
        values = np.concatenate([position_m, turn.as_euler("xyz")])
        if not source.keys.get("differential"):
            self._observe(source.axes, 0, values, noise)
            return
        source.reference, dt_s = now, (pose.stamp_ns - before_ns) * 1e-9
        if dt_s > 0.0:
            axes = [axis + 6 for axis in source.axes]
            self._observe(axes, 6, values / dt_s, (noise + noise_before) * dt_s)

    def _twist(self, source: _Source, twist: Twist) -> None:
        values = np.array([*twist.linear_mps, *twist.angular_radps])
        noise = np.reshape(twist.covariance, (6, 6))
        if "mount" in source.keys:
            turn = np.kron(np.eye(2), source.turn)
            values, noise = turn @ values, turn @ noise @ turn.T
            values[:3] += np.cross(source.lever_m, self.state[9:12])
        self._observe(source.axes, 6, values, noise)

    def _imu(self, source: _Source, imu: Imu) -> None:
        def observe(first: int, values: Array, covariance: Sequence[float]) -> None:
            noise = source.turn @ np.reshape(covariance, (3, 3)) @ source.turn.T
            self._observe(source.axes, first, values, noise)

        if imu.orientation_covariance[0] != -1 and source.axes and source.axes[0] < 6:
            noise = np.zeros((6, 6))
            noise[3:, 3:] = np.reshape(imu.orientation_covariance, (3, 3))
            self._pose(source, Pose(imu.stamp_ns, "", (0.0,) * 3, imu.orientation, noise))
        if imu.angular_covariance[0] != -1:
            observe(9, source.turn @ imu.angular_radps, imu.angular_covariance)
        if imu.acceleration_covariance[0] != -1 and source.axes and source.axes[-1] >= 12:
            force_mps2 = source.turn @ imu.acceleration_mps2
            if source.keys.get("remove_gravitational_acceleration", True):
                attitude = (0.0, 0.0, 0.0) if self._setup.level else self.state[3:6]
                force_mps2 -= _GRAVITY_MPS2 * _matrix(*attitude)[2]
            observe(12, force_mps2, imu.acceleration_covariance)

    def _mounted(self, source: _Source) -> tuple[Array, Array]:
        """Return the sensor's position in the world, and its Jacobian."""
        roll, pitch, yaw = self.state[3:6].tolist()
        lever_m, jacobian = _matrix(roll, pitch, yaw) @ source.lever_m, _IDENTITY[:3].copy()
        jacobian[:, 3:6] = _by_angles(lever_m, pitch, yaw)
        return self.state[:3] + lever_m, jacobian

    def _fix(self, source: _Source, fix: Fix) -> None:
        if fix.status == -1:
            return
        place = fix.latitude_deg, fix.longitude_deg, fix.altitude_m
        self._datum = self._datum or place
        antenna_m, jacobian = self._mounted(source)
        residual = np.array(east_north_up(place, self._datum)) - antenna_m
        noise, rows = np.reshape(fix.covariance, (3, 3)), source.axes
        if not noise.any():
            noise = self._setup.fix_sigma_m**2 * np.eye(3)
        self._update(residual[rows], jacobian[rows], noise[rows][:, rows])

    def _range(self, source: _Source, reading: Range) -> None:
        anchor_m = self._parameters.get(f"anchors.{reading.anchor}")
        if anchor_m is None:
            return
        tag_m, jacobian = self._mounted(source)
        distance_m = max(math.dist(tag_m, anchor_m), 1e-9)
        sigma_m = source.keys.get("sigma") or math.sqrt(reading.variance_m2) or _RANGE_SIGMA_M
        row = (tag_m - anchor_m) / distance_m @ jacobian
        self._update(np.array([reading.range_m - distance_m]), row[None], np.array([[sigma_m**2]]))


def plain_rows(
    parameters: Mapping[str, Any], inputs: Iterable[tuple[str, Any, int]], setup: Setup
) -> Array:
    """Run it over a replay's inputs, and return rows at `frequency`. TF is not read."""
    ekf = PlainEkf(parameters, setup)
    messages = [
        (item.stamp_ns, name, item)
        for name, item, _ in inputs
        if name in ekf.sources and not isinstance(item, Exception)
    ]
    messages.sort(key=lambda entry: entry[0])
    period_ns = round(1e9 / parameters.get("frequency", 30.0))
    now_ns = row_ns = messages[0][0]
    times_s, states, covariances = [], [], []
    for stamp_ns, name, message in messages:
        while row_ns < stamp_ns:
            ekf.predict((row_ns - now_ns) * 1e-9)
            times_s.append(row_ns / 1e9)
            states.append(ekf.state[:12])
            covariances.append(ekf.covariance[:6, :6].copy())
            now_ns, row_ns = row_ns, row_ns + period_ns
        ekf.predict((stamp_ns - now_ns) * 1e-9)
        ekf.fuse(name, message)
        now_ns = stamp_ns
    return as_rows(times_s, states, covariances)
