"""Fit parameters to a bag by the likelihood of the innovations."""
