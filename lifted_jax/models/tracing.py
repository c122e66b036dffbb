"""Tell concrete weights from those that JAX is tracing."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def library_for(*values: Any) -> Any:
    """NumPy for concrete weights, which so keep their 64 bits whatever JAX's mode."""
    return jnp if is_traced(values) else np
