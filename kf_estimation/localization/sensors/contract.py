"""What a plug-in's sensor must return. Each check raises an error that says what was expected."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kf_estimation.filters._space import Array
from kf_estimation.geometry.rotation import ZERO, Components
from kf_estimation.localization import validation
from kf_estimation.localization.error_model import ErrorModel
from kf_estimation.localization.measurement import Frame, Measurement, MotionDetails, Role, State
from kf_estimation.localization.records import Cause
from kf_estimation.localization.refusal import Refusal
from kf_estimation.localization.settings import SourceSettings
from kf_estimation.models.measurement.base import MeasurementModel
from kf_estimation.models.state import ATTITUDE, KINEMATIC_SIZE, RATE, VELOCITY, Layout, Mean, plus
from kf_estimation.native.twins import interpreted

_LARGEST_VALUE = 1e9
# What no robot reaches, for each three axes, as for the built-in sensors.
_PLAUSIBLE = (
    validation.MAX_POSITION_M,
    _LARGEST_VALUE,
    validation.MAX_SPEED_MPS,
    validation.MAX_RATE_RADPS,
    validation.MAX_ACCELERATION_MPS2,
)
_VARIANCES = (1e-12, 1e12)
_NUDGE = 0.01  # in m, rad and their rates: any model that depends on an axis feels this
_RATIOS, _SPANS = (0.0, 1e3), (1e-3, math.inf)
_ERROR_LIMITS = {
    "white_ratio": (1e-3, 1e3),
    "correlated_ratio": _RATIOS,
    "constant_ratio": _RATIOS,
    "least_white_ratio": (1e-6, 1e3),
    "least_correlated_ratio": _RATIOS,
    "correlation_time_s": (1e-3, 1e6),
    "correlation_length_m": _SPANS,
    "fault_time_s": (1e-3, 1e6),
    "tail_dof": (0.0, 1e3),
    "place_sigma_m": _RATIOS,
}
_OF_BEACONS = ((0, 1), (0, 1, 2), (0, 1, 5), (0, 1, 2, 3, 4, 5))
_MOST_CHANNELS = 32  # each adds states, and a step costs their cube


def check_error_model(errors: object) -> None:
    """Check a sensor's `errors`."""
    if not isinstance(errors, ErrorModel):
        raise TypeError(f"errors is {errors!r:.80}; expected an ErrorModel")
    for name, (low, high) in _ERROR_LIMITS.items():
        value = getattr(errors, name)
        if not (isinstance(value, float | int) and low <= value <= high):
            raise ValueError(f"errors.{name} is {value!r:.80}; expected {low:g} to {high:g}")
    if type(errors.channels) is not int or not 1 <= errors.channels <= _MOST_CHANNELS:
        raise ValueError(f"errors.channels is {errors.channels!r}; expected 1 to {_MOST_CHANNELS}")
    if type(errors.values_per_channel) is not int or not 1 <= errors.values_per_channel <= 6:
        raise ValueError(
            f"errors.values_per_channel is {errors.values_per_channel!r}; expected 1 to 6"
        )
    for name in ("learned", "one_sided", "wanders", "per_axis", "pooled"):
        if not isinstance(getattr(errors, name), bool):
            raise TypeError(
                f"errors.{name} is {getattr(errors, name)!r:.80}; expected True or False"
            )
    if errors.pooled and errors.per_axis:
        raise ValueError("errors.pooled is for beacons; expected per_axis=False with it")
    hash(errors)


def checked_refusal(refusal: Refusal) -> Refusal:
    """Return a refusal whose cause has a wording."""
    if not isinstance(refusal.cause, Cause) or refusal.cause is Cause.NONE:
        raise TypeError(
            f"a Refusal's cause is {refusal.cause!r:.80}; expected one such as Cause.NO_DATA"
        )
    return refusal


