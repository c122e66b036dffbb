"""Chains of one's own, for `--kernel FILE.py:NAME` or for import."""
