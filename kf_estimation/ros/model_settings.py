"""The parameters of `model_node`, and the filter that they name."""

from __future__ import annotations

import importlib
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from kf_estimation.errors import InputError
from kf_estimation.filters import (
    ExtendedKalmanFilter,
    Filter,
    Gaussian,
    KalmanFilter,
    Model,
    ParticleFilter,
    UnscentedKalmanFilter,
)

MAX_FREQUENCY_HZ = 10_000.0
_ARRAY = "std_msgs/msg/Float64MultiArray"
_FILTERS: dict[str, Callable[..., Filter]] = {
    "kf": KalmanFilter,
    "ekf": ExtendedKalmanFilter,
    "ukf": UnscentedKalmanFilter,
    "particle": ParticleFilter,
}
DEFAULTS: dict[str, Any] = {
    "model": "",
    "filter": "ekf",
    "initial_mean": [],
    "initial_covariance": [],
    "prediction_frequency": 100.0,
    "measurement_topic": "measurement",
    "measurement_type": _ARRAY,
    "measurement_fields": ["data"],
    "control_topic": "",
    "control_type": _ARRAY,
    "control_fields": ["data"],
    "initial_control": [],
}


def checked(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return every parameter, with defaults filled in. One value will do for a list of one."""
    values = {}
    for key, default in DEFAULTS.items():
        value = default if given.get(key) is None else given[key]
        items = [value] if isinstance(value, (str, int, float)) else list(value)
        if isinstance(default, str):
            wanted, right = "text", isinstance(value, str)
        elif isinstance(default, float):
            wanted = f"a rate in Hz, from 0.001 to {MAX_FREQUENCY_HZ:g}"
            right = _is_number(value) and 0.001 <= value <= MAX_FREQUENCY_HZ
        elif default:
            value, wanted = items, "a list of field paths"
            right = bool(items) and all(isinstance(item, str) for item in items)
        else:
            value, wanted, right = items, "a list of numbers", all(map(_is_number, items))
        if not right:
            raise InputError(f"{key} must be {wanted}, not {given[key]!r}")
        values[key] = value
    if values["filter"] not in _FILTERS:
        raise InputError(f"filter must be one of {', '.join(_FILTERS)}, not {values['filter']!r}")
    if values["control_topic"] and not values["initial_control"]:
        raise InputError(
            "control_topic needs initial_control, the u to use until its first message"
        )
    return values


def build_filter(values: Mapping[str, Any]) -> Filter:
    """Import the model and give it its filter and prior. A Filter is taken as it is."""
    found = _imported(values["model"])
    if isinstance(found, Filter):
        return found
    if not isinstance(found, Model):
        raise InputError(
            f"model {values['model']!r} is a {type(found).__name__}, "
            "not a Model or a Filter of kf_estimation.filters"
        )
    mean, spread = values["initial_mean"], np.array(values["initial_covariance"], dtype=float)
    if not mean or not spread.size:
        raise InputError("a Model needs the parameters initial_mean and initial_covariance")
    try:
        size = len(found._motion.source.minus(*np.array([mean, mean], dtype=float)))
        if spread.size not in (size, size * size):
            raise InputError(
                f"initial_covariance has {spread.size} values; initial_mean calls for "
                f"{size} variances, or the {size * size} entries of the matrix"
            )
        covariance = np.diag(spread) if spread.size == size else spread.reshape(size, size)
        prior = Gaussian(mean, covariance)
    except (ValueError, IndexError) as error:
        raise InputError(f"initial_mean or initial_covariance is unusable: {error}") from None
    try:
        return _FILTERS[values["filter"]](found, prior)
    except ValueError as error:
        raise InputError(f"filter {values['filter']!r} cannot run this model: {error}") from None


def _is_number(value: object) -> bool:
    return isinstance(value, (int, float)) and not isinstance(value, bool) and math.isfinite(value)


def _imported(name: str) -> object:
    if not name:
        raise InputError(
            "the parameter model is not set. It takes module:attribute. If your file sets it, "
            "check that the file's top key is this node's name, or /**"
        )
    module_name, _, attribute = name.partition(":")
    if not module_name or not attribute:
        raise InputError(
            f"model must be module:attribute, such as my_robot.arm:model, not {name!r}"
        )
    try:
        found = importlib.import_module(module_name)
    except (Exception, SystemExit) as error:  # the user's module may do anything
        missing = isinstance(error, ModuleNotFoundError)
        hint = ". Install it, or add its folder to PYTHONPATH" if missing else ""
        raise InputError(
            f"model {name!r} cannot be imported: {type(error).__name__}: {error}{hint}"
        ) from None
    if not hasattr(found, attribute):
        usable = [key for key, value in vars(found).items() if isinstance(value, (Model, Filter))]
        raise InputError(
            f"model {name!r} cannot be imported: {module_name} has no {attribute}. "
            f"Its models and filters: {', '.join(usable) or 'none'}"
        )
    return getattr(found, attribute)
