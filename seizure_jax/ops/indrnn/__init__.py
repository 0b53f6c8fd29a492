"""A block of IndRNN layers: a plain version, and faster ones with the same values for CPUs, GPUs and TPUs."""
