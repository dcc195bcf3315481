"""Simulated systems with exact truth, for the demo, tests and benchmarks."""
