"""What the published pose and covariance hold beyond the likeliest hypothesis's own."""

from __future__ import annotations

import math

import numpy as np

from kf_estimation.filters._space import Array
from kf_estimation.geometry import rotation
from kf_estimation.geometry.rotation import Vector
from kf_estimation.localization import priors
from kf_estimation.localization.measurement import Frame, Measurement
from kf_estimation.localization.state import FOREVER_NS
from kf_estimation.localization.state.alignment import Dispute, Heading
from kf_estimation.localization.state.hypothesis import Hypotheses, Hypothesis
from kf_estimation.localization.state.sources import Fault
from kf_estimation.localization.supervisor import relocalisation, source_faults
from kf_estimation.localization.supervisor.bank import difference
from kf_estimation.localization.update import Linearised
from kf_estimation.models import state
from kf_estimation.models.state import YAW

_UNKNOWN_ANGLE_VARIANCE = math.pi**2 / 3.0
_WIDEST = np.array([math.inf] * 3 + [0.0, 0.0, _UNKNOWN_ANGLE_VARIANCE])


def covariance(hypotheses: Hypotheses, planar: bool) -> Array | None:
    """Return the (6, 6) covariance that a doubtful heading and the other hypotheses add, if any."""
    best = hypotheses[0]
    alignment = best.alignment
    certain = len(hypotheses) == 1 and alignment.heading_known and not alignment.heading_doubt
    if certain and not alignment.growth:
        return None
    doubt = np.diag(_grown(best, planar)) if alignment.growth else np.zeros((6, 6))
    if certain:
        return doubt
    arbitrary = 1.0 if alignment.heading is Heading.UNKNOWN else alignment.heading_doubt
    if arbitrary and YAW not in alignment.placed:  # nobody has said which way it faces
        arbitrary = max(arbitrary, priors.COMPASS_DOUBT)
    doubt[YAW, YAW] += arbitrary * _UNKNOWN_ANGLE_VARIANCE
    doubt[[0, 1], [0, 1]] += arbitrary * math.hypot(*alignment.lever_m[:2]) ** 2
    if not (alignment.heading_known or best.coverage.followed or planar):
        doubt[[3, 4], [3, 4]] += _UNKNOWN_ANGLE_VARIANCE
    weights = [math.exp(min(each.log_weight - best.log_weight, 0.0)) for each in hypotheses]
    for rival, weight in zip(hypotheses[1:], weights[1:], strict=True):
        share = weight / sum(weights, 0.0)
        if share > priors.LEAST_COVERED_SHARE:
            x, y, z, yaw_rad = difference(rival, best)
            tilt_rad = rotation.cross(state.up(rival.mean), state.up(best.mean))
            roll_rad, pitch_rad, _ = rotation.rotate(state.attitude(best.mean), tilt_rad)
            apart = np.array((x, y, z, roll_rad, pitch_rad, yaw_rad))
            doubt += max(share, min(10.0 * share, priors.COVERING_SHARE)) * np.outer(apart, apart)
            wider = (rival.covariance - best.covariance).diagonal()[:6]
            doubt += share * np.diag(np.clip(wider, 0.0, _WIDEST))
    return doubt


def _grown(hypothesis: Hypothesis, planar: bool) -> list[float]:
    """A position checks the heading too, and gravity the tilt."""
    alignment, variances = hypothesis.alignment, [0.0] * 6
    for axis in (0, 1, YAW) if planar else range(6):
        checks = [alignment.checks.get(axis), alignment.checks.get(0) if axis > 2 else None]
        since_ns = max([check.time_ns for check in checks if check], default=alignment.born_ns)
        if axis not in (3, 4) or not alignment.levelled:
            variances[axis] = alignment.growth[axis] * (hypothesis.time_ns - since_ns) * 1e-9
    return variances


def disputed(hypotheses: Hypotheses, time_ns: int) -> Array | None:
    """Return the covariance that keeps a pose which is still in dispute within four sigmas."""
    dispute = hypotheses[0].alignment.dispute
    if dispute is None or not dispute.from_ns <= time_ns <= dispute.until_ns:
        return None
    covering: Array = priors.DISPUTED_SHARE * np.outer(dispute.step, dispute.step)
    return covering


def note_dispute(
    hypothesis: Hypothesis,
    source: str,
    measurement: Measurement,
    linearised: Linearised,
    fault: Fault | None,
) -> None:
    """Keep where a source that is not followed puts the robot, unless another contradicts it."""
    old, axes = hypothesis.alignment.dispute, measurement.axes
    if fault is None or source_faults.is_confirmed(hypothesis, measurement, fault, axes):
        if old is not None and old.source == source:
            hypothesis.alignment.set_dispute(None)
    elif measurement.frame is Frame.WORLD:
        step = np.zeros(6)
        step[list(axes)] = relocalisation.to_axes(linearised.matrix, axes) @ linearised.residual
        from_ns = fault.began_ns + priors.GLITCH_NS
        if fault.steady_count > 1 or (old and old.from_ns <= fault.began_ns <= old.until_ns):
            from_ns = fault.began_ns
        hypothesis.alignment.set_dispute(Dispute(step.tolist(), from_ns, FOREVER_NS, source))


def centre_m(hypotheses: Hypotheses) -> Vector:
    """Return the mean position over the possible headings, less the likeliest hypothesis's.

    Only the antenna's place is known until the heading is, and base_link may be all round it.
    """
    best = hypotheses[0]
    if best.alignment.heading is Heading.UNKNOWN:
        x, y, _ = rotation.rotate(state.attitude(best.mean), best.alignment.lever_m)
        return x, y, 0.0
    if not best.alignment.searching:
        return rotation.ZERO
    guesses = [each for each in hypotheses if each.alignment.searching]
    top = max(each.log_weight for each in guesses)
    weights = np.exp([each.log_weight - top for each in guesses])
    apart_m = np.array([each.mean[:3] for each in guesses]) - best.mean[:3]
    return rotation.vector((weights @ apart_m / weights.sum()).tolist())
