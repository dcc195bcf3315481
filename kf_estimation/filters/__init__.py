"""Kalman, grid and particle filters for any model.

Write a `Model` once, as functions of arrays, and give it to any `Filter` with a prior:

    model = Model(f, h, Q, R)
    ukf = UnscentedKalmanFilter(model, Gaussian(mean, covariance))
    ukf.predict()
    innovation = ukf.update(z)

`run_filter`, `smooth`, `forecast` and `fit_noise` work on whole sequences.
"""

from kf_estimation.filters._bank import InteractingMultipleModel, ModelBank
from kf_estimation.filters._filter import Filter, Gaussian, ImpossibleMeasurementError
from kf_estimation.filters._fit import NoiseFit, fit_noise
from kf_estimation.filters._grid import GridFilter
from kf_estimation.filters._innovation import Innovation
from kf_estimation.filters._jacobians import check_jacobians
from kf_estimation.filters._kalman import ExtendedKalmanFilter, KalmanFilter, UnscentedKalmanFilter
from kf_estimation.filters._model import DiscreteModel, LinearModel, Model
from kf_estimation.filters._particle import ParticleFilter
from kf_estimation.filters._policy import OutlierPolicy
from kf_estimation.filters._sequences import FixedLagSmoother, Track, forecast, run_filter, smooth
from kf_estimation.filters._space import Space
from kf_estimation.filters._unscented import JulierPoints, ScaledPoints, unscented_transform

__all__ = [
    "DiscreteModel",
    "ExtendedKalmanFilter",
    "Filter",
    "FixedLagSmoother",
    "Gaussian",
    "GridFilter",
    "ImpossibleMeasurementError",
    "Innovation",
    "InteractingMultipleModel",
    "JulierPoints",
    "KalmanFilter",
    "LinearModel",
    "Model",
    "ModelBank",
    "NoiseFit",
    "OutlierPolicy",
    "ParticleFilter",
    "ScaledPoints",
    "Space",
    "Track",
    "UnscentedKalmanFilter",
    "check_jacobians",
    "fit_noise",
    "forecast",
    "run_filter",
    "smooth",
    "unscented_transform",
]
