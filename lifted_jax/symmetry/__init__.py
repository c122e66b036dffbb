"""Symmetry detection, permutation groups and their structure."""
