"""A boat's position on a line, from a rough sighting and a better one. Then the boat drifts."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import norm

from kf_estimation.filters import Gaussian, KalmanFilter, LinearModel

ROUGH_KM, ROUGH_VARIANCE = 10.0, 4.0
BETTER_KM, BETTER_VARIANCE = 13.0, 1.0
DRIFT_KM_PER_HOUR, DRIFT_VARIANCE_PER_HOUR = 4.0, 0.8


def main(out: Path) -> None:
    model = LinearModel(
        F=1.0, b=DRIFT_KM_PER_HOUR, Q=DRIFT_VARIANCE_PER_HOUR, H=1.0, R=BETTER_VARIANCE
    )
    boat = KalmanFilter(model, Gaussian(ROUGH_KM, ROUGH_VARIANCE))
    gain = boat.update(BETTER_KM).gain.item()
    print(f"Gain {gain:.3f} = {ROUGH_VARIANCE} / ({ROUGH_VARIANCE} + {BETTER_VARIANCE})")

    figure = Figure(figsize=(11, 4), layout="constrained")
    sightings, drift = figure.subplots(1, 2, sharey=True)
    km = np.linspace(3.0, 31.0, 600)
    sightings.plot(km, norm.pdf(km, ROUGH_KM, ROUGH_VARIANCE**0.5), "C7--", label="rough sighting")
    sightings.plot(km, norm.pdf(km, BETTER_KM, BETTER_VARIANCE**0.5), "C7", label="better sighting")
    for hours in range(4):
        mean, variance = boat.mean.item(), boat.covariance.item()
        print(f"After {hours} h: {mean:.2f} km, variance {variance:.2f} km^2")
        density = norm.pdf(km, mean, variance**0.5)
        if hours == 0:
            sightings.plot(km, density, "C0", label="both")
        drift.plot(km, density, label=f"after {hours} h")
        boat.predict()

    sightings.set(title=f"Two sightings: the gain is {gain:.2f}", xlim=(3, 18), ylabel="density")
    drift.set(title="Adrift: the density moves and widens", xlim=(8, 31))
    for axes in (sightings, drift):
        axes.set_xlabel("position (km)")
        axes.legend()
    figure.savefig(out / "lost-at-sea.png")
