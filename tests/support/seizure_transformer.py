"""Checkpoints in the layout of SeizureTransformer's authors.

seizure_transformer.json has the names and shapes in their checkpoint, and some of the logits that their network
gives for the made-up weights below and a window of noise.
"""

import json
from pathlib import Path

import numpy as np

REFERENCE = json.loads(Path(__file__).with_name("seizure_transformer.json").read_text())
SMALL_SIZES = {"widths": (2, 4, 8, 16, 32), "feedforward_width": 128}
# The authors' arrays at a sixteenth of their widths. Taps and channels are fewer than 32, and stay.
SMALL_SHAPES = {name: [n // 16 if n >= 32 else n for n in shape] for name, shape in REFERENCE["shapes"].items()}


def made_up_weights(shapes):
    """Each array is uniform noise, seeded by its place in the list."""
    weights = {}
    for seed, (name, shape) in enumerate(shapes.items()):
        centre, reach = 0, 0.2
        if len(shape) > 1:
            reach = np.sqrt(3 / np.prod(shape[1:]))  # a variance of one over the number of inputs
        elif name.rpartition(".")[2] in ("weight", "running_var"):
            centre = 1
        weights[name] = np.random.RandomState(seed).uniform(centre - reach, centre + reach, shape).astype(np.float32)
    return weights


def checkpoint(shapes):
    """The weights, with the step counters and the table of positions that come with them."""
    arrays = made_up_weights(shapes)
    for name, shape in REFERENCE["also_in_a_checkpoint"].items():
        arrays[name] = np.ones(shape, np.float32 if shape else np.int64)
    return arrays
