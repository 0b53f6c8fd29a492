"""From files and MNE objects to a prepared signal."""
