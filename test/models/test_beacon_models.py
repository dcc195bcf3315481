"""Sightings and differences against SciPy's rotations and finite differences."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from kf_estimation.models import state
from kf_estimation.models.measurement.base import FunctionModel
from kf_estimation.models.measurement.beacons import DifferenceModel, SightingModel
from kf_estimation.models.measurement.located import Point
from kf_estimation.native.twins import interpreted_copy

PLACE, EYE = (3.0, -2.0, 1.5), Point((0.2, 0.1, 0.4), (0.5, 0.1, 0.0))
SIGHT, BODY = Rotation.from_euler("xyz", [[0.0, -0.2, -0.9], [0.1, -0.2, 0.3]])
CALIBRATION = (16, 17, 18, 19)


def mean_with(calibration):
    mean = [0.5, 0.3, 0.1, *[0.0] * 12, *calibration, 1.0]
    state.set_attitude(mean, BODY.as_quat().tolist())
    return mean


def sighting(rows, **shape):
    sight = tuple(SIGHT.as_quat().tolist())
    return SightingModel(PLACE, EYE, sight, (0.1, 0.2, 0.5), rows, CALIBRATION, **shape)


def test_a_sighting_is_the_landmark_in_polar_coordinates():
    mean = mean_with([0.0] * 5)
    x, y, z = (BODY * SIGHT).inv().apply(np.subtract(PLACE, mean[:3]) - BODY.apply(EYE.lever_m))
    expected = np.linalg.norm((x, y, z)), np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
    assert sighting((0, 1, 2)).predict(mean) == pytest.approx(expected)


@pytest.mark.parametrize(
    "model",
    [
        DifferenceModel(PLACE, (-4.0, 1.0, 3.0), EYE),
        sighting((0, 1, 2), bend=0.1),
        sighting((0, 1, 5), reach=0.7, level=True, facing=tuple(BODY.as_quat().tolist())),
    ],
    ids=["difference", "point", "level pose"],
)
def test_the_jacobian_and_the_batch_agree_with_single_predictions(model):
    mean = mean_with([1e-3, 0.02, 0.1, 0.5, 0.01])
    expected, matrix = model.linearise(mean)
    assert matrix == pytest.approx(FunctionModel(model.predict).linearise(mean)[1], abs=1e-3)
    batch = interpreted_copy(model).predict([np.full(2, value) for value in mean], np)
    assert np.array(batch)[:, 1] == pytest.approx(expected)
