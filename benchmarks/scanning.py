"""How the time to scan and to score grows with the number of recordings: python -m benchmarks.scanning [N ...]."""

import logging
import sys
import tempfile
import time
from pathlib import Path

import edfio
import numpy as np

import seizure_jax
from seizure_jax.eeg.labels.formats.writers import COLUMNS

SECONDS = 8


def write_tree(root: Path, count: int) -> Path:
    """Half have a sidecar. The rest share one file name, and are listed in the sheet that is returned."""
    content = edfio.Edf(
        [edfio.EdfSignal(np.sin(np.arange(8.0 * SECONDS)), 8, label="FP1-F7", physical_dimension="uV")]
    ).to_bytes()
    sidecar = "\t".join(COLUMNS) + f"\n1\t4\tsz\tn/a\tn/a\tn/a\t{SECONDS}\n"
    rows = ["file,start,end"]
    for number in range(count):
        folder = root / "eeg" / f"sub-{number}"
        folder.mkdir(parents=True)
        name = f"{folder.name}_eeg.edf" if number % 2 else "night.edf"
        (folder / name).write_bytes(content)
        rows.append(f"{folder.name}/{name},1,5")
        if number % 2:
            (folder / f"{folder.name}_events.tsv").write_text(sidecar)
    (root / "eeg/seizures.csv").write_text("\n".join(rows[:1] + rows[1::2]))
    (root / "marked.csv").write_text("\n".join(rows))
    return root / "marked.csv"


def main(counts: list[int]) -> None:
    logging.disable(logging.WARNING)
    stats, score = seizure_jax.stats, seizure_jax.score  # which loads them
    print("recordings  scan, s  score, s  (processor time)")
    for count in counts:
        with tempfile.TemporaryDirectory() as folder:
            marked = write_tree(Path(folder), count)
            started = time.process_time()
            found = stats("recordings", marked.with_name("eeg"), channels=("FP1-F7",))["seizures_used"]
            scanned = time.process_time()
            hits = score(marked.with_name("eeg"), marked)["ovlp"]["tp"]
            assert found == hits == count
            print(f"{count:>10}{scanned - started:>9.1f}{time.process_time() - scanned:>10.1f}")


if __name__ == "__main__":
    main([int(count) for count in sys.argv[1:]] or [2_000, 20_000])
