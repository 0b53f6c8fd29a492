"""Epochs in an array: all folds at once with cross_validate, or one model at a time with scikit-learn."""

import numpy as np
from sklearn.model_selection import GroupKFold, cross_val_score

import seizure_jax
from seizure_jax.eeg.events import Event
from tfds_builders.demo import synthesis

# Synthetic EEG stands in for yours: from each of six patients, a minute of background and a minute of seizure.
random = np.random.default_rng(0)
signals = [synthesis.record(synthesis.Patient.draw(random), 120, [Event(60, 120)], random) for _ in range(6)]
X = np.concatenate([np.split(signal, 30, axis=1) for signal in signals])  # epochs x channels x times, in microvolts
y = np.tile(np.repeat(["background", "seizure"], 15), 6)
patients = np.repeat(np.arange(6), 30)
layout = {"rate_hz": synthesis.RATE_HZ, "channels": synthesis.ELECTRODES}
short = {"train.epochs": 10}

results = seizure_jax.cross_validate(
    "best", X, y, **layout, groups=patients, workdir="runs/arrays", overrides=short | {"cv.folds": 3}
)
print(f"AUROC on new patients: {results['mean']['auroc']:.2f}")
print("The first epoch:", seizure_jax.load("runs/arrays").predict_proba(X[:1]))

classifier = seizure_jax.SeizureClassifier("best", **layout, overrides=short)
scores = cross_val_score(classifier, X, y, groups=patients, cv=GroupKFold(2), scoring="roc_auc")
print(f"The same through scikit-learn: {scores.mean():.2f}")
