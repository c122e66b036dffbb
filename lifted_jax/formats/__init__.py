"""File formats: one reader a format, on text that is decoded once."""
