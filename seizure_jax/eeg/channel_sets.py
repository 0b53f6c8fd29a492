"""The sets of channels that the shipped configs read."""

# The pairs that every bipolar CHB-MIT file holds exactly once.
BIPOLAR_17 = (
    *("C3-P3", "C4-P4", "CZ-PZ", "F3-C3", "F4-C4", "F7-T7", "F8-T8", "FP1-F3", "FP1-F7"),
    *("FP2-F4", "FP2-F8", "FZ-CZ", "P3-O1", "P4-O2", "P7-O1", "P8-O2", "T7-P7"),
)
# CHB-MIT's commonest layout, in its order. T8-P8 is there twice.
BIPOLAR_23 = (
    *("FP1-F7", "F7-T7", "T7-P7", "P7-O1", "FP1-F3", "F3-C3", "C3-P3", "P3-O1", "FP2-F4", "F4-C4", "C4-P4", "P4-O2"),
    *("FP2-F8", "F8-T8", "T8-P8", "P8-O2", "FZ-CZ", "CZ-PZ", "P7-T7", "T7-FT9", "FT9-FT10", "FT10-T8", "T8-P8"),
)
REFERENTIAL_4 = ("F7", "F8", "P7", "P8")
REFERENTIAL_9 = ("FZ", "F7", "F8", "C3", "C4", "P7", "P8", "O1", "O2")
REFERENTIAL_19 = (*REFERENTIAL_9, "FP1", "FP2", "F3", "F4", "P3", "P4", "T7", "T8", "CZ", "PZ")
# The same electrodes in SzCORE's order. It has the older names T3, T5, T4 and T6 for T7, P7, T8 and P8.
SZCORE_19 = (
    *("FP1", "F3", "C3", "P3", "O1", "F7", "T7", "P7", "FZ", "CZ", "PZ"),
    *("FP2", "F4", "C4", "P4", "O2", "F8", "T8", "P8"),
)
