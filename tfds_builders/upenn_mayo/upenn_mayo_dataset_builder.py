"""The TFDS builder."""

from tfds_builders.builder import SegmentBuilder


class Builder(SegmentBuilder):
    """One subject's intracranial clips from the UPenn and Mayo Clinic challenge, labelled by its organisers."""

    name = "upenn_mayo"
    homepage = "https://www.kaggle.com/c/seizure-detection"
    credit = "UPenn and Mayo Clinic's Seizure Detection Challenge (2014)."
