"""A target flies straight and turns. IMM switches among three models, beside single ones."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.linalg import expm

from kf_estimation.filters import (
    Gaussian,
    InteractingMultipleModel,
    KalmanFilter,
    LinearModel,
    run_filter,
)

# The state is x, y, vx, vy, and a step is 1 s.
TURNS_RAD_S = {"straight": 0.0, "left": 0.15, "right": -0.15}
FLIGHT = np.repeat([0.0, 0.15, 0.0, -0.15, 0.0], [25, 18, 20, 20, 17])
SIGMA_M = 8.0
START = Gaussian([0.0, 0.0, 15.0, 0.0], np.diag([64.0, 64.0, 4.0, 4.0]))


def motion(turn_rad_s: float) -> NDArray[np.float64]:
    rates = np.eye(4, k=2)
    rates[2, 3], rates[3, 2] = -turn_rad_s, turn_rad_s
    return np.asarray(expm(rates))


def tracker(turn_rad_s: float, intensity: float) -> KalmanFilter:
    noise = intensity * np.kron([[1 / 3, 1 / 2], [1 / 2, 1.0]], np.eye(2))
    model = LinearModel(motion(turn_rad_s), np.eye(2, 4), noise, SIGMA_M**2 * np.eye(2))
    return KalmanFilter(model, START)


def main(out: Path) -> None:
    states = [START.mean]
    for turn_rad_s in FLIGHT:
        states.append(motion(turn_rad_s) @ states[-1])
    truth = np.array(states[1:])[:, :2]
    positions = truth + np.random.default_rng(0).normal(0.0, SIGMA_M, truth.shape)

    switching = np.full((3, 3), 0.025) + 0.925 * np.eye(3)
    imm = InteractingMultipleModel([tracker(w, 0.02) for w in TURNS_RAD_S.values()], switching)
    tracks = {
        "IMM": run_filter(imm, positions),
        "straight, little noise": run_filter(tracker(0.0, 0.02), positions),
        "straight, much noise": run_filter(tracker(0.0, 6.0), positions),
    }

    figure = Figure(figsize=(12, 6), layout="constrained")
    panels = figure.subplot_mosaic("ab;ac")
    plane, errors, modes = panels["a"], panels["b"], panels["c"]
    plane.plot(*positions.T, "C7.", markersize=3, label="measurements")
    plane.plot(*truth.T, "k", linewidth=1, label="truth")
    for label, track in tracks.items():
        error_m = np.linalg.norm(track.means[:, :2] - truth, axis=1)
        print(f"{label}: RMSE {np.sqrt(np.mean(error_m**2)):.1f} m")
        plane.plot(*track.means[:, :2].T, label=label)
        errors.plot(error_m)
    probabilities = np.asarray(tracks["IMM"].probabilities)
    right = np.array(list(TURNS_RAD_S.values()))[probabilities.argmax(axis=1)] == FLIGHT
    print(f"IMM's most probable model is the true one at {right.mean():.0%} of the steps")
    for (name, turn), share, colour in zip(
        TURNS_RAD_S.items(), probabilities.T, "kmc", strict=True
    ):
        modes.plot(share, colour, label=name)
        if turn:
            modes.fill_between(range(len(FLIGHT)), turn == FLIGHT, color=colour, alpha=0.12)
    plane.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    errors.set(ylabel="position error (m)", yscale="log")
    modes.set(title="IMM's models; true turns are shaded", xlabel="time (s)", ylabel="probability")
    plane.legend(loc="center left", bbox_to_anchor=(0.05, 0.25))
    modes.legend(ncol=3, loc="upper center")
    modes.set_ylim(0.0, 1.2)
    figure.savefig(out / "manoeuvre.png")
