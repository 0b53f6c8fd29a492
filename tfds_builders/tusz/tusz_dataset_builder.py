"""The TFDS builder."""

from tfds_builders.builder import SegmentBuilder


class Builder(SegmentBuilder):
    """Segments of the TUH EEG Seizure Corpus, labelled at Temple University, in its official splits."""

    name = "tusz"
    homepage = "https://isip.piconepress.com/projects/nedc/html/tuh_eeg/"
    credit = "Shah et al. (2018), Frontiers in Neuroinformatics 12:83."
