"""What a run stores: its folder, checkpoints and results, and its W&B log."""
