"""`infer`: marginals and the partition function within a budget of time."""
