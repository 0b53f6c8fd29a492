"""A damaged file gives a sound result or a UserError. $SEIZURE_JAX_FUZZ_ROUNDS makes the run longer."""

import contextlib
import os
import random

import numpy as np
import pytest

from seizure_jax import UserError
from seizure_jax.eeg.labels.folder import read_annotation_file
from seizure_jax.eeg.signals.edf import EdfFile
from seizure_jax.eeg.signals.reader import SignalReader, SignalSpec
from tests.support.annotation_forms import FORMS
from tests.support.recordings import edf_bytes, noise

ROUNDS = int(os.environ.get("SEIZURE_JAX_FUZZ_ROUNDS", "300"))
TOKENS = [
    b"0",
    b"-1",
    b"99999999",
    b"1e308",
    b"1e-300",
    b"1e-5",
    b"0.001",
    b"nan",
    b"inf",
    b" " * 8,
    b"\x00",
    b"\xff\xfe",
]
TOKENS += [b",", b";", b"\t", b'"', b"\n", b"\r", b":", b"#", b"\x14", b"\x15", b"+", "²".encode(), "٣".encode()]


def mutated(content, choose, within):
    data = bytearray(content)
    for _ in range(choose.randint(1, 4)):
        place, token = choose.randrange(min(within, len(data) + 1)), choose.choice(TOKENS)
        match choose.randrange(6):
            case 0:
                data[place : place + 1] = choose.randbytes(1)
            case 1:
                data[place:place] = token
            case 2:
                del data[place : place + choose.choice([1, 8, 10**6])]
            case 3:
                data[place : place + len(token)] = token
            case _:  # a header's field
                place += -place % 8 + choose.choice([0, 4])
                data[place : place + 8] = token.ljust(8)
    return bytes(data)


@pytest.mark.parametrize("name", FORMS)
def test_text_parsers(tmp_path, name):
    choose, path, read = random.Random(name), tmp_path / name, 0
    for _ in range(ROUNDS):
        path.write_bytes(mutated(FORMS[name].encode(choose.choice(["utf-8", "utf-8", "utf-16"])), choose, 10**6))
        try:
            found = read_annotation_file(path)
        except UserError as error:
            assert name in str(error)
            continue
        assert all(0 <= event.start_s <= event.stop_s < 1e8 for _, each in found for event in each.events)
        read += 1
    assert 0 < read < ROUNDS


@pytest.mark.parametrize("options", [{}, {"bdf": True}, {"onsets": [0, 1, 9, 10], "notes": [(9, 1, b"seizure")]}])
@pytest.mark.filterwarnings("error")
def test_edf_parser(tmp_path, options):
    choose, path, read = random.Random(repr(options)), tmp_path / "a.edf", 0
    content = edf_bytes(noise(["FP1", "F7"], 4, rate=16), **options)
    for _ in range(ROUNDS):
        path.write_bytes(mutated(content, choose, len(content)))
        with contextlib.suppress(UserError):
            read_annotation_file(path)
        try:
            reader = SignalReader(EdfFile(path), SignalSpec(("FP1-F7",), 32))
            pieces = [reader.read(span, 0, 32) for span in reader.file.spans]
        except UserError as error:
            assert "a.edf" in str(error)
            continue
        assert all(piece.shape == (32, 1) and np.isfinite(piece).all() for piece in pieces)
        read += 1
    assert 0 < read < ROUNDS
