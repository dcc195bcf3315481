"""Ranges to two beacons leave two possible positions, until a third beacon is heard."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from kf_estimation.filters import ExtendedKalmanFilter, Gaussian, GridFilter, Model, ParticleFilter

BEACONS = np.array([[-3.0, 0.0], [3.0, 0.0], [0.0, 5.0]])
TRUTH = np.array([1.0, -3.0])
SIGMA_M = 0.4
PRIOR = Gaussian([0.0, 0.5], 9.0 * np.eye(2))  # it leans to the wrong side


def distance(x: NDArray[np.float64], beacon: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.asarray(np.linalg.norm(x - beacon, axis=-1))


def main(out: Path) -> None:
    model = Model(f=lambda x: x, h=distance, Q=0.01 * np.eye(2), R=SIGMA_M**2)
    axis = np.linspace(-7.0, 7.0, 141)
    grid = GridFilter(model, PRIOR, axes=[axis, axis])
    particles = ParticleFilter(model, PRIOR, count=20_000, seed=0)
    ekf = ExtendedKalmanFilter(model, PRIOR)
    filters = {"Grid": grid, "Particles": particles, "EKF": ekf}

    random = np.random.default_rng(0)
    figure = Figure(figsize=(12, 8.5), layout="constrained")
    circle = np.exp(1j * np.linspace(0.0, 2.0 * np.pi, 100))
    for heard, row in zip((2, 3), figure.subplots(2, 3, sharex=True, sharey=True), strict=True):
        for beacon in BEACONS[:heard]:
            measured = distance(TRUTH, beacon) + random.normal(0.0, SIGMA_M)
            for estimate in filters.values():
                estimate.predict()
                estimate.update(measured, beacon=beacon)

        row[0].pcolormesh(axis, axis, grid.probabilities.T, cmap="Blues")
        shown = random.choice(particles.particles, 1000, p=particles.weights)
        row[1].plot(*shown.T, "C0.", markersize=2, alpha=0.4)
        ring = 3.0 * np.linalg.cholesky(ekf.covariance) @ [circle.real, circle.imag]
        row[2].plot(*(ekf.mean[:, None] + ring), "C0", label="3 sigma")
        for axes, (name, estimate) in zip(row, filters.items(), strict=True):
            mean, mode = estimate.mean, estimate.mode
            print(
                f"{heard} beacons, {name}: MMSE ({mean[0]:.2f}, {mean[1]:.2f}), "
                f"MAP ({mode[0]:.2f}, {mode[1]:.2f}), truth ({TRUTH[0]:g}, {TRUTH[1]:g})"
            )
            axes.plot(*BEACONS[:heard].T, "k^", label="beacon")
            axes.plot(*TRUTH, "k*", markersize=10, label="truth")
            axes.plot(*mean, "C1o", fillstyle="none", markersize=10, label="MMSE")
            axes.plot(*mode, "C3x", label="MAP")
            axes.set(title=f"{name}, {heard} beacons", aspect="equal", xlim=(-7, 7), ylim=(-7, 7))
    row[2].legend(loc="upper left")
    figure.supxlabel("x (m)")
    figure.supylabel("y (m)")
    figure.savefig(out / "two-beacons.png")
