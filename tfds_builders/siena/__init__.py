"""The Siena Scalp EEG Database."""
