"""A user's own Ising step, and the loop that the user would write around it."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from experiments.work import Answer, Sampler, Work


def heat_bath(work: Work) -> Callable[[Any, Any], Any]:
    """On a regular graph."""
    neighbours, beta = jnp.asarray(work.neighbours()), work.beta or 0

    def step(key: Any, position: Any) -> Any:
        site_key, value_key = jax.random.split(key)
        site = jax.random.randint(site_key, (), 0, len(position))
        field = (2 * position[neighbours[site]] - 1).sum()
        spin = jax.random.bernoulli(value_key, jax.nn.sigmoid(2 * beta * field))
        return position.at[site].set(spin.astype(position.dtype))

    return step


def plain(work: Work) -> Sampler:
    step, size = heat_bath(work), len(work.neighbours())

    def walk(key: Any) -> Any:
        start_key, key = jax.random.split(key)
        start = jax.random.randint(start_key, (size,), 0, 2)
        keys = jax.random.split(key, work.steps)
        return jax.lax.scan(lambda position, key: (step(key, position), None), start, keys)[0]

    run = jax.jit(lambda key: jax.vmap(walk)(jax.random.split(key, work.chains)))
    return lambda seed: Answer(None, np.asarray(run(jax.random.key(seed))))
