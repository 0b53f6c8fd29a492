"""Data augmentation: random changes to a signal that leave its label true."""
