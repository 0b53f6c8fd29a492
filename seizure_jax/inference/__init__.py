"""Using a trained model on epochs and on whole recordings. `sliding.py` turns a recording into probabilities."""
