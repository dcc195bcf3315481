"""Kalman, grid and particle filters for any model."""
