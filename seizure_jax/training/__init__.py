"""One fold's step, its mapping over folds and devices, and the loop."""
