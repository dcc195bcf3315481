"""Filters and smoothers beside pykalman, FilterPy and closed forms, on full noise matrices."""

import filterpy.kalman
import numpy as np
import pykalman
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

from kf_estimation.filters import (
    ExtendedKalmanFilter,
    FixedLagSmoother,
    Gaussian,
    InteractingMultipleModel,
    JulierPoints,
    KalmanFilter,
    LinearModel,
    Model,
    ModelBank,
    ScaledPoints,
    UnscentedKalmanFilter,
    fit_noise,
    forecast,
    run_filter,
    smooth,
    unscented_transform,
)

STEPS = 12
RANDOM = np.random.default_rng(0)


def covariances(*shape):
    roots = RANDOM.normal(size=(*shape, shape[-1]))
    return roots @ np.swapaxes(roots, -1, -2) / 4.0 + 0.1 * np.eye(shape[-1])


FS, HS = 0.6 * RANDOM.normal(size=(STEPS, 3, 3)), RANDOM.normal(size=(STEPS, 2, 3))
QS, RS = covariances(STEPS, 3), covariances(STEPS, 2)
B, U = RANDOM.normal(size=(3, 2)), RANDOM.normal(size=(STEPS, 2))
OFFSETS, BIASES = RANDOM.normal(size=(STEPS, 3)), RANDOM.normal(size=(STEPS, 2))
Z = RANDOM.normal(size=(STEPS, 2))
PRIOR = Gaussian(RANDOM.normal(size=3), covariances(3))
LINEAR = LinearModel(FS[0], HS[0], QS[0], RS[0], B=B)


def f(x):
    return np.array([x[0] + 0.1 * x[1], x[1] - 0.5 * np.sin(x[0]), 0.9 * x[2] + 0.1 * np.cos(x[1])])


def df_dx(x):
    return np.array([[1, 0.1, 0], [-0.5 * np.cos(x[0]), 1, 0], [0, -0.1 * np.sin(x[1]), 0.9]])


def h(x):
    return np.array([np.sin(x[0]) + x[2], x[1] + 0.1 * x[0] ** 2])


def dh_dx(x):
    return np.array([[np.cos(x[0]), 0, 1], [0.2 * x[0], 1, 0]])


CURVED = Model(f, h, QS[0], RS[0], df_dx=df_dx, dh_dx=dh_dx)
# pykalman's prior is the state at the first measurement, so it gets a missing one first.
PADDED = np.ma.masked_invalid(np.vstack([[np.nan, np.nan], Z]))


def assert_track(track, means, covariances, tolerance=1e-10):
    assert_allclose(track.means, means[-STEPS:], atol=tolerance)
    assert_allclose(track.covariances, covariances[-STEPS:], atol=tolerance)


@pytest.mark.parametrize("kind", [KalmanFilter, ExtendedKalmanFilter, UnscentedKalmanFilter])
def test_time_varying_affine_model_with_gaps_matches_pykalman(kind):
    z = PADDED.copy()
    z[[4, 5]] = np.ma.masked
    peer = pykalman.KalmanFilter(
        transition_matrices=FS,
        observation_matrices=np.concatenate([HS[:1], HS]),
        transition_covariance=QS[0],
        observation_covariance=RS[0],
        transition_offsets=OFFSETS + U @ B.T,
        observation_offsets=np.concatenate([BIASES[:1], BIASES]),
        initial_state_mean=PRIOR.mean,
        initial_state_covariance=PRIOR.covariance,
    )
    inputs = {"F": FS, "H": HS, "u": U, "b": OFFSETS, "d": BIASES}
    track = run_filter(kind(LINEAR, PRIOR), z[1:], **inputs)
    assert_track(track, *peer.filter(z), 1e-12)
    assert_track(smooth(kind(LINEAR, PRIOR), z[1:], **inputs), *peer.smooth(z), 1e-11)
    assert track.log_likelihood == pytest.approx(peer.loglikelihood(z), abs=1e-10)
    assert np.flatnonzero(np.isnan(track.nis)).tolist() == [3, 4]


