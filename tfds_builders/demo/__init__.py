"""Synthetic EEG, laid out like CHB-MIT."""
