"""Grid and particle filters where one Gaussian will not do."""

import itertools
import pickle
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from kf_estimation.filters import (
    DiscreteModel,
    Gaussian,
    GridFilter,
    ImpossibleMeasurementError,
    KalmanFilter,
    LinearModel,
    Model,
    ParticleFilter,
    run_filter,
    smooth,
)

WALK = LinearModel(1.0, 1.0, 0.3, 0.5)
START = Gaussian(0.5, 1.0)
LINE = np.linspace(-8.0, 8.0, 801)
BOTH = [
    lambda model: GridFilter(model, START, [LINE]),
    lambda model: ParticleFilter(model, START, count=50_000),
]


def test_the_discrete_filter_and_smoother_equal_the_sum_over_all_paths():
    random = np.random.default_rng(0)
    moves = random.dirichlet(np.ones(3), (2, 3))
    sees = dict(zip("ab", random.dirichlet(np.ones(2), 3).T, strict=True))
    prior, z, u = np.array([0.5, 0.0, 0.5]), ["a", "b", None, "b"], [0, 1, 1, 0]
    marginals = np.zeros((4, 3))
    for path in itertools.product(range(3), repeat=5):
        chance = prior[path[0]]
        for t in range(4):
            chance *= moves[u[t], path[t], path[t + 1]] * (sees[z[t]][path[t + 1]] if z[t] else 1)
        marginals[range(4), path[1:]] += chance
    evidence = marginals[0].sum()

    model = DiscreteModel(lambda u: moves[int(u)], lambda z: sees[z], states=[10.0, 20.0, 40.0])
    filtered, smoothed = (run(GridFilter(model, prior), z, u=u) for run in (run_filter, smooth))
    assert_allclose(smoothed.probabilities, marginals / evidence)
    assert_allclose(smoothed.means[:, 0], marginals / evidence @ [10.0, 20.0, 40.0])
    assert_allclose(filtered.probabilities[-1], marginals[-1] / evidence)
    assert filtered.log_likelihood == pytest.approx(np.log(evidence))
    assert GridFilter(model, [1, 5, 2]).mode == [20.0]


@pytest.mark.parametrize("f", [lambda x: 0.8 * x + 0.3, lambda x, w: 0.8 * x + 0.3 + w])
def test_forward_backward_on_a_grid_approaches_the_rts_smoother(f):
    z = [1.0, None, -0.5, 2.0]
    ours = smooth(GridFilter(Model(f, lambda x: x, 0.3, 0.5), START, [LINE[::2]]), z)
    exact = smooth(KalmanFilter(LinearModel(0.8, 1.0, 0.3, 0.5, b=0.3), START), z)
    assert_allclose(ours.means, exact.means, atol=1e-3)
    assert_allclose(ours.covariances, exact.covariances, atol=1e-3)


def same(x):
    return x


def jostled(x, w):
    return x + w


@pytest.mark.parametrize("make", BOTH)
@pytest.mark.parametrize(
    "model", [WALK, Model(same, same, 0.3, 0.5), Model(jostled, same, 0.3, 0.5)]
)
def test_a_filter_that_has_predicted_can_be_pickled(make, model):
    first, exact = make(model), KalmanFilter(WALK, START)
    first.predict()
    exact.predict()
    sent = pickle.loads(pickle.dumps(first))
    for each in (first, sent, exact):
        each.update(1.0)
        each.predict()
    assert (sent.mean, sent.covariance) == (first.mean, first.covariance)
    assert_allclose([sent.mean, *sent.covariance], [exact.mean, *exact.covariance], atol=0.02)


def test_a_grid_takes_noise_on_the_velocity_only():
    model = LinearModel([[1, 1], [0, 1]], [1, 0], np.diag([0.0, 0.1]), 0.5)
    prior = Gaussian([0.0, 0.5], np.diag([0.0, 0.2]))
    grid = GridFilter(model, prior, [np.linspace(-5, 8, 131), np.linspace(-3, 4, 71)])
    ours, exact = (smooth(start, [0.4, 1.5, 1.7]) for start in (grid, KalmanFilter(model, prior)))
    assert_allclose(ours.means, exact.means, atol=0.01)
    assert_allclose(ours.covariances, exact.covariances, atol=0.01)