def checked_result(result: object) -> tuple[list[Measurement | Refusal], object]:
    """Return the parts and the memory that `measure` gave."""
    if not (isinstance(result, tuple) and len(result) == 2 and isinstance(result[0], list | tuple)):
        raise TypeError(f"it returned {result!r:.40}; expected ([measurement, ...], memory)")
    for part in result[0]:
        if isinstance(part, Refusal):
            checked_refusal(part)
        elif not isinstance(part, Measurement | interpreted(Measurement)):
            raise TypeError(f"it returned {part!r:.80}; expected a Measurement")
    return list(result[0]), result[1]


def checked_measurement(
    given: Measurement, settings: SourceSettings, errors: ErrorModel
) -> Measurement:
    """Return a copy that holds plain numbers. Its model is still to be checked."""
    values = _numbers("values", given.values, max(np.size(given.values), 1))
    # A mounted sensor's values may speak of the axes of the motion in any order.
    listed = given.axes if given.motion is None else sorted(set(given.axes))
    noise, axes = _noise(given.noise, len(values)), _axes(listed, settings, given.beacon_m)
    axes = axes if given.motion is None else tuple(map(int, given.axes))
    beacon_m = None if given.beacon_m is None else _numbers("beacon_m", given.beacon_m, 3)
    if not all(isinstance(text, str) for text in (given.what, given.channel, given.reference)):
        raise TypeError("expected `what` and `channel` to be strings, and `reference` too")
    if given.reference and (beacon_m is None or given.reference == given.channel):
        raise ValueError("with a reference, expected beacon_m and a channel of another name")
    if beacon_m is None and len(axes) != len(values):
        raise ValueError(f"axes are {axes}; expected one for each value")
    if beacon_m is None and axes[0] < VELOCITY and not errors.per_axis:
        raise ValueError("errors.per_axis is false; expected a distance, with beacon_m")
    if beacon_m is not None:
        if len(values) > errors.values_per_channel or axes not in _OF_BEACONS or not given.channel:
            raise ValueError(
                "with beacon_m, expected one value, the axes (0, 1, 2) and a channel. More values "
                "need errors.values_per_channel, and a direction needs the axes 0 to 5"
            )
        if errors.per_axis or errors.channels < 3:
            raise ValueError(
                "with beacon_m, expected errors = ErrorModel(per_axis=False, channels=N), "
                "for N beacons in reach and at least 3"
            )
    for value, axis in zip(values, axes, strict=False):
        limit = _PLAUSIBLE[axis // 3] if beacon_m is None else validation.MAX_RANGE_M
        validation.check_values((value,), limit, given.what)
    gate_nis = None if given.gate_nis is None else float(given.gate_nis)
    if gate_nis is not None and not gate_nis >= 0.0:
        raise ValueError(f"gate_nis is {gate_nis}; expected None, or at least 0")
    x, y, z = _numbers("lever_m", given.lever_m, 3)
    return Measurement(
        values,
        noise,
        given.model,
        axes,
        what=given.what,
        gate_nis=gate_nis,
        channel=given.channel,
        beacon_m=beacon_m,
        lever_m=(x, y, z),
        motion=given.motion,
        reference=given.reference,
        frame=Frame(given.frame.value),  # a plug-in holds the uncompiled twin of each
        role=Role(given.role.value),
        yaw_offset=given.yaw_offset,
    )


def check_motion(details: object, layout: Layout) -> None:
    """Check what a measurement of motion says about itself."""
    if not isinstance(details, MotionDetails):
        raise TypeError(f"motion is {details!r:.80}; expected None, or MotionDetails")
    turn_rad, push_mps = details.preintegrated or (ZERO, ZERO)
    levels = (details.wheel_spin_s, details.gravity_mps2, details.tilt_noise, details.load_noise)
    _numbers("motion", (*levels, *details.force_mps2, *turn_rad, *push_mps), 13)
    if not set(details.follows) <= {axis for axis in layout.axes if axis >= VELOCITY}:
        raise ValueError(f"motion.follows is {details.follows}; expected axes from 6 to 14")
    if details.odometer not in (None, *layout.odometers):
        raise ValueError("expected motion.odometer to be None, or what add_odometer returned")


def checked_model(model: object, state: State, size: int) -> Callable[[Mean], list[float]]:
    """Return a model as a function of the mean, which checks each result."""
    name = "the model's result"
    if isinstance(model, MeasurementModel):
        return lambda mean: _numbers(name, model.linearise(mean)[0], size)
    if not callable(model):
        raise TypeError(f"model is {model!r:.80}; expected a function of a State")
    return lambda mean: _numbers(name, model(replace(state, entries=list(mean))), size)


def declare_motion(
    expected: Callable[[Mean], Components], mean: Mean, measurement: Measurement
) -> None:
    """Fill in the frame and the role of a plug-in's motion, which its model shows."""
    turned = [_NUDGE * (index == ATTITUDE + 2) for index in range(len(mean) - 1)]
    moving = [*mean[:VELOCITY], *(speed + 1.0 for speed in mean[VELOCITY:RATE]), *mean[RATE:]]
    change = np.subtract(expected(plus(moving, turned)), expected(moving))
    if measurement.axes[-1] >= RATE or np.abs(change).max() < _NUDGE**2:
        measurement.frame, measurement.role = Frame.BODY, Role.DEAD_RECKONING


def check_dependence(
    expected: Callable[[Mean], Components], mean: Mean, measurement: Measurement
) -> None:
    """Refuse a model that ignores an axis it claims, which a reset would forget for nothing."""
    here, ignored = expected(mean), []
    for axis in measurement.axes:
        step = [_NUDGE * (index == axis) for index in range(len(mean) - 1)]
        if expected(plus(mean, step)) == here:
            ignored.append(axis)
    if ignored and (measurement.beacon_m is None or len(ignored) == len(measurement.axes)):
        raise ValueError(
            f"its model does not depend on axis {ignored[0]}; expected it to use the State that it "
            "is given, and `axes` to be those that it reads"
        )


def _axes(given: object, settings: SourceSettings, beacon_m: object) -> tuple[int, ...]:
    listed = list(given) if isinstance(given, list | tuple | range | np.ndarray) else []
    axes = tuple(int(axis) for axis in listed if isinstance(axis, numbers.Integral))
    if not (
        axes
        and list(axes) == sorted(set(listed))
        and axes[0] >= 0
        and axes[-1] < (VELOCITY if axes[0] < VELOCITY else KINEMATIC_SIZE)
    ):
        raise ValueError(f"axes are {given!r:.80}; expected rising integers, in 0 to 5 or 6 to 14")
    declared = (*settings.fixed_axes, *settings.relative_axes)
    if settings.sums_motion:
        declared += (0, 1, 5)
    if settings.beacon and beacon_m is not None:
        declared += (3, 4, 5)
    if axes[0] < VELOCITY and not set(axes).issubset(declared):
        raise ValueError(
            f"axes are {axes}; expected its settings to declare them, by fixed_axes or beacon"
        )
    return axes


def _noise(given: object, size: int) -> Array:
    noise, (least, most) = np.array(given, float), _VARIANCES
    if noise.shape != (size, size):
        raise ValueError(f"noise has the shape {noise.shape}; expected {(size, size)}")
    if not (
        np.abs(noise).max() <= most
        and np.abs(noise - noise.T).max() <= 1e-6 * noise.diagonal().min()
        and np.linalg.eigvalsh(noise)[0] >= least
    ):
        raise ValueError(
            f"noise is {noise.tolist()!s:.80}; expected a symmetric covariance with variances "
            f"from {least:g} to {most:g} in every direction"
        )
    return noise


def _numbers(name: str, given: object, size: int) -> list[float]:
    array = np.array(given, float)
    if array.shape != (size,):
        raise ValueError(f"{name} has the shape {array.shape}; expected {(size,)}")
    values: list[float] = array.tolist()
    if not all(abs(value) < _LARGEST_VALUE for value in values):
        raise ValueError(f"{name} holds NaN, infinity or a number beyond {_LARGEST_VALUE:g}")
    return values
