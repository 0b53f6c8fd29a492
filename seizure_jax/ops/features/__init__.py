"""Fixed features of a signal, which the networks' front ends compute."""
