"""A built dataset, its division into folds, and the folds' batches."""
