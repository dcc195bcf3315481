"""Each mechanism, and what switches it off.

That is a parameter, which None removes, or where users have no key for it a name in the package.
"""

from __future__ import annotations

import math
from typing import Any

from kf_estimation.kernel import correct, plus
from kf_estimation.localization.supervisor.modes import Mode

_IN = "kf_estimation.localization."
_SUPERVISOR, _PRIORS = _IN + "supervisor.", _IN + "priors."


def nothing(*_: object) -> tuple[()]:
    """Stand in for a function that may find or change nothing."""
    return ()


def no_states(*_: object) -> list[int]:
    """Stand in for a function that chooses some states."""
    return []


def none(*_: object) -> None:
    """Stand in for a function that may return None."""


def third(*arguments: Any) -> Any:
    """Stand in for a function that may return its third argument as it is."""
    return arguments[2]


def uncarried(mean: Any, covariance: Any, gain: Any, residual: Any, *_: object) -> Any:
    """Correct as an ordinary error-state EKF does."""
    return plus(mean, (gain @ residual).tolist())


def unscaled(*arguments: Any) -> Any:
    """Carry the covariance along, but not with a range's scale."""
    return correct(*arguments[:5], None, arguments[6])


def _each(*sources: str, **values: Any) -> dict[str, Any]:
    return {f"{source}_{key}": value for source in sources for key, value in values.items()}


_ODOMETRY = ("speed_scale", "speed_bias", "crab_angle", "yaw_rate_scale", "yaw_rate_bias")
ABLATIONS: dict[str, dict[str, Any]] = {
    "Screening": {"screening": False},
    "Rival hypotheses": {"recovery": False},
    "The likelihood-ratio test for slip": {_SUPERVISOR + "slip_window.advance": none},
    "Turned rivals": {_SUPERVISOR + "explanations.after_long_slip": nothing},
    "A manoeuvre that no sensor tells": {_SUPERVISOR + "explanations.manoeuvred": nothing},
    "A source that understates": {_SUPERVISOR + "explanations.understated": nothing},
    "A receiver that wanders": {_SUPERVISOR + "modes.WANDER": Mode(-math.inf)},
    "Learning the noise of fixes and poses": _each("gnss0", "pose0", learn_noise=False),
    "Bounding a receiver's noise by its roughness": {_PRIORS + "ROUGHNESS_FIXES": 0},
    "Bounding a tag's noise by its roughness": {_SUPERVISOR + "source_noise.as_seen": third},
    "Doubting what an overrated source taught": {_SUPERVISOR + "source_noise._reopen": nothing},
    "The invariant correction": {"kf_estimation.kernel.correct": uncarried},
    "Its part for a range's scale": {"kf_estimation.kernel.correct": unscaled},
    "A compass's deviation": {"imu0_yaw_deviation_ratio": 0.0},
    "The aliasing of a slow IMU": {_PRIORS + "ALIASING_S": math.inf},
    "Standstill updates": {"standstill_updates": False},
    "Learning the motion's noise": {"learn_motion_noise": False},
    "Odometry's scales and biases": {f"odom0_{name}_sigma": 0.0 for name in _ODOMETRY},
    "Finding a scale far outside its prior": {_SUPERVISOR + "calibration.review": nothing},
    "Comparing two sources' speeds": {_SUPERVISOR + "speed_scales.compared": no_states},
    "Gravity's hold on an IMU that is alone": {_SUPERVISOR + "constraints.hold_tilt": nothing},
    "Time offsets": _each("odom0", "imu0", time_offset_sigma=0.0),
    "Wheel spin": {"odom0_wheel_spin_time": 0.0},
    "IMU biases and scale": _each(
        "imu0", gyro_bias_sigma=0.0, gyro_scale_sigma=0.0, acceleration_bias_sigma=0.0
    ),
    "Range scale and offset": _each("range0", scale_sigma=0.0, offset_sigma=0.0),
    "Each anchor's constant error": {"range0_anchor_bias_ratio": 0.0},
    "Correlated range errors": {"range0_correlated_ratio": 0.0},
    "Their longer reach far from the anchors": {_PRIORS + "FAR_FROM_ANCHOR_M": math.inf},
    "Learning each anchor's noise": {"range0_learn_noise": False},
    "Learning faster what all anchors misstate": {
        _PRIORS + "LOUD_GAIN_FACTOR": 0.0,
        _PRIORS + "QUIET_GAIN_FACTOR": 1.0,
    },
    "Heavy tails and the gate of ranges": {"range0_tail": 0.0},
    "Skipping repeated ranges": {"range0_skip_repeats": False},
    "Doubt from an anchor's lasting error": {_PRIORS + "USUAL_LASTING_SHARE": math.inf},
    "A receiver's delay of its velocity": {"velocity0_delay_sigma": 0.0},
    "An accelerometer's noise under load": {"imu0_load_noise": 0.0},
    "Learning a magnetometer's iron": {"mag0_hard_iron_sigma": 0.0},
    "Taking back a disturbance's flank": {_IN + "sensors.magnetic_trust._FLANK_S": math.inf},
    "A map's scale": {_IN + "sensors.own_map._SCALE_SIGMA": 0.0},
    "A map that bends": {"pose0_map_drift": 0.0},
    "A landmark's scale, offset and depth": _each(
        "landmark0", scale_sigma=0.0, offset_sigma=0.0, depth_sigma=0.0
    ),
}
# A run with none of these sources is not repeated, since it never reaches the mechanism.
NEEDS = {
    "The likelihood-ratio test for slip": {"odom0"},
    "Its part for a range's scale": {"range0"},
    "A receiver that wanders": {"gnss0"},
    "Bounding a receiver's noise by its roughness": {"gnss0"},
    "Bounding a tag's noise by its roughness": {"range0"},
    "An accelerometer's noise under load": {"velocity0"},
    "Taking back a disturbance's flank": {"mag0"},
    "A map's scale": {"gnss0"},
    "A map that bends": {"gnss0"},
    "The aliasing of a slow IMU": {"imu0"},
    "Their longer reach far from the anchors": {"range0"},
    "Learning faster what all anchors misstate": {"range0", "tdoa0"},
    "Doubt from an anchor's lasting error": {"range0", "tdoa0"},
}
