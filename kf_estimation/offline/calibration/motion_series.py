"""Make series of what the wheels, the IMUs and other sources of motion recorded."""

from __future__ import annotations

import math

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import nnls

from kf_estimation.localization import priors
from kf_estimation.localization.settings import Settings, SourceSettings
from kf_estimation.localization.validation import MAX_ACCELERATION_MPS2
from kf_estimation.offline.calibration.recording import Recorded
from kf_estimation.offline.calibration.series import Forces, Rates, Rolling, Series, Slow, Twists
from kf_estimation.offline.calibration.spline import KNOT_S
from kf_estimation.offline.least_squares import Array

_BIN_S = 0.5 * KNOT_S
_LEAST_READINGS = 20
# To begin with: white noise per root hertz, and the drift of the bias.
_GYRO_DENSITY, _GYRO_DRIFT_RADPS = 1e-3, 5e-4
_FORCE_DENSITY, _FORCE_DRIFT_MPS2 = 0.02, 0.02
_DRIFT_S, _DRIFT_NODE_S = 200.0, 10.0
_GYRO_BIAS_RADPS, _GYRO_SCALE, _FORCE_BIAS_MPS2 = 0.05, 0.02, 0.3
_GRAVITY_SHARES, _WEIGHTLESS_MPS2 = (0.8, 1.25), 0.5
# Priors, which are wide so that an uncertainty is the data's.
_SPEED_SIGMA, _TURN_SIGMA, _VEER_SIGMA = 0.3, 0.5, 0.1
_SEEN_SHARE = 0.9
_LEAST_SLIDING_MPS = 0.2
_SLIDE_RAD = 0.005  # at the least, as tyres slip and a body pitches on its springs
_HOLONOMIC_SHARE = 0.05  # of the forward speed: a sideways one that is smaller is only noise
# Wheels also err for seconds on end, by slip and backlash, however smooth their readings are.
_SLIP_SHARE, _SLIP_S, _SLIP_NODE_S = 0.04, 4.0, 2.0
_CREEP = 0.02  # m/s and rad/s: wheels at rest are not exact either


