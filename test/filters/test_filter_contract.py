"""What every filter promises, checked on one linear Gaussian model against the Kalman filter."""

import numpy as np
import pytest

from kf_estimation import filters
from kf_estimation.filters import (
    ExtendedKalmanFilter,
    Gaussian,
    GridFilter,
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
    run_filter,
)

F, B, b = np.array([[0.9, 0.3], [-0.1, 0.8]]), np.array([[0.1], [0.5]]), np.array([0.1, -0.1])
H, d = np.array([[1.0, 0.2], [-0.3, 1.0]]), np.array([0.5, 0.0])
Q, R = np.array([[0.3, 0.1], [0.1, 0.4]]), np.array([[0.8, -0.2], [-0.2, 1.1]])
PRIOR = Gaussian([0.3, -0.2], [[1.0, 0.3], [0.3, 0.7]])
Z = [[0.9, 0.1], None, [np.nan, 1.0], [2.0, -0.5], [1.0, np.nan]]
U = [[1.0], [0.5], [0.0], [-1.0], [0.3]]
AXES = [np.linspace(-6.0, 7.0, 66), np.linspace(-6.0, 6.0, 61)]

LINEAR = LinearModel(F, H, Q, R, B=B, b=b, d=d)
MODELS = {
    "matrices": LINEAR,
    "functions": Model(lambda x, u: x @ F.T + B @ u + b, lambda x: x @ H.T + d, Q, R),
    "one state at a time": Model(lambda x, u: F @ x + B @ u + b, lambda x: H @ x + d, Q, R),
    "noise as an argument": Model(
        lambda x, u, w: x @ F.T + B @ u + b + 2.0 * w,
        lambda x, v: x @ H.T + d + v[..., :2] - v[..., 2:],
        Q / 4.0,
        np.kron(np.eye(2), R / 2.0),
    ),
}


def pair(model, prior):
    return [ExtendedKalmanFilter(model, prior), UnscentedKalmanFilter(model, prior)]


# How to make each filter, and how near it must come. Differences divide rounding by their step.
KINDS = {
    "ekf": (ExtendedKalmanFilter, 1e-10),
    "ekf differences": (lambda *a: ExtendedKalmanFilter(*a, linearisation="differences"), 1e-10),
    "ekf fit": (lambda *a: ExtendedKalmanFilter(*a, linearisation="fit"), 1e-12),
    "ekf iterated": (lambda *a: ExtendedKalmanFilter(*a, iterations=5), 1e-10),
    "ukf": (UnscentedKalmanFilter, 1e-12),
    "ukf small alpha": (lambda *a: UnscentedKalmanFilter(*a, ScaledPoints(1e-3)), 1e-8),
    "ukf julier": (lambda *a: UnscentedKalmanFilter(*a, JulierPoints(root="eigen")), 1e-12),
    "ukf augmented": (lambda *a: UnscentedKalmanFilter(*a, augmented=True), 1e-12),
    "bank": (lambda *a: ModelBank(pair(*a)), 1e-10),
    "imm": (lambda *a: InteractingMultipleModel(pair(*a), [[0.9, 0.1], [0.3, 0.7]]), 1e-10),
    "particle": (lambda *a: ParticleFilter(*a, count=20_000), 0.05),
    "grid": (lambda *a: GridFilter(*a, axes=AXES), 0.05),
}


@pytest.fixture(params=KINDS)
def make(request):
    return KINDS[request.param][0]


@pytest.mark.filterwarnings("ignore:.*called once for each state")
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("kind", KINDS)
def test_agrees_with_the_kalman_filter(kind, model):
    make, tolerance = KINDS[kind]
    estimate, exact = make(MODELS[model], PRIOR), KalmanFilter(LINEAR, PRIOR)
    steps = 1 if (kind, model) == ("grid", "noise as an argument") else len(Z)
    for z, u in zip(Z[:steps], U, strict=False):
        estimate.predict(u)
        exact.predict(u)
        for ours, right in zip(estimate.update(z), exact.update(z), strict=True):
            np.testing.assert_allclose(ours, right, atol=tolerance, rtol=tolerance)
        np.testing.assert_allclose(estimate.mean, exact.mean, atol=tolerance)
        np.testing.assert_allclose(estimate.covariance, exact.covariance, atol=tolerance)
    np.testing.assert_allclose(estimate.mode, exact.mean, atol=4.0 * tolerance)


def test_copies_and_results_are_independent(make):
    estimate = make(LINEAR, PRIOR)
    twin, mean, covariance = estimate.copy(), estimate.mean, estimate.covariance
    for result in (estimate.mean, estimate.covariance, estimate.mode):
        result += 1.0
    ahead = run_filter(estimate, Z[:1])
    np.testing.assert_array_equal(estimate.mean, mean)
    np.testing.assert_array_equal(estimate.covariance, covariance)
    for each in (estimate, twin):
        each.predict()
        each.update(Z[0])
        np.testing.assert_array_equal(each.mean, ahead.means[0])


