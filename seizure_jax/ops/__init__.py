"""The networks' heavy arithmetic, as pure functions with plain versions beside the fast ones."""
