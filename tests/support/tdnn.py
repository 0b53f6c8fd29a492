"""A small TDNN-LSTM, trained once for all the tests that need one."""

import seizure_jax


def train_tdnn(trained):
    """Takes the `trained` fixture, and gives the run's folder."""
    keys = {
        "data.channels": "F7,F8,C3,C4",
        "model.width": 32,
        "train.epochs": 3,
        "model.lstm_width": 32,
        "train.learning_rate": 0.005,
        "cv.folds": 2,
        "wandb.mode": "disabled",
    }
    return trained("tdnn", seizure_jax.load_config("tdnn_lstm:demo", keys))
