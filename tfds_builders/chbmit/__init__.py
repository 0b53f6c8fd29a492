"""The CHB-MIT Scalp EEG Database."""
