"""The Bonn EEG time series."""
