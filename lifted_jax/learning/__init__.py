"""`fit`: maximum-likelihood weights."""
