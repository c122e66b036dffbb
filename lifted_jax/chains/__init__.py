"""The chains, their tuned kernels, and what runs many of them."""
