"""The discrete Bayes filter: a robot in a circular corridor senses only whether it is at a door."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from kf_estimation.filters import DiscreteModel, GridFilter, run_filter, smooth

CELLS, STEPS = 20, 24
DOORS = np.isin(np.arange(CELLS), [2, 4, 9, 10, 15])
SENSOR_IS_RIGHT = 0.9
# The robot tries to move one cell on. Sometimes it stays, and sometimes it overshoots.
MOVES = {0: 0.05, 1: 0.9, 2: 0.05}
TRANSITION = np.sum([p * np.roll(np.eye(CELLS), move, axis=1) for move, p in MOVES.items()], axis=0)


def likelihood(sees_door: bool) -> NDArray[np.float64]:
    return np.where(sees_door == DOORS, SENSOR_IS_RIGHT, 1.0 - SENSOR_IS_RIGHT)


def main(out: Path) -> None:
    random = np.random.default_rng(3)
    truth = np.cumsum(random.choice(list(MOVES), STEPS, p=list(MOVES.values()))) % CELLS
    sightings = DOORS[truth] ^ (random.random(STEPS) > SENSOR_IS_RIGHT)

    lost = GridFilter(DiscreteModel(TRANSITION, likelihood), np.ones(CELLS))
    tracks = {"Filtered": run_filter(lost, sightings), "Smoothed": smooth(lost, sightings)}

    figure = Figure(figsize=(11, 5.5), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    steps = np.arange(STEPS)
    for axes, (title, track) in zip(panels, tracks.items(), strict=True):
        belief = np.asarray(track.probabilities)
        print(
            f"{title}: the most probable cell is the true one at "
            f"{np.sum(belief.argmax(axis=1) == truth)} of {STEPS} steps; "
            f"the true cell's mean probability is {belief[steps, truth].mean():.2f}"
        )
        image = axes.imshow(belief, cmap="Blues", vmin=0.0, vmax=1.0, aspect="auto")
        axes.plot(truth[sightings], steps[sightings], "C1s", label="robot senses a door")
        axes.plot(truth[~sightings], steps[~sightings], "C1.", label="robot senses wall")
        axes.set_xticks(np.flatnonzero(DOORS))
        axes.set(title=title, xlabel="cell (doors are marked)")
    panels[0].set_ylabel("step")
    panels[1].legend()
    figure.colorbar(image, ax=panels, label="probability")
    figure.savefig(out / "corridor.png")
