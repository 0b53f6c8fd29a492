"""The TFDS builder."""

from tfds_builders.builder import SegmentBuilder


class Builder(SegmentBuilder):
    """Segments of a folder of EDF, EDF+ or BDF recordings with their own annotations."""

    name = "recordings"
