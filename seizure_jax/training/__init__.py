"""One fold's step, its mapping over folds and devices, the loop, and what a run stores."""
