"""Small folders of one-minute recordings, and what the `recordings` corpus finds in them."""

import tfds_builders
from tests.support.recordings import noise, times, write, write_edf
from tfds_builders.presets import preset_options

ONE = [(10, 30)]
BIDS = "sub-01/eeg/sub-01_task-x"


def edf(path, notes=None, seconds=60, time="09.00.00"):
    notes = notes and [(onset, duration, text.encode()) for onset, duration, text in notes]
    return write_edf(path, noise(["FP1-F7"], seconds, rate=8), notes=notes, date="01.02.20", time=time)


def text(path, *rows):
    """A row is a string, or a tuple of cells to join by tabs."""
    return write(path, "".join((row if isinstance(row, str) else "\t".join(map(str, row))) + "\n" for row in rows))


def catalogue(folder, corpus="recordings", **data):
    options = preset_options(corpus, {"source": folder, "channels": ("FP1-F7",), "segment_seconds": 4} | data)
    return tfds_builders.get_corpus(corpus).catalogue(options)


def seizures(folder, corpus="recordings", **data):
    return {recording.name: times(recording.seizures) for recording in catalogue(folder, corpus, **data).usable}


def outcome(folder, **data):
    """The seizures of a.edf, or why it is left out. A sound recording beside it must be read either way."""
    edf(folder / "sound.edf", [(10, 20, "seizure")])
    found = catalogue(folder, **data)
    usable = {recording.name: times(recording.seizures) for recording in found.usable}
    assert usable["sound"] == ONE
    return usable["a"] if "a" in usable else next(each.reason for each in found.skipped if each.recording == "a")


def check(found, expected):
    """`expected` is the seizures, or words of the reason."""
    assert (isinstance(found, str) and expected in found) if isinstance(expected, str) else found == expected, found
