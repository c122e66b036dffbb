"""Variable elimination on the host: exact where its tables fit, and a proposal where not."""
