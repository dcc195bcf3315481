"""Models as people write them, rightly and wrongly."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from kf_estimation.filters import (
    ExtendedKalmanFilter,
    Gaussian,
    InteractingMultipleModel,
    JulierPoints,
    KalmanFilter,
    LinearModel,
    Model,
    ModelBank,
    ParticleFilter,
    ScaledPoints,
    Space,
    UnscentedKalmanFilter,
    check_jacobians,
    fit_noise,
    run_filter,
    smooth,
)

A = np.array([[1.0, 0.5, 0.0], [0.0, 1.0, 0.2], [0.3, 0.0, 1.0]])
PRIOR = Gaussian([1.0, 2.0, 3.0], np.eye(3))
LINE = LinearModel(A, [1.0, 0.0, 0.0], np.eye(3), 1.0)
BUFFER = np.empty(3)


def push_first(x, u):
    x[0] += u
    return x


def wrap_last(x, u):
    y = x + u
    y[2] = (y[2] + np.pi) % (2.0 * np.pi) - np.pi
    return y


def clip_first(x, u):
    y = x + u
    y[0] = np.clip(y[0], -4.0, 4.0)
    return y


def into_buffer(x, u):
    BUFFER[:] = x[1], x[2], x[0] + u
    return BUFFER


# Each is meant for one state. Given a batch, most run without complaint and are wrong.
FOR_ONE_STATE = [
    push_first,
    wrap_last,
    clip_first,
    into_buffer,
    lambda x, u: A @ x,
    lambda x, u: np.array([x[0] + x[1], x[1] * x[2], x[2]]),
    lambda x, u: x / np.linalg.norm(x),
    lambda x, u: x - u * np.linalg.norm(x) * x,
    lambda x, u: x - x.mean(),
    lambda x, u: x[::-1],
    lambda x, u: np.roll(x, 1),
    lambda x, u: [max(x[0], 0.0), float(x[1]), 1],
    lambda x, u: A @ x.reshape(3, 1),
    lambda x, u: x if x[0] > 0 else -x,
]


@pytest.mark.parametrize("count", [1, 2, 3, 9, 40])
@pytest.mark.parametrize("f", FOR_ONE_STATE)
def test_a_function_for_one_state_gives_the_right_numbers(f, count):
    states = np.random.default_rng(count).normal(0.0, 3.0, (count, 3))
    states[[0, -1]] *= 0.1
    particles = ParticleFilter(Model(f, lambda x: x[0], np.zeros((3, 3)), 1.0), states)
    for u in (0.0, 0.7):  # the first call hides what the control does
        particles.predict(u)
        states = np.array([np.ravel(f(state.copy(), u)).copy() for state in states])
        assert_allclose(particles.particles, states, atol=1e-12)


@pytest.mark.parametrize(
    "h",
    [
        lambda x: x[0],
        lambda x: x[:1],
        lambda x: x[:, 0],
        lambda x: x[..., :1],
        lambda x: x.T[0],
        lambda x: np.array([x[:, 0]]),
        lambda x: [np.ravel(row)[0] for row in x],
    ],
)
@pytest.mark.parametrize("kind", [ExtendedKalmanFilter, UnscentedKalmanFilter])
def test_a_scalar_measurement_may_take_any_form(kind, h):
    estimate = kind(Model(np.negative, h, np.eye(3), 1.0, dh_dx=lambda x: [1, 0, 0]), PRIOR)
    estimate.update(3)
    estimate.predict()
    assert_allclose(estimate.mean, [-2.0, -2.0, -3.0], atol=1e-9)


def test_a_slow_loop_is_pointed_out():
    particles = ParticleFilter(Model(lambda x: A @ x, lambda x: x[0], np.eye(3), 1.0), PRIOR)
    with pytest.warns(RuntimeWarning, match="f does not map a batch"):
        particles.predict()


@pytest.mark.filterwarnings("error")
def test_rounding_or_a_passing_fault_does_not_end_batching():
    def f(x, fail=False):
        if fail:
            raise KeyError
        return x + 1e-10 * (x.size > 3)  # as a batch's other order of summation may give

    particles = ParticleFilter(Model(f, lambda x: x[..., 0], np.eye(3), 1.0), PRIOR)
    particles.predict()
    with pytest.raises(KeyError):
        particles.predict(fail=True)
    particles.predict()
    assert_allclose(particles.covariance, 3.0 * np.eye(3), atol=0.15)


def test_a_jacobian_may_reuse_its_array():
    kept = np.empty((1, 1))

    def in_place(x):
        kept[:] = np.cos(x)
        return kept

    models = [Model(np.sin, np.abs, 0.1, 0.1, df_dx=df_dx) for df_dx in (in_place, np.cos)]
    tracks = [smooth(ExtendedKalmanFilter(m, Gaussian(1.0, 0.1)), [0.9, 0.3, 0.6]) for m in models]
    assert_allclose(tracks[0].means, tracks[1].means)


def model_with(**changes):
    parts = {"f": lambda x: x, "h": lambda x: x[..., 0], "Q": np.eye(3), "R": 1.0}
    return Model(**{**parts, **changes})


def step(model, **inputs):
    return run_filter(ExtendedKalmanFilter(model, PRIOR), [1.0, 2.0], **inputs)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Gaussian([0, 0], [1, 1]), r"covariance has shape \(2,\).*numpy.diag"),
        (lambda: Gaussian([[0, 0], [0, 0]], 1), r"mean has shape \(2, 2\); expected a vector"),
        (lambda: Gaussian(np.nan, 1), "mean holds NaN"),
        (lambda: Gaussian(0, -1), "covariance has a negative eigenvalue"),
        (lambda: Gaussian([0, 0], [[1, 0], [0]]), "covariance must be a rectangular array"),
        (lambda: Gaussian([0, 0], [[0, 1e-3], [1e-3, 1]]), "negative eigenvalue"),
        (lambda: model_with(f=A), "f must be a function"),
        (lambda: model_with(f=lambda x, w=0.3: w * x), "that name is kept for its noise"),
        (lambda: model_with(space=[2]), "space is .*expected a Space"),
        (lambda: model_with(df_dw=lambda x: A), "f has no parameter named w"),
        (lambda: step(model_with(space=Space([3]))), r"angles \[3\], but prior has size 3"),
        (lambda: step(model_with(f=lambda x, dt: x)), "f takes `dt`, which was not given"),
        (lambda: step(model_with(f=lambda x, u: x + u)), "f failed.*no control u was given"),
        (lambda: step(model_with(f=lambda x: None)), "the result of f must be"),
        (lambda: step(model_with(f=lambda x: x + 1j)), "the result of f must be .*real"),
        (
            lambda: step(model_with(df_dx=lambda x: A[:2])),
            r"df_dx has shape \(2, 3\); expected \(3",
        ),
        (lambda: step(model_with(df_dx=lambda x: A * np.nan)), "df_dx returned NaN"),
        (lambda: step(model_with(f=lambda x: x * np.nan, df_dx=lambda x: A)), "f returned NaN"),
        (lambda: step(model_with(dh_dx=lambda x: x * np.nan)), "dh_dx returned NaN"),
        (lambda: step(model_with(h=lambda x: np.nan, dh_dx=lambda x: x)), "h returned NaN"),
        (lambda: step(model_with(h=lambda x: 0.0, R=0.0)), "R and the estimate both leave"),
        (lambda: step(LINE, R=[1.0, -1.0]), "at step 1: R has a negative eigenvalue"),
        (lambda: step(LINE, R=[1.0]), "R has length 1; expected one number, or an entry for each"),
        (lambda: step(LINE, u=1.0), "the model has no B"),
        (lambda: step(LINE, u=1.0, B=[A, A]), r"B, for u of size 1, has shape \(3, 3\)"),
        (lambda: step(LINE, F=2.0), r"F has shape \(1, 1\); expected \(3, 3\)"),
        (lambda: step(LINE, dt=2.0), "given dt, which the model does not take"),
        (lambda: run_filter(KalmanFilter(LINE, PRIOR), []), "measurements is empty"),
        (lambda: KalmanFilter(model_with(), PRIOR), "KalmanFilter expects a LinearModel"),
        (lambda: KalmanFilter(LINE, ([0.0], 1.0)), "expected a Gaussian"),
        (lambda: ExtendedKalmanFilter(LINE, PRIOR, linearisation="x"), "expected one of analytic"),
        (lambda: ExtendedKalmanFilter(LINE, PRIOR, iterations=0), "iterations is 0"),
        (lambda: ScaledPoints(alpha=0.0), "positive alpha"),
        (lambda: JulierPoints(centre_weight=1.0), "expected less than 1"),
        (lambda: UnscentedKalmanFilter(LINE, PRIOR, JulierPoints(-3.0)).predict(), "kappa is -3"),
        (lambda: smooth(ParticleFilter(LINE, PRIOR), [1.0]), "has no smoother"),
        (lambda: fit_noise(KalmanFilter(LINE, PRIOR), [None]), "all missing"),
        (lambda: ModelBank([ParticleFilter(LINE, PRIOR)]), "filters must be"),
        (lambda: InteractingMultipleModel([KalmanFilter(LINE, PRIOR)], [[0.9]]), "row 0 of switch"),
    ],
)
def test_a_mistake_is_named(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()


def test_the_jacobian_checker_names_each_wrong_entry():
    def f(x, u, w):
        return np.array([x[0] * x[1] + u, np.sin(x[0]) * (1.0 + w[0]), 1e-3 * x[2]])

    def model(slip):
        return Model(
            f,
            lambda x: np.arctan2(x[1], x[0]),
            0.1,
            0.1,
            df_dx=lambda x: [[x[1], x[0], 0], [np.cos(x[0]), 0, 0], [0, 0, 1e-3 + 1e-6 * slip]],
            df_dw=lambda x: [0.0, np.sin(x[0]), slip],
            dh_dx=lambda x: np.array([-x[1], x[0] - 2.0 * slip * x[0], 0.0]) / (x[:2] @ x[:2]),
        )

    check_jacobians(model(0.0), PRIOR.mean, u=2.0)
    with pytest.raises(ValueError, match="finite differences") as caught:
        check_jacobians(model(1.0), PRIOR.mean, u=2.0)
    faults = str(caught.value).split("; ")
    assert [fault.split(" is ")[0] for fault in faults] == [
        "df_dx[2, 2]",
        "df_dw[2, 0]",
        "dh_dx[0, 1]",
    ]
    assert faults[2] == "dh_dx[0, 1] is -0.2, but finite differences give 0.2"
    with pytest.raises(ValueError, match="no Jacobian to check"):
        check_jacobians(model_with(), PRIOR.mean)


def test_importing_the_library_loads_nothing_heavy():
    code = "import sys, kf_estimation.filters; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True, timeout=60).split()
    assert not {"scipy.optimize", "scipy.stats", "matplotlib", "rclpy"} & set(loaded)
