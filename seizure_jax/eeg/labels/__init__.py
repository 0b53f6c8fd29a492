"""From annotation files and a recording's own notes to its seizures.

One rule holds throughout: what is not understood raises `UserError` for the recordings that it could affect. Those are
left out by name, and all others are read. `tfds_builders/labelled.py` runs these stages in order:

1. `formats/` finds a folder's files, and reads each into an `Entry` (`entries.py`) for each recording that it names.
   `tables/` does that for the tables and workbooks that people write, and `text/` knows their words and times.
2. `owners.py` gives each entry to its recording. `misspellings.py` weighs the entries that find none.
3. `placing.py` turns an entry's times into seconds from the recording's first sample.
4. `pairing.py` pairs onsets with ends, and decides whether an unknown label could hide a seizure.
5. `folder.py` ranks a recording's entries, and checks that they agree.

The `Ledger` (`ledger.py`) keeps the account of how all was read. `label_table.py` is the user's last word: given one,
none of the stages runs. `salvage.py` fills it with what could be read of the recordings in doubt.
"""
