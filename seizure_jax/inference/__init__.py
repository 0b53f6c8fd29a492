"""A trained model: loading it, predicting, and sliding it over a recording. Nothing here imports `training`."""
