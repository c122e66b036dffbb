"""Sweeps from a config, with checkpoints and stored results."""
