import pytest

import seizure_jax


@pytest.fixture(scope="session")
def best_run(trained):
    return trained(
        "best_by_patient",
        seizure_jax.load_config("best:demo", {"cv.protocol": "patient", "cv.folds": 2, "wandb.mode": "disabled"}),
    )
