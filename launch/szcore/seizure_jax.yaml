# An entry for the `algorithms` folder of github.com/esl-epfl/szcore.
# Before submitting, name the image that you pushed, the authors, and every dataset that your run was trained on.
title: "seizure_jax: seizure detection in EEG with JAX"
short_title: seizure_jax
image: registry.example.org/your-name/seizure-jax:latest
authors:
  - family_names: The seizure_jax contributors
license: MIT
datasets:
  - Physionet CHB-MIT Scalp EEG
abstract: >-
  The mean of the folds of one cross-validated seizure_jax run, at the run's default threshold. It derives its
  bipolar pairs from common-average or bipolar input, and runs on a CPU. Research software, and no medical device.
