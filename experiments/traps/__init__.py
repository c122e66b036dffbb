"""A seeded study of how often a confident answer is wrong, on models whose truth is known."""
