"""A biker's position and speed on a line, from noisy positions, one a second."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from kf_estimation.filters import Gaussian, KalmanFilter, LinearModel, fit_noise, run_filter

F = np.array([[1.0, 1.0], [0.0, 1.0]])
B = np.array([0.5, 1.0])
H = np.array([[1.0, 0.0]])
Q, R = np.eye(2), 3.0
START = Gaussian([0.0, 5.0], np.eye(2))


def ride(
    accelerations: NDArray[np.float64], seed: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the true states and the measured positions."""
    random = np.random.default_rng(seed)
    states = [random.multivariate_normal(START.mean, START.covariance)]
    for acceleration in accelerations:
        states.append(F @ states[-1] + B * acceleration + random.multivariate_normal([0, 0], Q))
    truth = np.array(states[1:])
    return truth, truth[:, 0] + random.normal(0.0, R**0.5, len(truth))


def main(out: Path) -> None:
    biker = KalmanFilter(LinearModel(F, H, Q, R, B=B), START)
    seconds = np.arange(1, 41)
    pedalling = np.select(
        [(seconds > 5) & (seconds < 12), (seconds > 24) & (seconds < 31)], [3, -3]
    )

    figure = Figure(figsize=(11, 6.5), layout="constrained")
    rides = {"Coasting": np.zeros(40), "Acceleration as a control input": pedalling.astype(float)}
    for (title, u), (top, bottom) in zip(rides.items(), figure.subplots(2, 2).T, strict=True):
        truth, positions = ride(u, seed=1)
        tracks = {"estimate": run_filter(biker, positions, u=u)}
        if u.any():
            tracks["ignoring the control"] = run_filter(biker, positions)
        top.plot(seconds, positions - truth[:, 0], "k.", label="measurement")
        bottom.plot(seconds, truth[:, 1], "k", label="truth")
        for label, track in tracks.items():
            position_m, speed_m_s = np.sqrt(np.mean((track.means - truth) ** 2, axis=0))
            print(f"{title}, {label}: RMSE {position_m:.2f} m and {speed_m_s:.2f} m/s")
            top.plot(seconds, track.means[:, 0] - truth[:, 0], label=label)
            bottom.plot(seconds, track.means[:, 1], label=label)
        speeds = tracks["estimate"].means[:, 1]
        bands = 3.0 * np.sqrt(tracks["estimate"].covariances.diagonal(axis1=1, axis2=2))
        top.fill_between(seconds, -bands[:, 0], bands[:, 0], alpha=0.15, label="3 sigma")
        bottom.fill_between(seconds, speeds - bands[:, 1], speeds + bands[:, 1], alpha=0.15)
        top.set(title=title, ylabel="position error (m)", ylim=(-7, 5))
        bottom.set(xlabel="time (s)", ylabel="speed (m/s)")
        top.legend(ncol=2, loc="lower left")
        bottom.legend()
    figure.savefig(out / "biker.png")

    _, positions = ride(np.zeros(400), seed=2)
    guess = KalmanFilter(LinearModel(F, H, Q=20.0 * Q, R=0.1), START)
    fit = fit_noise(guess, positions)
    print(
        f"Noise recovered from {len(positions)} positions: Q {fit.model.Q[0, 0]:.2f} (truly 1), "
        f"R {fit.model.R[0, 0]:.2f} (truly {R:g}); the log-likelihood rose from "
        f"{run_filter(guess, positions).log_likelihood:.1f} to {fit.log_likelihood:.1f}"
    )
