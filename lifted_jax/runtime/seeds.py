"""From a user's key to the words that seed a kernel's random numbers."""

from typing import Any

import jax
import numpy as np

from lifted_jax.errors import InputError
from lifted_jax.models.tracing import is_traced, library_for
from lifted_kernels.arrays import Array
from lifted_kernels.streams import threefry


def seed_of(key: Any, purpose: int) -> np.ndarray:
    """Two words from any kind of JAX key. Different purposes give independent streams."""
    if is_traced(key):
        raise InputError("this runs on the host; under jit or vmap, use lj.advance or chain.step")
    return traceable_seed(key, purpose)


def traceable_seed(key: Any, purpose: int) -> Array:
    if isinstance(key, jax.Array) and jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key):
        key = jax.random.key_data(key)
    library = library_for(key)
    words = library.asarray(key)
    if words.dtype != np.uint32 or words.ndim != 1 or words.size == 0:
        raise InputError("expected one JAX key, such as jax.random.key(0)")
    words = library.pad(words, (len(words) % 2, 0))
    seed = np.array([[purpose], [0]], np.uint32)
    for first, second in words.reshape(-1, 2, 1):
        seed = library.stack(threefry(first, second, *seed))
    return seed.ravel()


def step_words(step: int) -> np.ndarray:
    return np.array(divmod(step, 2**32), np.uint32)
