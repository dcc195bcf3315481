"""Replay bags x parameter files x filters, here or on a Dask cluster, into one table."""
