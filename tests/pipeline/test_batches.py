"""Lining the folds' batches up into steps."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from seizure_jax.pipeline.batches import StepPlan, as_examples, in_lockstep, ordered_batches, padded, shuffled_batches


@given(st.lists(st.integers(0, 40), min_size=1, max_size=4), st.integers(1, 9))
def test_each_fold_gets_its_own_segments_in_steps_of_one_length(sizes, rows):
    random = np.random.default_rng(0)
    lengths = random.choice([20, 30, 40], 40)
    folds = [np.sort(random.permutation(40)[:size]) for size in sizes]
    steps = in_lockstep([ordered_batches(as_examples(fold), lengths, rows) for fold in folds], lengths)
    for number, fold in enumerate(folds):
        assert sorted(k for step in steps for k in step.examples[number]["segment"]) == fold.tolist()
        assert {k for batch in shuffled_batches(fold, lengths, rows, random) for k in batch} == set(fold)
    assert all((lengths[np.concatenate(step.examples)["segment"]] == step.length).all() for step in steps)


def test_an_epochs_last_batch_is_topped_up_from_its_first():
    first, _, last = shuffled_batches(np.arange(10), np.ones(10, int), 4, np.random.default_rng(0))
    assert last[2:].tolist() == first[:2].tolist()


def test_padding_repeats_a_folds_own_examples_and_is_masked():
    examples, mask = padded(StepPlan([as_examples([7, 8], 2), as_examples([])], 1), slots=3, rows=3)
    assert examples["segment"].tolist() == [[7, 8, 7], [-1] * 3, [-1] * 3]
    assert examples["copy"][0].tolist() == [2, 2, 2]
    assert mask.tolist() == [[1, 1, 0], [0, 0, 0], [0, 0, 0]]
