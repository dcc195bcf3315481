"""Compare a model's analytic Jacobians with finite differences."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kf_estimation.filters._checks import as_finite, as_vector, step_size
from kf_estimation.filters._filter import check_inputs, check_model
from kf_estimation.filters._functions import Inputs
from kf_estimation.filters._linearise import LocalMap
from kf_estimation.filters._model import Model
from kf_estimation.filters._space import Array
from kf_estimation.filters._stage import Stage

_MOST_LISTED = 10


def check_jacobians(
    model: Model,
    x: ArrayLike,
    u: ArrayLike | None = None,
    *,
    tolerance: float = 1e-5,
    **inputs: Any,
) -> None:
    """Raise a ValueError that names each wrong entry of the model's Jacobians at the state x (n,).

    An entry is wrong if it differs from central differences by more than `tolerance`, relative
    to its size, beyond their own error. `u` and the keywords are as for `predict` and `update`.
    Choose a state with no zeros in it, which would hide a wrong term.
    """
    check_model(model)
    state = as_vector("x", x)
    if u is not None:
        inputs["u"] = as_finite("u", u)
    stages = model._motion, model._sensor
    check_inputs("check_jacobians", inputs, stages[0].names | stages[1].names)
    compared = [pair for stage in stages for pair in _compare(stage, state, inputs)]
    if not compared:
        raise ValueError("model has no Jacobian to check; expected df_dx, dh_dx, df_dw or dh_dv")
    faults = [
        f"{name}[{row}, {column}] is {given[row, column]:.8g}, "
        f"but finite differences give {found[row, column]:.8g}"
        for name, given, found, error in compared
        for row, column in np.argwhere(np.abs(given - found) > tolerance * np.abs(found) + error)
    ]
    if len(faults) > _MOST_LISTED:
        faults[_MOST_LISTED:] = [f"and {len(faults) - _MOST_LISTED} more"]
    if faults:
        raise ValueError("; ".join(faults))


def _compare(
    stage: Stage, state: Array, inputs: Inputs
) -> Iterator[tuple[str, Array, Array, Array]]:
    """Yield each Jacobian's name, its value, the differences, and a bound on their error."""
    size = step_size("x", stage.source, state)
    coarse, fine = (
        LocalMap(stage, (state, variance * np.eye(size)), inputs).differences()
        for variance in (1.0, 1e-4)
    )
    rounding = 1e-10 * (np.abs(fine.value).max() + np.abs(fine.matrix).max(axis=1, keepdims=True))
    error = 2.0 * np.abs(coarse.matrix - fine.matrix) + np.minimum(rounding, 1e-4)
    zero = None if stage.additive else np.zeros(fine.matrix.shape[1] - size)
    parts = {"x": slice(size)}
    if not stage.additive:
        parts[stage.letters.noise] = slice(size, None)
    for by, columns in parts.items():
        found = coarse.matrix[:, columns]
        given = stage.jacobian(by, state, zero, inputs, (len(found), found.shape[1]))
        if given is not None:
            yield f"d{stage.letters.function}_d{by}", given, found, error[:, columns]