def test_matrices_as_functions_and_varying_noise_match_filterpy():
    model = LinearModel(lambda k: FS[k], lambda k: HS[k], lambda k: QS[k], lambda k: RS[k])
    peer = filterpy.kalman.KalmanFilter(3, 2)
    peer.x, peer.P = PRIOR.mean.copy(), PRIOR.covariance.copy()
    means, spreads, _, _ = peer.batch_filter(Z, Fs=FS, Qs=QS, Hs=HS, Rs=RS)
    start = KalmanFilter(model, PRIOR)
    assert_track(run_filter(start, Z, k=range(STEPS)), means, spreads)
    assert_track(smooth(start, Z, k=range(STEPS)), *peer.rts_smoother(means, spreads, FS, QS)[:2])


def test_a_missing_entry_leaves_the_other_rows():
    ours = KalmanFilter(LINEAR, PRIOR)
    innovation = ours.update([np.nan, 0.7])
    row, variance = HS[0][1], HS[0][1] @ PRIOR.covariance @ HS[0][1] + RS[0][1, 1]
    residual = 0.7 - row @ PRIOR.mean
    assert_allclose(ours.mean, PRIOR.mean + PRIOR.covariance @ row * residual / variance)
    assert innovation.nis == pytest.approx(residual**2 / variance)
    assert innovation.log_likelihood == pytest.approx(
        multivariate_normal.logpdf(residual, cov=variance)
    )


def test_forecast_of_constant_velocity_has_its_closed_form():
    model = LinearModel(
        lambda dt: [[1.0, dt], [0.0, 1.0]],
        [1.0, 0.0],
        lambda dt: [[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]],
        1.0,
    )
    track = forecast(KalmanFilter(model, Gaussian([1.0, 2.0], np.zeros((2, 2)))), 60, dt=0.1)
    assert_allclose(track.means[-1], [13.0, 2.0])
    assert_allclose(track.covariances[-1], [[72.0, 18.0], [18.0, 6.0]])


@pytest.mark.parametrize("lag", [0, 1, 4, STEPS - 1, STEPS + 5])
def test_fixed_lag_is_pykalman_smoothing_of_the_data_so_far(lag):
    peer = pykalman.KalmanFilter(FS[0], HS[0], QS[0], RS[0], None, None, *vars(PRIOR).values())
    wanted = [[part[t] for part in peer.smooth(PADDED[: t + lag + 1])] for t in range(1, STEPS + 1)]
    track = smooth(KalmanFilter(LINEAR, PRIOR), Z, lag=lag)
    assert_track(track, *map(np.array, zip(*wanted, strict=True)))
    live = FixedLagSmoother(KalmanFilter(LINEAR, PRIOR), lag)
    for t, z in enumerate(Z):
        estimate = live.step(z)
        assert (estimate is None) == (t < lag)
        if estimate:
            assert_allclose(estimate.mean, track.means[t - lag])
            assert_allclose(estimate.covariance, track.covariances[t - lag])


@pytest.mark.parametrize(("method", "tolerance"), [("analytic", 1e-11), ("differences", 1e-6)])
def test_ekf_matches_filterpy_and_its_smoother_the_linearised_models(method, tolerance):
    peer = filterpy.kalman.ExtendedKalmanFilter(3, 2)
    peer.x, peer.P, peer.Q, peer.R = PRIOR.mean, PRIOR.covariance, QS[0], RS[0]
    peer.predict_x = lambda u: setattr(peer, "x", f(peer.x))
    rows = []
    for z in Z:
        peer.F, offset = df_dx(peer.x), f(peer.x) - df_dx(peer.x) @ peer.x
        peer.predict()
        sensing = dh_dx(peer.x), h(peer.x) - dh_dx(peer.x) @ peer.x
        peer.update(z, dh_dx, h)
        rows.append((peer.x, peer.P, peer.F, offset, *sensing))
    means, spreads, fs, offsets, hs, biases = map(np.array, zip(*rows, strict=True))
    start = ExtendedKalmanFilter(CURVED, PRIOR, linearisation=method)
    assert_track(run_filter(start, Z), means, spreads, tolerance)
    hs, biases = np.concatenate([hs[:1], hs]), np.concatenate([biases[:1], biases])
    frozen = pykalman.KalmanFilter(fs, hs, QS[0], RS[0], offsets, biases, *vars(PRIOR).values())
    assert_track(smooth(start, Z), *frozen.smooth(PADDED), tolerance)


def test_ukf_and_its_smoother_match_pykalman():
    peer = pykalman.AdditiveUnscentedKalmanFilter(f, h, QS[0], RS[0], *vars(PRIOR).values())
    start = UnscentedKalmanFilter(CURVED, PRIOR, JulierPoints())
    assert_track(run_filter(start, Z), *peer.filter(PADDED))
    assert_track(smooth(start, Z), *peer.smooth(PADDED))


