"""Constant velocity in the plane: prediction, filtering, smoothing, and a late measurement."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from kf_estimation.filters import Gaussian, KalmanFilter, LinearModel, forecast, run_filter, smooth

# The state is x, y, vx, vy, and a step is 1 s. Noise enters through the velocities only.
F = np.eye(4) + np.eye(4, k=2)
H = np.eye(2, 4)
Q = np.diag([0.0, 0.0, 0.05, 0.05])
R = 4.0 * np.eye(2)
START = Gaussian([0.0, 0.0, 2.0, 1.0], np.diag([1.0, 1.0, 0.05, 0.05]))
STEPS, LATE_STEP = 25, 22


def main(out: Path) -> None:
    random = np.random.default_rng(4)
    states = [START.mean]
    for _ in range(STEPS):
        states.append(F @ states[-1] + random.multivariate_normal(np.zeros(4), Q))
    truth = np.array(states[1:])[:, :2]
    positions = truth + random.multivariate_normal(np.zeros(2), R, STEPS)

    start = KalmanFilter(LinearModel(F, H, Q, R), START)
    tracks = {
        "Prediction": forecast(start, STEPS),
        "Filtering": run_filter(start, positions),
        "Smoothing": smooth(start, positions),
    }
    figure = Figure(figsize=(13, 4.5), layout="constrained")
    panels = figure.subplots(1, 3)
    circle = np.exp(1j * np.linspace(0.0, 2.0 * np.pi, 60))
    for axes, (title, track) in zip(panels, tracks.items(), strict=True):
        error_m = np.sqrt(np.mean(np.sum((track.means[:, :2] - truth) ** 2, axis=1)))
        print(f"{title}: RMSE {error_m:.2f} m")
        axes.plot(*truth.T, "k", label="truth")
        axes.plot(*positions.T, "C7.", label="measurements")
        axes.plot(*track.means[:, :2].T, "C0", label="estimate, with 1 sigma")
        for mean, covariance in zip(track.means[::2], track.covariances[::2], strict=True):
            ring = np.linalg.cholesky(covariance[:2, :2]) @ [circle.real, circle.imag]
            axes.plot(*(mean[:2, None] + ring), "C0", linewidth=0.6)
        axes.set(title=f"{title}: RMSE {error_m:.2f} m", xlabel="x (m)")
        axes.axis("equal")
    panels[0].set_ylabel("y (m)")
    panels[2].legend()
    figure.savefig(out / "tracking.png")

    # One measurement is held up until the end. A copy of the filter from its step lets us go
    # back, put it in its place, and apply the later ones again.
    live = start.copy()
    for step, position in enumerate(positions):
        live.predict()
        if step == LATE_STEP:
            rewound = live.copy()
        else:
            live.update(position)
    rewound.update(positions[LATE_STEP])
    in_place = run_filter(rewound, positions[LATE_STEP + 1 :]).means[-1]
    left_out = live.mean
    live.update(positions[LATE_STEP])
    print("With one measurement 2 s late, the distance from the estimate had it come on time:")
    for label, mean in {
        "left out": left_out,
        "taken as new": live.mean,
        "in place": in_place,
    }.items():
        print(f"  {label}: {np.linalg.norm((mean - tracks['Filtering'].means[-1])[:2]):.3f} m")
