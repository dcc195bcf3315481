"""What the settings say the robot cannot do: slide sideways, or pass through the anchors' plane."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from kf_estimation.filters._policy import OutlierPolicy
from kf_estimation.geometry.rotation import Components
from kf_estimation.localization import priors
from kf_estimation.localization.settings import MaskedSettings, Settings
from kf_estimation.localization.state import FOREVER_NS
from kf_estimation.localization.state.gaussian import Gaussian
from kf_estimation.localization.state.hypothesis import Hypothesis
from kf_estimation.localization.update import Linearised, update
from kf_estimation.models import state
from kf_estimation.models.measurement.located import position_of
from kf_estimation.models.state import ACCELERATION, RATE, VELOCITY, Layout

_ROBUST = OutlierPolicy(tail_dof=8.0)
_VERTICAL = (2, VELOCITY + 2, ACCELERATION + 2)


class Nonholonomic:
    """The velocity is along one line of base_link, whose yaw and pitch are learned.

    Without wheels base_link is wherever the IMU's mount says, so these are that mount's errors.

    Many files fuse the forward speed alone, and mean that there is no other. Left free, the other
    axes would wander, and take up any turn of the heading. So unless the settings say whether the
    robot is nonholonomic, an axis that no sensor measures is held, with no angle to learn.
    """

    def __init__(self, settings: Settings, layout: Layout) -> None:
        self._layout, self._angles = layout, None
        axes = [axis for axis in (VELOCITY + 1, VELOCITY + 2) if axis in layout.axes]
        if settings.nonholonomic:
            self._angles = layout.add([0.0] * len(axes), priors.MOUNT_SIGMA_RAD)
        elif settings.nonholonomic is None:
            axes = [axis for axis in axes if axis - VELOCITY not in _free_axes(settings)]
        else:
            axes = []
        self._axes, self._sideways = axes, None
        self._climbs = settings.nonholonomic is None and not layout.planar
        masked = (s for s in settings.sources if isinstance(s, MaskedSettings) and s.wheeled)
        held = self._angles is None and VELOCITY + 1 in axes
        if held and any(source.axes(6, 8) == (0,) for source in masked):
            # The share of the sideways speed in their messages that is real.
            self._sideways = layout.add([0.0], 1.0)
            layout.motion_scales.append(self._sideways)

    def fuse(self, hypothesis: Hypothesis) -> None:
        """Fuse the constraint, if it is due and the heading can be known."""
        if hypothesis.time_ns - hypothesis.motion.constrained_ns < priors.CONSTRAINT_PERIOD_NS:
            return
        coverage, axes = hypothesis.coverage, self._axes
        if self._angles is None:
            axes = [a for a in axes if a not in coverage.followed and VELOCITY in coverage.followed]
        if not (
            coverage.has_body_motion
            and (hypothesis.alignment.heading_known or coverage.has_velocity)
        ):
            return
        hypothesis.motion.note_constraint(hypothesis.time_ns)
        if (
            self._angles is not None
            and not coverage.has_velocity
            and hypothesis.mean[VELOCITY] < 0.0
        ):
            # Facing backwards fits as well, but nobody reverses for long, and least of all fast.
            speed_mps = -hypothesis.mean[VELOCITY]
            ends_per_s = priors.REVERSING_ENDS_PER_S * (speed_mps > priors.DRIFTING_MPS)
            ends_per_s += speed_mps**2 / priors.REVERSING_M2PS
            hypothesis.weigh(-priors.CONSTRAINT_PERIOD_NS * 1e-9 * ends_per_s)
        for axis in axes:
            hypothesis.weigh(self._fuse_axis(hypothesis, axis))
        if self._climbs and VELOCITY + 2 not in axes and _has_lost_height(hypothesis):
            # It has no weight, or the hypothesis that rejects a source would gain by it alone.
            self._fuse_axis(hypothesis, VELOCITY + 2)

    def _fuse_axis(self, hypothesis: Hypothesis, axis: int) -> float:
        mean, matrix = hypothesis.mean, np.zeros((1, self._layout.size))
        row, expected_mps, matrix[0, axis] = axis - VELOCITY - 1, 0.0, 1.0
        if self._angles is not None:
            angle = self._angles + row
            expected_mps = mean[angle] * mean[VELOCITY]
            matrix[0, [VELOCITY, angle]] = -mean[angle], -mean[VELOCITY]
        elif self._sideways is not None and not row:
            expected_mps = mean[self._sideways] * hypothesis.motion.sideways_mps
            matrix[0, self._sideways] = -hypothesis.motion.sideways_mps
        swing_mps = mean[RATE + 2 - row] * (
            priors.OFF_AXLE_M + priors.SLIDE_S * abs(mean[VELOCITY])
        )
        noise = np.array([[priors.SLIDE_MPS**2 + swing_mps**2]])
        linearised = Linearised([expected_mps - mean[axis]], matrix, noise)
        # A body that pitches on its springs would fit the constraint best at a lower speed.
        consider = [
            *self._layout.motion_scales,
            *[VELOCITY] * row,
            *hypothesis.unobservable_biases(),
        ]
        result, _ = update(hypothesis, linearised, _ROBUST, "the constraint", consider)
        return result.log_likelihood


def _has_lost_height(hypothesis: Hypothesis) -> bool:
    """Return whether wheels are on a floor whose rise nothing shows any more, and none began."""
    now_ns, check = hypothesis.time_ns, hypothesis.alignment.checks.get(2)
    return (
        hypothesis.coverage.wheels
        and hypothesis.coverage.has_velocity
        and now_ns > hypothesis.motion.climb_until_ns
        and (check is None or now_ns - check.time_ns > priors.LONGEST_ARC_NS)
        and abs(hypothesis.mean[VELOCITY + 2]) < priors.CLIMBING_MPS
    )


def hold_tilt(hypothesis: Hypothesis, layout: Layout) -> None:
    """Let gravity hold the tilt of an IMU that is alone, by a speed that stays within bounds."""
    motion, now_ns = hypothesis.motion, hypothesis.time_ns
    aided = motion.velocity_until_ns != FOREVER_NS or VELOCITY in hypothesis.alignment.placed
    drive = motion.coverage.drive
    if (
        aided
        or not (drive.gravity_mps2 and all(drive.inertial))
        or now_ns - motion.constrained_ns < priors.CONSTRAINT_PERIOD_NS
    ):
        return
    motion.note_constraint(now_ns)
    noise = priors.UNAIDED_M2PS / (priors.CONSTRAINT_PERIOD_NS * 1e-9) * np.eye(3)
    residual = [-speed for speed in state.velocity(hypothesis.mean)]
    linearised = Linearised(residual, np.eye(3, layout.size, VELOCITY), noise)
    consider = [*layout.motion_scales, *hypothesis.unobservable_biases()]
    update(hypothesis, linearised, _ROBUST, "the bound on the speed", consider)


def _free_axes(settings: Settings) -> set[int]:
    """Return the axes on which positions may show a boat's drift or a drone's climb."""
    masked = [source for source in settings.sources if isinstance(source, MaskedSettings)]
    heights = (s for s in settings.sources if not s.beacon)  # as a barometer's
    climbs = {2} if any(2 in s.fixed_axes + s.relative_axes for s in heights) else set()
    if any(source.rolls for source in masked):
        return climbs
    free = {axis for s in settings.sources for axis in (*s.fixed_axes, *s.relative_axes)}
    # What knows its forward speed alone goes where it points, and a fix's height is too poor.
    slides = any(source.wheeled and source.axes(7, 8) for source in masked)
    return free if slides else (free - {2}) | climbs


def keep_side(hypothesis: Hypothesis) -> None:
    """Bring a tag back across a level plane of anchors, if nothing else tells its height."""
    if (
        not hypothesis.coverage.followed.isdisjoint(_VERTICAL)
        or 2 not in hypothesis.alignment.placed
    ):
        return
    channels = hypothesis.sources.channels.values()
    plane = _level_plane(tuple(tuple(c.sighting.beacon_m) for c in channels if c.sighting))
    if plane is None:
        return
    x, y, z = position_of(hypothesis.mean, hypothesis.alignment.lever_m)
    above_m = z - plane[0] * x - plane[1] * y - plane[2]
    hypothesis.alignment.keep_to(hypothesis.alignment.side or math.copysign(1.0, above_m))
    if hypothesis.alignment.side * above_m < 0.0:
        _fold(hypothesis.gaussian, above_m, hypothesis.alignment.side)


def _fold(gaussian: Gaussian, above_m: float, side: float) -> None:
    """Mirror the part of the Gaussian that is on the wrong side, and match the moments.

    Mirroring the mean alone would leave it in the plane, where ranges say nothing of the height.
    """
    mean, covariance = gaussian.mean.copy(), gaussian.covariance
    sigma_m = math.sqrt(max(covariance.item(2, 2), 1e-12))
    score = above_m / sigma_m
    sign = side * math.erf(score / math.sqrt(2.0))  # the mean of the mirror's factor
    slope = side * math.sqrt(2.0 / math.pi) * math.exp(-0.5 * score * score) / sigma_m
    block = np.ix_(_VERTICAL, _VERTICAL)
    before, spread = np.array([above_m, *(mean[i] for i in _VERTICAL[1:])]), covariance[block]
    after = sign * before + slope * spread[0]
    linear = sign * np.eye(3)
    linear[:, 0] += slope * (before - spread[0] * score / sigma_m)
    transition, noise = np.eye(len(covariance)), np.zeros_like(covariance)
    transition[block] = linear
    noise[block] = spread + np.outer(before, before) - np.outer(after, after)
    noise[block] -= linear.dot(spread).dot(linear.T)
    for index, step in zip(_VERTICAL, (after - before).tolist(), strict=True):
        mean[index] += step
    gaussian.transform(mean, transition, noise)


@lru_cache(maxsize=8)
def _level_plane(beacons_m: tuple[tuple[float, ...], ...]) -> Components | None:
    """Return a, b and c of z = a x + b y + c, if the beacons lie near such a gentle slope."""
    if len(beacons_m) < 3:
        return None
    places_m = np.array(beacons_m)
    extents_m = np.ptp(places_m, axis=0)
    if extents_m[2] > priors.FLAT_SHARE * math.hypot(*extents_m[:2]):
        return None
    centre_m = places_m.mean(axis=0)
    offsets_m = places_m - centre_m
    slopes = np.linalg.lstsq(offsets_m[:, :2], offsets_m[:, 2], rcond=priors.FLAT_SHARE)[0]
    if np.abs(offsets_m[:, :2].dot(slopes) - offsets_m[:, 2]).max() > priors.FLAT_SHARE:
        return None
    return (*slopes.tolist(), float(centre_m[2] - slopes.dot(centre_m[:2])))
