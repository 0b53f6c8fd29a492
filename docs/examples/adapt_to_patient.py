"""Adapting a run to one patient: a new patient's own seizures train its last layers, and test them in turn."""

from pathlib import Path

import seizure_jax
from tfds_builders.demo.corpus import write_patient

seizure_jax.train(seizure_jax.load_config("best:demo", {"cv.protocol": "patient", "cv.folds": 2}), "runs/best")

# A synthetic patient whom that run has never seen. A folder of your patient's labelled recordings goes here.
source = Path("one_patient")
write_patient(source / "synthetic99", seed=99)

config = seizure_jax.load_config(
    "best:demo",
    {
        "data.source": source,
        "cv.protocol": "seizure",  # each fold is tested on a seizure that it did not train on
        "cv.folds": 2,  # fold k starts from that run's fold k
        "cv.validation_fraction": 0,
        "train.init_from": "runs/best",
        "train.freeze": "backbone",
        "train.learning_rate": 1e-3,
    },
)
results = seizure_jax.train(config, "runs/adapted")
print(f"AUROC on the patient's held-out seizures: {results['mean']['auroc']:.2f}")
