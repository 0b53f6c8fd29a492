"""Deriving channels from other references, and their clinical order."""

import numpy as np
import pytest

from seizure_jax import UserError
from seizure_jax.eeg import montage
from seizure_jax.eeg.signals.source import ArraySource
from tests.support.recordings import ELECTRODES, read_all


def test_each_side_on_its_own_ear():
    labels = [f"EEG {name}-{'A1' if name[-1] in '1357' or name == 'CZ' else 'A2'}" for name in ELECTRODES]
    source = ArraySource(np.random.default_rng(0).normal(size=(19, 256)), 256, labels, "a.edf")
    with pytest.raises(UserError, match=r"a\.edf has no CZ-PZ, FZ-CZ, .*--channels"):
        read_all(source, montage.BIPOLAR_17)
    is_absent = np.isnan(read_all(source, montage.BIPOLAR_17, missing_channels="absent", highpass_hz=0.5))
    assert (is_absent == np.isin(montage.BIPOLAR_17, ["CZ-PZ", "FZ-CZ"])).all()
    with pytest.raises(UserError, match=r"gives 1 of the channels .* and 4 are needed.*--channels"):
        read_all(ArraySource(np.ones((2, 9)), 256, ["C3", "P3"]), montage.BIPOLAR_17, missing_channels="absent")


def test_the_clinical_order():
    def ordered(names):
        return [" ".join(names[k] for k in chain) for chain in montage.chains(names)]

    assert ordered(["ECG", *montage.BIPOLAR_17, "T4-T6"]) == [
        *("FP1-F7 F7-T7 T7-P7 P7-O1", "FP2-F8 F8-T8 T4-T6 P8-O2"),
        *("FP1-F3 F3-C3 C3-P3 P3-O1", "FP2-F4 F4-C4 C4-P4 P4-O2", "FZ-CZ CZ-PZ", "ECG"),
    ]
    assert ordered(["Cz-Avg", "C3-Avg", "T3-Avg", "Fp1-Avg"]) == ["Fp1-Avg T3-Avg", "C3-Avg", "Cz-Avg"]
