"""Estimators, diagnostics, couplings, exact analysis and plots."""
