"""Model files, checkpoints and their migrations."""
