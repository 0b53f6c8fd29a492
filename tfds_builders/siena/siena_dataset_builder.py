"""The TFDS builder."""

from tfds_builders.builder import SegmentBuilder


class Builder(SegmentBuilder):
    """Segments of the Siena Scalp EEG Database, recorded and labelled at the University of Siena."""

    name = "siena"
    homepage = "https://physionet.org/content/siena-scalp-eeg/1.0.0/"
    credit = "Detti, Vatti and Zabalo Manrique de Lara (2020), Processes 8(7):846. CC BY 4.0."