@pytest.mark.parametrize("make", BOTH)
@pytest.mark.parametrize(
    ("model", "likelihood"),
    [
        (Model(np.positive, np.square, 0.0, 0.25), norm.pdf(2.0, LINE**2, 0.5)),
        (
            Model(np.positive, lambda x, v: x * (1.0 + v), 0.0, 0.09),
            norm.pdf(2.0, LINE, 0.3 * np.abs(LINE) + 1e-9),
        ),
        (
            Model(np.positive, np.positive, 0.0, 1.0, log_likelihood=lambda x, z: -3 * abs(x - z)),
            np.exp(-3.0 * np.abs(LINE - 2.0)),
        ),
    ],
    ids=["two modes", "noise that scales", "Laplace noise"],
)
def test_mmse_map_and_evidence_match_quadrature(make, model, likelihood):
    density = norm.pdf(LINE, 0.5, 1.0) * likelihood
    estimate = make(model)
    innovation = estimate.update(2.0)
    assert estimate.mean.item() == pytest.approx(np.average(LINE, weights=density), abs=0.03)
    assert estimate.mode.item() == pytest.approx(LINE[density.argmax()], abs=0.08)
    assert innovation.log_likelihood == pytest.approx(np.log(density.sum() * 0.02), abs=0.03)


@pytest.mark.parametrize("make", BOTH)
def test_an_impossible_measurement_is_reported(make):
    bounded = Model(
        np.positive,
        np.positive,
        1.0,
        1.0,
        log_likelihood=lambda x, z: np.where(abs(x - z) < 1.0, 0.0, -np.inf),
    )
    for model, z in ((WALK, 1e3), (WALK, 1e200), (bounded, 10.0)):
        estimate = make(model)
        before = estimate.mean
        with pytest.raises(ImpossibleMeasurementError, match="impossible under every"):
            estimate.update(z)
        assert estimate.mean == before


def test_an_impossible_symbol_is_reported():
    grid = GridFilter(DiscreteModel(np.eye(2), lambda z: np.eye(2)[z]), [1.0, 0.0])
    with pytest.raises(ImpossibleMeasurementError, match="every state"):
        grid.update(1)
    assert grid.probabilities.tolist() == [1.0, 0.0]


@pytest.mark.parametrize("make", BOTH)
def test_log_weights_survive_a_sensor_sharper_than_the_spacing(make):
    estimate = make(WALK)
    estimate.update(1.005, R=1e-16)
    assert estimate.mean.item() == pytest.approx(1.005, abs=0.01)


def test_a_grid_that_misses_the_state_says_so():
    with pytest.raises(ValueError, match="prior lies outside the grid"):
        GridFilter(WALK, Gaussian(100.0, 1.0), [LINE])
    with pytest.raises(ValueError, match="100% of the probability off the grid"):
        GridFilter(WALK, START, [LINE]).predict(b=50.0)
    with pytest.raises(ValueError, match="Q spans too many cells"):
        GridFilter(WALK, START, [LINE]).predict(Q=1e30)
    with pytest.raises(ValueError, match="evenly spaced"):
        GridFilter(WALK, None, [[0.0, 1.0, 3.0]])


@pytest.mark.parametrize("seed", range(5))
def test_resampling_is_systematic_and_waits_for_a_low_effective_size(seed):
    still = LinearModel(1.0, 1.0, 0.0, 1.0)
    particles = ParticleFilter(still, np.arange(100.0)[:, None], seed=seed)
    particles.update(50.0, R=2000.0)
    weights = particles.weights
    particles.predict()
    assert particles.effective_sample_size > 50.0
    assert_allclose(particles.weights, weights)

    particles.update(50.0, R=30.0)
    expected = 100.0 * particles.weights
    particles.predict()
    assert particles.effective_sample_size == pytest.approx(100.0)
    copies = np.bincount(particles.particles[:, 0].astype(int), minlength=100)
    assert (np.abs(copies - expected) < 1.0).all()


def test_the_seed_decides_the_particles():
    runs = [run_filter(ParticleFilter(WALK, START, seed=s), [1.0, 3.0]).means for s in (1, 1, 2)]
    assert (runs[0] == runs[1]).all()
    assert (runs[0] != runs[2]).all()


def test_a_particle_step_runs_no_more_python_for_more_particles():
    def lines_run(count):
        model = Model(lambda x: x + np.sin(x), lambda x: x[:, 0] ** 2, 0.1, 1.0)
        particles = ParticleFilter(model, START, count=count, resample_below=1.0)
        particles.update(1.0)
        events, outer = [], sys.gettrace()

        def trace(frame, event, argument):
            events.append(event)
            return trace

        sys.settrace(trace)
        try:
            particles.predict()
            particles.update(1.0)
        finally:
            sys.settrace(outer)
        return len(events)

    assert lines_run(100_000) <= 1.05 * lines_run(10_000) < 5000