def test_the_augmented_ukf_matches_pykalman():
    # With a linear h, it makes no difference that we draw new points for the update.
    parts = (lambda x, w: f(x + w * np.cos(x)), lambda x, v: HS[0] @ x + v, QS[0], RS[0])
    peer = pykalman.UnscentedKalmanFilter(*parts, *vars(PRIOR).values())
    start = UnscentedKalmanFilter(Model(*parts), PRIOR, JulierPoints())
    assert_track(run_filter(start, Z), *peer.filter(PADDED))
    assert_track(smooth(start, Z), *peer.smooth(PADDED))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (ScaledPoints(0.5, 2.0, 1.0), filterpy.kalman.MerweScaledSigmaPoints(3, 0.5, 2.0, 1.0)),
        (JulierPoints(kappa=2.0), filterpy.kalman.JulierSigmaPoints(3, kappa=2.0)),
        (JulierPoints(centre_weight=0.4), filterpy.kalman.JulierSigmaPoints(3, kappa=2.0)),
        (
            JulierPoints(kappa=1.0, root="eigen"),
            filterpy.kalman.JulierSigmaPoints(
                3, 1.0, lambda p: (np.linalg.eigh(p)[1] * np.linalg.eigh(p)[0] ** 0.5).T
            ),
        ),
    ],
)
def test_unscented_transform_matches_filterpy(ours, theirs):
    sigmas = theirs.sigma_points(PRIOR.mean, PRIOR.covariance)
    images = np.array([h(x) for x in sigmas])
    mean, spread = filterpy.kalman.unscented_transform(images, theirs.Wm, theirs.Wc)
    output, cross = unscented_transform(h, PRIOR, ours)
    assert_allclose(output.mean, mean)
    assert_allclose(output.covariance, spread)
    assert_allclose(cross, ((sigmas - PRIOR.mean).T * theirs.Wc) @ (images - mean))


def test_noise_that_is_not_additive_has_its_closed_forms():
    # x' = x + w^2 has mean x + q and variance p + 2 q^2, which the tangent cannot see.
    squared = Model(lambda x, w: x + w**2, lambda x: x, 0.5, 1.0)
    ukf = UnscentedKalmanFilter(squared, Gaussian(1.0, 2.0), JulierPoints())
    ukf.predict()
    assert (ukf.mean.item(), ukf.covariance.item()) == pytest.approx((1.5, 2.5))
    for jacobians in ({}, {"df_dx": lambda x: 1.0}, {"df_dx": lambda x: 1.0, "df_dw": lambda x: x}):
        scaled = Model(lambda x, w: x * (1 + w), lambda x, v: x * np.exp(v), 0.1, 0.2, **jacobians)
        ekf = ExtendedKalmanFilter(scaled, Gaussian(3.0, 2.0))
        ekf.predict()
        assert ekf.covariance.item() == pytest.approx(2.0 + 9.0 * 0.1)
        assert ekf.update(3.0).covariance.item() == pytest.approx(2.9 + 9.0 * 0.2)


def test_the_affine_fit_finds_the_gaussian_moments():
    model = Model(lambda x: np.sin(x), lambda x: x, 0.0, 1.0)
    ekf = ExtendedKalmanFilter(model, Gaussian(0.8, 0.5), linearisation="fit")
    ekf.predict()
    mean = np.sin(0.8) * np.exp(-0.25)
    assert ekf.mean.item() == pytest.approx(mean, abs=0.005)
    variance = (1.0 - np.cos(1.6) * np.exp(-1.0)) / 2.0 - mean**2
    assert ekf.covariance.item() == pytest.approx(variance, rel=0.05)


def test_the_iterated_update_reaches_the_most_probable_state():
    z, noise = h(PRIOR.mean + 0.7), 0.01 * RS[0]
    best = minimize(
        lambda x: (
            -multivariate_normal.logpdf(x, PRIOR.mean, PRIOR.covariance)
            - multivariate_normal.logpdf(z, h(x), noise)
        ),
        PRIOR.mean,
    ).x
    once, iterated = (ExtendedKalmanFilter(CURVED, PRIOR, iterations=n) for n in (1, 50))
    once.update(z, R=noise)
    iterated.update(z, R=noise)
    assert_allclose(iterated.mean, best, atol=1e-5)
    assert np.abs(once.mean - best).max() > 0.01


