"""The input pipeline: which examples each fold takes, and their inputs, as batches on the devices."""
