import numpy as np

from seizure_jax.eeg.head import Head
from seizure_jax.eeg.montage import BIPOLAR_23

BANANA = BIPOLAR_23[:18]


def named(row):
    return {name for name, value in zip(BANANA, row, strict=True) if value}


def test_neighbours_lie_beside_a_channel_and_share_no_electrode():
    neighbours = Head(BANANA).neighbours
    assert named(neighbours[BANANA.index("T7-P7")]) == {"FP1-F7", "P3-O1", "F3-C3", "C3-P3"}
    assert (neighbours == neighbours.T).all()


def test_a_shared_electrode_has_the_product_of_its_signs():
    shared = Head(["FP1-F7", "EEG F7-T3", "FP1-F3", "CZ-PZ"]).shared_electrodes
    assert shared.tolist() == [[0, -1, 1, 0], [-1, 0, 0, 0], [1, 0, 0, 0], [0, 0, 0, 0]]
    assert not Head(["FP1-REF", "F7-REF"]).shared_electrodes.any()


def test_a_blink_is_alike_on_both_sides_and_fades_backwards():
    blink = dict(zip(BANANA, Head(BANANA).blink, strict=True))
    np.testing.assert_allclose(blink["FP1-F3"], blink["FP2-F4"], rtol=1e-6)
    assert blink["FP1-F3"] > blink["F3-C3"] > blink["C3-P3"] > blink["P3-O1"] > 0
    assert not Head(["LA1", "LA2"]).blink.any()
