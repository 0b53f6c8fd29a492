"""The pages on which a person reviews what was detected."""
