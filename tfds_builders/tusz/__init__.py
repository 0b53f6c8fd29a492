"""The TUH EEG Seizure Corpus."""
