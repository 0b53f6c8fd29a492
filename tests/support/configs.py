"""Sections of a config, briefly."""

from seizure_jax.config.schema import CrossValidationConfig
from seizure_jax.evaluation.post_processing import PostProcessing


def cv_config(protocol, folds, balance=False, **keys):
    return CrossValidationConfig(protocol=protocol, folds=folds, balance=balance, **keys)


def post_processing_rule(threshold, min_seconds, gap_seconds, rule="absorb", **keys):
    return PostProcessing(threshold=threshold, min_seconds=min_seconds, gap_seconds=gap_seconds, rule=rule, **keys)
