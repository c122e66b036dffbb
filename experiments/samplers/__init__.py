"""The contenders of the benchmark. Each function takes a `Work` and returns a `Sampler`."""
