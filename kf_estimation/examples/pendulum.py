"""A pendulum's angle and rate, from a noisy view of its bob's sideways position: EKF and UKF."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from kf_estimation.filters import (
    ExtendedKalmanFilter,
    Filter,
    Gaussian,
    JulierPoints,
    Model,
    UnscentedKalmanFilter,
    run_filter,
)

Array = NDArray[np.float64]
G, LENGTH_M, INTENSITY, VARIANCE = 9.81, 1.0, 0.3, 0.64
STEP_S, STEPS_PER_MEASUREMENT, STEPS = 0.001, 50, 5000
START = Gaussian([1.0, 0.0], 0.1 * np.eye(2))
FILTERS: dict[str, Callable[[Model, Gaussian], Filter]] = {
    "EKF": ExtendedKalmanFilter,
    "UKF": lambda model, prior: UnscentedKalmanFilter(model, prior, JulierPoints()),
}


def swing(x: Array, dt: float = STEP_S) -> Array:
    angle, rate = x.T
    return np.array([angle + dt * rate, rate - dt * G / LENGTH_M * np.sin(angle)]).T


def swing_jacobian(x: Array, dt: float = STEP_S) -> Array:
    return np.array([[1.0, dt], [-dt * G / LENGTH_M * np.cos(x[0]), 1.0]])


def sideways(x: Array) -> Array:
    return np.asarray(LENGTH_M * np.sin(x[..., 0]))


def process_noise(dt: float) -> Array:
    return np.multiply(INTENSITY, [[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])


MODEL = Model(swing, sideways, process_noise(STEP_S), VARIANCE, df_dx=swing_jacobian)


def simulate(seed: int) -> tuple[Array, Array]:
    """Return the true state at each step, and the measurements: NaN between the 20 Hz ones."""
    random = np.random.default_rng(seed)
    states = [random.multivariate_normal(START.mean, START.covariance)]
    for noise in random.multivariate_normal([0.0, 0.0], MODEL.Q, STEPS):
        states.append(swing(states[-1]) + noise)
    truth = np.array(states[1:])
    measurements = sideways(truth) + random.normal(0.0, VARIANCE**0.5, STEPS)
    measurements[np.arange(1, STEPS + 1) % STEPS_PER_MEASUREMENT != 0] = np.nan
    return truth, measurements


def main(out: Path, runs: int = 10) -> None:
    figure = Figure(figsize=(12, 6.5), layout="constrained")
    panels = figure.subplots(2, 2, sharex=True, sharey="row").T
    seconds = STEP_S * np.arange(1, STEPS + 1)
    simulations = [simulate(seed) for seed in range(runs)]
    for (name, kind), column in zip(FILTERS.items(), panels, strict=True):
        tracks = [run_filter(kind(MODEL, START), z) for _, z in simulations]
        errors = np.array([t.means - x for t, (x, _) in zip(tracks, simulations, strict=True)])
        weighed = np.linalg.solve([t.covariances for t in tracks], errors[..., None])[..., 0]
        nees = np.sum(errors * weighed, axis=2).mean(axis=1)
        print(
            f"{name} over {runs} runs: angle RMSE {np.sqrt(np.mean(errors[..., 0] ** 2)):.3f} rad, "
            f"mean NEES {nees.mean():.2f}, median run {np.median(nees):.2f}, "
            f"worst {nees.max():.1f} (2 is consistent)"
        )
        (truth, measurements), track = simulations[0], tracks[0]
        for i, (axes, label) in enumerate(
            zip(column, ("angle (rad)", "rate (rad/s)"), strict=True)
        ):
            mean, band = track.means[:, i], 3.0 * np.sqrt(track.covariances[:, i, i])
            axes.plot(seconds, truth[:, i], "k", label="truth")
            axes.plot(seconds, mean, label=name)
            axes.fill_between(seconds, mean - band, mean + band, alpha=0.2, label="3 sigma")
            axes.set_ylabel(label)
        column[0].plot(seconds, measurements, "C7.", markersize=3, label="L sin(angle), measured")
        column[0].set_title(name)
        column[0].legend(ncol=4, loc="upper center", fontsize="small")
        column[1].set_xlabel("time (s)")
    figure.savefig(out / "pendulum.png")
    one_long_step(out)


def one_long_step(out: Path) -> None:
    """Over one Euler step of 1 s from a wide prior, the curvature matters."""
    prior = Gaussian([np.pi / 4.0, 0.0], [[2.0, -0.3], [-0.3, 0.5]])
    random = np.random.default_rng(0)
    cloud = swing(random.multivariate_normal(prior.mean, prior.covariance, 100_000), dt=1.0)
    cloud += random.multivariate_normal([0.0, 0.0], process_noise(1.0), len(cloud))
    answers = {"Monte Carlo": Gaussian(cloud.mean(axis=0), np.cov(cloud.T))}
    for name, kind in FILTERS.items():
        estimate = kind(MODEL, prior)
        estimate.predict(dt=1.0, Q=process_noise(1.0))
        answers[name] = Gaussian(estimate.mean, estimate.covariance)

    figure = Figure(figsize=(7, 6), layout="constrained")
    axes = figure.subplots()
    axes.plot(*cloud[:3000].T, ".", color="0.75", markersize=2)
    circle = np.exp(1j * np.linspace(0.0, 2.0 * np.pi, 100))
    for (name, answer), colour in zip(answers.items(), ("k", "C0", "C1"), strict=True):
        rate, sigma = answer.mean[1], answer.covariance[1, 1] ** 0.5
        print(f"After one 1 s step, {name}: rate {rate:.2f} rad/s, sigma {sigma:.2f} rad/s")
        ring = 2.0 * np.linalg.cholesky(answer.covariance) @ [circle.real, circle.imag]
        axes.plot(*(answer.mean[:, None] + ring), colour, label=name)
        axes.plot(*answer.mean, "o", color=colour)
    axes.set(title="One 1 s step: means and 2 sigma", xlabel="angle (rad)", ylabel="rate (rad/s)")
    axes.legend()
    figure.savefig(out / "pendulum-step.png")
