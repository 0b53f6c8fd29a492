"""The TFDS builder."""

from tfds_builders.builder import SegmentBuilder


class Builder(SegmentBuilder):
    """Synthetic EEG for trying the software. It comes from no person, and scores on it mean nothing clinically."""

    name = "demo"
