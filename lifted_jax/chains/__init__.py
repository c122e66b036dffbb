"""The definition of each chain, for one position at a time."""
