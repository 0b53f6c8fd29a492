"""Text as people write it: encodings, numbers, times, and the words for a seizure."""
