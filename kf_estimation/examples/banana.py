"""A Gaussian in range and bearing becomes a banana in x and y. Two ways to find its moments."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from kf_estimation.filters import Gaussian, JulierPoints, unscented_transform

POLAR = Gaussian([1.0, np.pi / 2.0], np.diag([0.02, np.radians(20.0)]) ** 2)


def cartesian(polar: NDArray[np.float64]) -> NDArray[np.float64]:
    distance, bearing = polar[..., 0], polar[..., 1]
    return np.stack([distance * np.cos(bearing), distance * np.sin(bearing)], axis=-1)


def main(out: Path) -> None:
    random = np.random.default_rng(0)
    cloud = cartesian(random.multivariate_normal(POLAR.mean, POLAR.covariance, 200_000))
    distance, bearing = POLAR.mean
    cosine, sine = np.cos(bearing), np.sin(bearing)
    jacobian = np.array([[cosine, -distance * sine], [sine, distance * cosine]])
    answers = {
        "Monte Carlo": Gaussian(cloud.mean(axis=0), np.cov(cloud.T)),
        "linearised": Gaussian(cartesian(POLAR.mean), jacobian @ POLAR.covariance @ jacobian.T),
        "unscented": unscented_transform(cartesian, POLAR, JulierPoints(kappa=1.0))[0],
    }

    figure = Figure(figsize=(9, 4.5), layout="constrained")
    axes = figure.subplots()
    axes.plot(*cloud[:3000].T, ".", color="0.75", markersize=2)
    circle = np.exp(1j * np.linspace(0.0, 2.0 * np.pi, 100))
    for (label, answer), style in zip(answers.items(), ("k", "C0", "C1--"), strict=True):
        sigma_x, sigma_y = np.sqrt(answer.covariance.diagonal())
        print(f"{label:>11}: mean y {answer.mean[1]:.4f} m, sigma {sigma_x:.4f} by {sigma_y:.4f} m")
        ring = np.linalg.cholesky(answer.covariance) @ [circle.real, circle.imag]
        (line,) = axes.plot(*(answer.mean[:, None] + ring), style, label=label)
        axes.plot(*answer.mean, "+", color=line.get_color(), markersize=10)
    axes.set(title="Means and 1-sigma ellipses", xlabel="x (m)", ylabel="y (m)", aspect="equal")
    axes.legend()
    figure.savefig(out / "banana.png")