def test_imm_matches_filterpy():
    switching = np.array([[0.9, 0.07, 0.03], [0.2, 0.7, 0.1], [0.05, 0.15, 0.8]])
    chances, ours, theirs = [0.5, 0.3, 0.2], [], []
    for k in range(3):
        ours.append(KalmanFilter(LinearModel(FS[k], HS[0], QS[k], RS[k]), PRIOR))
        theirs.append(filterpy.kalman.KalmanFilter(3, 2))
        vars(theirs[k]).update(x=PRIOR.mean, P=PRIOR.covariance, F=FS[k], H=HS[0], Q=QS[k], R=RS[k])
    imm = InteractingMultipleModel(ours, switching, probabilities=chances)
    peer = filterpy.kalman.IMMEstimator(theirs, np.array(chances), switching)
    for z in Z:
        for each in (imm, peer):
            each.predict()
            each.update(z)
        assert_allclose(imm.probabilities, peer.mu, atol=1e-10)
        assert_allclose(imm.mean, peer.x, atol=1e-10)
        assert_allclose(imm.covariance, peer.P, atol=1e-10)


def test_a_bank_is_bayes_rule_over_whole_sequences():
    members = [KalmanFilter(LinearModel(FS[k], HS[0], QS[k], RS[k]), PRIOR) for k in range(3)]
    alone = [run_filter(member, Z) for member in members]
    evidence = np.array([0.5, 0.3, 0.2]) * np.exp([track.log_likelihood for track in alone])
    track = run_filter(ModelBank(members, probabilities=[5, 3, 2]), Z)
    assert_allclose(track.probabilities[-1], evidence / evidence.sum())
    assert track.log_likelihood == pytest.approx(np.log(evidence.sum()))
    assert_allclose(track.means[-1], track.probabilities[-1] @ [t.means[-1] for t in alone])


def test_a_banks_mode_is_the_peak_of_its_mixture():
    parts = [(0.6, 0.0, 4.0), (0.25, 3.0, 0.3), (0.15, 3.8, 0.2)]
    model = LinearModel(1.0, 1.0, 1.0, 1.0)
    members = [KalmanFilter(model, Gaussian(mean, variance)) for _, mean, variance in parts]
    bank = ModelBank(members, probabilities=[part[0] for part in parts])
    x = np.linspace(-2.0, 6.0, 80_001)
    density = sum(p * multivariate_normal.pdf(x, mean, variance) for p, mean, variance in parts)
    assert bank.mode.item() == pytest.approx(x[density.argmax()], abs=1e-3)


@pytest.mark.parametrize(("q", "r"), [(1.0, 1.0), (1e4, 1e-3), (1e-6, 1e3)])
def test_fitted_noise_is_pykalmans_maximum_from_any_guess(q, r):
    random = np.random.default_rng(1)
    z = np.cumsum(random.normal(0.0, 0.7, 80)) + random.normal(0.0, 1.5, 80)
    fit = fit_noise(KalmanFilter(LinearModel(1.0, 1.0, q, r), Gaussian(0.0, 1.0)), z)

    def peer(q, r):
        model = pykalman.KalmanFilter(1.0, 1.0, q, r, 0.0, 0.0, 0.0, 1.0 + q)
        return model.loglikelihood(z)

    q, r = fit.model.Q.item(), fit.model.R.item()
    assert fit.log_likelihood == pytest.approx(peer(q, r))
    for by_q, by_r in ((1.02, 1.0), (0.98, 1.0), (1.0, 1.02), (1.0, 0.98)):
        assert peer(q * by_q, r * by_r) < fit.log_likelihood
    assert peer(0.7**2, 1.5**2) < fit.log_likelihood


def test_noise_is_fitted_for_each_axis_and_through_functions():
    z = np.random.default_rng(2).normal(0.0, [0.01, 30.0], (40, 2))
    model = LinearModel(np.eye(2), np.eye(2), np.zeros((2, 2)), lambda gain: gain * np.eye(2))
    start = KalmanFilter(model, Gaussian([0.0, 0.0], np.zeros((2, 2))))
    fit = fit_noise(start, z, per_axis=True, gain=2.0)
    assert_allclose(fit.model.R(gain=2.0), np.diag(np.mean(z**2, axis=0)), rtol=1e-3)
