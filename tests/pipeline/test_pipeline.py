"""Which segments reach the model while it trains."""

import numpy as np
import pytest

from seizure_jax.training.loop import Loop
from tests.support.own_runs import TINY, own_trainer


@pytest.mark.parametrize("redraws", [True, False])
def test_background_is_redrawn_each_epoch_and_only_the_training_part_shapes_the_model(redraws, monkeypatch):
    trainer = own_trainer(
        TINY, {"train.redraw_background": redraws, "cv.balance": False, "train.statistics_batches": 0}
    )
    rounds, seen = trainer.runner.rounds, {"train": [], "statistics": [], "predict": []}

    def watched(purpose, carry, batches):
        seen[purpose].append([set(np.concatenate(theirs).tolist()) for theirs in batches])
        return rounds(purpose, carry, batches)

    monkeypatch.setattr(trainer.runner, "rounds", watched)
    Loop(trainer, []).fit()
    for k, fold in enumerate(trainer.folds):
        background, seizure = ({i for i in fold.plan.train if trainer.dataset.labels[i] == label} for label in (0, 1))
        first, second = (epoch[k] for epoch in seen["train"])
        assert len(background) > 2 * len(seizure) and (first != second) == redraws
        for drawn in (first, second, *(epoch[k] for epoch in seen["statistics"])):
            assert seizure <= drawn <= seizure | background
            assert len(drawn - seizure) == len(seizure if redraws else background)
        assert len(seen["statistics"]) == 2
        assert [epoch[k] for epoch in seen["predict"]] == [set(fold.plan.validation)] * 2
