"""Running all folds at once: devices, hosts, and the mapping of one fold's step over them."""
