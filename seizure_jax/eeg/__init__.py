"""Recordings, montages, annotations and segmentation, in NumPy and MNE."""
