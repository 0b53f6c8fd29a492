"""Metrics, marking seizures from probabilities, and event scoring. Nothing here imports JAX."""
