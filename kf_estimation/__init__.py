"""Robot localisation with EKF and UKF nodes. The public Python API is `kf_estimation.filters`."""

__version__ = "0.1.0"