def _binned(time_s: Array, spans_s: Array, values: Array) -> tuple[Array, Array, Array]:
    """Return the mean time and values (m, n) of each short stretch, and the time that it covers."""
    sound = (np.abs(values) < MAX_ACCELERATION_MPS2).all(axis=1) & (spans_s > 0.0)
    time_s, spans_s, values = time_s[sound], spans_s[sound], values[sound]
    bins = np.unique((time_s + 1e-4) // _BIN_S, return_inverse=True)[1]
    totals_s = np.bincount(bins, spans_s)
    means = [np.bincount(bins, spans_s * each) / totals_s for each in (time_s, *values.T)]
    return means[0], np.array(means[1:]), totals_s


def _live(table: Array) -> Array:
    """Return which of the six values are sent, and ever change."""
    values = table[:, 2:]
    sent = np.isfinite(values).sum(axis=0) >= max(_LEAST_READINGS, 0.5 * len(values))
    return np.asarray(sent & (np.abs(np.nan_to_num(np.diff(values, axis=0))) > 1e-9).any(axis=0))


def inertial(kept: Recorded, settings: Settings) -> list[Series]:
    """Return the gyro's, and the accelerometer's unless it is neither with gravity nor without."""
    table, source = kept.table("inertial"), kept.source
    live = _live(table)
    if not (count := live[:3].sum()):
        return []
    spans_s = np.full(len(table), np.ptp(table[:, 0]) / len(table))
    factor = getattr(source, "gyro_factor", 1.0)
    time_s, rates, totals_s = _binned(table[:, 0], spans_s, factor * table[:, 2:5][:, live[:3]])
    if len(time_s) < _LEAST_READINGS:
        return []
    scale = -math.log1p(-getattr(source, "gyro_scale", 0.0))
    found: list[Series] = [
        Rates(
            unit=source.name,
            time_s=time_s,
            values=rates,
            sigmas=np.tile(_GYRO_DENSITY / np.sqrt(totals_s), (count, 1)),
            upright=np.eye(3)[live[:3]],
            own={**dict.fromkeys("xyz", (0.0, _GYRO_BIAS_RADPS)), "scale": (scale, _GYRO_SCALE)},
            slow=Slow(np.full(count, _GYRO_DRIFT_RADPS), _DRIFT_S, _DRIFT_NODE_S),
        )
    ]
    if not live.all():
        return found
    factor = getattr(source, "acceleration_factor", 1.0)
    time_s, forces, totals_s = _binned(table[:, 0], spans_s, factor * table[:, 5:])
    if len(time_s) < _LEAST_READINGS:
        return found
    gravity_mps2 = settings.gravitational_acceleration
    if np.linalg.norm(np.median(forces, axis=1)) < _WEIGHTLESS_MPS2:
        gravity_mps2 = 0.0
    elif not (
        _GRAVITY_SHARES[0] * gravity_mps2
        < np.median(np.linalg.norm(forces, axis=0))
        < _GRAVITY_SHARES[1] * gravity_mps2
    ):
        return found
    accelerometer = Forces(
        unit=source.name,
        time_s=time_s,
        values=forces,
        sigmas=np.tile(_FORCE_DENSITY / np.sqrt(totals_s), (3, 1)),
        own=dict.fromkeys("xyz", (0.0, _FORCE_BIAS_MPS2)),
        slow=Slow(np.full(3, _FORCE_DRIFT_MPS2), _DRIFT_S, _DRIFT_NODE_S),
        gravity_mps2=gravity_mps2,
    )
    return [*found, accelerometer]


def twists(kept: Recorded, planar: bool) -> list[Series]:
    """Return its twists, or the changes of its pose if it sends none."""
    source, table = kept.source, kept.table("twist")
    factors = np.repeat([getattr(source, f"{k}_factor", 1.0) for k in ("speed", "yaw_rate")], 3)
    steps = kept.table("steps")
    by_steps = kept.tracks or getattr(source, "twist_from_pose", False)
    by_steps = by_steps or not _live(table)[:3].any()
    if by_steps and _live(steps)[:3].any():
        table, factors = steps, np.ones(6)
    if len(table) < _LEAST_READINGS:
        return []
    wheels, live = kept.sensor.on_wheels and not kept.tracks, _live(table)
    if wheels:  # which tell no roll or pitch
        live &= [False, True, not planar, False, False, True]
        live[0] = True
    values = np.where(live, table[:, 2:] * factors, 0.0)
    if not live.any():
        return []
    spans_s = np.diff(table[:, 0], prepend=table[0, 0])
    spans_s[spans_s > priors.MISSED_PERIODS * np.quantile(spans_s, 0.9)] = 0.0
    # As in the estimator, a slow bare twist is a sample, and any other the mean since the last.
    counted = getattr(source, "wheels", None) or np.median(spans_s) < priors.SLOWEST_ENCODER_S
    averaged = kept.of_odometry or hasattr(source, "wheel_radius") or (wheels and counted)
    middles_s = table[:, 0] - 0.5 * spans_s * averaged
    time_s, means, totals_s = _binned(middles_s, spans_s, values)
    if len(time_s) < _LEAST_READINGS:
        return []
    if wheels:
        smooth = np.abs(uniform_filter1d(means[:3], 9, axis=1)).mean(axis=1)
        live[1:3] &= smooth[1:] > _HOLONOMIC_SHARE * smooth[0]
    axes, crab_rad = tuple(np.flatnonzero(live).tolist()), getattr(source, "crab_angle", 0.0)
    sigmas = np.sqrt(_growths(source, means, totals_s) / totals_s)
    series = Twists(
        unit=source.name,
        time_s=time_s,
        values=means[live],
        sigmas=sigmas[live],
        slow=Slow(_SLIP_SHARE * np.median(sigmas[live], axis=1), _SLIP_S, _SLIP_NODE_S),
        own=_errors(source, wheels, live[5], live[1]),
        axes=axes,
        rolling=np.asarray(means.any(axis=0), float),
        crab_rad=crab_rad,
        wheels=wheels,
        sized=hasattr(source, "wheel_radius"),
    )
    if getattr(source, "steers", False):
        curvature = means[5] * means[0] / (means[0] ** 2 + _CREEP**2)
        series.bend = 1.0 + (veer_length_m(source) * curvature) ** 2
    if not (idle := [axis for axis in (1, 2)[: 2 - planar] if wheels and not live[axis]]):
        return [series]
    scrub_mps = priors.SCRUB_M_PER_RAD * np.abs(means[5])
    speed_mps = uniform_filter1d(np.abs(means[0]) + scrub_mps, 9) + _LEAST_SLIDING_MPS
    rolling = Rolling(
        unit=source.name,
        time_s=time_s,
        values=means[idle],
        sigmas=np.tile(_SLIDE_RAD * speed_mps, (len(idle), 1)),
        least=1.0,
        axes=tuple(idle),
        crab_rad=crab_rad,
    )
    return [series, rolling]


def veer_length_m(source: SourceSettings) -> float:
    """Return the joints' steering offset, or their radii's difference, for a veer of 1 rad/m."""
    track_m, wheelbase_m = (getattr(source, key) or 0.0 for key in ("track", "wheelbase"))
    if getattr(source, "steers", False):
        return wheelbase_m
    return -(track_m + wheelbase_m * (getattr(source, "drive", "") == "mecanum"))


def _growths(source: SourceSettings, twist: Array, spans_s: Array) -> Array:
    """Return the variance that each axis adds in a second.

    How it grows with the speed and the turn rate is regressed on the readings' third differences.
    Its size is the default's, for the fit to correct.
    """
    smooth = np.abs(uniform_filter1d(twist, 9, axis=1))  # which shares little noise with a reading
    speed_mps, rate_radps = (np.linalg.norm(part, axis=0) + _CREEP for part in np.split(smooth, 2))
    distance, turn, drift = (
        source.noise_defaults[f"{name}_noise"] ** 2 for name in ("distance", "turn", "drift")
    )
    linear = distance * (speed_mps + priors.SCRUB_M_PER_RAD * rate_radps)
    growths = np.repeat([linear, turn * rate_radps + drift * speed_mps], 3, axis=0)
    causes = np.column_stack([speed_mps, rate_radps, np.ones(len(spans_s))])
    for usual, squares in zip(growths, np.diff(twist, 3) ** 2 * spans_s[1:-2], strict=True):
        seen = causes @ nnls(causes[1:-2], np.minimum(squares, np.quantile(squares, 0.98)))[0]
        if seen.any():
            usual += _SEEN_SHARE * (seen * usual.mean() / seen.mean() - usual)
    return np.asarray(growths)


def _errors(
    source: SourceSettings, wheels: bool, turns: bool, slides: bool
) -> dict[str, tuple[float, float]]:
    def given(key: str) -> float:
        return float(getattr(source, key, 0.0))

    def gain(key: str) -> float:
        return -math.log(max(1.0 - given(key) / left, 0.01))

    sized, veer = hasattr(source, "wheel_radius"), 0.0
    left = 1.0 - given("speed_scale") * sized
    if sized:
        key = "steering_offset" if getattr(source, "steers", False) else "radius_difference"
        veer = given(key) / veer_length_m(source)
    turns = turns and wheels
    return {
        "speed": (-math.log1p(-given("speed_scale")), _SPEED_SIGMA),
        "sideways": (gain("sideways_scale"), _SPEED_SIGMA * (sized and slides)),
        "turn": (gain("yaw_rate_scale"), _TURN_SIGMA * turns),
        "veer": (veer, _VEER_SIGMA * turns),
        "speed_bias": (given("speed_bias"), given("speed_bias_sigma") * wheels),
        "yaw_rate_bias": (given("yaw_rate_bias"), given("yaw_rate_bias_sigma") * turns),
    }
