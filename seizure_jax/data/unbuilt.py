"""A dataset that is listed and not built: enough to plan folds, shapes and disk with."""

import numpy as np
from jaxtyping import Float

from seizure_jax.data.segment_set import SegmentSet


class Unbuilt(SegmentSet):
    """Its segments have lengths and labels, and their signal is 0."""

    def signal_of(self, index: int) -> Float[np.ndarray, "time channel"]:
        return np.zeros((self.lengths[index], len(self.signal.channels)), np.float32)
