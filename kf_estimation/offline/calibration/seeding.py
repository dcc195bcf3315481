"""A first path and first mounts, from the data alone, so that any mounting is found."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.spatial.transform import Rotation

from kf_estimation.errors import InputError
from kf_estimation.geometry import rotation
from kf_estimation.geometry.rigid import Rigid
from kf_estimation.offline.calibration.rig import Rig
from kf_estimation.offline.calibration.series import (
    MAP,
    Forces,
    Headings,
    Inertial,
    Orientations,
    Positions,
    Rates,
    Sightings,
    Twists,
)
from kf_estimation.offline.calibration.spline import KNOT_S, Knots, frame_of
from kf_estimation.offline.least_squares import Array
from kf_estimation.offline.overlay import Reckoning, overlay
from kf_estimation.offline.survey.drive import Drive

_PERIODS_PER_KNOT = 1.9
_STANDING_M, _STANDING_RAD = 0.3, 0.3
_TURNING_RADPS, _LEAST_TURNING_S = 0.03, 2.0
_SOUND_GAINS = (0.25, 4.0)  # of a gyro over wheels, which may skid
_NEIGHBOUR_SHARE = 0.02  # by which the next window's heading counts
_SMOOTHED_KNOTS = 5
_JOLT_BINS, _JOLT_SIGMAS = (11, 61), 3.5  # the band of readings that shows which way an IMU faces
_STEEPEST_RAD = 1.4


def seed(rig: Rig, estimated: Callable[[Collection[str]], Drive]) -> tuple[Knots, Array]:
    """Return control points (6, k), and set each unit's seed. Raises InputError.

    `estimated` gives the estimator's path by some of the sources.
    """
    (start_s, end_s), step_s = rig.span_s, _knot_step_s(rig)
    if (wheels := rig.wheels) is not None:
        knots = Knots.spanning(start_s, end_s, step_s)
        controls = _by_wheels(rig, wheels, knots.time_s, estimated)
    else:
        placing = {each.unit for each in (*rig.of(Positions), *rig.of(Sightings), *rig.of(Twists))}
        if not placing:
            raise InputError("an IMU alone reveals nothing: add wheels, or a source of positions")
        drive = estimated({rig.reference, *placing})
        shift_s = (drive.origin_ns - rig.origin_ns) * 1e-9
        if np.ptp(drive.position_m, axis=0).max() < _STANDING_M or drive.found_s is None:
            raise _stood_still("stood still, or its heading was never found")
        knots = Knots.spanning(max(start_s, drive.found_s + shift_s), end_s, step_s)
        position_m, attitude = drive.at(knots.time_s - shift_s)
        controls = np.vstack([position_m.T, np.unwrap(attitude.as_euler("xyz").T)])
        if np.abs(controls[4]).max() > _STEEPEST_RAD:
            raise InputError("base_link points straight up or down: take a stretch without that")
    _turn_mounts(rig, knots, uniform_filter1d(controls, _SMOOTHED_KNOTS, axis=1, mode="nearest"))
    return knots, controls


def _knot_step_s(rig: Rig) -> float:
    """Between knots that no motion sensor reads, the path would be free."""
    twists = rig.of(Twists)
    turning = [*rig.of(Rates), *(each for each in twists if each.axes[-1] == 5)]
    periods_s = [
        min((float(np.median(np.diff(each.time_s))) for each in kind), default=0.0)
        for kind in ([*twists, *rig.of(Forces)], turning)
    ]
    return max(KNOT_S, _PERIODS_PER_KNOT * max(periods_s))


def _stood_still(what: str) -> InputError:
    return InputError(f"the robot {what}, which reveals nothing: drive a figure of eight")


def _by_wheels(
    rig: Rig, wheels: Twists, time_s: Array, estimated: Callable[[Collection[str]], Drive]
) -> Array:
    """Reckon by the wheels and a gyro, and bend that to a track of positions."""
    mount = rig.units[rig.reference].given
    rows = np.array([np.interp(time_s, wheels.time_s, wheels.row(axis)) for axis in range(6)])
    (forward, left, _), (*_, turn_radps) = rotation.matrix(mount.orientation) @ rows.reshape(
        2, 3, -1
    )
    turn_radps = _by_gyros(rig, time_s, turn_radps)
    reckoning = Reckoning(time_s, forward + 1j * left, turn_radps)
    path_m, yaw_rad = reckoning.path(np.zeros(6))
    turned = np.abs(uniform_filter1d(turn_radps, _SMOOTHED_KNOTS)) > 2.0 * _TURNING_RADPS
    turned_rad = np.abs(np.diff(yaw_rad)) @ turned[1:]
    if np.abs(path_m).max() < _STANDING_M and turned_rad < _STANDING_RAD:
        raise _stood_still("stood still")
    origin_m, height_m = complex(*mount.position_m[:2]), 0.0 * time_s
    track = None
    if positions := [each for each in rig.of(Positions) if not each.own]:
        best = min(positions, key=lambda each: np.median(each.sigmas[0]) / len(each.time_s) ** 0.5)
        track = best.unit, best.time_s, best.values
    elif beacons := rig.of(Sightings):
        drive = estimated({rig.reference, *(each.unit for each in beacons)})
        track = "", drive.time_s + (drive.origin_ns - rig.origin_ns) * 1e-9, drive.position_m.T
    if track and (fit := overlay(reckoning, track[1], track[2][0] + 1j * track[2][1])):
        name, track_s, place_m = track
        lever_m = complex(*fit.lever_m)
        apart = np.abs(np.subtract.outer(*[np.arange(len(fit.turns))] * 2))
        turns_rad = np.unwrap(np.angle(_NEIGHBOUR_SHARE**apart @ fit.turns))
        path_m, yaw_rad = reckoning.path(fit.shared)
        bend_rad = np.interp(time_s, fit.middles_s, turns_rad)
        path_m = np.cumsum(np.diff(path_m, prepend=0.0) * np.exp(1j * bend_rad))
        yaw_rad = yaw_rad + bend_rad
        ours_m = np.interp(track_s + fit.shared[2], time_s, path_m + lever_m * np.exp(1j * yaw_rad))
        apart_m = place_m - np.array([ours_m.real, ours_m.imag, 0.0 * track_s])[: len(place_m)]
        x, y, *z = (np.interp(time_s, track_s, median_filter(each, 9)) for each in apart_m)
        path_m, height_m = path_m + x + 1j * y, z[0] if z else height_m
        if name:
            unit, at_m = rig.units[name], lever_m + origin_m
            above_m = unit.given.position_m[2]
            unit.seed = unit.seed._replace(position_m=(at_m.real, at_m.imag, above_m))
            height_m = height_m - above_m * len(z)
    path_m = path_m - origin_m * np.exp(1j * yaw_rad)
    return np.array([path_m.real, path_m.imag, height_m, 0.0 * time_s, 0.0 * time_s, yaw_rad])


def _by_gyros(rig: Rig, time_s: Array, wheels_radps: Array) -> Array:
    """Return the first sound gyro's turn about gravity, or else the wheels'."""
    sound = []
    smooth_radps = uniform_filter1d(wheels_radps, _SMOOTHED_KNOTS)
    for gyro in rig.of(Rates):
        weighing = [each for each in rig.of(Forces, gyro.unit) if each.gravity_mps2]
        up = gyro.upright @ rotation.matrix(rig.units[gyro.unit].given.orientation)[2]
        if weighing:
            up = np.median(weighing[0].values, axis=1)
            up /= np.linalg.norm(up)
        read_radps = median_filter(up @ gyro.values, 3)
        turn_radps = np.interp(time_s, gyro.time_s, read_radps)
        heard = (time_s > gyro.time_s[0]) & (time_s < gyro.time_s[-1])
        turning = heard & (np.abs(smooth_radps) > 5.0 * _TURNING_RADPS)
        gain = 1.0
        if turning.mean() * np.ptp(time_s) > _LEAST_TURNING_S:
            gain = float(np.median(turn_radps[turning] / smooth_radps[turning]))
        if _SOUND_GAINS[0] < gain < _SOUND_GAINS[1]:
            sound.append(np.where(heard, turn_radps, wheels_radps))
        elif weighing or not gyro.whole:
            why = f"it turns {gain:.3g} times as much as {rig.reference}, which no mount explains"
            rig.leave_out(gyro.unit, f"{why}. `replay` names a wrong sign or unit")
    return sound[0] if sound else wheels_radps


def _turn_mounts(rig: Rig, knots: Knots, controls: Array) -> None:
    """Turn each sensor so that what it read lies on what the first path would give (Wahba)."""

    def frame_at(time_s: Array) -> Any:
        points, weights = knots.basis(time_s, 2)
        path = np.einsum("djn,ajn->dan", weights, controls[:, points])
        return frame_of(path, rotation.ZERO, rotation.IDENTITY)

    for poses in (each for each in rig.of(Positions) if each.own):
        _place_map(rig, poses, np.array(frame_at(poses.time_s).position_m))
    for name, unit in rig.units.items():
        given = np.array(rotation.matrix(unit.given.orientation))
        profile, jolts = 1e-6 * given, None  # that settles what the data leave open
        for each in rig.series:
            if each.unit != name or 5 not in unit.axes:
                continue
            frame, pairs = frame_at(each.time_s), list[tuple[Any, Any]]()
            if isinstance(each, Rates):
                pairs = [(frame.rate_radps, each.values)]
            elif isinstance(each, Forces):
                up = np.array(rotation.matrix(frame.orientation)[2])
                jolts = _jolts(each, rig.of(Rates, name)[0], np.array(frame.acceleration_mps2))
                weight = each.gravity_mps2 * up.mean(axis=1), each.values.mean(axis=1)
                pairs, profile = [jolts], profile + np.outer(*weight)
            elif isinstance(each, Twists):
                read = np.split(np.array([each.row(axis) for axis in range(6)]), 2)
                pairs = list(zip((frame.velocity_mps, frame.rate_radps), read, strict=True))
            elif isinstance(each, Orientations | Headings):
                turns = _measured(each)
                pairs = list(zip(*map(rotation.matrix, (frame.orientation, turns)), strict=True))
            for ours, theirs in pairs:
                size = np.linalg.norm(theirs, axis=0)
                plausible = size <= 3.0 * np.quantile(size, 0.98)
                profile = profile + np.array(ours) * plausible @ np.transpose(theirs) / len(size)
        left, _, right = np.linalg.svd(profile)
        left[:, 2] *= np.sign(np.linalg.det(left @ right))
        turn = rotation.quaternion(Rotation.from_matrix(left @ right).as_quat().tolist())
        if jolts is not None and not _are_alike(jolts[0], rotation.matrix(turn) @ jolts[1]):
            back_rad = rotation.turn_about_z(unit.given.orientation, turn)
            turn, unit.faced = rotation.multiply(rotation.about_z(back_rad), turn), False
        if 3 not in unit.axes:
            about_rad = rotation.turn_about_z(turn, unit.given.orientation)
            turn = rotation.multiply(rotation.about_z(about_rad), unit.given.orientation)
        unit.seed = Rigid(unit.seed.position_m, turn)
        for each in rig.series:
            if each.unit == name and isinstance(each, Inertial):
                each.turn(turn)


def _jolts(forces: Forces, gyro: Rates, path_mps2: Array) -> tuple[Array, Array]:
    """Return the changes of acceleration by the path and by an IMU, less gravity's on slopes."""
    rates = np.array([np.interp(forces.time_s, gyro.time_s, each) for each in gyro.values])
    steps_s = np.diff(forces.time_s, prepend=forces.time_s[0])
    weight_mps2 = np.median(forces.values, axis=1)
    felt = forces.values + np.cumsum(np.cross(rates.T, weight_mps2).T * steps_s, axis=1)
    ours, theirs = (
        uniform_filter1d(each, _JOLT_BINS[0]) - uniform_filter1d(each, _JOLT_BINS[1])
        for each in (path_mps2, felt)
    )
    inside = slice(_JOLT_BINS[1] // 2, -_JOLT_BINS[1] // 2)
    return (ours[:, inside], theirs[:, inside]) if ours[:, inside].size else (ours, theirs)


def _are_alike(ours: Array, theirs: Array) -> bool:
    """Whether their level parts correlate by more than chance."""
    size = np.linalg.norm(ours[:2]) * np.linalg.norm(theirs[:2])
    chance = size * np.sqrt(0.5 * _JOLT_BINS[0] / ours.shape[1])
    return bool(np.vdot(ours[:2], theirs[:2]) > _JOLT_SIGMAS * chance)


def _place_map(rig: Rig, poses: Positions, path_m: Array) -> None:
    """Lay the first path on poses that are in a map of their own."""
    ours_m, theirs_m = (each[0] + 1j * each[1] for each in (path_m, poses.values))
    yaw_rad = np.angle(np.vdot(ours_m - ours_m.mean(), theirs_m - theirs_m.mean()))
    shift_m = np.mean(theirs_m - np.exp(1j * yaw_rad) * ours_m)
    rise_m = np.mean(poses.values[2] - path_m[2]) if len(poses.values) > 2 else 0.0
    values = dict(zip(MAP, (shift_m.real, shift_m.imag, rise_m, yaw_rad), strict=True))
    for each in (poses, *rig.of(Orientations, poses.unit)):
        each.own = {name: (float(values[name]), sigma) for name, (_, sigma) in each.own.items()}


def _measured(series: Orientations | Headings) -> Any:
    if isinstance(series, Orientations):
        back = rotation.about_z(-series.own.get(MAP[3], (0.0,))[0])
        return rotation.multiply(back, tuple(series.measured))
    half_rad = 0.5 * series.measured_rad
    return 0.0 * half_rad, 0.0 * half_rad, np.sin(half_rad), np.cos(half_rad)
