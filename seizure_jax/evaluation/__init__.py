"""Metrics and their intervals, post-processing, calibration and event scoring. Nothing here imports JAX."""
