"""Devices, waves of chains, calls, progress, and the state that a checkpoint copies."""
