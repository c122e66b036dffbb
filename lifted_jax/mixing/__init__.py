"""Couplings, upper and lower bounds on mixing, and unbiased estimates."""
