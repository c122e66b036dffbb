"""From a model and a chain to the arrays that a kernel reads."""