def fragile(x, fault=""):
    results = {"nan": x * np.nan, "short": x[..., :1], "text": "no"}
    return results.get(fault, 0.9 * x)


BAD_CALLS = [
    (lambda e: e.update([1.0, 2.0, 3.0]), "z has size 3, but h returns size 2"),
    (lambda e: e.update(1.0), "z has size 1, but h returns size 2"),
    (lambda e: e.update(np.eye(2)), r"z has shape \(2, 2\); expected a vector"),
    (lambda e: e.update([1.0, np.inf]), "z holds infinity"),
    (lambda e: e.update("far"), "z must be .* real numbers"),
    (lambda e: e.update([1e300, 0.0]), "z .*(too far|impossible)"),
    (lambda e: e.update(Z[0], R=[[1, 0.5], [0, 1]]), r"R is not symmetric: \[0, 1\]"),
    (lambda e: e.update(Z[0], R=[[1, 2], [2, 1]]), "R has a negative eigenvalue, -1"),
    (lambda e: e.update(Z[0], R=1.0), r"R has shape \(1, 1\); expected \(2, 2\)"),
    (lambda e: e.update(Z[0], fault="nan"), "h returned NaN"),
    (lambda e: e.update(Z[0], falt="nan"), "update was given falt.*takes: R, fault"),
    (lambda e: e.predict(Q=np.eye(3)), r"Q has shape \(3, 3\); expected \(2, 2\)"),
    (lambda e: e.predict(Q=np.diag([1e6, -1e-9])), "Q has a negative eigenvalue"),
    (lambda e: e.predict(fault="nan"), "f returned NaN"),
    (lambda e: e.predict(fault="short"), "(f returns size 1|Q has shape)"),
    (lambda e: e.predict(fault="text"), "the result of f must be"),
    (lambda e: e.predict([np.nan]), "u holds NaN"),
    (lambda e: e.predict([1.0]), "predict was given u"),
]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_bad_input_is_named_and_changes_nothing(make):
    estimate = make(Model(fragile, fragile, Q, R), PRIOR)
    untouched = estimate.copy()
    for call, message in BAD_CALLS:
        with pytest.raises(ValueError, match=message):
            call(estimate)
    for each in (estimate, untouched):
        each.predict()
        each.update(Z[0])
    np.testing.assert_allclose(estimate.mean, untouched.mean, atol=1e-12)
    np.testing.assert_allclose(estimate.covariance, untouched.covariance, atol=1e-12)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "grid"])
def test_singular_covariances_work(kind):
    make, tolerance = KINDS[kind]
    model = LinearModel(F, H, np.diag([0.0, 0.2]), R)
    for covariance in (np.zeros((2, 2)), np.ones((2, 2)), np.diag([0.0, 1.0])):
        prior = Gaussian([0.3, -0.2], covariance)
        ours, exact = (run_filter(each(model, prior), Z) for each in (make, KalmanFilter))
        np.testing.assert_allclose(ours.means, exact.means, atol=tolerance)
        np.testing.assert_allclose(ours.covariances, exact.covariances, atol=tolerance)


@pytest.mark.parametrize("kind", KINDS)
def test_angles_cross_pi(kind):
    make, tolerance = KINDS[kind]
    circle = Space(angles=[0])
    model = LinearModel(1.0, 1.0, 0.01, 0.02, b=0.1, space=circle, measurement_space=circle)
    prior = Gaussian(3.0, 0.03)
    if kind == "grid":
        estimate = GridFilter(model, prior, [np.linspace(-np.pi, np.pi, 360, endpoint=False)])
    else:
        estimate = make(model, prior)
    estimate.predict()
    innovation = estimate.update(3.4 - 2.0 * np.pi)
    tolerance = min(tolerance, 0.01)
    assert innovation.residual == pytest.approx([0.3], abs=tolerance)
    assert estimate.mean == pytest.approx([3.3 - 2.0 * np.pi], abs=tolerance)
    assert estimate.covariance.item() == pytest.approx(0.04 / 3.0, abs=tolerance / 10.0)


def test_a_prior_must_match_itself(make):
    with pytest.raises(ValueError, match=r"covariance of prior has shape \(3, 3\); expected \(2"):
        make(LINEAR, Gaussian([0.0, 0.0], np.eye(3)))


def test_every_public_name_is_listed_and_documented():
    public = {name for name in vars(filters) if not name.startswith("_")}
    assert public == set(filters.__all__)
    assert all(getattr(filters, name).__doc__ for name in public)
