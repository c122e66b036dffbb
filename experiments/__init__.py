"""Benchmarks, the GPU compile report, and the paper's tables and figures."""
