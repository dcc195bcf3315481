"""Models: how the state moves and what is measured, written once for every filter."""

from __future__ import annotations

import copy
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from kf_estimation.filters._checks import as_covariance, as_finite, as_transition
from kf_estimation.filters._functions import Function, Signature, StateFunction, Term
from kf_estimation.filters._space import Space
from kf_estimation.filters._stage import MEASUREMENT, MOTION, FunctionStage, LinearStage, Stage

Matrix: TypeAlias = ArrayLike | Function


class Model:
    """x' = f(x) + w and z = h(x) + v, with w ~ N(0, Q) and v ~ N(0, R).

    `f` and `h` take a batch of states (k, n) and return (k, n) and (k, m); (k,) will do where m
    is 1. Functions written for one state (n,) work too, more slowly. They must be repeatable:
    filters call them more than once in a step, and at trial states.

    After the state, a function names what else it needs:

    - `u`: the control given to `predict`, the same for the whole batch, or None.
    - `w` in `f`, `v` in `h`: the noise, (k, q) or (k, r), which is then not added afterwards.
    - any other name, such as `dt`: the keyword of that name given to `predict` or `update`.

    Args:
        f: The motion.
        h: The measurement.
        Q: Covariance of w, (n, n) or (q, q), or a function of keywords that returns it.
            `predict(Q=...)` replaces it for one step.
        R: The same for v, (m, m) or (r, r), and `update(z, R=...)`.
        df_dx: Optional Jacobian of `f` at one state, (n, n), for the EKF.
        dh_dx: The same for `h`, (m, n).
        df_dw: Optional Jacobian of `f` by its noise, (n, q).
        dh_dv: The same for `h`, (m, r).
        log_likelihood: Optional `log_likelihood(x, z)`, (k,), for noise that is not Gaussian.
            Grid and particle filters weigh by it; -inf means impossible.
        space: Plus and minus for states, such as `Space(angles=[2])`.
        measurement_space: The same for measurements.
    """

    def __init__(
        self,
        f: Function,
        h: Function,
        Q: Matrix,
        R: Matrix,
        *,
        df_dx: Function | None = None,
        dh_dx: Function | None = None,
        df_dw: Function | None = None,
        dh_dv: Function | None = None,
        log_likelihood: Function | None = None,
        space: Space | None = None,
        measurement_space: Space | None = None,
    ) -> None:
        states, readings = _spaces(space, measurement_space)
        self._motion: Stage = FunctionStage(MOTION, f, Q, (states, states), (df_dx, df_dw))
        self._sensor: Stage = FunctionStage(MEASUREMENT, h, R, (states, readings), (dh_dx, dh_dv))
        self._log_likelihood: StateFunction | None = None
        if log_likelihood is not None:
            self._log_likelihood = StateFunction("log_likelihood", log_likelihood, finite=False)
            self._sensor.names.update(set(self._log_likelihood.names) - {"z"})

    @property
    def Q(self) -> Any:
        """The process noise: a read-only matrix, or the function that gives it."""
        return self._motion.noise.value

    @property
    def R(self) -> Any:
        """The measurement noise: a read-only matrix, or the function that gives it."""
        return self._sensor.noise.value

    def _with_noise(self, Q: Matrix, R: Matrix) -> Model:
        model = copy.copy(self)
        model._motion, model._sensor = copy.copy(self._motion), copy.copy(self._sensor)
        model._motion.noise = Term("Q", Q, as_covariance)
        model._sensor.noise = Term("R", R, as_covariance)
        return model


class LinearModel(Model):
    """x' = F x + B u + b + w and z = H x + d + v, with w ~ N(0, Q) and v ~ N(0, R).

    F is (n, n), H (m, n), Q (n, n), R (m, m), B (n, p), b (n,) and d (m,). Each may vary in
    time, as a function of keywords (`F=lambda dt: ...`, then `predict(dt=0.1)`) or by being
    given for one step (`predict(F=...)`, `update(z, H=..., R=...)`).
    """

    def __init__(
        self,
        F: Matrix,
        H: Matrix,
        Q: Matrix,
        R: Matrix,
        *,
        B: Matrix | None = None,
        b: Matrix | None = None,
        d: Matrix | None = None,
        space: Space | None = None,
        measurement_space: Space | None = None,
    ) -> None:
        states, readings = _spaces(space, measurement_space)
        self._motion = LinearStage(MOTION, (F, b, B), Q, (states, states))
        self._sensor = LinearStage(MEASUREMENT, (H, d, None), R, (states, readings))
        self._log_likelihood = None


class DiscreteModel:
    """A finite set of N states, over which `GridFilter` is exact.

    Args:
        transition: (N, N), where [i, j] is the probability of going from state i to state j,
            or a function of `u` and other keywords that returns it.
        likelihood: `likelihood(z)`, (N,): the probability or density of `z` in each state. `z`
            may be any object. The function may name further keywords.
        states: The value of each state, (N,) or (N, n), for `mean` and `mode`. By default its
            index.
    """

    def __init__(
        self, transition: Matrix, likelihood: Function, *, states: ArrayLike | None = None
    ) -> None:
        self._transition = Term("transition", transition, as_transition)
        self._likelihood = likelihood
        self._signature = Signature("likelihood", likelihood, 1)
        self._states = None if states is None else as_finite("states", states)


def _spaces(space: Space | None, measurement_space: Space | None) -> tuple[Space, Space]:
    for name, given in (("space", space), ("measurement_space", measurement_space)):
        if given is not None and not isinstance(given, Space):
            raise ValueError(f"{name} is {given!r}; expected a Space, such as Space(angles=[2])")
    return space or Space(), measurement_space or Space()
