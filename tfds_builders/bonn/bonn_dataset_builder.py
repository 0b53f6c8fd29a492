"""The TFDS builder."""

from tfds_builders.builder import SegmentBuilder


class Builder(SegmentBuilder):
    """The University of Bonn's five sets of single-channel EEG, as selected by Andrzejak et al."""

    name = "bonn"
    homepage = "https://www.upf.edu/web/ntsa/downloads"
    credit = "Andrzejak et al. (2001), Physical Review E 64, 061907."
