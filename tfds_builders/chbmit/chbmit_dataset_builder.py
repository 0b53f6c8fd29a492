"""The TFDS builder."""

from tfds_builders.builder import SegmentBuilder


class Builder(SegmentBuilder):
    """Segments of the CHB-MIT Scalp EEG Database, recorded and labelled at Children's Hospital Boston."""

    name = "chbmit"
    homepage = "https://physionet.org/content/chbmit/1.0.0/"
    credit = "Shoeb (2009), PhD thesis, MIT. Open Data Commons Attribution License 1.0."
