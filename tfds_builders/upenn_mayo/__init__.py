"""The UPenn and Mayo Clinic seizure detection challenge."""
