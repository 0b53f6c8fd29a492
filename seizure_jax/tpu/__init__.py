"""Compiling for a TPU that is not here, and the compiler's estimate of a step's time."""
